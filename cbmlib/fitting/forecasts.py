"""A reading that already holds a unit's past: a forecast of how near it is to failure.

The filter treats readings as independent given the state, so it counts a unit's own baseline again at every
inspection. A weak or offset sensor is better first combined with age and with its own history, by regression.
The regression is kernel ridge, cut down to a few landmarks (Nyström's method), beside a linear part.
"""

from dataclasses import replace

import numpy as np

from .._model_parts.sensors import Forecast, Score, Sensors
from .._shared.checks import Array, Flags
from ..records.histories import Rows
from . import scores

HORIZON = 0.25  # of a mean life
_MEMORIES = 0.05, 0.2, 0.1  # of a mean life: the score's short and long running means, and the sensors'
_LANDMARKS = 100
_WIDTH = 4.0  # of a bump, in standard deviations; wide, since fleets are small
_SENSOR_SAY = 3.0  # all the sensors together count as this many standard deviations in a bump's distance
_LINE_RIDGE, _BUMP_RIDGE = 1e-3, 3e-4
_FARTHEST = 6  # standard deviations; a sensor counts as no further out than this
_FOLDS = 5
_MOST_ROWS = 20_000


def predict(sensors: Sensors, rows: Rows, entry: Array) -> Array:
    assert sensors.score and sensors.forecast
    values = scores.prepared(sensors, rows, entry)
    return _predict(sensors.score, sensors.forecast, rows, values)


def learn(sensors: Sensors, rows: Rows, entry: Array) -> tuple[Sensors, Array]:
    """The rule with a forecast, and each row's forecast by a rule that never saw its unit.

    A chain fitted to the rule's own training rows would take it for more accurate than it is.
    """
    values, life = scores.prepared(sensors, rows, entry), scores.typical_life(rows)
    unseen, fold = np.full(len(values), np.nan), deal(rows, _FOLDS)[rows.unit]
    for held in (fold == number for number in np.unique(fold)):
        used = ~held if not held.all() else held
        unseen[held] = _predict(*_fit(rows[used], values[used], life), rows[held], values[held])
    score, forecast = _fit(rows, values, life)
    return replace(sensors, score=score, forecast=forecast), unseen


def deal(rows: Rows, folds: int) -> np.ndarray:
    """A fold for each unit, at random but always alike, with the failures shared out evenly."""
    failed = rows.failed[rows.last]
    order = np.lexsort((np.random.default_rng(0).random(len(failed)), failed))
    return np.argsort(order) % folds


def _features(score: Score, life: float, rows: Rows, values: Array) -> tuple[Flags, Array, Array]:
    """Which rows have a reading; their course and sensors; and the sensors' running means.

    The course is age, the score, its short running mean, its lead over that, that mean's lead over the long
    one, and the unit's first score.
    """
    z = scores.standardised(score, values).clip(-_FARTHEST, _FARTHEST)
    read = ~np.isnan(z[:, 0])
    rows, z = rows[read], z[read]
    now = z @ score.weights
    memories = life * np.repeat(_MEMORIES, [1, 1, z.shape[1]])
    means = _running_means(rows, np.c_[now, now, z], memories)
    short, long, first = means[:, 0], means[:, 1], now[rows.first][rows.history]
    return read, np.c_[rows.age / life, now, short, now - short, short - long, first, z], means[:, 2:]


def _running_means(rows: Rows, values: Array, memories: Array) -> Array:
    """Means of each unit's values so far, in which an earlier value fades by its age in `memories`."""
    totals, weights = values.copy(), np.ones(values.shape)
    fading, goes_on, at = np.exp(-rows.gaps[:, None] / memories), ~rows.last, np.flatnonzero(rows.first)
    while len(at := at[goes_on[at]] + 1):
        totals[at] += fading[at] * totals[at - 1]
        weights[at] += fading[at] * weights[at - 1]
    return totals / weights


def _bumps(points: Array, landmarks: Array) -> Array:
    squares = (points**2).sum(axis=1)[:, None] + (landmarks**2).sum(axis=1) - 2 * points @ landmarks.T
    return np.exp(-np.maximum(squares, 0) / (2 * _WIDTH**2))


def _predict(score: Score, forecast: Forecast, rows: Rows, values: Array) -> Array:
    read, features, means = _features(score, forecast.life, rows, values)
    points, landmarks = (features - forecast.centre) / forecast.scale, np.array(forecast.landmarks)
    # Among units that all failed young, great age can look like health. It counts as the greatest one seen.
    points[:, 0] = np.minimum(points[:, 0], landmarks[:, 0].max())
    parts = np.array_split(points, len(points) // _MOST_ROWS + 1)
    result = np.full(len(read), np.nan)
    result[read] = forecast.level + np.c_[points, means] @ forecast.weights
    result[read] += np.concatenate([_bumps(part, landmarks) @ forecast.heights for part in parts])
    return result


def _fit(rows: Rows, values: Array, life: float) -> tuple[Score, Forecast]:
    score, rng = scores.linear_score(rows, values), np.random.default_rng(0)
    read, features, means = _features(score, life, rows, values)
    target, known = (each[read] for each in scores.nearness_to_failure(rows, HORIZON))
    if not known.any():  # nothing to learn from: a forecast of 0
        features, means, target = np.zeros((1, features.shape[1])), np.zeros((1, means.shape[1])), np.zeros(1)
        known = np.ones(1, dtype=bool)
    used = rng.permutation(np.flatnonzero(known))[:_MOST_ROWS]
    features, means, target = features[used], means[used], target[used]
    weight = (target + scores.EARLY_WEIGHT) / (target + scores.EARLY_WEIGHT).sum()
    centre, count = weight @ features, means.shape[1]
    scale = np.sqrt(weight @ (features - centre) ** 2) + 1e-9
    scale[-count:] = np.sqrt(count) / _SENSOR_SAY if count > 1 else 1e9  # one sensor is its own score
    points = (features - centre) / scale
    landmarks = points[rng.choice(len(points), min(_LANDMARKS, len(points)), replace=False, p=weight)]
    spreads, axes = np.linalg.eigh(_bumps(landmarks, landmarks))
    whitening = axes[:, spreads > 1e-6] / np.sqrt(spreads[spreads > 1e-6])
    design = np.c_[points, means, _bumps(points, landmarks) @ whitening]
    linear = points.shape[1] + count
    penalty = np.where(np.arange(design.shape[1]) < linear, _LINE_RIDGE, _BUMP_RIDGE)
    centred = design - weight @ design
    found = np.linalg.solve(centred.T * weight @ centred + np.diag(penalty), centred.T @ (weight * target))
    parts = {"centre": centre, "scale": scale, "weights": found[:linear], "landmarks": landmarks}
    level = weight @ (target - design @ found)
    return score, Forecast.from_data(
        "forecast", parts | {"life": life, "heights": whitening @ found[linear:], "level": level}
    )
