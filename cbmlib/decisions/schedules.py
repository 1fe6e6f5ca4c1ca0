"""Taking a policy along histories, one inspection at a time. No step depends on a later row."""

from dataclasses import dataclass, replace

import numpy as np

from .._shared.chain import after_reading
from .._shared.checks import Array, Indices
from .._shared.summary import Progress
from ..fitting.coding import BLANK, UNKNOWN
from ..model import Model
from ..policy import Policy
from .completion import GRACE, Histories
from .monotone import credit_for
from .safeguards import latest_ages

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


class Visits:
    """Finds the reading that answers a request for an inspection.

    Free inspections use every reading as it comes. A timed one takes the first reading from shortly before
    it is due; the nearest would look ahead, since a unit about to fail has no later one.
    """

    def __init__(self, histories: Histories, model: Model) -> None:
        coded = histories.coded
        self._rows = np.flatnonzero((coded.symbols >= 0) | (coded.symbols == UNKNOWN))
        read, self._timed = coded.rows[self._rows], model.timed
        self._age, self._ends = np.r_[read.age, np.inf], histories.ends
        self._next, self._stop = (
            np.searchsorted(read.unit, np.arange(len(self._ends)), side) for side in ("left", "right")
        )
        self._early = read.usual_gap() / 2 if read.age.any() else 0.0
        self.age, self._due = np.zeros(len(self._ends)), np.zeros(len(self._ends))
        self._misses = np.zeros(len(self._ends))

    def upcoming(self, units: Indices, wait: Array) -> tuple[Array, Indices]:
        """The age at each unit's next visit, infinite if its history ends first, and the row read then."""
        wait = wait * _GROWTH ** np.maximum(self._misses[units] - _PATIENCE, 0)
        self._due[units] = due = (self.age if self._timed else self._due)[units] + wait
        if self._timed:
            self._skip_to(units, due - np.minimum(GRACE * wait, self._early))
        at = np.where(self._next[units] < self._stop[units], self._next[units], len(self._rows))
        found = self._age[at] <= due + GRACE * wait
        age = np.where(found, self._age[at], due + GRACE * wait)
        return np.where(found | (age < self._ends[units]), age, np.inf), np.where(found, at, -1)

    def make(self, units: Indices, age: Array, at: Indices) -> Indices:
        """Move on to the visits that `upcoming` found. Returns their rows, or -1."""
        found = at >= 0
        self.age[units], self._due[units[found]] = age, age[found]
        self._next[units] += found
        self._misses[units] = np.where(found, 0, self._misses[units] + 1)
        return np.where(found, self._rows[at], -1) if found.any() else at

    def _skip_to(self, units: Indices, age: Array) -> None:
        low, high = self._next[units], self._stop[units]
        while (open_ := low < high).any():  # a binary search in each unit's own rows
            middle = (low + high) // 2
            before = open_ & (self._age[middle] < age)
            low, high = np.where(before, middle + 1, low), np.where(open_ & ~before, middle, high)
        self._next[units] = low


def follow_policy(policy: Policy, histories: Histories, report: Progress) -> Schedule:
    """By the chain and the model's limits, whichever acts first."""
    model = policy.model
    if model.limits and model.limits.alone:
        return within_limits(model, histories, follow_calendar(model, histories))
    return within_limits(model, histories, follow_chain(policy, histories, report))


def within_limits(model: Model, histories: Histories, schedule: Schedule) -> Schedule:
    seen = histories.coded[schedule.row[schedule.row >= 0]] if model.timed else histories.coded
    return replace(schedule, planned=np.minimum(schedule.planned, latest_ages(model, seen)))


def follow_chain(policy: Policy, histories: Histories, report: Progress) -> Schedule:
    model = policy.model
    coded = histories.coded
    visits = Visits(histories, model)
    drift = coded.drift
    likelihoods = coded.likelihoods()
    credit = credit_for(model)
    units = np.arange(len(histories.ends))
    planned = np.full(len(units), np.inf)
    beliefs = np.tile(model.deterioration.initial, (len(units), 1))
    made = []
    while len(units):
        report(f"replaying: {len(units):,} of {len(planned):,} units are still running")
        delay, wait = policy.schedule(beliefs)
        now = visits.age[units]
        age, at = visits.upcoming(units, np.nan_to_num(wait, nan=model.interval))
        # A plan stands unless a free reading comes first.
        replaced = (delay < np.inf) & (model.timed | (now + delay <= age))
        planned[units[replaced]] = (now + delay)[replaced]
        going = ~replaced & (age < np.inf)
        units, age = units[going], age[going]
        row = visits.make(units, age, at[going])
        prior = drift.carry(beliefs[going], age - now[going])[0]
        symbols = np.where(row < 0, BLANK, coded.symbols[row])
        beliefs = after_reading(prior, likelihoods[credit(prior, symbols) if credit else symbols])[0]
        made.append((units, age, row))
    return Schedule(planned, *map(np.concatenate, zip(*made, strict=True)))


def follow_calendar(model: Model, histories: Histories) -> Schedule:
    """The visits of a rule that never replaces: every reading if they are free, or else one each L."""
    never, coded = np.full(len(histories.ends), np.inf), histories.coded
    if not model.timed:
        row = np.flatnonzero(~np.isnan(coded.measured) | coded.rows.read)
        return Schedule(never, coded.rows.unit[row], coded.rows.age[row], row)
    visits, units, made = Visits(histories, model), np.arange(len(never)), []
    while len(units):
        age, at = visits.upcoming(units, np.full(len(units), model.interval))
        units, age, at = units[age < np.inf], age[age < np.inf], at[age < np.inf]
        made.append((units, age, visits.make(units, age, at)))
    unit, age, row = map(np.concatenate, zip(*made, strict=True))
    order = np.argsort(unit, kind="stable")
    return Schedule(never, unit[order], age[order], row[order])
