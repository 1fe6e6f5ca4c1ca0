"""The maximum-likelihood chain of a given size, from starting values that the records suggest."""

import numpy as np

from ..._model_parts.sensors import Sensors
from ..._shared.summary import Progress
from ..records import Records
from . import families, scores
from .association import trend
from .coding import choose_bands, encode, graded, uninformed_chain
from .search import Maximum, Search


def from_scratch(
    records: Records, sensors: Sensors | None, steps: int, report: Progress, states: int
) -> Maximum:
    """The best chain of one size."""
    rows = records.rows
    measured = scores.plain_measurements(sensors, records)
    in_series = np.eye(states + 1, k=1) - np.diag(np.arange(states + 1) < states)
    coded = encode(uninformed_chain(in_series, records, sensors, choose_bands(records, measured)), records)

    # One start has a state for each stage of life.
    read = coded.symbols >= 0
    stage = np.minimum(scores.share_of_life(rows) * states, states - 1).astype(int)
    counts = np.zeros_like(coded.wear.observation)
    np.add.at(counts, (stage[read], coded.symbols[read]), 1)
    starts = [counts]
    # Free chains have rival maxima, so another start has a state for each grade.
    if 1 < states <= families.MOST_FREE_STATES:
        rising = trend(rows, np.where(read, coded.symbols, np.nan)) >= 0
        grades = np.linspace(0, 1, coded.wear.readings)[:: 1 if rising else -1]
        distances = (np.linspace(0, 1, states)[:, None] - grades) * states
        starts.append(100 * np.exp(-(distances**2)))

    search = Search(coded, steps, report)
    # After late entries the time at risk for each failure can be too short, so the ages set a floor.
    life = max(scores.time_per_failure(records) / search.time_scale, 1)
    smooth = not (records.words or graded(measured))
    return search.best_of([families.from_counts(start, life, measured=smooth) for start in starts])
