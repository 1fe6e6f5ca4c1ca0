"""Histories made whole for a replay. What the records could not show is drawn from the model, given the rest.

A failure that lies between two rows gets a time. A unit that entered late gets the readings that it would
have had before, since a rule might have replaced it then, and so never have met it at that age.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._shared.chain import normalise
from .._shared.checks import Array, Flags, Indices
from .._shared.drift import Drift
from ..errors import InputError
from ..fitting.coding import FAILED, CodedRecords
from ..fitting.likelihood import informative
from ..records.events import FAILURE, INSPECTION

GRACE = 0.25  # how late, in intervals, an inspection may be before it counts as missed
_MOST_DRAWN = 5 * 10**6  # readings before entry, in all; the limit on rows
_LONGEST_PAST = 10**5  # and for one unit


@dataclass(frozen=True, eq=False)
class Histories:
    coded: CodedRecords  # every unit has a row at age 0
    ends: Array
    failed: Flags
    entry: Array
    for_condition: Flags  # removed while working, because it looked like failing


def complete(
    coded: CodedRecords, interval: float, for_condition: Flags, rng: np.random.Generator
) -> Histories:
    everyone = np.arange(len(coded.records.units))
    coded = informative(coded).with_alive(everyone, np.zeros(len(everyone)))
    if coded.rows.found_failed.any():
        coded = _with_failure_times(coded, rng)
    if coded.entry.any():
        coded = _with_pasts(coded, interval, rng)
    rows = coded.rows
    failed = rows.failed[rows.last]
    return Histories(coded, rows.age[rows.last], failed, coded.entry, for_condition & ~failed)


def _with_failure_times(coded: CodedRecords, rng: np.random.Generator) -> CodedRecords:
    """A failure level is crossed on a straight line. Other failures follow the model's law for the gap."""
    rows, drift = coded.rows, coded.drift
    found = np.flatnonzero(rows.found_failed)
    gaps, share = rows.gaps[found], rng.random(len(found))
    beliefs = coded.filter(wanted=np.r_[rows.found_failed[1:], False])[0]
    risk = -np.expm1(drift.carry(beliefs, gaps)[1])
    waits = drift.time_until(beliefs, np.log1p(-share * risk), gaps.max())
    waits = np.where(risk > 1e-9, waits, share * gaps)  # too rare for the model to say when
    crossed = coded.records.lives.crossed[rows.unit[found]] * coded.time_factor
    age, event, symbols = rows.age.copy(), rows.event.copy(), coded.symbols.copy()
    drawn = np.where(np.isnan(crossed), age[found - 1] + waits, crossed)
    age[found] = np.minimum(np.maximum(drawn, np.nextafter(age[found - 1], np.inf)), age[found])
    event[found], symbols[found] = FAILURE, FAILED
    return replace(coded, rows=replace(rows, age=age, event=event), symbols=symbols)


def _with_pasts(coded: CodedRecords, interval: float, rng: np.random.Generator) -> CodedRecords:
    """Forward filtering and backward sampling of the states, then a reading from each."""
    wear, rows = coded.wear, coded.rows
    read = np.flatnonzero(coded.symbols >= 0)
    first_read = np.full(len(coded.entry), np.inf)
    np.minimum.at(first_read, rows.unit[read], np.where(rows.age[read] > 0, rows.age[read], np.inf))
    counts = np.floor(np.minimum(coded.entry / interval, first_read / interval - GRACE)).clip(0)
    if counts.sum() > _MOST_DRAWN or counts.max() > _LONGEST_PAST:
        raise InputError(f"units enter after up to {counts.max():.3g} inspections; check the time unit")
    late = np.flatnonzero(counts)
    if not len(late) or not len(read):
        return coded
    counts, drift = counts[late].astype(np.intp), coded.drift
    unseen = drift.carry(
        np.tile(wear.initial, (counts.max() + 1, 1)), interval * np.arange(counts.max() + 1)
    )[0]
    moves, log_survival = drift.carry(np.eye(wear.states), np.full(wear.states, interval))
    into = (np.exp(log_survival - log_survival.max())[:, None] * moves).T
    later, drawn = _what_followed(coded, late, counts * interval), []
    for step in range(counts.max(), 0, -1):
        units = np.flatnonzero(counts >= step)
        states = _draw(unseen[step] * (later[units] + 1e-200), rng)
        drawn.append(
            (late[units], np.full(len(units), step * interval), _draw(wear.observation[states], rng))
        )
        later[units] = into[states]
    unit, age, symbols = map(np.concatenate, zip(*drawn, strict=True))
    # An alarm needs values, so each drawn reading borrows those of a real row with the same symbol.
    donors = read[np.argsort(coded.symbols[read], kind="stable")]
    low, high = (np.searchsorted(coded.symbols[donors], symbols, side) for side in ("left", "right"))
    donor = coded[
        donors[np.minimum(low + (rng.random(len(low)) * (high - low)).astype(np.intp), len(donors) - 1)]
    ]
    event = np.full(len(unit), INSPECTION, dtype=np.int8)
    return coded.with_rows(replace(donor.rows, unit=unit, age=age, event=event), donor.measured, symbols)


def _what_followed(coded: CodedRecords, units: Indices, ages: Array) -> Array:
    """The likelihood of each unit's rows after an age, by its state then: the filter, run backwards."""
    rows, backwards, likelihoods = coded.rows, Drift(coded.wear.working.T), coded.likelihoods()
    later, row = np.ones((len(units), coded.wear.states)), np.flatnonzero(rows.last)[units]
    while len(live := np.flatnonzero(rows.age[row] > ages)):
        at = row[live]
        seen, chance = normalise(later[live] * likelihoods[coded.symbols[at]])
        seen[chance == 0] = later[live[chance == 0]]
        later[live] = backwards.carry(seen, rows.age[at] - np.maximum(rows.age[at - 1], ages[live]))[0]
        row[live] -= 1
    return later


def _draw(odds: Array, rng: np.random.Generator) -> Indices:
    ladder = odds.cumsum(axis=1)
    return (ladder < rng.random((len(odds), 1)) * ladder[:, -1:]).sum(axis=1)
