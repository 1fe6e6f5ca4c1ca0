"""Slips in a log that would bias what is learnt from it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import bdtrc

from ..._model_parts.limits import Norm
from .. import wording
from ..fitting import diagnostics
from ..records import Records
from ..records.doubt import Doubt
from .readings import improvements, weighed_up
from .series import series_of

ENTERED_TWICE = "A replacement seems to be entered twice"
MISTYPED = "A time may be mistyped"

_RENEWED = 0.5  # of a life's change; a smaller improvement does not look like a new unit
_MANY_SENSORS = 0.3  # of those that follow wear
_FEW_UNITS = 0.01
_BRIEF = 0.05  # of the median life
_BY_CHANCE = 1 / 3  # at most this share of the lives under five brief ones is brief, even with early failures
_UNLIKELY = 0.02
_LONG_GAP = 5  # times the longest gap of nine units in ten
_FEWEST = 5  # units, to show what gaps are usual
_NOTABLE = 0.03  # of all the time in service


def about_history(records: Records, norms: tuple[Norm, ...]) -> list[Doubt]:
    return [
        *diagnostics.about_histories(records),
        *_entered_twice(records),
        *_not_logged(records, norms),
        *_mistyped(records),
    ]


def _entered_twice(records: Records) -> Iterator[Doubt]:
    """The second entry makes a life that ends almost at once."""
    ends = records.rows[records.rows.last]
    machine = records.lives.machine
    ended = ends.ended
    successor = ended & np.r_[False, machine[1:] == machine[:-1]]
    if not successor.any():
        return
    shortest = _BRIEF * np.median(ends.age[ended])
    brief = np.flatnonzero(successor & (ends.age <= shortest))
    short = np.count_nonzero(successor & (ends.age <= 5 * shortest))
    if bdtrc(len(brief) - 1, short, _BY_CHANCE) > _UNLIKELY:
        return
    for life in brief:
        rows = int(ends.source[life - 1]), int(ends.source[life])
        cause = (
            f"Its life lasts only {wording.duration(ends.age[life], records.time_unit)}, between "
            f"{records.places.pair(*rows)}. If those are one replacement, delete one; as it is, costs "
            "seem too high."
        )
        yield Doubt(cause, records.units[life], rows, ENTERED_TWICE)


def _not_logged(records: Records, norms: tuple[Norm, ...]) -> list[Doubt]:
    """A new unit shows in much of what wears. A very few such units change no figure."""
    trending = [norm for norm in norms if norm.sign]
    found = []
    for norm in trending:
        clear = replace(norm, step=max(norm.step, _RENEWED * norm.change))
        found += [(1 / len(trending), doubt) for doubt in improvements(series_of(clear, records))]
    doubts = [doubt for doubt in weighed_up(found, _MANY_SENSORS) if doubt.check]
    return doubts if len(doubts) >= _FEW_UNITS * len(records.units) else []


def _mistyped(records: Records) -> Iterator[Doubt]:
    """An extra digit, or a wrong year, leaves a gap that is longer than most whole lives."""
    if len(records.units) < _FEWEST:
        return
    rows = records.rows
    gaps = records.watched_gaps
    lives = rows.ends - records.lives.entry
    longest = rows.largest(gaps)
    most = max(
        _LONG_GAP * np.quantile(longest, 0.9, method="lower"), np.median(lives), _NOTABLE * lives.sum()
    )
    for at in np.flatnonzero(gaps > most):
        cause = (
            f"Nothing is recorded for {wording.duration(gaps[at], records.time_unit)} before "
            f"{records.places.name(rows.source[at])}. Check that row's time; as it is, lives seem too long."
        )
        yield Doubt(cause, records.units[rows.unit[at]], (int(rows.source[at]),), MISTYPED)
