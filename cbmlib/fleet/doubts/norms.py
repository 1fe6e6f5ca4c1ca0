"""How each sensor behaved in a log. The thresholds leave out the log's own damage."""

from dataclasses import replace

import numpy as np

from ..._model_parts.limits import Norm
from ..._shared.checks import Array
from ..fitting import association, scores
from ..fitting.coding import MOST_GRADES, distinct_count
from ..records import Records
from .series import LASTING, Series, series_of

_NOTICEABLE = 0.15  # of a life's change; a smaller improvement is never doubted
_DAMAGED = 2.5  # times the median unit's size; a unit with more is taken to be damaged itself
_HEADROOM = 1.2  # over the sizes in the sound units
_SMALL_LOG = 4  # units; with only so many the headroom grows by 1, with twice as many by a half
_OFTEN = 0.05  # of the units; a value that so many repeat has its own threshold for being stuck


def norms_of(records: Records) -> tuple[Norm, ...]:
    """One for each sensor that ever changes."""
    rows = records.rows
    words = tuple(association.words_by_wear(records, rows.ended)) if records.words else None
    fresh = scores.fresh_levels(records, None) or [None] * len(records.sensors)
    norms = []
    for sensor, values, level in zip(
        records.sensors, association.ordered_values(records).T, fresh, strict=True
    ):
        if distinct_count(values) > 1:
            sign = association.worn_direction(rows, values, rows.ended[rows.last])
            # A sensor that accumulates is read as a rate, which a service leaves as it was.
            norm = Norm(sensor, sign, words=words, fresh=level, service_helps=level is None)
            norms.append(_measured(norm, records))
    return tuple(norms)


def threshold(sizes: Array, least: float, share: float = 0.9, always_sound: float = 0) -> float:
    """Somewhat more than was seen in a `share` of the sound units of a log, given one size for each unit."""
    if not len(sizes):
        return least
    sound = sizes[sizes <= max(_DAMAGED * max(float(np.median(sizes)), least), always_sound)]
    return max(float(np.quantile(sound, share)) * (_HEADROOM + _SMALL_LOG / len(sound)), least)


def _measured(norm: Norm, records: Records) -> Norm:
    series = series_of(norm, records)
    series = replace(series, norm=_with_range(series))
    norm = _with_step(series.tame())
    # Where the log has no service to show otherwise, one may well improve the readings.
    at_services = np.diff(series.wear)[(np.diff(series.spell) > 0) & ~series.first[1:]]
    if len(at_services):
        norm = replace(norm, service_helps=bool(np.median(at_services) < -norm.step / 4))
    firsts = series[series.first]
    from_new = firsts.age[records.lives.entry[firsts.unit] == 0]
    least = 2 * records.rows.usual_gap()
    return _with_times(replace(norm, first_read=threshold(from_new, least)), series, least)


def _with_range(series: Series) -> Norm:
    """Wear passes through the values on its way, so those beyond a wide gap are not wear."""
    values = np.unique(series.value)
    inner_low, inner_high = np.quantile(series.value, [0.1, 0.9], method="nearest")
    lower, higher = np.sort([series.value, series.before(series.value)], axis=0)  # so that no spike counts
    change = max(np.median(series.largest(lower) + series.largest(-higher)), inner_high - inner_low)
    moves = higher - lower
    noise = 1.5 * np.median(moves[moves > 0] if moves.any() else np.diff(values))
    # A positive reading that halves is far off, however small the difference.
    below = values - np.maximum(np.where(values > 0, np.minimum(values, change), change) / 2, noise)
    above = values + max(change / 2, noise)
    low = below[(values <= inner_low) & (below > np.r_[-np.inf, values[:-1]])][-1]
    high = above[(values >= inner_high) & (above < np.r_[values[1:], np.inf])][0]
    return replace(series.norm, low=low, high=high)


def _with_step(tame: Series) -> Norm:
    """A fall is doubted for the rest of a life, so its threshold lies beyond every sound unit."""
    change = np.median(tame.largest(tame.wear) + tame.largest(-tame.wear)) if len(tame.row) else 0
    grades = np.unique(tame.wear)
    misgraded = 0.0
    if 1 < len(grades) <= MOST_GRADES:  # a slip of one grade is never damage, nor are wider ones that pass
        passing = tame.largest(tame.falls() * (tame.falls(LASTING) <= 0))
        misgraded = 1.001 * max(np.diff(grades).min(), float(np.quantile(passing, 1 - _OFTEN / 2)))
    step = threshold(tame.largest(tame.falls()), _NOTICEABLE * change, share=1, always_sound=misgraded)
    return replace(tame.norm, change=change, step=step)


def _with_times(norm: Norm, series: Series, least: float) -> Norm:
    """How long a sensor may go unread, or read the same. The latter depends on the value, as with grades."""
    unmoved = series.unmoved_for()
    repeats = np.unique(np.c_[series.value, series.unit][unmoved > 0], axis=0)
    values, units = np.unique(repeats[:, 0], return_counts=True)
    usual = values[units >= max(3, _OFTEN * series.last.sum())]
    flat = []
    for value in usual:
        same = series.value == value
        flat.append((value, threshold(series[same].largest(unmoved[same]), least)))
    others = unmoved * ~np.isin(series.value, usual)
    unread = threshold(series.longest_gaps(), least)
    return replace(norm, flat=tuple(flat), unmoved=threshold(series.largest(others), least), unread=unread)
