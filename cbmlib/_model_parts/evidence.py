"""What `learn` found out about a model, kept with it so that later advice can show it."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from .._shared import checks
from ..errors import InputError
from .plain_data import Numbers, PlainData, Texts

LIFE_TAIL = 0.05  # the chance of a life beyond each end of a 90% interval
_NARROWEST_TAIL = 1e-4

POLICY = "policy"
PRACTICE = "current practice"
RUN_TO_FAILURE = "run to failure"


@dataclass(frozen=True)
class RuleCost:
    """What a rule costs for one unit, per unit of time, with a 95% interval. NaN where it is not known."""

    rate: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    failure_rate: float = math.nan
    setting: str = ""
    unreached: float = 0.0  # the share of its cycles that end at ages where the records have no unit running


class Saving(NamedTuple):
    """The share of another rule's cost that a rule saves, with a 95% interval."""

    share: float
    lower: float
    upper: float


class Action(StrEnum):
    CHANGE = "change"  # follow the policy, which costs less than the practice
    KEEP = "keep"  # follow the practice's own rule
    SECOND_OPINION = "second opinion"  # keep a practice that no rule can copy; the policy only advises it
    RELAX_ALARM = "relax the alarm"  # a failure level lets the alarm move further out
    OWN_LIMIT = "own limit"  # the user has set or lifted the limits, so nothing is recommended
    UNPRICED = "unpriced"  # the policy runs units further than the records can price

    @property
    def keeps_practice(self) -> bool:
        return self in (Action.KEEP, Action.SECOND_OPINION)


@dataclass(frozen=True)
class Verdict:
    """What `learn` decided. The findings, the workbook and the page only put it into words."""

    action: Action
    costs: dict[str, RuleCost]  # of the rules that could be priced
    saving: Saving | None  # of the policy, against the current practice
    savings: dict[str, Saving]  # of the rule to follow, against each rule in `costs`; empty if not known

    @property
    def cheaper(self) -> list[str]:
        """The rules that clearly cost less than the one to follow."""
        return [name for name, saved in self.savings.items() if saved.upper < 0]

    @property
    def ties(self) -> list[str]:
        """The rules that cost less than the one to follow, but within the noise."""
        return [name for name, saved in self.savings.items() if saved.share < 0 <= saved.upper]


@dataclass(frozen=True)
class Evidence(PlainData):
    """Every figure is from units that the model, or rule, had not seen."""

    findings: Texts  # in words
    rules: Texts
    costs: tuple[Numbers, ...]  # for each rule: its cost rate, and the ends of a 95% interval
    calibration: tuple[Numbers, ...]  # by band of risk: its top, inspections, failures expected and seen
    life_coverage: float | None = None
    life_tail: float = LIFE_TAIL  # the same chance as the model reckons it, for an interval that holds
    failure_rates: Numbers | None = None  # for each rule, per unit of time
    keep: bool | None = None  # the current practice should stay
    saving: Numbers | None = None  # the share of the practice's cost, and the ends of a 95% interval
    action: str | None = None  # an `Action`
    settings: Texts | None = None  # for each rule
    savings: tuple[Numbers, ...] | None = None  # against each rule, as in `Verdict`

    def __post_init__(self) -> None:
        super().__post_init__()
        count = len(self.rules)
        self._require_shape(["costs", "savings"], count, 3)
        self._require_shape(["failure_rates", "settings"], count)
        self._require_shape(["saving"], 3)
        self._require_shape(["calibration"], len(self.calibration), 4)
        if self.action not in [None, *Action]:
            raise InputError(f"evidence action is {self.action!r}; expected one of {', '.join(Action)}")
        checks.number("evidence life_coverage", self.life_coverage or 0)
        if not _NARROWEST_TAIL <= self.life_tail < 0.5:
            raise InputError(f"evidence life_tail is {self.life_tail}; expected {_NARROWEST_TAIL} up to 0.5")

    @property
    def format(self) -> int:
        """The oldest model format that has all its keys."""
        if any(part is not None for part in (self.action, self.settings, self.savings)):
            return 4
        return 3 if any(part is not None for part in (self.failure_rates, self.keep, self.saving)) else 2
