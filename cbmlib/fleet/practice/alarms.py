"""Finding an alarm level behind the removals in a log.

Each inspection is a chance to remove the unit. Under an alarm, that chance is small until a sensor has
reached the level. From then on it depends only on how many inspections ago that was: alarms are obeyed late.
The level is the one that makes the log most likely.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, xlogy

from ..._model_parts.limits import Alarm
from ..._shared.checks import Array, Flags
from ..fitting.association import ordered_values, words_by_wear
from ..fitting.forward_backward import places_since
from ..records import Records
from ..records.histories import Rows

_LAGS = 0, 1, 2, 3, 4, 6, 9, 14, 22  # inspections since the alarm; each starts a span with its own chance
_CLEAR_GAIN = 4  # of log-likelihood, over a rival explanation
_PROMPT = 0.9  # of the units that raise an alarm: so many come out after the same number of inspections
FEWEST = 3  # removals; fewer show no rule
_TRIFLING_DELAY = 0.015  # of a life
_STEPS = 40


def find_alarms(records: Records, removed: Flags) -> tuple[tuple[Alarm, ...], Flags]:
    """An alarm for each sensor that has one which could be followed again, and the removals it explains."""
    ends = records.rows.ends
    rows = replace(records.rows, values=ordered_values(records))
    rows = rows[rows.read]  # the inspections before any alarm that has been found
    alarms: dict[int, Alarm] = {}
    unexplained = removed.copy()
    while (came_out := rows.last & unexplained[rows.unit]).sum() >= FEWEST:
        trials = {
            (sensor, sign): likeliest_level(rows, sign * values, came_out)
            for sensor, values in enumerate(rows.values.T)
            for sign in (1, -1)
        }
        sensor, sign = max(trials, key=lambda trial: trials[trial].log_likelihood)
        level, log_likelihood = trials[sensor, sign]
        signal = sign * rows.values[:, sensor]
        raised = rows[signal >= level].first_ages(len(ends))
        obeyed = unexplained & (raised < np.inf)
        if sensor in alarms or obeyed.sum() < FEWEST:
            break
        prompt = _prompt(rows, raised, obeyed)
        # A fitter's judgement also gives a chance that rises with the reading, but smoothly.
        rival = _smooth_likelihood(rows, [rows.age] if prompt else [rows.age, signal], came_out)
        if log_likelihood <= rival + _CLEAR_GAIN:
            break
        delays = (ends - raised)[obeyed]
        delay = float(np.median(delays) if prompt else delays.mean())
        trifling = delay < _TRIFLING_DELAY * ends[obeyed].mean()
        alarms[sensor] = alarm_at(records, sensor, sign, level, 0 if trifling else delay)
        unexplained &= ~obeyed
        rows = rows[rows.age < raised[rows.unit]]
    return tuple(alarms.values()), removed & ~unexplained


def alarm_at(records: Records, sensor: int, sign: int, level: float, delay: float = 0) -> Alarm:
    """The alarm that is raised where `sign` times one of the `ordered_values` reaches `level`."""
    name = records.sensors[sensor]
    if records.words:
        places = enumerate(words_by_wear(records, records.rows.ended))
        return Alarm(name, words=tuple(word for place, word in places if sign * place >= level), delay=delay)
    return Alarm.at(name, sign * level, sign, delay)


class LevelFit(NamedTuple):
    level: float
    log_likelihood: float


def likeliest_level(rows: Rows, signal: Array, came_out: Flags) -> LevelFit:
    """The level of a rising signal that best explains after which inspections units came out."""
    signal = np.where(np.isnan(signal), -np.inf, signal)
    distinct, rank = np.unique(signal, return_inverse=True)
    offset = rows.history * len(distinct)
    peak = np.maximum.accumulate(rank + offset) - offset
    nth = places_since(rows.first)

    def reaching(which: Flags) -> Array:
        """Of these rows, how many fall in each span of lags (a row each) under each level (a column each)."""
        counts = [np.full(len(distinct), which.sum())]
        for lag in _LAGS:
            earlier = np.flatnonzero(which & (nth >= lag)) - lag
            counts.append(np.bincount(peak[earlier], minlength=len(distinct))[::-1].cumsum()[::-1])
        return -np.diff(counts, axis=0, append=0)

    chances = reaching(np.ones_like(came_out))
    removals = reaching(came_out)
    share = removals / np.maximum(chances, 1)
    fits = (xlogy(removals, share) + xlogy(chances - removals, 1 - share)).sum(axis=0)
    fits -= np.count_nonzero(chances, axis=0)  # Akaike's price for each chance that is fitted
    fits[1:][distinct[:-1] == -np.inf] = fits[0]  # every reading is past such a level
    tied = np.flatnonzero(fits == fits.max())
    tied = tied[tied - tied[0] == np.arange(len(tied))]
    level = round_between(distinct[max(tied[0] - 1, 0)], distinct[tied[-1]])
    return LevelFit(level, fits.max())


def round_between(low: float, high: float) -> float:
    """The number with the fewest digits that is above `low` and at most `high`."""
    if not -np.inf < low < high:
        return float(high)
    coarsest = -int(np.ceil(np.log10(max(abs(low), abs(high)))))
    for digits in range(coarsest, coarsest + 16):
        for number in round(high, digits), round((low + high) / 2, digits):
            if low < number <= high:
                return float(number) + 0.0
    return float(high)


def _prompt(rows: Rows, raised: Array, explained: Flags) -> bool:
    """Whether nearly all the units came out after the same number of further inspections."""
    further = np.bincount(rows.unit, rows.age > raised[rows.unit], len(explained)).astype(int)
    usual = np.bincount(further[explained]).argmax()
    on_time = np.count_nonzero(explained & (further == usual))
    off_time = np.count_nonzero((further > usual) | (explained & (further < usual)))
    return bool(on_time >= _PROMPT * (on_time + off_time))


def _smooth_likelihood(rows: Rows, signals: list[Array], came_out: Flags) -> float:
    """That of a logistic regression on some signals, now and at the inspection before; by Newton's method."""
    columns = [np.ones(len(came_out))]
    for signal in signals:
        signal = np.where(np.isnan(signal), np.nanmedian(signal), signal)
        earlier = np.where(rows.first, signal, np.roll(signal, 1))
        for values in signal, earlier:
            columns.append((values - values.mean()) / (values.std() or 1))
    design = np.column_stack(columns)
    ridge = 0.01 * np.eye(len(columns))
    weights = np.zeros(len(columns))
    for _ in range(_STEPS):
        chance = expit(design @ weights)
        curvature = design.T * (chance * (1 - chance)) @ design + ridge
        step = np.linalg.solve(curvature, design.T @ (came_out - chance) - ridge @ weights)
        weights += step / max(np.abs(step).max() / 3, 1)
    likelihoods = np.where(came_out, chance, 1 - chance)
    return float(np.log(likelihoods + 1e-300).sum() - len(signals) - 1)
