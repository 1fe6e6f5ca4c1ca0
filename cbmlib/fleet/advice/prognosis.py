"""What lies ahead of each unit if it is left running."""

import numpy as np

from ..._model_parts.evidence import LIFE_TAIL
from ..._shared.checks import Array
from ...model import Model
from ..fitting.no_failures import saw_no_failure
from ..rules import Condition
from .in_service import Fleet


class Prognosis:
    def __init__(self, model: Model, fleet: Fleet, inspected: Condition) -> None:
        self.model = model
        self.fleet = fleet
        self.inspected = inspected  # at each unit's latest inspection, made or missed
        self.drift = fleet.observed.drift
        self.beliefs, _ = self.drift.carry(inspected.beliefs, fleet.ages - inspected.age)
        self.blind = saw_no_failure(model)

    def risk_within(self, times: Array | float) -> Array:
        risks = self.drift.risk(self.beliefs, np.full(len(self.beliefs), times))
        return self._where_known(risks, if_failed=1)

    def lives(self) -> dict[str, Array]:
        mean_lives = self.model.deterioration.mean_lives
        tail = self.model.evidence.life_tail if self.model.evidence else LIFE_TAIL
        lives: dict[str, Array] = {"remaining_life": self.beliefs @ mean_lives}
        for name, share in ("life_low", tail), ("life_high", 1 - tail):
            longest = mean_lives.max() / (1 - share)  # Markov's inequality
            lives[name] = self.drift.time_until(self.beliefs, np.log1p(-share), longest)
        return {name: self._where_known(life, if_failed=0) for name, life in lives.items()}

    def _where_known(self, values: Array, if_failed: float) -> Array:
        return np.where(self.fleet.past_level, if_failed, np.nan if self.blind else values)
