"""What `learn` found out about a model, kept with it so that later advice can show it."""

from dataclasses import dataclass

from .._shared import checks
from ..errors import InputError
from .plain_data import Numbers, PlainData, flag, numbers, texts

LIFE_TAIL = 0.05  # the chance of a life beyond each end of a 90% interval
_NARROWEST_TAIL = 1e-4


@dataclass(frozen=True)
class Evidence(PlainData):
    """Every figure is from units that the model, or rule, had not seen."""

    findings: tuple[str, ...]  # in words
    rules: tuple[str, ...]
    costs: tuple[Numbers, ...]  # for each rule: its cost rate, and the ends of a 95% interval
    calibration: tuple[Numbers, ...]  # by band of risk: its top, inspections, failures expected and seen
    life_coverage: float | None = None
    life_tail: float = LIFE_TAIL  # the same chance as the model reckons it, for an interval that holds
    failure_rates: Numbers | None = None  # for each rule, per unit of time
    keep: bool | None = None  # the current practice should stay
    saving: Numbers | None = None  # the share of the practice's cost, and the ends of a 95% interval

    def __post_init__(self) -> None:
        for name in "findings", "rules":
            vars(self)[name] = texts(f"evidence {name}", getattr(self, name))
        for name, width in ("costs", 3), ("calibration", 4):
            rows = getattr(self, name)
            count = len(self.rules) if name == "costs" or not isinstance(rows, list | tuple) else len(rows)
            vars(self)[name] = numbers(f"evidence {name}", rows, count, width) if count or rows else ()
        if self.failure_rates is not None:
            vars(self)["failure_rates"] = numbers(
                "evidence failure_rates", self.failure_rates, len(self.rules)
            )
        if self.keep is not None:
            flag("evidence keep", self.keep)
        if self.saving is not None:
            vars(self)["saving"] = numbers("evidence saving", self.saving, 3)
        if self.life_coverage is not None:
            checks.number("evidence life_coverage", self.life_coverage)
        if not _NARROWEST_TAIL <= checks.number("evidence life_tail", self.life_tail) < 0.5:
            raise InputError(f"evidence life_tail is {self.life_tail}; expected {_NARROWEST_TAIL} up to 0.5")

    @property
    def compares_with_practice(self) -> bool:
        """Whether it has a key that model format 2 lacks."""
        return any(part is not None for part in (self.failure_rates, self.keep, self.saving))
