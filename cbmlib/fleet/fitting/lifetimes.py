"""A chain for age alone: a clock, whose hazard at each tick is that of a Weibull distribution.

Every state is left at one rate, so the number of ticks by a given age is Poisson, and the likelihood is a
short sum. The hazard goes on changing well past the oldest unit, as a freely fitted chain's would not.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import gammaln, xlogy

from ..._shared.checks import Array
from .coding import FAILED, FOUND_FAILED, CodedRecords
from .likelihood import likelihood_terms

_STATES = 150
_SPARE_TICKS = 50  # terms of the sum beyond the last state, whose hazard they share
_SPAN = 1.1, 4.0  # the clock runs for between so many times the greatest age
_LAST_HAZARD = 20.0  # cumulative; if it can, the clock runs until next to no unit is left
_LOG_SCALES = -10.0, 15.0
_LOG_SHAPES = float(np.log(0.2)), float(np.log(30))

Hazard = Callable[[Array, Array], Array]  # cumulative, from parameters and ages


def _weibull(parameters: Array, ages: Array) -> Array:
    log_scale, log_shape = parameters[:2]
    return (ages / np.exp(log_scale)) ** np.exp(log_shape)


def _with_safe_period(parameters: Array, ages: Array) -> Array:
    return _weibull(parameters, np.maximum(ages - parameters[2], 0))


def _with_early_failures(parameters: Array, ages: Array) -> Array:
    return _weibull(parameters, ages) + np.exp(parameters[2]) * ages ** parameters[3]


class _Clock:
    """The likelihood of lives under a clock that runs for `span`. Ages are shares of the greatest."""

    def __init__(self, coded: CodedRecords, span: float) -> None:
        self.rate = _STATES / span
        self._tick_ages = np.arange(_STATES + 1) / self.rate
        self._state = np.minimum(np.arange(_STATES + _SPARE_TICKS), _STATES - 1)  # after each count of ticks

        # Each term of the likelihood weighs the chances of surviving, or of failing at, each tick.
        coded, self._weights = likelihood_terms(coded)
        ending = coded.symbols[coded.rows.last]
        ages = coded.rows.age / coded.rows.age.max()
        self._failed = ending == FAILED
        self._chances = self._ticks(ages[coded.rows.last])
        found = ending == FOUND_FAILED
        last_seen = ages[np.roll(coded.symbols == FOUND_FAILED, -1)]
        self._chances[found] = self._ticks(last_seen) - self._chances[found]

    def _ticks(self, ages: Array) -> Array:
        """The chance of each number of ticks, a row for each age."""
        count = np.arange(len(self._state))
        mean = self.rate * ages[:, None]
        return np.exp(xlogy(count, mean) - mean - gammaln(count + 1))

    def failing(self, hazard: Hazard, parameters: Array) -> Array:
        """For each state, the chance that its tick is a failure."""
        return -np.expm1(-np.diff(hazard(parameters, self._tick_ages)).clip(1e-12, 5))

    def deviance(self, parameters: Array, hazard: Hazard) -> float:
        failing = self.failing(hazard, parameters)[self._state]
        surviving = np.cumprod(1 - failing) / (1 - failing)  # up to each tick
        terms = np.where(self._failed, self._chances @ (surviving * failing), self._chances @ surviving)
        return -2 * float(self._weights @ np.log(np.maximum(terms, 1e-300)))


def ageing_chain(coded: CodedRecords) -> Array:
    """The generator. A safe period, or early failures, are added if they improve the BIC."""
    from scipy.optimize import minimize  # slow to import, and only fits need it

    def fitted(hazard: Hazard, start: list[float], bounds: list[tuple[float, float]]) -> Array:
        return minimize(clock.deviance, start, (hazard,), "Nelder-Mead", bounds=bounds).x

    weibull_bounds = [_LOG_SCALES, _LOG_SHAPES]
    clock = _Clock(coded, _SPAN[0])
    log_scale, log_shape = fitted(_weibull, [-0.3, 0.7], weibull_bounds)
    last_survivor = np.exp(log_scale) * _LAST_HAZARD ** np.exp(-log_shape)
    clock = _Clock(coded, np.clip(last_survivor, *_SPAN))

    steepest = _LOG_SHAPES[1]
    safe_period_bounds = [_LOG_SCALES, (0.4, steepest), (0, 1)]
    early_failure_bounds = [_LOG_SCALES, (0, steepest), (-15, 5), (0.2, 1)]
    trials: dict[Hazard, Array] = {
        _weibull: fitted(_weibull, [log_scale, log_shape], weibull_bounds),
        _with_safe_period: fitted(_with_safe_period, [-1, 0.7, 0.2], safe_period_bounds),
        _with_early_failures: fitted(_with_early_failures, [-0.2, 1.5, -2, 0.7], early_failure_bounds),
    }
    price = np.log(max(coded.rows.failed.sum(), 20))
    bic = {hazard: clock.deviance(found, hazard) + price * len(found) for hazard, found in trials.items()}
    best = min(bic, key=bic.__getitem__)
    failing = clock.failing(best, trials[best])
    generator = np.pad(np.diag(1 - failing[:-1], k=1), (0, 1))
    generator[:-1, -1] = failing
    return (generator - np.diag(generator.sum(axis=1))) * clock.rate / coded.rows.age.max()
