"""What the readings say without a model: which way is worn, and whether they foretell an ending."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from ..._shared import labels
from ..._shared.chain import normalise
from ..._shared.checks import Array, Flags
from ...model import Deterioration
from ..records import Records
from ..records.histories import Rows
from .scores import centred_ranks, rank_correlation, share_of_life

CLEAR_TREND = 0.5  # a rank correlation with the share of life used
CLEAR = 0.003  # a p-value
_LEAST_EFFECT = 0.3  # standard deviations; in a large fleet, even a trifle is significant


def words_by_wear(records: Records, ended: Flags | None = None) -> list[str]:
    """The words of the records, in the order in which they occur in a life. See `share_of_life`."""
    rows = records.rows
    numbers, which = np.unique(rows.values[rows.read, 0].astype(int), return_inverse=True)
    stage = np.bincount(which, share_of_life(rows, ended)[rows.read]) / np.bincount(which)
    return [(records.words or ())[number - 1] for number in numbers[np.argsort(stage, kind="stable")]]


def ordered_values(records: Records) -> Array:
    """A column of numbers for each sensor. Words become their places in the order of wear."""
    if not records.words:
        return records.rows.values
    return places_among(words_by_wear(records, records.rows.ended), records)


def places_among(words: Sequence[str], records: Records) -> Array:
    """The records' one column of words, as places among some `words`. NaN for a blank or another word."""
    places = [labels.position(word, words) for word in records.words or ()]
    return np.array([None, *places], dtype=float)[records.rows.word_numbers]


def trend(rows: Rows, values: Array) -> float:
    """From 1 for a sensor that rises steadily through a life, to -1 for one that falls.

    A removal may have ended a whole life or not, so both are tried.
    """
    read = ~np.isnan(values)
    shares = share_of_life(rows, rows.ended), share_of_life(rows)
    return max((rank_correlation(values[read], share[read]) for share in shares), key=abs)


@dataclass(frozen=True, eq=False)
class Association:
    """How far the units that ended stood above others of their age, in their latest reading."""

    values: Array  # the reading at each row
    z: float = 0
    p_value: float = 1
    sensor: int = 0

    @property
    def sign(self) -> int:
        """1 if high values foretell the end, and -1 if low ones do."""
        return -1 if self.z < 0 else 1


def association(rows: Rows, values: Array, ended: Flags) -> Association:
    """The score test of Cox's model, on the ranks of a sensor. `ended` flags the units whose end counts."""
    seen, readings = rows.where_read(values)
    is_event = seen.last & ended[seen.unit]
    if not is_event.any():
        return Association(values)
    rank = centred_ranks(readings) / len(readings)
    ends = rows.ends[seen.unit]
    # A reading stands until the next one, and the last reading up to and including the unit's end.
    until = np.where(seen.last, np.nextafter(ends, np.inf), np.roll(seen.age, -1))
    moments = np.vander(rank, 3, increasing=True)  # 1, the rank and its square
    when = ends[is_event]
    count, total, squares = (_sums_until(seen.age, moments, when) - _sums_until(until, moments, when)).T
    mean = total / count
    excess = (rank[is_event] - mean).sum()
    variance = np.maximum(squares / count - mean**2, 0).sum()
    if variance < 1e-12:
        return Association(values)
    z = float(excess / np.sqrt(variance))
    notable = abs(z) / np.sqrt(len(when)) > _LEAST_EFFECT
    return Association(values, z, 2 * ndtr(-abs(z)) if notable else 1)


def _sums_until(ages: Array, columns: Array, when: Array) -> Array:
    order = np.argsort(ages)
    running = np.vstack([np.zeros(columns.shape[1]), columns[order].cumsum(axis=0)])
    return running[np.searchsorted(ages[order], when, side="right")]


def best_predictor(records: Records, ended: Flags) -> Association:
    """That of the most telling sensor. Its p-value allows for the number of sensors that were tried."""
    found = [association(records.rows, values, ended) for values in ordered_values(records).T]
    best = min(found, key=lambda each: each.p_value)
    return replace(best, p_value=best.p_value * len(found), sensor=found.index(best))


def worst_reading(records: Records) -> Array:
    """At each row, the standard score of the sensor that shows most wear. NaN if none follows wear."""
    worst = np.full(len(records.rows.age), np.nan)
    for values in ordered_values(records).T:
        if sign := worn_direction(records.rows, values):
            worst = np.fmax(worst, sign * (values - np.nanmean(values)) / np.nanstd(values))
    return worst


def worn_direction(rows: Rows, values: Array, ended: Flags | None = None) -> int:
    """1 if a sensor's high values are the worn ones, -1 if its low ones are, and 0 if the rows do not show.

    `ended` flags the units that were worn out at their end: by default, those that failed.
    """
    drift = trend(rows, values)
    if abs(drift) < CLEAR_TREND:
        ending = association(rows, values, rows.failed_units if ended is None else ended)
        if ending.p_value < CLEAR:
            return ending.sign
    return int(np.sign(drift)) if abs(drift) > CLEAR_TREND / 2 else 0


def worn_direction_of_chain(wear: Deterioration) -> int:
    """The same for a chain's readings, by the life that each suggests. It is 0 if they say nothing."""
    if np.ptp(wear.observation, axis=0).max() <= 1e-9:
        return 0
    lives = normalise(wear.observation.T)[0] @ wear.mean_lives
    half = wear.readings // 2
    return 1 if lives[:half].mean() > lives[-half:].mean() else -1
