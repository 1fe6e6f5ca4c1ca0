"""Climbing a likelihood within a family by L-BFGS-B, and judging the point that was reached."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._shared.checks import Array, Indices
from .._shared.summary import Progress
from ..model import Deterioration
from .coding import FAILED, CodedRecords
from .families import LOG_LIMIT, MOST_FREE_STATES, Family
from .likelihood import Likelihood, informative
from .uncertainty import error_axes, standard_errors

_ROUGHLY, _EXACTLY = 1e-7, 1e-12  # relative changes of the likelihood that end a climb: to compare, to report
_MEMORY = 40  # L-BFGS keeps this many curvatures, which is all of them for our families
_LEVEL = 1e-4  # a slope that ends a climb
_STALLED = 0.01  # a climb that ends on a slope this steep has stalled
_RESTARTS = 5
_NEGLIGIBLE_GAIN = 0.05  # of log-likelihood; a third of a standard error in one parameter
_SAME_BIC = 1e-3  # two climbs this close found one maximum, and the first is kept
_CHANCE_GAIN = 3  # twice the log-likelihood that a needless parameter gains, at roughly the 1% level
_VAGUE_PROBABILITY = 0.5  # a standard error that leaves a probability anywhere from 0 to 1


@dataclass(frozen=True)
class Estimate:
    """A maximum, and how far to trust it. `Fit` describes the fields."""

    deterioration: Deterioration
    converged: bool
    identified: bool
    generator_error: Array
    observation_error: Array
    parameters: int


class Search:
    """The best maximum found for one size of model. Time is rescaled so that a typical history lasts 1.

    The model through which the records were `coded` supplies the size, P0 and the rule for readings.
    """

    def __init__(self, coded: CodedRecords, steps: int, report: Progress) -> None:
        self.coded, self._steps, self._report = coded, steps, report
        rows, self.states = coded.rows, coded.wear.states
        self.time_scale = float(rows.age[rows.last].mean())
        self._likelihood = Likelihood(counted := informative(coded), self.time_scale)
        self._size, self._any_failure = len(rows.age), rows.failed.any()
        self._timed_failures = np.count_nonzero(
            counted.symbols == FAILED
        )  # densities depend on the time unit
        # Records cannot resolve jumps that are far more frequent than inspections.
        self._fastest = (20 + 3 * self.states) * len(rows.age) / rows.last.sum()
        self.bic = np.inf

    def objective(self, parameters: Array, family: Family) -> tuple[float, Array]:
        """The negative log-likelihood and its gradient."""
        value, by_generator, by_observation = self._likelihood.gradient(*family.values(parameters))
        if not np.isfinite(value):
            return 1e100, np.zeros_like(parameters)
        self._report(f"fitting {self.states} states")
        return -value, -family.pull_back(parameters, by_generator, by_observation)

    def run(self, family: Family) -> "Search":
        """Climb from the family's start, far enough to compare it with others."""
        found = self._climb(family, family.start, _ROUGHLY)
        value = -found.fun - self._timed_failures * np.log(self.time_scale)
        bic = float(len(found.x) * np.log(self._size) - 2 * value)
        if bic < self.bic - _SAME_BIC:
            self.bic, self._value, self._family, self._best = bic, value, family, found.x
        return self

    def roughly(self) -> Deterioration:
        """The best model so far, with no last digits and no standard errors."""
        generator, observation = self._family.values(self._best)
        return self.coded.wear.replace(generator=generator / self.time_scale, observation=observation)

    def clearly_beats(self, smaller: "Search") -> bool:
        """Whether the extra parameters gain more than chance would."""
        extra = len(self._best) - len(smaller._best)
        return bool(2 * (self._value - smaller._value) > _CHANCE_GAIN * extra)

    def estimate(self, *, reorder: bool) -> Estimate:
        """Finish the best climb, and measure the likelihood's curvature at the top."""
        top, bounds = self._finish_climb(), self._family.bounds(self._fastest)
        free = ~np.where(top.jac > 0, top.x <= bounds[:, 0], top.x >= bounds[:, 1])
        axes = error_axes(self._slope, top.x, free)
        generator, observation = self._family.values(top.x)
        generator_error, observation_error = standard_errors(self._family, self._slope, top.x, free, axes)
        vague_rates = (generator_error.diagonal() > -generator.diagonal()).any()
        vague_readings = observation_error.max() > _VAGUE_PROBABILITY
        order = _by_remaining_life(generator) if reorder else np.arange(len(generator))
        pairs = np.ix_(order, order)
        return Estimate(
            self.coded.wear.replace(
                generator=generator[pairs] / self.time_scale, observation=observation[order[:-1]]
            ),
            converged=not _out_of_steps(top) and _newton_gain(top.jac, axes) < _NEGLIGIBLE_GAIN,
            identified=bool(self._any_failure and not vague_rates and not vague_readings),
            generator_error=generator_error[pairs] / self.time_scale,
            observation_error=observation_error[order[:-1]],
            parameters=len(top.x),
        )

    def _slope(self, parameters: Array) -> Array:
        return self.objective(parameters, self._family)[1]

    def _climb(self, family: Family, start: Array, precision: float) -> Any:
        from scipy.optimize import minimize  # slow to import, and only fits need it

        options = {"maxiter": self._steps, "maxcor": _MEMORY, "ftol": precision, "gtol": _LEVEL}
        bounds = family.bounds(self._fastest)
        return minimize(
            self.objective, start, (family,), "L-BFGS-B", jac=True, bounds=bounds, options=options
        )

    def _finish_climb(self) -> Any:
        found = self._climb(self._family, self._best, _EXACTLY)
        for _ in range(_RESTARTS):  # L-BFGS can stall on a slope, and gets on by forgetting its curvatures
            if _out_of_steps(found) or np.abs(found.jac).max() < _STALLED:
                break
            found = self._climb(self._family, found.x, _EXACTLY)
        return found


def _out_of_steps(climb: Any) -> bool:
    return bool(climb.status == 1)


def _newton_gain(slope: Array, axes: Array) -> float:
    """What a Newton step would still gain. Along a flat axis, no step is longer than the bounds allow."""
    shortened = np.maximum(np.linalg.norm(axes, axis=0) / (2 * LOG_LIMIT), 1)
    return float(((slope @ axes / shortened) ** 2).sum() / 2)


def _by_remaining_life(generator: Array) -> Indices:
    """A free chain's states: the new one, then the longest life first. A wear chain keeps its order."""
    order, states = np.arange(len(generator)), len(generator) - 1
    if states <= MOST_FREE_STATES:
        order[1:-1] = 1 + np.argsort(np.linalg.solve(generator[:-1, :-1], np.ones(states))[1:])
    return order
