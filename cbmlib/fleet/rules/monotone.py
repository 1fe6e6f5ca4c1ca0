"""More wear should not make a learned model's advice milder. Left alone, its chain does so in three ways.

- A score leaves out a wild value. So values are first held within the range of the records.
- The filter takes a very surprising reading for an error. So it is given the most telling reading that it
  can still believe.
- A unit far beyond the records may look healthy. So it counts as at least as worn as the worst reading
  suggests.

A forecast is a regression on a unit's history, and may still dip a little where one reading rises.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._model_parts.limits import Alarm
from ..._shared.chain import normalise
from ..._shared.checks import Array, Flags, Indices
from ...model import Model
from ..fitting.association import worn_direction_of_chain
from ..fitting.coding import CodedRecords, Screen, encode, measurements
from ..records import Records
from .alarms import AlarmRule


def encode_within_experience(model: Model, records: Records) -> CodedRecords:
    """The rows keep their real values, for the limits and the notes."""
    return encode(model.deterioration, records, partial(_held_measurements, model))


def without(model: Model, coded: CodedRecords, readings: Flags) -> CodedRecords:
    """As if some readings, flagged by row and sensor, had been blank."""
    rows = coded.rows
    rows = replace(rows, values=np.where(readings, np.nan, rows.values), beyond=rows.beyond * ~readings)
    coded = replace(coded, rows=rows)
    return coded.measuring(_held_measurements(model, coded))


def _held_measurements(model: Model, records: Records) -> Array:
    sensors = model.deterioration.sensors
    held = replace(records, rows=replace(records.rows, values=records.rows.values.copy()))
    for trend in model.experience.trends if model.experience and sensors and sensors.score else ():
        column = held.column(trend.sensor)
        column[trend.sign * (column - trend.worst) > 0] = trend.worst
    return measurements(sensors, held)


def outlier_screen(model: Model) -> Screen | None:
    """None for a model that was not learned, or whose readings say nothing."""
    wear = model.deterioration
    direction = worn_direction_of_chain(wear) if model.experience else 0
    if not direction:
        return None
    place = np.arange(wear.readings)  # from the healthiest reading to the most worn
    by_wear = place[::direction]  # a place's reading, and a reading's place
    likelihoods = wear.observation[:, by_wear]
    weighted = wear.mean_lives[:, None] * likelihoods

    def believable(priors: Array, symbols: Indices) -> Indices:
        """Of the readings from the expected one to the one seen, that which moves the mean life furthest."""
        chances = priors @ likelihoods
        life_after = priors @ weighted / np.maximum(chances, 1e-300)
        expected = (chances.cumsum(axis=1) < 0.5).sum(axis=1, keepdims=True).clip(max=place[-1])
        seen = by_wear[symbols.clip(0), None]
        on_the_way = (place >= np.minimum(seen, expected)) & (place <= np.maximum(seen, expected))
        shift = np.where(seen > expected, -life_after, life_after)
        furthest = np.where(on_the_way & (chances > 0), shift, -np.inf).argmax(axis=1)
        unchanged = (symbols < 0) | (seen == expected)[:, 0]
        return np.where(unchanged, symbols, by_wear[furthest])

    return believable


def beyond_records(model: Model, margin: float | None = None) -> tuple[AlarmRule, ...]:
    """Alarms just past the worst readings in the model's records, by a `margin` of a life's change.

    The default margin is that of the model's limits.
    """
    if margin is None:
        margin = (model.limits and model.limits.beyond_records) or 0
    alarms = []
    for trend in model.experience.trends if model.experience else ():
        level = np.nextafter(trend.worst + margin * (trend.worst - trend.new), trend.sign * np.inf)
        alarms.append(AlarmRule(Alarm.at(trend.sensor, level, trend.sign)))
    return tuple(alarms)


def at_least_worn(model: Model, beliefs: Array, beyond: Flags) -> Array:
    if not np.any(beyond) or not worn_direction_of_chain(model.deterioration):
        return beliefs
    mean_lives = model.deterioration.mean_lives
    by_reading, _ = normalise(model.deterioration.observation.T)
    worst = min(by_reading, key=lambda belief: belief @ mean_lives)
    doubted = beyond & (beliefs @ mean_lives > worst @ mean_lives)
    return np.where(doubted[:, None], worst, beliefs)
