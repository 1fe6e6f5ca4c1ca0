"""Seeded fleets with a known truth, and the ways in which real logs fall short of it."""

import numpy as np
import pandas as pd

import cbmlib as cbm

from .support import fleet_table, generator

THREE_STAGES = cbm.Model(
    cbm.Deterioration(
        generator([[0, 0.2, 0, 0.01], [0, 0, 0.3, 0.02], [0, 0, 0, 0.5], [0, 0, 0, 0]]),
        [[0.85, 0.13, 0.02], [0.15, 0.7, 0.15], [0.02, 0.18, 0.8]],
    ),
    cbm.Costs(1, 4),
    1,
)


def mean_life(wear):
    return wear.initial @ wear.mean_lives


def window(table, start, stop):
    """What a log kept between two ages of each unit would hold. Units are numbered from 1."""
    life, unit = table.groupby("unit").time.max().to_numpy(), table.unit.to_numpy() - 1
    kept = table[(table.time >= start[unit]) & (table.time <= stop[unit])]
    alive = np.flatnonzero(life > stop)
    today = pd.DataFrame({"unit": alive + 1, "time": stop[alive], "event": "inspection"})
    return pd.concat([kept, today]).assign(entry=lambda rows: start[rows.unit - 1])


def young(model, size, seed, oldest):
    stop = np.random.default_rng(seed).uniform(0, oldest, size)
    return window(fleet_table(model, size, seed), np.zeros(size), stop).drop(columns="entry")


def joined_late(model, size, seed, oldest, watched):
    start = np.random.default_rng(seed).uniform(0, oldest, size)
    return window(fleet_table(model, size, seed), start, start + watched)


def found_at_inspections(model, size, seed):
    table = fleet_table(model, size, seed).replace({"event": {"failure": "found_failed"}})
    return table.assign(time=np.ceil(table.time / model.interval - 1e-9) * model.interval)


def measured(size, seed, reading):
    """Lives of about 40, read at each whole age. `reading(age, life, rng)` gives a dict of columns."""
    rng, parts = np.random.default_rng(seed), []
    for unit in range(1, size + 1):
        life = 40 * rng.lognormal(0, 0.2)
        ages = np.arange(1, life)
        parts.append(
            pd.DataFrame({"unit": unit, "time": ages, "event": "inspection"} | reading(ages, life, rng))
        )
        parts.append(pd.DataFrame({"unit": [unit], "time": life, "event": "failure"}))
    return pd.concat(parts, ignore_index=True)


def exact(age, life, rng):
    return {"reading": age / life}


def steady(age, life, rng):
    return {"reading": age / life + rng.normal(0, 0.05, len(age))}


def offset(age, life, rng):
    return {"reading": age / life + rng.normal(0, 0.5) + rng.normal(0, 0.03, len(age))}


def iron(age, life, rng):
    """Gathers at a rate that grows with wear; the oil is changed after every fifth reading."""
    return {"reading": ((age - 1) % 5 + 1) * (1 + 3 * (age / life) ** 2) * rng.lognormal(0, 0.1, len(age))}


def with_oil_changes(table):
    changes = table[(table.time % 5 == 0)].assign(reading=np.nan, event="service")
    return pd.concat([table, changes])
