"""The kinds of model that `learn` compares, each as a function from records to a chain.

To add a kind, write such a function, and name it in `candidates_for`.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..._model_parts.sensors import Sensors
from ..._shared.checks import Array
from ..._shared.summary import Progress
from ...model import Deterioration
from ..records.histories import Records, Rows
from . import forecasts, scores
from .association import worn_direction
from .coding import CodedRecords, distinct_count, encode, graded, uninformed_chain
from .lattice import Blocks, LatticeLikelihood
from .lifetimes import ageing_chain
from .no_failures import without_failures
from .speeds import Speeds
from .starts import from_scratch

Candidate = Callable[[Records], Deterioration]
AGE_ALONE = "age alone"

# The steps between levels. Three classes of these take nearly all of the 200 states that a model may have.
# So the levels lie closest near failure, where decisions are made.
_READING_STEPS = np.geomspace(4, 1, 66)
# A forecast is sharpest near failure already. Fewer levels wear less predictably, which allows for the
# forecast's errors lasting from one reading to the next.
_FORECAST_STEPS = np.ones(45)
_ONE_STATE = np.array([[-1, 1], [0, 0]])  # a generator that only serves to code the readings
_BANDS = 60
_SPAN = 0.005, 0.998  # the quantiles of the readings at which the levels begin and end
_ITERATIONS = 120
_PRECISION = 1e-5  # enough to settle the decisions, if not the last digit of the likelihood
_MOST_READINGS = 50  # of a typical unit; more are thinned out for the fit
_OFFSET = 0.15  # units have their own baselines if first readings spread over this share of a life's change


def candidates_for(records: Records) -> dict[str, Candidate]:
    """The candidates that suit these records, simplest first: `learn` prefers the earlier of two equals."""
    import scipy.optimize  # noqa: F401  # slow; imported now, the workers of `learn` inherit it

    candidates: dict[str, Candidate] = {AGE_ALONE: _age_alone}
    measured = scores.plain_measurements(scores.learn_sensors(records), records)
    if distinct_count(measured) < 2:
        return candidates
    if records.words or graded(measured):
        candidates["wear chain"] = partial(_as_in_fit, states=20)
    else:
        candidates["speed classes"] = _speed_classes
        # Without this kind, a sensor that starts high is taken for a worn unit.
        if _start_far_apart(records, measured):
            candidates["speed classes, own baseline"] = partial(_speed_classes, own_baseline=True)
    if not records.words:
        candidates["forecast"] = _forecast
    return candidates


def _start_far_apart(records: Records, measured: Array) -> bool:
    rows, values = records.rows.where_read(measured)
    first = values[rows.first]
    last = values[rows.last]
    return not records.lives.entry.any() and first.std() > _OFFSET * np.abs(last - first).mean()


def _as_in_fit(records: Records, states: int) -> Deterioration:
    sensors = scores.learn_sensors(records)
    return from_scratch(records, sensors, _ITERATIONS, Progress(False), states).deterioration


def _age_alone(records: Records) -> Deterioration:
    """Readings are accepted, and say nothing."""
    sensors = scores.learn_sensors(records)
    bands = records.words or np.empty(0)
    coded = encode(uninformed_chain(_ONE_STATE, records, sensors, bands), records)
    return uninformed_chain(ageing_chain(coded), records, sensors, bands)


def never_failing(records: Records) -> Deterioration:
    """All that records with no failure support."""
    return without_failures(_as_in_fit(records, 1), float(records.rows.gaps.sum()))


def _speed_classes(records: Records, own_baseline: bool = False) -> Deterioration:
    sensors = scores.learn_sensors(records, own_baseline=own_baseline)
    measured = scores.plain_measurements(sensors, records)
    return _fit_speeds(records, sensors, measured, classes=3, steps=_READING_STEPS)


def _forecast(records: Records) -> Deterioration:
    """The forecast has the unit's speed in it already, so one class is enough."""
    sensors = scores.learn_sensors(records) or Sensors(records.sensors)
    sensors, unseen = forecasts.learn(sensors, records)
    return _fit_speeds(records, sensors, unseen, classes=1, steps=_FORECAST_STEPS)


def _fit_speeds(
    records: Records, sensors: Sensors | None, measured: Array, classes: int, steps: Array
) -> Deterioration:
    """Fit speed classes to a measurement."""
    rows = records.rows
    read = ~np.isnan(measured)
    life_used = scores.share_of_life(rows)[read]
    new, worn = _span(rows, measured)
    cuts = np.linspace(0, 1, _BANDS - 1) if worn != new else np.empty(0)
    positions = (measured[read] - new) / ((worn - new) or 1)
    early = positions[life_used <= np.quantile(life_used, 0.1)].clip(0, 1) if read.any() else np.zeros(1)
    family = Speeds(classes, steps, cuts, positions, early)

    # A model's bands rise with the value, and the family's rise with wear.
    direction = 1 if worn >= new else -1
    edges = (new + cuts * (worn - new))[::direction]
    template = uninformed_chain(_ONE_STATE, records, sensors, edges)
    coded = encode(template, replace(records, words=None), lambda _: measured)
    if direction < 0:
        coded = replace(coded, symbols=np.where(read, len(cuts) - coded.symbols, coded.symbols))

    time_scale = float(rows.ends.mean())
    blocks = _posterior_mode(family, _thinned(coded), time_scale)
    generator, observation, initial = blocks.as_one_chain()
    return template.replace(
        generator=generator / time_scale, observation=observation[:, ::direction], initial=initial
    )


def _posterior_mode(family: Speeds, coded: CodedRecords, time_scale: float) -> Blocks:
    from scipy.optimize import minimize  # slow to import, and only fits need it

    likelihood = LatticeLikelihood(coded, time_scale)
    rows = len(coded.symbols)
    scale = np.minimum(family.width, 1)  # the search takes smaller steps where the prior is narrow

    def objective(scaled: Array) -> tuple[float, Array]:
        """The negative log posterior and its gradient. Per row, so that the first step is a short one."""
        parameters = scaled * scale
        blocks, pull_back = family.blocks(parameters)
        log_likelihood, by_blocks = likelihood.gradient(blocks)
        z = (parameters - family.centre) / family.width
        slope = z / family.width - pull_back(by_blocks)
        return float(z @ z / 2 - log_likelihood) / rows, slope * scale / rows

    found = minimize(
        objective,
        family.centre / scale,
        method="L-BFGS-B",
        jac=True,
        bounds=family.bounds(int(coded.rows.failed.sum())) / scale[:, None],
        options={"maxiter": _ITERATIONS, "maxcor": len(scale), "ftol": _PRECISION},
    )
    return family.blocks(found.x * scale)[0]


def _span(rows: Rows, measured: Array) -> tuple[float, float]:
    """The readings of the first level and of the last, whichever way they run. Wild values have no say."""
    read = ~np.isnan(measured)
    if not read.any():
        return 0, 0
    sign = worn_direction(rows, measured) or 1
    values = sign * measured[read]
    low, high = np.quantile(values, [0.03, 0.95])
    tame = values[(values >= 2 * low - high) & (values <= 3 * high - 2 * low)]
    new, worn = sign * np.quantile(tame, _SPAN)
    return (float(new), float(worn)) if abs(worn - new) > 1e-9 * abs(new) else (0, 0)


def _thinned(coded: CodedRecords) -> CodedRecords:
    """Every so many readings of each unit, and the rows that fix its ending."""
    rows = coded.rows
    read = coded.symbols >= 0
    counts = np.bincount(rows.unit, read)
    # All units share one stride. Only a unit with over four times the usual count gets a longer one.
    strides = np.ceil(np.maximum(np.median(counts), counts / 4) / _MOST_READINGS).clip(1)
    nth = np.cumsum(read) - (np.cumsum(counts) - counts)[rows.unit]
    kept = read & (nth % strides[rows.unit] == 0)
    before_found_failed = np.roll(rows.found_failed, -1)
    return coded[kept | rows.last | before_found_failed]
