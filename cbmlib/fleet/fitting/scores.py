"""From a row's sensors to one measurement: learning the rule, and applying it.

No step looks ahead: a row's measurement depends only on that row and earlier ones of the same unit.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..._model_parts.sensors import Score, Sensors, SomeNumbers
from ..._shared.checks import Array, Flags
from ..._shared.labels import folded
from ...errors import InputError
from ..records import Records
from ..records.events import SERVICE
from ..records.histories import Rows
from .forward_backward import grouped

_HORIZON = 0.15  # of a mean life: how near failure the score is meant to be sharp
_EARLY_WEIGHT = 0.02  # what a row far from failure counts for, beside 1 for a row at failure
_KNOWN = 0.05  # a surviving unit's row is used once its target is known to be under this
_RIDGE = 1e-3  # per unit of weight, on standardised sensors; enough for duplicated ones
_NOISE = 1e-3  # added to the correlations' diagonal, so that duplicated sensors can predict a blank one
_WILD = 3  # times the span of the middle 98% of a sensor's values, beyond either end of it
_FRESH_TRIALS = 5


def plain_measurements(sensors: Sensors | None, records: Records) -> Array:
    """The number that each row's sensors come to, before any forecast; NaN if they say nothing."""
    if sensors is None:
        return records.rows.values[:, 0]
    values = prepared(sensors, records)
    if sensors.score is None:
        return values[:, 0]
    return standardised(sensors.score, values) @ sensors.score.weights


def prepared(sensors: Sensors, records: Records) -> Array:
    """Each sensor's values: as a rate if it accumulates, and less the unit's own baseline if it has one."""
    values = records.rows.values
    if sensors.fresh:
        fresh = np.array(sensors.fresh, dtype=float)
        rates = (values - fresh) / time_since_service(records)[:, None]
        values = np.where(np.isnan(fresh), values, rates)
    if sensors.own_baseline:
        import pandas as pd

        return values - pd.DataFrame(values).groupby(records.rows.unit).transform("first").to_numpy()
    return values


def time_since_service(records: Records) -> Array:
    """A reading at the time of a service was taken before it. NaN at age 0, or if services may be unseen."""
    rows = records.rows
    service = rows.latest(rows.event == SERVICE)
    when_new = np.where(records.entry_by_row > 0, np.nan, 0)
    since = rows.age - np.where(service >= 0, rows.age[service], when_new)
    return np.where(since > 0, since, np.nan)


def standardised(score: Score, values: Array) -> Array:
    """Standard scores. A blank or wild one is its expectation given the rest, if they are jointly normal."""
    known = (values >= score.low) & (values <= score.high)
    z = (values - score.centre) / score.scale
    correlation = np.array(score.correlation)
    z[~known.any(axis=1)] = np.nan
    partly_known = np.flatnonzero(known.any(axis=1) & ~known.all(axis=1))
    patterns, pattern = np.unique(known[partly_known], axis=0, return_inverse=True)
    for seen, group in zip(patterns, grouped(pattern.ravel()), strict=False):
        rows = partly_known[group]
        among_seen = correlation[np.ix_(seen, seen)] + _NOISE * np.eye(seen.sum())
        slopes = np.linalg.solve(among_seen, correlation[np.ix_(seen, ~seen)])
        z[np.ix_(rows, ~seen)] = z[np.ix_(rows, seen)] @ slopes
    return z


def time_per_failure(records: Records) -> float:
    """The total time at risk over the number of failures: a rough mean life."""
    return float((records.rows.ends - records.lives.entry).sum() / max(records.rows.failed.sum(), 1))


def share_of_life(rows: Rows, ended: Flags | None = None) -> Array:
    """Roughly how much of its life a unit had used at each row.

    `ended` flags the rows that end a whole life: by default, the failures.
    """
    ends = rows.ends
    whole = (rows.failed if ended is None else ended)[rows.last]
    mean_life = ends.sum() / max(whole.sum(), 1)
    lives = np.where(whole, ends, np.maximum(ends, mean_life))
    return rows.age / np.maximum(lives[rows.history], 1e-300)


def learn_sensors(
    records: Records, accumulating: bool | Iterable[str] | None = None, own_baseline: bool = False
) -> Sensors | None:
    """The rule for these records; None if their one sensor can be used as it is."""
    rows = records.rows
    if records.words and (accumulating or own_baseline):
        raise InputError("the readings are words; accumulating and own_baseline need numbers")
    if own_baseline and records.lives.entry.any():
        raise InputError("own_baseline needs each unit's reading when new, but some units entered late")
    fresh = None if records.words else fresh_levels(records, accumulating)
    longest_service = float(np.nanmax(time_since_service(records))) if fresh else None
    several = len(records.sensors) > 1
    sensors = Sensors(
        records.sensors,
        records.fails_above,
        records.fails_below,
        fresh,
        longest_service,
        own_baseline or None,
        _unweighted_score(rows.values) if several else None,
    )
    if several:
        return replace(sensors, score=linear_score(rows, prepared(sensors, records)))
    return None if sensors == Sensors(records.sensors) else sensors


def fresh_levels(records: Records, accumulating: bool | Iterable[str] | None) -> SomeNumbers | None:
    """For each sensor that accumulates, its value after a service: whichever makes it follow wear best."""
    rows = records.rows
    names = list(map(folded, records.sensors))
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
    since = time_since_service(records)
    life_used = share_of_life(rows)
    levels: list[float | None] = []
    for name, column in zip(names, rows.values.T, strict=True):
        known = ~np.isnan(column + since)
        if name not in wanted or not known.any():
            levels.append(None)
            continue
        values = column[known]
        trials = np.linspace(0, np.quantile(values, 0.05), _FRESH_TRIALS)
        as_rate = [
            abs(rank_correlation((values - fresh) / since[known], life_used[known])) for fresh in trials
        ]
        as_it_is = abs(rank_correlation(values, life_used[known]))
        pays = accumulating is not None or max(as_rate) > as_it_is + 1e-9
        levels.append(float(trials[np.argmax(as_rate)]) if pays else None)
    return None if levels.count(None) == len(levels) else tuple(levels)


def centred_ranks(values: Array) -> Array:
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - counts / 2)[which] - len(values) / 2


def rank_correlation(x: Array, y: Array) -> float:
    x = centred_ranks(x)
    y = centred_ranks(y)
    return float(x @ y / (np.sqrt((x @ x) * (y @ y)) + 1e-300))


def typical_life(rows: Rows) -> float:
    return float(rows.age[rows.failed].mean() if rows.failed.any() else rows.age.max())


def nearness_to_failure(rows: Rows, horizon: float) -> tuple[Array, Flags]:
    """exp(-remaining life / horizon) at each row, and where that is known. The horizon is in mean lives."""
    remaining = np.maximum(rows.likely_ends[rows.history] - rows.age, 0)
    nearness = np.exp(-remaining / (horizon * typical_life(rows) + 1e-300))
    return nearness, rows.failed_units[rows.history] | (nearness < _KNOWN)


def row_weights(nearness: Array) -> Array:
    """Rows count the more in a regression, the nearer they are to failure. The weights sum to 1."""
    weight = nearness + _EARLY_WEIGHT
    return weight / weight.sum()


def ridge(design: Array, nearness: Array, penalties: Array) -> Array:
    """The coefficients of a ridge regression with `row_weights`, and a free intercept that is left out."""
    weight = row_weights(nearness)
    centred = design - weight @ design
    return np.linalg.solve(centred.T * weight @ centred + np.diag(penalties), centred.T @ (weight * nearness))


def linear_score(rows: Rows, values: Array) -> Score:
    """Ridge regression of nearness to failure on the sensors."""
    score = _unweighted_score(values)
    z = standardised(score, values)
    used = ~np.isnan(z[:, 0])
    if rows.failed.any():
        nearness, known = nearness_to_failure(rows, _HORIZON)
        used &= known
    else:  # age is then the only guide
        nearness = share_of_life(rows)
    if not used.any():
        return score
    sensors = z.shape[1]
    penalty = _RIDGE + sensors / used.sum() / 10  # firmer when rows are few
    return replace(score, weights=ridge(z[used], nearness[used], np.full(sensors, penalty)).tolist())


def _unweighted_score(values: Array) -> Score:
    """Each sensor's usual range, centre and scale, and their correlations, all without wild values."""
    values = np.where(np.isnan(values).all(axis=0), 0, values)
    low, high = np.nanquantile(values, [0.01, 0.99], axis=0, method="nearest")
    margin = _WILD * (high - low)
    low -= margin
    high += margin
    varies = low < high
    known = (values >= low) & (values <= high)
    tame = np.where(known, values, np.nan)
    centre = np.nanmean(tame, axis=0)
    scale = np.where(varies, np.nanstd(tame, axis=0), 1)
    z = np.nan_to_num((tame - centre) / scale) * varies
    # Pairs of sensors are compared on different rows, which can make the matrix indefinite.
    shared_rows = known.T @ known.astype(float)
    spreads, axes = np.linalg.eigh(z.T @ z / np.maximum(shared_rows, 1))
    shortfall = max(-spreads.min(), 0)
    correlation = axes * spreads.clip(0) @ axes.T + np.diag(shortfall * varies)
    return Score.from_data(
        "score",
        dict(centre=centre, scale=scale, low=low, high=high, correlation=correlation, weights=0 * centre),
    )
