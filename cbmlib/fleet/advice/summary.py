"""What the page and the workbook show, as data: the decisions, the saving, the forecast and the evidence."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._model_parts.evidence import Action
from ..._shared.checks import SECONDS
from .. import wording
from ..doubts import summaries
from ..learning.verdict import saved_verdict
from ..rules import rule_of
from ..rules.limits import is_inspected
from .comparison import by_evidence, by_model, overstates_failures
from .demand import PERIODS, expected_demand, round_period
from .table import Advice, by_urgency

if TYPE_CHECKING:
    import pandas as pd

_MOST_DATES = 5  # lines of planned replacements; the last takes in all the later ones
_HIGH_RISK = 0.2
# A unit's status is its action, but that one which runs on is to be watched if there is cause.
STATUSES = {
    "replace_now": "Replace now",
    "check_records": "Check the records",
    "replace_after": "Replace soon",
    "watch": "Keep running, but watch",
    "continue": "Keep running",
}


class Order(NamedTuple):
    """One line of the decisions."""

    status: str
    what: str
    units: "pd.DataFrame"


class Summary:
    def __init__(self, advice: Advice) -> None:
        model = advice.model
        fleet = advice.fleet
        self.advice = advice
        self.model = model
        self.size = len(advice.table)
        self.dated = fleet.dated
        self.inspected = is_inspected(model)
        self.sensors = fleet.observed.sensors
        self.words = fleet.observed.words
        self.time_unit = model.deterioration.time_unit or fleet.observed.time_unit
        self.horizon = advice.horizon or round_period(advice.policy, self.time_unit)
        self.export_fault = advice.export_fault
        self.warnings = summaries(doubt for doubt in advice.doubts if doubt != advice.export_fault)
        self.follows_model = rule_of(advice.policy).uses_beliefs
        self.today = np.r_[self.dates, self._ending_dates()].max() if self.dated else None
        self.units = self._ranked()
        self.verdict = saved_verdict(model)
        self.comparison = by_evidence(self.verdict, model) if self.verdict else by_model(advice.policy)
        self.demand = None if self.export_fault else expected_demand(advice, self.horizon, self.time_unit)
        self.wearing_out = overstates_failures(model)  # counts as failing, in the risks
        self.no_risks = advice.prognosis.blind

        # This turns a rate for one unit into an amount for the fleet, in the time that `per` names.
        time = SECONDS["years"] / SECONDS[self.time_unit] if self.time_unit else self.horizon
        self.scale = max(self.size, 1) * time

    def _ranked(self) -> "pd.DataFrame":
        """The table, with risks over one horizon, which settle the order of units that are otherwise alike.

        Where the records have no dates, `due` is a time from now.
        """
        advice = self.advice
        table = advice.table.loc[:, :"note"]
        risks = advice.prognosis.risk_within(self.horizon)[table.index]
        due = table.get("due", table["delay"].fillna(table["next_inspection"]))
        table = table.assign(risk_within=risks, due=due, overdue=False)
        table = by_urgency(table, "risk_within", self.model.interval)
        if self.today is not None:  # a unit's advice may date from before the latest record of another
            table["overdue"] = table["due"] < self.today.astype("M8[m]" if self._hourly else "M8[D]")
        table["high_risk"] = table[["risk_within", "failure_risk"]].max(axis=1) >= _HIGH_RISK
        to_watch = table["high_risk"] | table["overdue"] | (table["note"] != "")
        to_watch &= table["action"] == "continue"
        too_late = table["overdue"] & table["delay"].notna()
        table["status"] = table["action"].mask(to_watch, "watch").mask(too_late, "replace_now")
        return table.sort_values("status", key=lambda each: each.map(list(STATUSES).index), kind="stable")

    def having(self, *statuses: str) -> "pd.DataFrame":
        return self.units[self.units["status"].isin(statuses)]

    @cached_property
    def just_replaced(self) -> list[str]:
        """Units that came out lately, with no record yet of a new one in their place.

        Without dates there is no telling what is lately, so they are listed if names pass from unit to unit.
        """
        fleet = self.advice.fleet
        names = fleet.observed.lives.machine
        if self.today is None:
            return list(names[fleet.ended]) if len(set(names)) < len(names) else []
        since = fleet.time_in(self.today - self._ending_dates())
        return list(names[fleet.ended[since < self._too_long]])

    def _ending_dates(self) -> Any:
        records = self.advice.fleet.observed
        ended = self.advice.fleet.ended
        return records.clock[ended].dates(records.lives.removed[ended])

    @property
    def _too_long(self) -> float:
        """To go without a reading."""
        return 2 * max(self.model.choices)

    @property
    def _hourly(self) -> bool:
        return self.model.choices[0] * self.advice.fleet.seconds < SECONDS["days"]

    def duration(self, time: float) -> str:
        return wording.duration(time, self.time_unit)

    def date(self, when: Any) -> str:
        return wording.date(when, self._hourly)

    def when(self, due: Any, before_date: str, before_time: str = "in") -> str:
        if self.dated:
            return f"{before_date} {self.date(due)}"
        return f"{before_time} {wording.duration(due, self.time_unit, 2)}"

    @property
    def dates(self) -> Any:
        """Each unit's advice is as of its own."""
        return self.advice.fleet.dates_after(0)

    @property
    def per(self) -> str:
        if self.time_unit is None:
            return f"in each period of {wording.figure(self.horizon)}"
        on_a_meter = not self.dated and SECONDS[self.time_unit] < SECONDS["days"]
        return "a year of nonstop running" if on_a_meter else "a year"

    @property
    def unread(self) -> float | None:
        """The time since any unit was read, if that is too long. A nightly job outlasts its export."""
        if not self.size or not self.inspected:
            return None
        unread = np.min(self.advice.fleet.ages - self.advice.prognosis.last.condition.age)
        return unread if unread >= self._too_long else None

    @property
    def orders(self) -> list[Order]:
        """They name every unit but those that simply keep running, and none twice."""
        soon = self.having("replace_after").sort_values("due", kind="stable")
        lines = soon["due"].map(lambda due: f"Replace {self.when(due, 'by')}")
        if lines.nunique() > _MOST_DATES:
            lines = lines.where(lines.isin(lines.unique()[: _MOST_DATES - 1]), "Replace after those")
        planned = [Order("replace_after", line, soon[lines == line]) for line in lines.unique()]
        watched = self.having("watch")
        orders = [
            Order("replace_now", STATUSES["replace_now"], self.having("replace_now")),
            Order("check_records", STATUSES["check_records"], self.having("check_records")),
            *planned,
            Order("watch", "Inspect now: overdue", watched[watched["overdue"]]),
            Order("watch", STATUSES["watch"], watched[~watched["overdue"]]),
        ]
        return [order for order in orders if len(order.units)]

    def period_headings(self, period: float) -> list[str]:
        ends = period * np.arange(1, PERIODS + 1)
        if not self.dated:
            return [
                "Time from now",
                *(f"{wording.figure(end - period)} to {self.duration(end)}" for end in ends),
            ]
        seconds = self.advice.fleet.seconds
        dates = self.dates.max() + (ends * seconds).astype("timedelta64[s]")
        return ["Period ending", *(wording.date(date, period * seconds < SECONDS["days"]) for date in dates)]

    @property
    def only_removals(self) -> bool:
        """The model learnt about wear from removals for condition, and was never tested on a failure."""
        bands = self.model.evidence.calibration if self.model.evidence else ()
        return self.wearing_out and bool(bands) and not any(seen for *_, seen in bands)

    @property
    def second_opinion(self) -> bool:
        return self.verdict is not None and self.verdict.action is Action.SECOND_OPINION

    @property
    def saving(self) -> list[float]:
        """For the fleet: the amount, and the ends of its 95% interval. Empty if none is claimed."""
        comparison = self.comparison
        return [
            share * comparison.costs[comparison.against].rate * self.scale
            for share in comparison.saving or ()
        ]

    @property
    def failure_price(self) -> float | None:
        """What a failure adds to a replacement. None if that depends on the state."""
        prices = self.model.costs.failure
        return None if np.ptp(prices) else prices[0]
