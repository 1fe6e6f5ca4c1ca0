"""Made-up fleets of several kinds, none of which is a hidden chain of ours. Lives last about 20."""

import numpy as np
import pandas as pd

FINE = np.arange(0.05, 200, 0.05)  # the ages at which wear is computed


def _first(reached):
    return FINE[np.argmax(reached)] if reached.any() else FINE[-1]


def gamma_wear(rng):
    """Jumps of random size at a pace of the unit's own; failure at a level."""
    wear = rng.gamma(0.1, 1 / 40, len(FINE)).cumsum() * rng.lognormal(0, 0.3)
    return _first(wear > 1), {"reading": wear + rng.normal(0, 0.03, len(FINE))}


def crack(rng):
    """Growth that feeds on itself, from a flaw of random size, measured with a relative error."""
    size = rng.lognormal(-3, 0.3) * np.exp(np.minimum(FINE * rng.lognormal(-1.9, 0.25), 9))
    return _first(size > rng.lognormal(0, 0.1)), {"reading": size * rng.lognormal(0, 0.08, len(FINE))}


def random_walk(rng):
    """A Wiener process with a drift of the unit's own; failure at a level."""
    wear = (rng.lognormal(0, 0.2) / 400 + rng.normal(0, 0.007, len(FINE))).cumsum()
    return _first(wear > 1), {"reading": wear + rng.normal(0, 0.02, len(FINE))}


def shocks(rng):
    """Slow wear, and about five large shocks in a life."""
    blows = (rng.random(len(FINE)) < 0.012) * rng.exponential(0.09, len(FINE))
    wear = (0.0012 * rng.lognormal(0, 0.15) + blows).cumsum()
    return _first(wear > rng.normal(1, 0.04)), {"reading": wear + rng.normal(0, 0.02, len(FINE))}


def clockwork(rng):
    """Wear on a straight line, measured almost exactly."""
    life = 20 * rng.lognormal(0, 0.3)
    return life, {"reading": FINE / life + rng.normal(0, 0.015, len(FINE))}


def drifting_sensor(rng):
    """The sensor's error lasts for about five inspections."""
    from scipy.signal import lfilter  # at the top, it would count in every benchmark's memory

    life, error = 20 * rng.lognormal(0, 0.25), lfilter([1], [1, -0.99], rng.normal(0, 0.01, len(FINE)))
    return life, {"reading": (FINE / life) ** 2 + error + rng.normal(0, 0.02, len(FINE))}


def own_baseline(rng):
    life = 20 * rng.lognormal(0, 0.25)
    return life, {"reading": (FINE / life) ** 2 + rng.normal(0, 0.4) + rng.normal(0, 0.04, len(FINE))}


def weak_sensor(rng):
    """Proportional hazards on a load that the sensor shows roughly."""
    load = rng.normal()
    return 22 * np.exp(-0.2 * load) * rng.weibull(6), {"reading": load + rng.normal(0, 0.7, len(FINE))}


def two_faults(rng):
    """Two ways to fail, each with its own sensor; one sensor that shows only the load, and one of noise."""
    lives, load = 24 * rng.lognormal(0, 0.3, 2), rng.normal(0, 0.1, len(FINE))
    first, second = (np.minimum(FINE / life, 2) ** 3 + rng.normal(0, 0.04, len(FINE)) for life in lives)
    return lives.min(), {"a": first + load, "b": second, "load": load, "noise": rng.normal(size=len(FINE))}


def sudden_onset(rng):
    """Nothing shows until a defect starts; failure follows about five inspections later."""
    onset, delay = 15 * rng.weibull(1.5), 5 * rng.lognormal(0, 0.25)
    return onset + delay, {"reading": np.maximum(FINE - onset, 0) / delay + rng.normal(0, 0.07, len(FINE))}


def two_slow_faults(rng):
    """Two ways to fail, each wearing on a straight line and read with much noise."""
    lives = 25 * rng.lognormal(0, 0.25, 2)
    first, second = (FINE / life + rng.normal(0, 0.06, len(FINE)) for life in lives)
    return lives.min(), {"a": first, "b": second}


def rare_fault(rng):
    """Steady wear; but one unit in four gets a quick fault, which only a second sensor shows."""
    life = 22 * rng.lognormal(0, 0.2)
    onset = rng.uniform(4, 16) if rng.random() < 0.25 else FINE[-1]
    fault = np.maximum(FINE - onset, 0) / 5
    noise = rng.normal(0, 0.04, (2, len(FINE)))
    return min(life, onset + 5), {"wear": (FINE / life) ** 2 + noise[0], "fault": fault + noise[1]}


def knee(rng):
    """A slow decline that turns steep, at a level that differs from unit to unit."""
    bend = 16 * rng.lognormal(0, 0.25)
    loss = FINE * rng.lognormal(-4, 0.3) + (np.maximum(FINE - bend, 0) / 5) ** 2 * 0.7
    return _first(loss > 1), {"reading": 1 - loss + rng.normal(0, 0.02, len(FINE))}


def ageing_level(rng):
    """Wear on a straight line; the older a unit is, the less of it the unit can bear."""
    wear = FINE / (26 * rng.lognormal(0, 0.4))
    bearable = 1.3 - FINE / 40 + rng.normal(0, 0.02)
    return _first(wear > bearable), {"reading": wear + rng.normal(0, 0.025, len(FINE))}


def grades(rng):
    life, seen = gamma_wear(rng)
    return life, {
        "reading": 1 + np.digitize(seen["reading"] + rng.normal(0, 0.06, len(FINE)), [0.3, 0.6, 0.8])
    }


def useless(rng):
    return 22 * rng.weibull(4), {"reading": rng.normal(size=len(FINE))}


KINDS = {
    kind.__name__.replace("_", "-"): kind
    for kind in (
        gamma_wear,
        crack,
        random_walk,
        shocks,
        clockwork,
        drifting_sensor,
        own_baseline,
        weak_sensor,
        two_faults,
        sudden_onset,
        two_slow_faults,
        rare_fault,
        knee,
        ageing_level,
        grades,
        useless,
    )
}


def fleet(kind, size, seed):
    """A table of units inspected at each whole age, and the names of its sensors."""
    rng, parts = np.random.default_rng(seed), []
    for unit in range(1, size + 1):
        life, sensors = KINDS[kind](rng)
        ages = np.arange(1, life - 1e-6)
        readings = {name: values[(20 * ages - 1).astype(int)] for name, values in sensors.items()}
        parts.append(pd.DataFrame({"unit": unit, "time": ages, "event": "inspection"} | readings))
        parts.append(pd.DataFrame({"unit": [unit], "time": life, "event": "failure"}))
    return pd.concat(parts, ignore_index=True), list(sensors)
