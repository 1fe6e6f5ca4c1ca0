"""The replacements and failures to expect in the coming periods, if the advice is followed.

Copies of the units in service are run forward on the model, from what is believed of them now. Each is
inspected, replaced when the rule says, and followed by a new unit. A model only times the replacements, if it
has evidence: the share of them that are failures is then the share that was found on unseen units.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm

from ..._model_parts.evidence import POLICY, RuleCost
from ..._model_parts.limits import Alarm
from ..._shared.chain import after_reading, draw, normalise
from ..._shared.checks import SECONDS, Array, Flags, Indices
from ..._shared.labels import folded
from ...model import Deterioration, Model, mean_life
from ...policy import Policy
from ..learning.verdict import saved_verdict
from ..rules import ROUNDING, rule_of
from ..rules.limits import is_inspected
from ..wording import round_numbers
from .comparison import overstates_failures
from .table import Advice

PERIODS = 4
_MOST_INSPECTIONS = 50  # in a period
_MOST_STEPS = 1000
_WORK = 1e6  # copies, times states, times steps
_FEWEST_COPIES = 500
_MOST_COPIES = 4000
_CALENDAR = {"days": [1, 7, 30, 90, 365], "weeks": [1, 4, 13, 52]}


@dataclass(frozen=True, eq=False)
class Demand:
    """Each array has an entry for each period, and NaN where nothing can be said."""

    period: float
    replacements: Array  # those after a failure included
    spares: Array  # enough 19 times in 20
    failures: Array
    budget: Array
    tested: bool = False  # the failures come from the evidence
    most_failures: Array | None = None  # what the evidence allows, where it saw no failure
    failures_if_left: Array | None = None  # if every unit ran until it failed


def round_period(policy: Policy, time_unit: str | None) -> float:
    """A round time near a sixth of a life or a year, if less, and not much less than between inspections."""
    year = SECONDS["years"] / SECONDS[time_unit] if time_unit else np.inf
    aim = max(min(_usual_life(policy.model) / 6, year), policy.model.interval)
    aim = min(aim, _longest_period(policy) / 2)
    choices = np.array(_CALENDAR.get(time_unit or "", []))
    if not len(choices) or not 0.5 < aim < 2 * choices[-1]:
        choices = round_numbers(aim)
    return float(choices[np.abs(np.log(choices / aim)).argmin()])


def _usual_life(model: Model) -> float:
    life = mean_life(model.deterioration)
    return min(life, model.experience.oldest) if model.experience else life


def _longest_period(policy: Policy) -> float:
    """That can be simulated in a moment."""
    return min(_MOST_INSPECTIONS * _shortest_wait(policy), 4 * _usual_life(policy.model))


def _shortest_wait(policy: Policy) -> float:
    """Between inspections. Infinite if readings have no bearing on when units are replaced."""
    rule = rule_of(policy)
    reads = is_inspected(policy.model) and (rule.uses_beliefs or rule.alarms)
    return policy.model.choices[0] if reads else np.inf


def expected_demand(advice: Advice, horizon: float, time_unit: str | None) -> Demand | None:
    """None if the model cannot say. A period lasts the `horizon`, unless that is too long to simulate."""
    model = advice.model
    if advice.prognosis.blind or advice.table.empty:
        return None
    period = horizon if horizon <= _longest_period(advice.policy) else round_period(advice.policy, time_unit)
    fleet = _SimulatedFleet(advice, period)
    if not fleet.run():
        return None

    verdict = saved_verdict(model)
    tested = verdict.costs.get(POLICY) if verdict else None
    unplanned = fleet.unplanned
    replacements = fleet.planned + unplanned
    # Units wear out independently, so their number varies no more than a Poisson count. Sampling adds to it.
    variance = unplanned * (1 + fleet.units_per_copy)
    if tested and tested.rate:
        # The mean life is about as uncertain as the cost is on its lower side, where failures matter least.
        variance += (unplanned * (1 - tested.lower / tested.rate) / 1.96) ** 2
    spares = np.round(replacements + 1.645 * np.sqrt(variance))  # a count of 3 covers all up to 3.5
    budget = replacements * model.costs.installation + fleet.other_costs
    demand = Demand(period, replacements, spares, fleet.failures, budget)

    if tested and np.isfinite(tested.failure_rate) and fleet.reads:
        return _with_tested_failures(demand, unplanned, tested, model)
    if overstates_failures(model) or not fleet.follows_every_alarm:
        unknown = np.full(PERIODS, np.nan)
        return replace(demand, failures=unknown, budget=unknown)
    return replace(demand, failures_if_left=_failures_if_left(advice, period))


def _with_tested_failures(demand: Demand, unplanned: Array, tested: RuleCost, model: Model) -> Demand:
    """A learned model has the same costs in every state, so its cost rate tells how often units came out."""
    costs = model.costs
    replacement = costs.installation - costs.salvage[0]
    failure = costs.failure[0] + costs.salvage[0]  # on top of that
    running = costs.operating[0] + costs.inspection / model.choices[0]
    ending_rate = (tested.rate - running - tested.failure_rate * failure) / replacement
    ending_rate = max(ending_rate, tested.failure_rate, 1 / _usual_life(model))

    failures = unplanned * tested.failure_rate / ending_rate
    budget = demand.replacements * replacement + failures * failure
    demand = replace(demand, failures=failures, budget=budget, tested=True)
    if tested.failure_rate or not failure:
        return demand
    highest_rate = (tested.upper - tested.rate) / failure
    return replace(demand, most_failures=unplanned * min(highest_rate / ending_rate, 1))


def _failures_if_left(advice: Advice, period: float) -> Array:
    """Exact: a failure sends the chain back to new, and adds to a count that is kept as one more state."""
    wear = advice.model.deterioration
    beliefs, log_survival = advice.prognosis.drift.carry(advice.prognosis.beliefs, _lags(advice, period))
    still_running = np.exp(log_survival) * ~advice.fleet.past_level
    renewed = np.sum(1 - still_running)
    units_by_state = still_running @ beliefs + renewed * wear.initial

    renewing = wear.working + np.outer(wear.failure_rates, wear.initial)
    counting = np.pad(np.c_[renewing, wear.failure_rates], [(0, 1), (0, 0)])
    totals = [units_by_state @ expm(counting * period * (at + 1))[:-1, -1] for at in range(PERIODS)]
    return np.diff(totals, prepend=advice.fleet.past_level.sum() - renewed)


def _lags(advice: Advice, period: float) -> Array:
    """How long before the latest date in the advice each unit was last heard of."""
    fleet = advice.fleet
    if not fleet.dated:
        return np.zeros(len(fleet.units))
    dates = fleet.dates_after(0)
    return np.minimum(fleet.time_in(dates.max() - dates), PERIODS * period)


def _raising(alarm: Alarm, wear: Deterioration) -> Flags | None:
    """Which of the model's readings raise an alarm. None if they do not show its sensor as it stands."""
    if wear.sensors and wear.sensors.derived:
        return None
    labels = wear.reading_labels or [str(grade + 1) for grade in range(wear.readings)]
    if alarm.words is not None:
        return np.isin([folded(label) for label in labels], [folded(word) for word in alarm.words])
    if (edges := wear.reading_edges) is not None and len(edges):
        values = np.r_[np.nextafter(edges[0], -np.inf), (edges[:-1] + edges[1:]) / 2, edges[-1]]
    elif all(label.isdecimal() for label in labels):
        values = np.array(labels, dtype=float)
    else:
        return None
    return alarm.sign * (values - alarm.level) >= 0


class _SimulatedFleet:
    """Copies of the units, and their totals for each period, scaled to the size of the real fleet.

    Each copy holds a belief and not a state. Drawing readings and failures from the belief comes to the same.
    """

    def __init__(self, advice: Advice, period: float) -> None:
        self._rule = rule_of(advice.policy)
        self._wear = advice.model.deterioration
        self._costs = advice.model.costs
        prognosis = advice.prognosis
        self._drift = prognosis.drift
        self._period = period
        self._rng = np.random.default_rng(0)
        self._raising = {each: _raising(each.alarm, self._wear) for each in self._rule.alarms}
        self.follows_every_alarm = all(flags is not None for flags in self._raising.values())
        wait = _shortest_wait(advice.policy)
        self.reads = wait < np.inf

        # Every unit is copied equally often. A large fleet gives a sample that is spread evenly by urgency.
        size = len(advice.table)
        steps = PERIODS * max(period / wait, 1)
        count = int(np.clip(_WORK / self._wear.states / steps, _FEWEST_COPIES, _MOST_COPIES))
        count = count // size * size or count
        rows = np.arange(count) * size // count
        units = advice.table.index.to_numpy()[rows]
        self.units_per_copy = size / count

        # Tonight's advice stands until each unit's next inspection.
        delays = advice.table["delay"].fillna(np.inf).to_numpy()
        waits = advice.table["next_inspection"].fillna(advice.model.interval).to_numpy()
        self._now = replace(prognosis.inspected, age=advice.fleet.ages, beliefs=prognosis.beliefs)[units]
        self._removal = self._now.age + delays[rows]
        self._waits = np.where(delays == np.inf, waits, np.inf)[rows]
        self._clock = -_lags(advice, period)[units]
        self._is_planned = delays[rows] < period

        self.planned = np.zeros(PERIODS)  # the replacements that the advice names, within a period from now
        self.planned[0] = np.sum(delays < period)
        self.unplanned = np.zeros(PERIODS)  # all the others
        self.failures = np.zeros(PERIODS)
        self.other_costs = np.zeros(PERIODS)  # of failures, less salvage

    def run(self) -> bool:
        """False if the periods hold too many lives or inspections."""
        for _ in range(_MOST_STEPS):
            running = np.flatnonzero(self._clock < (PERIODS - ROUNDING) * self._period)
            if not len(running):
                return True
            self._step(running)
        return False

    def _step(self, copies: Indices) -> None:
        """Run each copy to its next inspection, replacement or failure, or past the last period."""
        now = self._now
        to_removal = np.maximum(self._removal[copies] - now.age[copies], 0)
        spans = np.minimum(to_removal, self._waits[copies]).clip(max=2 * PERIODS * self._period)
        before = now.beliefs[copies]
        after, log_survival = self._drift.carry(before, spans)

        luck = -self._rng.standard_exponential(len(copies))
        failed = log_survival < luck
        if failed.any():
            spans[failed] = self._drift.time_until(before[failed], luck[failed], spans[failed].max())
            after[failed], _ = self._drift.carry(before[failed], spans[failed])
        now.beliefs[copies] = after
        now.age[copies] += spans
        self._clock[copies] += spans

        ended = failed | (spans == to_removal)
        self._replace(copies[ended], failed[ended])
        self._inspect(copies[~ended])
        plan = self._rule.plan(now[copies])
        self._removal[copies] = plan.removal
        self._waits[copies] = plan.wait if self.reads else np.inf

    def _replace(self, copies: Indices, failed: Flags) -> None:
        self._clock[copies] = self._clock[copies].clip(0)  # what is overdue is done today
        period = np.floor(self._clock[copies] / self._period + ROUNDING)
        in_period = self.units_per_copy * (period[:, None] == np.arange(PERIODS))
        beliefs = self._now.beliefs[copies]
        failed_from, _ = normalise(beliefs * self._wear.failure_rates)
        self.unplanned += ~self._is_planned[copies] @ in_period
        self.failures += failed @ in_period
        costs = np.where(failed, failed_from @ self._costs.failure, -beliefs @ self._costs.salvage)
        self.other_costs += costs @ in_period

        self._is_planned[copies] = False
        self._now.beliefs[copies] = self._wear.initial
        self._now.age[copies] = 0
        for ages in self._now.raised_at.values():
            ages[copies] = np.inf

    def _inspect(self, copies: Indices) -> None:
        now = self._now
        observation = self._wear.observation
        readings = draw(now.beliefs[copies] @ observation, self._rng.random(len(copies)))
        now.beliefs[copies], _ = after_reading(now.beliefs[copies], observation.T[readings])
        for alarm, raising in self._raising.items():
            if raising is not None:
                raised = copies[raising[readings]]
                np.minimum.at(now.raised_at[alarm], raised, now.age[raised])
