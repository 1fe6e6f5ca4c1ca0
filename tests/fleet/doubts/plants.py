"""Made-up plants with sensors of several kinds. Each is learnt once, from a small clean log."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

import cbmlib as cbm

from ...quick_learning import learn_quickly

WORDS = np.array(["good", "fair", "poor", "bad"], dtype=object)


@dataclass(frozen=True)
class Plant:
    read: Callable  # from wear, noise and the readings since a service, to the sensors; the first is watched
    spike: object  # a value on the worn side
    serviced_after: int = 0  # readings


PLANTS = {
    "bearings": Plant(lambda wear, noise, since: {"vibration": (2 + 10 * wear + 0.2 * noise()).round(2)}, 35),
    "walls": Plant(lambda wear, noise, since: {"thickness": (12 - 8 * wear + 0.1 * noise()).round(2)}, 1.5),
    "gearboxes": Plant(
        lambda wear, noise, since: {
            "iron": (5 + since * (6 + 30 * wear) * (1 + 0.05 * noise())).round(1),
            "heat": (60 + 20 * wear + 2 * noise()).round(),
        },
        600,
        serviced_after=4,
    ),
    "belts": Plant(
        lambda wear, noise, since: {"state": WORDS[np.digitize(wear + 0.03 * noise(), [0.15, 0.45, 0.75])]},
        "bad",
    ),
}


def life(name, rng, unit):
    """A reading every 10 days. Nothing shows until a defect starts. Returns them, and the age at failure."""
    plant = PLANTS[name]
    onset = rng.uniform(80, 200)
    warning = 110 * rng.lognormal(0, 0.15)
    ages = np.arange(10, onset + warning, 10)
    since = np.arange(len(ages)) % (plant.serviced_after or 1) + 1
    sensors = plant.read(np.maximum(ages - onset, 0) / warning, lambda: rng.normal(size=len(ages)), since)
    event = np.where(since == plant.serviced_after, "service", "inspection")
    return pd.DataFrame({"unit": unit, "time": ages, "event": event} | sensors), onset + warning


@functools.cache
def log(name, seed=0, size=30):
    """Three lives in a row at each position, on a clock that runs on."""
    rng, parts = np.random.default_rng(seed), []
    for number in range(size):
        rows, end = life(name, rng, f"P{number // 3}")
        rows.loc[len(rows), ["unit", "time", "event"]] = rows.unit[0], round(end + 0.05, 1), "failure"
        parts.append(rows.assign(time=rows.time + (parts[-1].time.max() if number % 3 else 0)))
    return pd.concat(parts, ignore_index=True)


def read(table, **options):
    return cbm.read_records(table, columns={"reading": list(table.columns[3:])}, reused_names=True, **options)


@functools.cache
def learned(name):
    return learn_quickly(read(log(name), time_unit="days"), cbm.Costs(1, 4))


@functools.cache
def in_service(name, size=40):
    """The odd units are at their last reading before failure, and the even ones are half as old."""
    rng = np.random.default_rng(1)
    lives = [life(name, rng, f"U{number}")[0] for number in range(size)]
    return [rows if number % 2 else rows[: max(len(rows) // 2, 10)] for number, rows in enumerate(lives)]
