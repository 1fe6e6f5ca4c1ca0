"""What lies ahead of each unit if it is left running."""

import numpy as np

from ..._model_parts.evidence import LIFE_TAIL
from ..._shared.checks import Array
from ...policy import Policy
from ..fitting.no_failures import saw_no_failure
from ..rules import rule_of
from .conditions import at_last_readings, at_latest_inspections
from .in_service import Fleet


class Prognosis:
    def __init__(self, policy: Policy, fleet: Fleet) -> None:
        self.model = policy.model
        self.fleet = fleet
        self.drift = fleet.observed.drift
        self.last = last = at_last_readings(fleet, policy)
        self.inspected = inspected = at_latest_inspections(fleet, policy, last)  # made or missed
        self.missed = inspected.age > last.condition.age
        self.plan = rule_of(policy).plan(inspected) if self.missed.any() else last.plan
        self.beliefs, _ = self.drift.carry(inspected.beliefs, fleet.ages - inspected.age)
        self.blind = saw_no_failure(policy.model)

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
