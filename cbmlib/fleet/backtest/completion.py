"""Histories made whole for a replay. What the records could not show is drawn from the model, given the rest.

A failure that lies between two rows gets a time. A unit that entered late gets the readings that it would
have had before, since a rule might have replaced it then, and so never have met it at that age.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._shared.chain import after_reading, draw
from ..._shared.checks import Array, Flags, Indices
from ..._shared.drift import Drift
from ...errors import InputError
from ...model import Model
from ..doubts import set_aside
from ..fitting.coding import FAILED, CodedRecords
from ..fitting.likelihood import informative
from ..records.events import FAILURE, INSPECTION

GRACE = 0.25  # how late, in intervals, an inspection may be before it counts as missed
_MOST_DRAWN = 5 * 10**6  # readings before entry, for all the units together
_LONGEST_PAST = 10**5  # and for any one unit


@dataclass(frozen=True, eq=False, kw_only=True)
class Histories(CodedRecords):
    """Completed records, in which every unit has a row at age 0, and how each history ends."""

    ends: Array
    failed: Flags
    for_condition: Flags  # removed while working, because it looked like failing
    set_aside: Array  # for each row and sensor, the age from which later readings contradict it

    @property
    def worn_out(self) -> Flags:
        return self.failed | self.for_condition


def complete(coded: CodedRecords, model: Model, for_condition: Flags, rng: np.random.Generator) -> Histories:
    everyone = np.arange(len(coded.units))
    coded = informative(coded).with_alive(everyone, np.zeros(len(everyone)))
    if coded.rows.found_failed.any():
        coded = _with_failure_times(coded, rng)
    if coded.lives.entry.any():
        coded = _with_pasts(coded, model.choices[0], rng)
    rows = coded.rows
    failed = rows.failed_units
    contradicted = np.full(rows.values.shape, np.inf)
    real = recorded(coded)
    contradicted[real], _ = set_aside(model, coded[real])
    return Histories(
        **vars(coded),
        ends=rows.ends,
        failed=failed,
        for_condition=for_condition & ~failed,
        set_aside=contradicted,
    )


def recorded(coded: CodedRecords) -> Flags:
    """The rows before a late entry were drawn from the model."""
    return coded.rows.age >= coded.entry_by_row


def _with_failure_times(coded: CodedRecords, rng: np.random.Generator) -> CodedRecords:
    """A failure level is crossed on a straight line. Other failures follow the model's law for the gap."""
    rows = coded.rows
    found = np.flatnonzero(rows.found_failed)
    gaps = rows.gaps[found]
    quantile = rng.random(len(found))
    beliefs = coded.filter(wanted=np.r_[rows.found_failed[1:], False])[0]
    risk = coded.drift.risk(beliefs, gaps)
    waits = coded.drift.time_until(beliefs, np.log1p(-quantile * risk), gaps.max())
    waits = np.where(risk > 1e-9, waits, quantile * gaps)  # too rare for the model to say when

    last_seen = rows.age[found - 1]
    crossed = coded.lives.crossed[rows.unit[found]]
    drawn = np.where(np.isnan(crossed), last_seen + waits, crossed)
    age = rows.age.copy()
    age[found] = drawn.clip(np.nextafter(last_seen, np.inf), age[found])
    event = np.where(rows.found_failed, FAILURE, rows.event)
    symbols = np.where(rows.found_failed, FAILED, coded.symbols)
    return replace(coded, rows=replace(rows, age=age, event=event), symbols=symbols)


def _with_pasts(coded: CodedRecords, interval: float, rng: np.random.Generator) -> CodedRecords:
    """Forward filtering and backward sampling of the states, then a reading from each."""
    counts = _inspections_before_entry(coded, interval)
    late = np.flatnonzero(counts)
    if not len(late) or (coded.symbols < 0).all():
        return coded
    counts = counts[late]
    wear = coded.wear
    ages = interval * np.arange(counts.max() + 1)
    by_age = coded.drift.carry(np.tile(wear.initial, (len(ages), 1)), ages)[0]
    moves, log_survival = coded.drift.carry(np.eye(wear.states), np.full(wear.states, interval))
    into = moves.T * np.exp(log_survival - log_survival.max())  # [to, from], up to a factor
    later = _what_followed(coded, late, ages[counts])
    drawn = []
    for step in range(counts.max(), 0, -1):
        units = np.flatnonzero(counts >= step)
        states = draw(by_age[step] * (later[units] + 1e-200), rng.random(len(units)))
        readings = draw(wear.observation, rng.random(len(units)), states)
        drawn.append((late[units], np.full(len(units), ages[step]), readings))
        later[units] = into[states]
    unit, age, symbols = map(np.concatenate, zip(*drawn, strict=True))
    donors = _donors(coded, symbols, rng)
    event = np.full(len(unit), INSPECTION, dtype=np.int8)
    return coded.with_rows(replace(donors.rows, unit=unit, age=age, event=event), donors.measured, symbols)


def _inspections_before_entry(coded: CodedRecords, interval: float) -> Indices:
    """How many each unit would have had. One that is nearly due at its first real reading is left out."""
    first_read = coded.rows[(coded.symbols >= 0) & (coded.rows.age > 0)].first_ages(len(coded.units))
    counts = np.floor(np.minimum(coded.lives.entry / interval, first_read / interval - GRACE)).clip(0)
    if counts.sum() > _MOST_DRAWN or counts.max() > _LONGEST_PAST:
        raise InputError(f"units enter after up to {counts.max():.3g} inspections; check the time unit")
    return counts.astype(np.intp)


def _what_followed(coded: CodedRecords, units: Indices, ages: Array) -> Array:
    """The likelihood of each unit's rows after an age, by its state then: the filter, run backwards."""
    rows = coded.rows
    backwards = Drift(coded.wear.working.T)
    likelihoods = coded.likelihoods()
    later = np.ones((len(units), coded.wear.states))
    row = np.flatnonzero(rows.last)[units]
    while len(live := np.flatnonzero(rows.age[row] > ages)):
        at = row[live]
        seen, _ = after_reading(later[live], likelihoods[coded.symbols[at]])
        gaps = rows.age[at] - np.maximum(rows.age[at - 1], ages[live])
        later[live] = backwards.carry(seen, gaps)[0]
        row[live] -= 1
    return later


def _donors(coded: CodedRecords, symbols: Indices, rng: np.random.Generator) -> CodedRecords:
    """An alarm needs values, so each drawn reading borrows those of a real row with the same symbol."""
    read = np.flatnonzero(coded.symbols >= 0)
    read = read[np.argsort(coded.symbols[read], kind="stable")]
    first = np.searchsorted(coded.symbols[read], symbols)
    alike = np.searchsorted(coded.symbols[read], symbols, side="right") - first
    picks = first + (rng.random(len(symbols)) * alike).astype(np.intp)
    return coded[read.take(picks, mode="clip")]
