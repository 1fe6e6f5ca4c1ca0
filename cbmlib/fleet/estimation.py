"""Maximum likelihood for a continuous-time hidden Markov model with an observed failure (chapter 9).

A history with readings y1, ..., yn after gaps s1, ..., sn, which ends a time s later, has the likelihood

    P0 exp(Q s1) diag(D[:, y1]) ... exp(Q sn) diag(D[:, yn]) exp(Q s) u,

where u holds the failure rates if it ends in a failure, and ones if not. If the unit was found failed, the
last two factors are 1 - exp(Q s) 1. If it entered the records at age e, the whole is divided by its chance of
getting there, P0 exp(Q e) 1.

The forward algorithm computes this, and a backward pass gives its exact gradient. A quasi-Newton method
climbs to the maximum, and the Bayesian information criterion chooses the number of states.

The likelihood is that of Jackson, "Multi-state models for panel data: the msm package for R", Journal of
Statistical Software 38(8), 2011.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from .._model_parts.sensors import Sensors
from .._shared import checks
from .._shared.summary import Progress
from .._shared.threads import one_thread
from ..errors import InputError, warn_convergence, warn_data
from ..model import Deterioration, mean_life
from .fitting import diagnostics, families, likelihood, scores
from .fitting.coding import CodedRecords, encode
from .fitting.families import MOST_FREE_STATES
from .fitting.no_failures import without_failures
from .fitting.result import Fit
from .fitting.search import Maximum, Search
from .fitting.starts import from_scratch
from .practice.diagnostics import about_removals
from .records import Records
from .records.doubt import warn_of

__all__ = ["Fit", "fit"]

_FREE_SIZES = range(1, MOST_FREE_STATES + 1)
_WEAR_SIZES = 10, 20, 30, 50
_ROUGH_START = 3  # a start whose lives are off by more than this factor is rescaled before the search
_WRONG_UNIT = 20  # beyond this factor, a little under the hours in a day, its time unit is in doubt


@one_thread
def fit(
    records: Records,
    states: int | None = None,
    *,
    start: Deterioration | None = None,
    max_iterations: int = 1000,
    progress: bool = True,
    accumulating: bool | Iterable[str] | None = None,
    own_baseline: bool = False,
) -> Fit:
    """Fit a hidden chain to inspection records by maximum likelihood.

    Up to 5 states, units move between neighbouring states, fail from any, and every rate is free. From 6
    states on it is a wear chain: units move forward only, and rates and readings vary smoothly along it.
    Units start in state 1. With neither `states` nor `start`, the number of states is chosen by BIC.
    Several sensors become one score, which the model keeps.

    Args:
        records: From :func:`read_records`.
        states: The number of working states.
        start: A model to start from. Its zeros, its order of states and its P0 are kept.
        max_iterations: The most steps that one search may take.
        progress: Report on standard error once a run has taken a few seconds.
        accumulating: Which sensors gather between services, as iron does in oil: their names, True for all
            or False for none. They are read per unit of time since the last service. By default, if the
            records have services, those that follow wear better when read so.
        own_baseline: Subtract each unit's first reading from all of its readings.
    """
    checks.kind("records", records, Records)
    steps = checks.whole("max_iterations", max_iterations, 1)
    report = Progress(progress)
    if states is not None:
        states = checks.whole("states", states, 1, checks.MAX_STATES)
    if not records.rows.age.any():
        raise InputError("every row is at age 0; expected some time in service to fit rates to")
    warn_of(diagnostics.about_histories(records))
    about_removals(records)
    if start is None:
        sensors = scores.learn_sensors(records, accumulating, own_baseline)
        of_size = partial(from_scratch, records, sensors, steps, report)
        maxima = _by_size(of_size) if states is None else {states: of_size(states)}
    else:
        checks.kind("start", start, Deterioration)
        if states not in (None, start.states):
            raise InputError(f"states is {states}, but start has {start.states}; expected one of the two")
        if accumulating is not None or own_baseline:
            raise InputError("start fixes how readings are made; expected no accumulating or own_baseline")
        maxima = {start.states: _from_start(records, start, steps, report)}
    best = min(maxima.values(), key=lambda maximum: maximum.bic)
    bic = {size: maximum.bic for size, maximum in maxima.items()}
    estimate = best.finished(bic, reorder=start is None)
    # A needless state can push estimates to zero, where standard errors look deceptively small.
    if start is None and states and states in _FREE_SIZES[1:] and not best.clearly_beats(of_size(states - 1)):
        estimate = replace(estimate, identified=False)
    return _reported(estimate, best.search.coded)


def _reported(estimate: Fit, coded: CodedRecords) -> Fit:
    """The result, after a warning for each reason to doubt it."""
    wear = estimate.deterioration.replace(record_options=coded.options)
    if not estimate.converged:
        warn_convergence("the fit stopped short of a maximum; raise max_iterations, or use fewer states")
    if not coded.rows.failed.any():
        wear = without_failures(wear, coded.rows.gaps.sum())
        warn_data(
            "the records hold no failure, so failure rates cannot be estimated. If a unit has failed once "
            "its reading passes a level, say so with fails_above=... or fails_below=..."
        )
    elif not estimate.identified:
        warn_data(f"the records cannot identify {wear.states} states; try fewer, or more data")
    coded = coded.with_wear(wear)
    diagnostics.about_old_age(coded)
    dependent = diagnostics.about_readings(coded)
    identified = estimate.identified and not dependent
    return replace(
        estimate, deterioration=wear, log_likelihood=likelihood.total(coded), identified=identified
    )


def _from_start(records: Records, start: Deterioration, steps: int, report: Progress) -> Maximum:
    coded = encode(start, records)
    if coded.fails_above or coded.fails_below:  # the model must remember them, whatever it started from
        sensors = start.sensors or Sensors(coded.sensors)
        start = start.replace(
            sensors=replace(sensors, fails_above=coded.fails_above, fails_below=coded.fails_below)
        )
    speed = _speed_against_start(coded)
    if not 1 / _WRONG_UNIT < speed < _WRONG_UNIT:
        warn_data(
            f"the records' units wear {speed:.3g} times as fast as start says, so its rates were rescaled. "
            "The fit is in the time unit of the records' ages; give the interval and costs in that unit too"
        )
        if not records.time_unit:
            start = start.replace(time_unit=None)
    if not 1 / _ROUGH_START < speed < _ROUGH_START:
        start = start.replace(generator=start.generator * speed)
    search = Search(coded.with_wear(start), steps, report)
    return search.best_of([families.like(start, search.time_scale)])


def _speed_against_start(coded: CodedRecords) -> float:
    """The factor on all of a model's rates that suits the records best. Names any impossible row."""
    wear = coded.wear
    rows = coded.rows
    life_seen = max(scores.time_per_failure(coded), 1e-9 * rows.age.max())
    guess = mean_life(wear) / life_seen
    if not rows.failed.any():  # young units say nothing against a long life
        guess = min(guess, 1)
    factors = [1.0]
    if not 1 / _ROUGH_START < guess < _ROUGH_START:
        factors.extend(guess * 2.0 ** np.arange(-3, 4))

    def log_likelihood(factor: float) -> float:
        return likelihood.total(coded.with_wear(wear.replace(generator=wear.generator * factor)))

    return float(max(factors, key=log_likelihood))


def _by_size(of_size: Callable[[int], Maximum]) -> dict[int, Maximum]:
    """Try longer free chains, and then longer wear chains, while the BIC improves."""
    maxima = {}
    for sizes in _FREE_SIZES, _WEAR_SIZES:
        for size in sizes:
            maxima[size] = of_size(size)
            if maxima[size].bic > min(maximum.bic for maximum in maxima.values()):
                break
    return maxima
