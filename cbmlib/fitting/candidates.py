"""The kinds of model that `learn` compares, each as a function from records to a chain."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._model_parts.sensors import Sensors
from .._shared.checks import Array
from .._shared.summary import Progress
from ..model import Deterioration
from ..records import Records
from . import bands, forecasts, scores
from .coding import CodedRecords, encode
from .estimation import from_scratch, without_failures
from .lattice import Blocks, LatticeLikelihood
from .lifetimes import ageing_chain
from .likelihood import informative
from .speeds import Speeds

Candidate = Callable[[Records], Deterioration]
AGE_ALONE = "age alone"

# The steps between levels. Three classes take nearly all of the 200 states that a model may have, so a
# reading's levels lie closest near failure, where decisions are made. A forecast is sharpest there already;
# its fewer levels wear less predictably, which allows for its errors persisting.
_READING_STEPS = np.geomspace(4, 1, 66)
_FORECAST_STEPS = np.ones(45)
_BANDS = 60
_SPAN = 0.005, 0.998  # the quantiles of the readings at which the levels begin and end
_ITERATIONS, _PRECISION = 120, 1e-5  # enough to settle the decisions, if not the last digit of the likelihood
_MOST_READINGS = 50  # of a typical unit; more are thinned out for the fit
_OFFSET = 0.15  # of a life's change in a sensor; first readings spread wider than this suggest baselines


def candidates_for(records: Records) -> dict[str, Candidate]:
    """The candidates that suit these records."""
    kinds: dict[str, Candidate] = {AGE_ALONE: _age_alone}
    rows, measured = records.rows, _measured(records, _sensors(records))
    read = ~np.isnan(measured)
    distinct = len(np.unique(measured[read]))
    if distinct < 2:
        return kinds
    if records.words or distinct <= bands.MOST_GRADES:
        kinds |= {
            "free chain": lambda some: _as_in_fit(some, 3),
            "wear chain": lambda some: _as_in_fit(some, 20),
        }
    else:
        kinds["speed classes"] = lambda some: _speed_classes(some, _sensors(some))
        first, last = (measured[read][end] for end in (rows[read].first, rows[read].last))
        if not records.lives.entry.any() and first.std() > _OFFSET * np.abs(last - first).mean():
            kinds["speed classes, own baseline"] = lambda some: _speed_classes(some, _sensors(some, True))
    if not records.words:
        kinds["forecast"] = _forecast
    return kinds


def _sensors(records: Records, own_baseline: bool = False) -> Sensors | None:
    return scores.learn_sensors(records, None, own_baseline)


def _measured(records: Records, sensors: Sensors | None) -> Array:
    return scores.measurements(sensors, records.rows, records.lives.entry)


def _as_in_fit(records: Records, states: int) -> Deterioration:
    return from_scratch(records, _sensors(records), _ITERATIONS, Progress(False))(states).roughly()


def _age_alone(records: Records) -> Deterioration:
    """Readings are accepted, and say nothing."""
    generator = ageing_chain(records)
    wear = Deterioration(
        generator,
        np.ones((len(generator) - 1, 1)),
        reading_edges=[],
        time_unit=records.time_unit,
        sensors=_sensors(records),
    )
    if not records.words:
        return wear
    even = np.full((wear.states, len(records.words)), 1 / len(records.words))
    return wear.replace(observation=even, reading_edges=None, reading_labels=records.words)


def never_failing(records: Records) -> Deterioration:
    """All that records with no failure support."""
    wear = _as_in_fit(records, 1)
    return without_failures(wear, float(records.rows.gaps.sum()))


def _speed_classes(records: Records, sensors: Sensors | None) -> Deterioration:
    return _climb(records, sensors, _measured(records, sensors), classes=3, steps=_READING_STEPS)


def _forecast(records: Records) -> Deterioration:
    """The forecast has the unit's speed in it already, so one class is enough."""
    sensors = _sensors(records) or Sensors(records.sensors)
    sensors, unseen = forecasts.learn(sensors, records.rows, records.lives.entry)
    return _climb(records, sensors, unseen, classes=1, steps=_FORECAST_STEPS)


def _climb(
    records: Records, sensors: Sensors | None, measured: Array, classes: int, steps: Array
) -> Deterioration:
    """Fit speed classes to a measurement."""
    rows, read, used = records.rows, ~np.isnan(measured), scores.share_of_life(records.rows)
    new, worn = _span(records, measured, used)
    cuts = np.linspace(0, 1, _BANDS - 1) if worn != new else np.empty(0)
    order = slice(None, None, 1 if worn >= new else -1)  # bands rise with the value, and levels with wear
    positions = (measured[read] - new) / ((worn - new) or 1)
    early = positions[used[read] <= np.quantile(used[read], 0.1)].clip(0, 1) if read.any() else np.zeros(1)
    even, edges = np.full((1, len(cuts) + 1), 1 / (len(cuts) + 1)), (new + cuts * (worn - new))[order]
    template = Deterioration(
        [[-1, 1], [0, 0]], even, reading_edges=edges, time_unit=records.time_unit, sensors=sensors
    )
    seen = encode(template, replace(records, words=None), measured)
    by_wear = np.where(read, np.arange(len(cuts) + 1)[order][seen.symbols.clip(0)], seen.symbols)
    time_scale, family = float(rows.age[rows.last].mean()), Speeds(classes, steps, cuts, positions, early)
    blocks = _posterior_mode(family, informative(_thinned(replace(seen, symbols=by_wear))), time_scale)
    generator, observation, initial = blocks.as_one_chain()
    return template.replace(
        generator=generator / time_scale, observation=observation[:, order], initial=initial
    )


def _posterior_mode(family: Speeds, seen: CodedRecords, time_scale: float) -> Blocks:
    from scipy.optimize import minimize  # slow to import, and only fits need it

    likelihood, step, size = (
        LatticeLikelihood(seen, time_scale),
        np.minimum(family.width, 1),
        len(seen.symbols),
    )

    def objective(steps: Array) -> tuple[float, Array]:
        """Per row, so that the first step of the search is a short one."""
        value, slope = likelihood.gradient(family.blocks(steps * step))
        off = (steps * step - family.centre) / family.width
        return float(off @ off / 2 - value) / size, (
            off / family.width - family.pull_back(slope)
        ) * step / size

    options, bounds = (
        {"maxiter": _ITERATIONS, "maxcor": len(step), "ftol": _PRECISION},
        family.bounds(int(seen.rows.failed.sum())) / step[:, None],
    )
    found = minimize(
        objective, family.centre / step, method="L-BFGS-B", jac=True, bounds=bounds, options=options
    )
    return family.blocks(found.x * step)


def _span(records: Records, measured: Array, used: Array) -> tuple[float, float]:
    """The readings of the first level and of the last, whichever way they run. Wild values have no say."""
    read = ~np.isnan(measured)
    if not read.any():
        return 0, 0
    rows, sign = records.rows, 1 if scores.rank_correlation(measured[read], used[read]) >= 0 else -1
    values, before_failure = sign * measured[read], rows.latest(read)[rows.failed]
    low, high = np.quantile(values, [0.03, 0.95])
    if (before_failure >= 0).any():
        high = max(high, np.median(sign * measured[before_failure[before_failure >= 0]]))
    tame = values[(values >= 2 * low - high) & (values <= 3 * high - 2 * low)]
    new, worn = sign * np.quantile(tame, _SPAN)
    return (float(new), float(worn)) if abs(worn - new) > 1e-9 * abs(new) else (0, 0)


def _thinned(coded: CodedRecords) -> CodedRecords:
    """Every so many readings of each unit, and the rows that fix its ending."""
    rows, read = coded.rows, coded.symbols >= 0
    counts = np.bincount(rows.unit, read)
    every = np.maximum(np.ceil(np.maximum(np.median(counts), counts / 4) / _MOST_READINGS), 1)
    nth = np.cumsum(read) - (np.cumsum(counts) - counts)[rows.unit]
    return coded[read & (nth % every[rows.unit] == 0) | rows.last | np.r_[rows.found_failed[1:], False]]
