"""Taking a rule along histories, one inspection at a time. No decision depends on a later row."""

from dataclasses import dataclass

import numpy as np

from ..._shared.chain import after_reading
from ..._shared.checks import Array, Indices
from ..._shared.summary import Progress
from ...model import Model
from ..fitting.coding import BLANK, UNKNOWN
from ..rules import ROUNDING, AgeRule, Condition, Rule, raised_ages
from ..rules.monotone import outlier_screen
from .completion import GRACE, Histories
from .spikes import revised_beliefs

_PATIENCE = 32  # missed inspections in a row; after these the belief has settled, and the waits grow
_GROWTH = 1.25


@dataclass(frozen=True, eq=False)
class Schedule:
    """When each unit would be replaced (infinite if its history ends first), and the visits until then."""

    planned: Array
    unit: Indices
    age: Array
    row: Indices  # the reading at each visit; -1 where the records have none

    @property
    def missed_share(self) -> float:
        return float(np.mean(self.row < 0)) if len(self.row) else 0.0

    @property
    def seen(self) -> Indices:
        """The rows that the visits found."""
        return np.sort(self.row[self.row >= 0])


def every_reading(histories: Histories) -> Schedule:
    """The visits that were really made."""
    rows = histories.rows
    read = np.flatnonzero(rows.read)
    return Schedule(np.full(len(histories.ends), np.inf), rows.unit[read], rows.age[read], read)


def calendar(model: Model, histories: Histories) -> Schedule:
    """The visits of a rule that never replaces: every reading if they are free, or else one each L."""
    if not model.timed:
        return every_reading(histories)
    return follow(AgeRule(interval=model.interval), model, histories, Progress(False))


def on_calendar(rule: Rule, histories: Histories, visits: Schedule) -> Schedule:
    """As `follow`, but at once. A rule that uses no beliefs never takes back a removal that it has set."""
    ages = histories.ends
    seen = visits.seen
    raised_at = raised_ages(rule.alarms, histories[seen], histories.set_aside[seen])
    plan = rule.plan(Condition(ages, np.empty((len(ages), 0)), raised_at))
    inspected = plan.wait[visits.unit] < np.inf
    return Schedule(plan.removal, visits.unit[inspected], visits.age[inspected], visits.row[inspected])


def follow(rule: Rule, model: Model, histories: Histories, report: Progress) -> Schedule:
    """`model` must be the one that coded the histories."""
    visits = _Visits(histories, model)
    likelihoods = histories.likelihoods()
    screen = outlier_screen(model)
    # Row -1 raises no alarm.
    raised_by = {alarm: np.r_[alarm.raised_by(histories), np.inf] for alarm in rule.alarms}
    revised = revised_beliefs(model, histories)
    units = np.arange(len(histories.ends))
    planned = np.full(len(units), np.inf)
    # A free reading raises an alarm even if it says nothing to the chain. No rule acts on it early.
    free = histories.rows.read & (not model.timed)
    raised_at = raised_ages(rule.alarms, histories[free], histories.set_aside[free])
    condition = Condition(
        np.zeros(len(units)), np.tile(model.deterioration.initial, (len(units), 1)), raised_at
    )
    made = []
    while len(units):
        report(f"replaying: {len(units):,} of {len(planned):,} units are still running")
        plan = rule.plan(condition)
        age, at = visits.upcoming(units, condition.age, plan.wait)
        replaced = plan.removal <= age
        planned[units[replaced]] = plan.removal[replaced]

        going = ~replaced
        units = units[going]
        age = age[going]
        condition = condition[going]
        row = visits.make(units, at[going])
        made.append((units, age, row))

        prior = histories.drift.carry(condition.beliefs, age - condition.age)[0]
        symbols = np.where(row < 0, BLANK, histories.symbols[row])
        beliefs, _ = after_reading(prior, likelihoods[screen(prior, symbols) if screen else symbols])
        for place in np.flatnonzero(np.isin(row, list(revised))):
            beliefs[place] = revised[row[place]]
        raised_at = {
            alarm: np.minimum(ages, raised_by[alarm][row]) for alarm, ages in condition.raised_at.items()
        }
        condition = Condition(age, beliefs, raised_at)
    return Schedule(planned, *map(np.concatenate, zip(*made, strict=True)))


class _Visits:
    """Finds the reading that answers a request for an inspection.

    Free inspections use every reading as it comes, and are missed once they are due, as in nightly advice.
    A timed one takes the first reading from shortly before it is due, until shortly after. The nearest
    would look ahead, since a unit about to fail has no later one.
    """

    def __init__(self, histories: Histories, model: Model) -> None:
        self._rows = np.r_[np.flatnonzero((histories.symbols >= 0) | (histories.symbols == UNKNOWN)), -1]
        read = histories.rows[self._rows[:-1]]
        units = np.arange(len(histories.ends))
        self._timed = model.timed
        self._ends = histories.ends
        # Complex numbers sort by unit, and then by age. The last stands for no reading.
        self._readings = np.r_[read.unit + 1j * read.age, -1]
        self._most_early = read.usual_gap() / 2 if read.age.any() else 0.0
        self._next = np.searchsorted(read.unit, units)  # each unit's first unused reading
        self._misses = np.zeros(len(units))

    def upcoming(self, units: Indices, now: Array, wait: Array) -> tuple[Array, Indices]:
        """Ask for each unit's next visit. Returns its age, and which reading it finds, or -1.

        The age is infinite if the history ends first.
        """
        wait = wait * _GROWTH ** np.maximum(self._misses[units] - _PATIENCE, 0)
        due = now + wait
        latest = due + (GRACE if self._timed else ROUNDING) * wait
        if self._timed:
            earliest = np.minimum(due - np.minimum(GRACE * wait, self._most_early), 1e300)
            first_in_time = np.searchsorted(self._readings[:-1], units + 1j * earliest)
            self._next[units] = np.maximum(self._next[units], first_in_time)
        at = self._next[units]
        reading = self._readings[at]
        found = (reading.real == units) & (reading.imag <= latest)
        given_up = np.where(latest < self._ends[units], latest if self._timed else due, np.inf)
        return np.where(found, reading.imag, given_up), np.where(found, at, -1)

    def make(self, units: Indices, at: Indices) -> Indices:
        """Move on to the visits that `upcoming` found. Returns their rows, or -1."""
        found = at >= 0
        self._next[units] += found
        self._misses[units] = np.where(found, 0, self._misses[units] + 1)
        return self._rows[at]
