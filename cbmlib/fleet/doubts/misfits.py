"""Rows of units in service that do not fit their model."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from ..._shared.checks import Flags
from ...model import Model
from ..fitting import scores
from ..fitting.coding import UNKNOWN, CodedRecords
from ..records.doubt import Doubt
from .history import MISTYPED
from .readings import norms_in

IMPOSSIBLE = "A reading is impossible under the model"


def about_rows(model: Model, observed: CodedRecords, impossible: Flags) -> Iterator[Doubt]:
    """One doubt of each kind for a unit, which tells of its first such row."""
    rows = observed.rows

    def doubts(kind: str, odd: Flags, fault: str, decisive: Flags) -> Iterator[Doubt]:
        for unit, group in groupby(np.flatnonzero(odd).tolist(), key=lambda row: rows.unit[row]):
            own = list(group)
            name = observed.units[unit]
            sources = tuple(rows.source[own].tolist())
            yield Doubt(f"{observed.about(own[0], fault)}.", name, sources, kind, bool(decisive[own].any()))

    never = np.zeros_like(impossible)
    latest = rows.last_of(rows.read)
    yield from doubts(IMPOSSIBLE, impossible, "is impossible under the model, and was left out", impossible)
    fault = "is not among the model's words, and was left out"
    yield from doubts("A word is unknown", unknown_words(observed), fault, latest & bool(norms_in(model)))
    if model.experience and norms_in(model):
        late = observed.watched_gaps > model.experience.oldest
        yield from doubts(
            MISTYPED, late, "comes after a gap longer than any life on record; check its time", late
        )
    else:  # norms say more, and sooner
        fault = "is far outside the model's readings, and counts as the nearest"
        yield from doubts("A reading is far out", _far_out(observed), fault, never)
        fault = "has a wild value, which was not taken as it stands"
        yield from doubts("A value is wild", _wild(observed), fault, never)


def unknown_words(observed: CodedRecords) -> Flags:
    return (observed.symbols == UNKNOWN) & (observed.words is not None)


def _far_out(observed: CodedRecords) -> Flags:
    """Values that lie further from all the edges than the edges do from each other, such as a code 999."""
    edges = observed.wear.reading_edges
    sensors = observed.wear.sensors
    values = observed.measured
    if observed.words or edges is None or len(edges) < 2 or (sensors and sensors.forecast):
        return np.zeros(len(values), dtype=bool)
    width = edges[-1] - edges[0]
    far = (values < edges[0] - width) | (values > edges[-1] + width)
    return far & ~observed.rows.beyond.any(axis=1)


def _wild(observed: CodedRecords) -> Flags:
    """Rows in which a sensor that the score uses is far outside all that it was learnt from."""
    sensors = observed.wear.sensors
    if not sensors or not sensors.score:
        return np.zeros(len(observed.symbols), dtype=bool)
    values = scores.prepared(sensors, observed)
    low = np.array(sensors.score.low)
    high = np.array(sensors.score.high)
    outside = (values < low) | (values > high)
    return np.asarray((outside & (low < high)).any(axis=1))
