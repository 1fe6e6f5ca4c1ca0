"""From a row's sensors to one measurement: learning the rule, and applying it.

No step looks ahead: a row's measurement depends only on that row and earlier ones of the same unit.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._model_parts.sensors import Score, Sensors, SomeNumbers
from .._shared.checks import Array, Flags
from .._shared.labels import folded
from ..errors import InputError
from ..records import Records
from ..records.events import SERVICE
from ..records.histories import Rows

_HORIZON = 0.15  # of a mean life: how near failure the score is meant to be sharp
EARLY_WEIGHT = 0.02  # what a row far from failure counts for, beside 1 for a row at failure
_KNOWN = 0.05  # a surviving unit's row is used once its target is known to be under this
_RIDGE = 1e-3  # per unit of weight, on standardised sensors; enough for duplicated ones
_NOISE = 1e-3  # added to the correlations' diagonal, so that duplicated sensors can predict a blank one
_WILD = 3  # times the span of the middle 98% of a sensor's values, beyond either end of it
_FRESH_TRIALS = 5


def measurements(sensors: Sensors | None, rows: Rows, entry: Array) -> Array:
    """The number that each row's sensors come to, before any forecast; NaN if they say nothing."""
    if sensors is None:
        return rows.values[:, 0]
    values = prepared(sensors, rows, entry)
    if sensors.score is None:
        return values[:, 0]
    return standardised(sensors.score, values) @ sensors.score.weights


def prepared(sensors: Sensors, rows: Rows, entry: Array) -> Array:
    values = rows.values
    if sensors.fresh:
        fresh = np.array(sensors.fresh, dtype=float)
        values = np.where(
            np.isnan(fresh), values, (values - fresh) / time_since_service(rows, entry)[:, None]
        )
    if sensors.own_baseline:
        values = np.transpose([column - first_of_unit(rows, column) for column in values.T])
    return values


def time_since_service(rows: Rows, entry: Array) -> Array:
    """A reading at the time of a service was taken before it. NaN at age 0, or if services may be unseen."""
    service = rows.latest(rows.event == SERVICE)
    since = rows.age - np.where(service >= 0, rows.age[service], np.where(entry[rows.unit] > 0, np.nan, 0))
    return np.where(since > 0, since, np.nan)


def first_of_unit(rows: Rows, values: Array) -> Array:
    known = np.flatnonzero(~np.isnan(values))
    earliest = known[rows[known].first]
    firsts = np.full(rows.unit.max(initial=0) + 1, np.nan)
    firsts[rows.unit[earliest]] = values[earliest]
    return firsts[rows.unit]


def standardised(score: Score, values: Array) -> Array:
    """Standard scores. A blank or wild one is its expectation given the rest, if they are jointly normal."""
    known = (values >= score.low) & (values <= score.high)
    z, correlation = (values - score.centre) / score.scale, np.array(score.correlation)
    incomplete = np.flatnonzero(~known.all(axis=1))
    z[incomplete[~known[incomplete].any(axis=1)]] = np.nan
    incomplete = incomplete[known[incomplete].any(axis=1)]
    patterns, which = np.unique(known[incomplete], axis=0, return_inverse=True)
    groups = np.split(
        incomplete[np.argsort(which.ravel(), kind="stable")], np.cumsum(np.bincount(which.ravel()))
    )
    for seen, rows in zip(patterns, groups, strict=False):
        among = correlation[np.ix_(seen, seen)] + _NOISE * np.eye(seen.sum())
        z[np.ix_(rows, ~seen)] = z[np.ix_(rows, seen)] @ np.linalg.solve(
            among, correlation[np.ix_(seen, ~seen)]
        )
    return z


def share_of_life(rows: Rows) -> Array:
    """Roughly how much of its life a unit had used at each row."""
    ends, failed = rows.age[rows.last], rows.failed[rows.last]
    lives = np.where(failed, ends, np.maximum(ends, ends.sum() / max(failed.sum(), 1)))
    return rows.age / np.maximum(lives[rows.history], 1e-300)


def learn_sensors(
    records: Records, accumulating: bool | Iterable[str] | None, own_baseline: bool
) -> Sensors | None:
    """The rule for these records; None if their one sensor can be used as it is."""
    rows, entry = records.rows, records.lives.entry
    if records.words and (accumulating or own_baseline):
        raise InputError("the readings are words; accumulating and own_baseline need numbers")
    if own_baseline and entry.any():
        raise InputError("own_baseline needs each unit's reading when new, but some units entered late")
    fresh = None if records.words else _fresh_levels(records, accumulating)
    since = time_since_service(rows, entry) if fresh else np.empty(0)
    count = len(records.sensors)
    sensors = Sensors(
        records.sensors,
        records.fails_above,
        records.fails_below,
        fresh,
        float(np.nanmax(since)) if np.isfinite(since).any() else None,
        own_baseline or None,
        _unweighted_score(rows.values) if count > 1 else None,
    )
    if count > 1:
        return replace(sensors, score=linear_score(rows, prepared(sensors, rows, entry)))
    return None if sensors == Sensors(records.sensors) else sensors


def _fresh_levels(records: Records, accumulating: bool | Iterable[str] | None) -> SomeNumbers | None:
    """For each sensor that accumulates, its value after a service: whichever makes it follow wear best."""
    rows, names = records.rows, list(map(folded, records.sensors))
    if accumulating is False or (accumulating is None and not (rows.event == SERVICE).any()):
        return None
    if accumulating is None or accumulating is True:
        wanted = names
    else:
        wanted = list(map(folded, [accumulating] if isinstance(accumulating, str) else accumulating))
    if unknown := set(wanted) - set(names):
        raise InputError(
            f"accumulating names {min(unknown)!r}; expected some of {', '.join(records.sensors)}"
        )
    since, used = time_since_service(rows, records.lives.entry), share_of_life(rows)
    levels: list[float | None] = []
    for name, values in zip(names, rows.values.T, strict=True):
        known = ~np.isnan(values + since)
        if name not in wanted or not known.any():
            levels.append(None)
            continue
        values, time, wear = values[known], since[known], used[known]
        trials = np.linspace(0, np.quantile(values, 0.05), _FRESH_TRIALS)
        follows = [abs(rank_correlation((values - fresh) / time, wear)) for fresh in trials]
        pays = accumulating is not None or max(follows) > abs(rank_correlation(values, wear)) + 1e-9
        levels.append(float(trials[np.argmax(follows)]) if pays else None)
    return None if levels.count(None) == len(levels) else tuple(levels)


def centred_ranks(values: Array) -> Array:
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - counts / 2)[which] - len(values) / 2


def rank_correlation(x: Array, y: Array) -> float:
    x, y = centred_ranks(x), centred_ranks(y)
    return float(x @ y / (np.sqrt((x @ x) * (y @ y)) + 1e-300))


def typical_life(rows: Rows) -> float:
    ends, failed = rows.age[rows.last], rows.failed[rows.last]
    return float(ends[failed].mean() if failed.any() else ends.max())


def nearness_to_failure(rows: Rows, horizon: float) -> tuple[Array, Flags]:
    """exp(-remaining life / horizon) at each row, and where that is known. The horizon is in mean lives."""
    ends, failed = rows.age[rows.last], rows.failed[rows.last]
    ends = ends - (rows.gaps / 2 * rows.found_failed)[rows.last]
    target = np.exp(-np.maximum(ends[rows.history] - rows.age, 0) / (horizon * typical_life(rows) + 1e-300))
    return target, failed[rows.history] | (target < _KNOWN)


def linear_score(rows: Rows, values: Array) -> Score:
    """Ridge regression of nearness to failure on the sensors, with most weight on rows near it."""
    score = _unweighted_score(values)
    z = standardised(score, values)
    target, known = nearness_to_failure(rows, _HORIZON)
    if not rows.failed.any():  # age is then the only guide
        target, known = share_of_life(rows), np.ones_like(known)
    known &= ~np.isnan(z[:, 0])
    if not known.any():
        return score
    z, target = z[known], target[known]
    weight = (target + EARLY_WEIGHT) / (target + EARLY_WEIGHT).sum()
    z = z - weight @ z
    penalty = (_RIDGE + z.shape[1] / len(z) / 10) * np.eye(z.shape[1])  # firmer when rows are few
    return replace(
        score, weights=np.linalg.solve(z.T * weight @ z + penalty, z.T @ (weight * target)).tolist()
    )


def _unweighted_score(values: Array) -> Score:
    """Each sensor's usual range, centre and scale, and their correlations, all without wild values."""
    values = np.where(np.isnan(values).all(axis=0), 0, values)
    low, high = np.nanquantile(values, [0.01, 0.99], axis=0, method="nearest")
    low, high = low - _WILD * (high - low), high + _WILD * (high - low)
    tame = np.where((values >= low) & (values <= high), values, np.nan)
    centre, scale = np.nanmean(tame, axis=0), np.where(low < high, np.nanstd(tame, axis=0), 1)
    known = (~np.isnan(tame)).astype(float)
    z = np.nan_to_num((tame - centre) / scale) * (low < high)
    # Pairs of sensors are compared on different rows, which can make the matrix indefinite.
    spreads, axes = np.linalg.eigh(z.T @ z / np.maximum(known.T @ known, 1))
    correlation = axes * np.maximum(spreads, 0) @ axes.T + np.diag(
        np.maximum(-spreads.min(), 0) * (low < high)
    )
    return Score.from_data(
        "score",
        dict(centre=centre, scale=scale, low=low, high=high, correlation=correlation, weights=0 * centre),
    )
