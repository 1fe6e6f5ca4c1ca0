"""Trying rules on some records, and the cost that each comes to."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._model_parts.evidence import RuleCost
from ..._shared.checks import Array, Flags, Indices
from ..._shared.summary import Progress
from ...model import Model, mean_life
from ...simulation import Engineer, outcomes
from ..fitting.coding import CodedRecords
from ..fitting.no_failures import saw_no_failure
from ..practice.removals import Practice, among
from ..records import Records
from ..rules import ROUNDING, AgeRule, AlarmRule, Condition, Rule
from ..rules.monotone import encode_within_experience
from . import schedules
from .completion import Histories, complete
from .cycle_costs import CostsByState, count_until, typical_failure_cost
from .cycles import Cycles, estimate, product_limit
from .schedules import Schedule

_MOST_OUTLIVED = 0.25  # if a greater share of the cycles is only counted as failed, no cost is given
_FEWEST_STAND_INS = 200  # simulated cycles; fewer are of no use
_MOST_STAND_INS = 4000
_STAND_IN_WORK = 2 * 10**5  # their inspections, in all
_QUIET = Progress(False)


@dataclass(frozen=True, eq=False)
class Backtest:
    """Some records that ran under a practice, with the model that reads them and gives the costs."""

    model: Model
    records: Records
    practice: Practice
    seed: int

    @cached_property
    def histories(self) -> Histories:
        coded = encode_within_experience(self.model, self.records)
        for_condition = among(self.practice.for_condition, self.records)
        return complete(coded, self.model, for_condition, np.random.default_rng(self.seed))

    @cached_property
    def _by_state(self) -> CostsByState | None:
        costs = self.model.costs
        differ = any(np.ptp(cost) for cost in (costs.failure, costs.operating, costs.salvage))
        return CostsByState(self.model, self.histories) if differ else None

    def cycles(self, planned: Array, visits: Schedule | None = None, *, roughly: bool = False) -> Cycles:
        """How each unit's cycle ends, if it is to be replaced at `planned`, which may have a row per rule.

        `roughly` takes the belief at the last row, which is enough to compare many rules.
        """
        past = self.histories
        costs = self.model.costs
        time = np.minimum(planned, past.ends)
        runs_on = planned > past.ends * (1 + ROUNDING)
        outlived = past.for_condition & runs_on
        seen_to_fail = past.failed & (planned >= past.ends)
        failed = seen_to_fail | outlived
        if self._by_state:
            cost = self._by_state.until(time, failed, seen_to_fail, roughly)
        else:
            cost = costs.operating[0] * time + np.where(failed, costs.failure[0], -costs.salvage[0])
        if visits is not None and costs.inspection:
            cost += costs.inspection * count_until(visits.unit, visits.age, time)
        censored = runs_on & ~failed
        return Cycles(
            time, costs.installation + cost, failed, censored, past.lives.entry, outlived, past.lives.weight
        )

    @cached_property
    def calendar(self) -> Schedule:
        return schedules.calendar(self.model, self.histories)

    def schedule(self, rule: Rule, report: Progress = _QUIET) -> Schedule:
        if rule.uses_beliefs:
            return schedules.follow(rule, self.model, self.histories, report)
        return schedules.on_calendar(rule, self.histories, self.calendar)

    def run(self, rule: Rule, report: Progress = _QUIET) -> "Trial":
        schedule = self.schedule(rule, report)
        cycles = self.cycles(schedule.planned, schedule)
        return Trial(self, rule, cycles, missed_inspections=schedule.missed_share)

    def as_logged(self) -> "Trial":
        """What the log itself cost: every removal is a replacement, and every reading is paid for."""
        past = self.histories
        removed = ~past.failed & np.isfinite(past.lives.removed)
        planned = np.where(removed, past.ends, np.inf)
        return self.practice_trial(self.cycles(planned, schedules.every_reading(past)))

    def practice_trial(self, cycles: Cycles, setting: str = "") -> "Trial":
        return Trial(self, None if self.practice.preventive else AgeRule(), cycles, setting)


@dataclass(frozen=True)
class MissRate:
    """The share of failures that a policy will miss, judged by the few that it was tried on."""

    likely: float
    at_most: float


@dataclass(frozen=True, eq=False)
class Trial:
    """A rule's cycles. At ages that they do not cover, cycles from the backtest's model stand in."""

    backtest: Backtest
    rule: Rule | None  # None for a practice that no rule describes
    cycles: Cycles
    setting: str = ""
    missed_inspections: float = 0  # the share that found no reading
    miss_rate: MissRate | None = None
    priced: bool = True  # false if the user has run the rule past all that the records can show

    @cached_property
    def cost(self) -> RuleCost:
        """NaN where it would rest on what was never seen."""
        return replace(self._estimate(), setting=self.setting)

    def _estimate(self) -> RuleCost:
        cycles = self.cycles
        model = self.backtest.model
        seed = self.backtest.seed
        if not self.priced or product_limit(cycles) @ cycles.outlived > _MOST_OUTLIVED:
            return RuleCost()
        stand_ins = self._stand_ins() if cycles.incomplete else None
        failure_cost = typical_failure_cost(model)
        found = estimate(cycles, stand_ins, failure_cost, seed)
        if saw_no_failure(model) and found.unreached > 0.5:
            return RuleCost(unreached=found.unreached)
        if not self.miss_rate or not stand_ins:
            return found

        def missing(share: float) -> RuleCost:
            """The cost, if at least a `share` of the stand-ins failed."""
            more = max(share - stand_ins.failed.mean(), 0) * failure_cost
            return estimate(cycles, stand_ins.plus(more), failure_cost, seed)

        likely = missing(self.miss_rate.likely)
        upper = max(missing(self.miss_rate.at_most).rate, likely.upper)
        failure_rate = found.failure_rate + (likely.rate - found.rate) / (failure_cost or 1)
        return replace(found, rate=likely.rate, upper=upper, failure_rate=failure_rate)

    def _stand_ins(self) -> Cycles | None:
        """None if the model cannot simulate the rule, or its lives have too many inspections."""
        model = self.backtest.model
        rule = self.rule
        if rule is None or saw_no_failure(model) or any(each.alarm.delay for each in rule.alarms):
            return None
        uninspected = isinstance(rule, AgeRule) and rule.interval == np.inf
        inspections = 1 if uninspected else 1 + mean_life(model.deterioration) / model.choices[0]
        count = min(int(_STAND_IN_WORK / inspections), _MOST_STAND_INS)
        replaced_when_new = not self.cycles.time.any() and not self.cycles.censored.any()
        if count < _FEWEST_STAND_INS or replaced_when_new:
            return None
        time, cost, failed = outcomes(model, _engineer(rule, self.backtest), count, self.backtest.seed + 1)
        return Cycles.plain(time, cost, failed, censored=np.zeros(count, bool), entry=np.zeros(count))


def _engineer(rule: Rule, backtest: Backtest) -> Engineer:
    """The rule as the simulator takes it, which numbers the readings from 1."""
    model = backtest.model
    raising = {alarm: np.r_[False, _mostly_raising(alarm, backtest.histories)] for alarm in rule.alarms}

    def decide(beliefs: Array, ages: Array, readings: Indices) -> tuple[Array, Array]:
        raised_at = {alarm: np.where(raises[readings], ages, np.inf) for alarm, raises in raising.items()}
        plan = rule.plan(Condition(ages, beliefs, raised_at))
        return np.where(plan.removal <= ages + plan.wait, plan.removal - ages, np.inf), plan.wait

    return Engineer(
        model.deterioration, np.union1d(model.choices, model.interval), decide, model.costs.inspection
    )


def _mostly_raising(alarm: AlarmRule, coded: CodedRecords) -> Flags:
    """Which of the model's readings mostly came with the alarm raised."""
    read = coded.symbols >= 0
    raised = alarm.raised_by(coded) == coded.rows.age
    return np.bincount(coded.symbols[read], raised[read] - 0.5, coded.wear.readings) > 0
