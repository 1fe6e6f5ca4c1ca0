"""A reading that already holds a unit's past: a forecast of how near it is to failure.

The filter treats readings as independent given the state, so it counts a unit's own baseline again at every
inspection. A weak or offset sensor is better first combined with age and with its own history, by regression.
The regression is kernel ridge, cut down to a few landmarks (Nyström's method), beside a linear part.
"""

from dataclasses import replace

import numpy as np

from ..._model_parts.sensors import Forecast, Score, Sensors
from ..._shared.checks import Array, Flags, Indices
from ..records.histories import Records, Rows
from . import scores
from .forward_backward import in_step

HORIZON = 0.25  # of a mean life
_MEMORIES = 0.05, 0.2, 0.1  # of a mean life: the score's short and long running means, and the sensors'
_LANDMARKS = 100
_WIDTH = 4.0  # of a bump, in standard deviations; wide, since fleets are small
_SENSOR_SAY = 3.0  # all the sensors together count as this many standard deviations in a bump's distance
_LINE_RIDGE = 1e-3
_BUMP_RIDGE = 3e-4
_FARTHEST = 6  # standard deviations; a sensor counts as no further out than this
_FOLDS = 5
_MOST_ROWS = 20_000


def learn(sensors: Sensors, records: Records) -> tuple[Sensors, Array]:
    """The rule with a forecast, and each row's forecast by a rule that never saw its unit.

    A chain fitted to the rule's own training rows would take it for more accurate than it is.
    """
    rows = records.rows
    values = scores.prepared(sensors, records)
    life = scores.typical_life(rows)
    unseen = np.full(len(values), np.nan)
    fold = assign_folds(rows, _FOLDS)[rows.unit]
    for number in np.unique(fold):
        held_out = fold == number
        training = held_out if held_out.all() else ~held_out
        score, forecast = _fit(rows[training], values[training], life)
        unseen[held_out] = predict(score, forecast, rows[held_out], values[held_out])
    score, forecast = _fit(rows, values, life)
    return replace(sensors, score=score, forecast=forecast), unseen


def assign_folds(rows: Rows, folds: int) -> Indices:
    """A fold for each unit, at random but always alike, with the failures shared out evenly."""
    failed = rows.failed_units
    order = np.lexsort((np.random.default_rng(0).random(len(failed)), failed))
    return np.argsort(order) % folds


def _features(score: Score, life: float, rows: Rows, values: Array) -> tuple[Flags, Array, Array]:
    """Which rows have a reading, their features, and the running means of their sensors.

    Bumps see only the features. The linear part sees the running means too.
    """
    z = scores.standardised(score, values).clip(-_FARTHEST, _FARTHEST)
    read = ~np.isnan(z[:, 0])
    rows = rows[read]
    z = z[read]
    now = z @ score.weights
    memories = life * np.repeat(_MEMORIES, [1, 1, z.shape[1]])
    means = _running_means(rows, np.c_[now, now, z], memories)
    short, long = means.T[:2]
    first = now[rows.first][rows.history]
    features = np.c_[rows.age / life, now, short, now - short, short - long, first, z]
    return read, features, means[:, 2:]


def _running_means(rows: Rows, values: Array, memories: Array) -> Array:
    """Means of each unit's values so far, in which an earlier value fades by its age in `memories`."""
    totals = values.copy()
    weights = np.ones(values.shape)
    fading = np.exp(-rows.gaps[:, None] / memories)
    for at in in_step(rows.first)[1:]:
        totals[at] += fading[at] * totals[at - 1]
        weights[at] += fading[at] * weights[at - 1]
    return totals / weights


def _bumps(points: Array, landmarks: Array) -> Array:
    squares = (points**2).sum(axis=1)[:, None] + (landmarks**2).sum(axis=1) - 2 * points @ landmarks.T
    return np.exp(-np.maximum(squares, 0) / (2 * _WIDTH**2))


def predict(score: Score, forecast: Forecast, rows: Rows, values: Array) -> Array:
    read, features, means = _features(score, forecast.life, rows, values)
    points = (features - forecast.centre) / forecast.scale
    landmarks = np.array(forecast.landmarks)
    # Among units that all failed young, great age can look like health. It counts as the greatest one seen.
    points[:, 0] = np.minimum(points[:, 0], landmarks[:, 0].max())
    parts = np.array_split(points, len(points) // _MOST_ROWS + 1)
    result = np.full(len(read), np.nan)
    result[read] = forecast.level + np.c_[points, means] @ forecast.weights
    result[read] += np.concatenate([_bumps(part, landmarks) @ forecast.heights for part in parts])
    return result


def _fit(rows: Rows, values: Array, life: float) -> tuple[Score, Forecast]:
    rng = np.random.default_rng(0)
    score = scores.linear_score(rows, values)
    read, features, means = _features(score, life, rows, values)
    nearness, known = scores.nearness_to_failure(rows, HORIZON)
    used = rng.permutation(np.flatnonzero(known[read]))[:_MOST_ROWS]

    def for_training(column: Array) -> Array:
        """With nothing to learn from, one row of zeros gives a forecast of 0."""
        return column[used] if len(used) else np.zeros((1, *column.shape[1:]))

    features = for_training(features)
    means = for_training(means)
    nearness = for_training(nearness[read])
    weight = scores.row_weights(nearness)

    sensors = means.shape[1]
    centre = weight @ features
    scale = np.sqrt(weight @ (features - centre) ** 2) + 1e-9
    scale[-sensors:] = np.sqrt(sensors) / _SENSOR_SAY if sensors > 1 else 1e9  # one sensor is its own score
    points = (features - centre) / scale

    landmarks = points[rng.choice(len(points), min(_LANDMARKS, len(points)), replace=False, p=weight)]
    spreads, axes = np.linalg.eigh(_bumps(landmarks, landmarks))
    distinct = spreads > 1e-6
    whitening = axes[:, distinct] / np.sqrt(spreads[distinct])

    design = np.c_[points, means, _bumps(points, landmarks) @ whitening]
    linear = np.arange(design.shape[1]) < points.shape[1] + sensors
    coefficients = scores.ridge(design, nearness, np.where(linear, _LINE_RIDGE, _BUMP_RIDGE))
    forecast = dict(
        life=life,
        centre=centre,
        scale=scale,
        level=weight @ (nearness - design @ coefficients),
        weights=coefficients[linear],
        landmarks=landmarks,
        heights=whitening @ coefficients[~linear],
    )
    return score, Forecast.from_data("forecast", forecast)
