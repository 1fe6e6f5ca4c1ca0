"""Maximising a likelihood within a family by L-BFGS-B, and judging the point that was reached.

Standard errors come from the observed information, and then the delta method.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._shared.checks import Array, Flags
from ..._shared.summary import Progress
from ...model import Deterioration
from .coding import CodedRecords
from .families import LOG_LIMIT, MOST_FREE_STATES, Family
from .likelihood import Likelihood
from .result import Fit

# The search
_ROUGHLY = 1e-7  # a relative change of the likelihood that ends a search, if it is only to be compared
_EXACTLY = 1e-12  # and if it is to be reported
_MEMORY = 40  # L-BFGS keeps this many curvatures, which is all of them for our families
_LEVEL = 1e-4  # a slope that ends a search
_OUT_OF_STEPS = 1  # the status that SciPy then gives

# Judging the maximum
_NEGLIGIBLE_GAIN = 0.05  # of log-likelihood; a third of a standard error in one parameter
_CHANCE_GAIN = 3  # twice the log-likelihood that a needless parameter gains, at roughly the 1% level
_VAGUE_PROBABILITY = 0.5  # a standard error that leaves a probability anywhere from 0 to 1
_VAGUE_LOG = 5  # a log with this standard error is unknown by a factor of over a hundred
_STEP = 1e-5  # for differences of an exact gradient: far above rounding, far below any curvature
_FLAT = 1e-9  # the least curvature that is told from none
_NEARLY_ZERO = -7.0  # the log of a probability, or of a rate per history


class Search:
    """The likelihood of some records, ready to maximise. Time is rescaled so that a typical history lasts 1.

    The model that coded the records supplies the number of states, P0 and the rule for readings.
    """

    def __init__(self, coded: CodedRecords, steps: int, report: Progress) -> None:
        rows = coded.rows
        self.coded = coded
        self.time_scale = float(rows.ends.mean())
        self._steps = steps
        self._report = report
        self._likelihood = Likelihood(coded, self.time_scale)
        # Records cannot resolve jumps that are far more frequent than inspections.
        self.fastest_rate = (20 + 3 * coded.wear.states) * len(rows.age) / rows.last.sum()

    def objective(self, parameters: Array, family: Family) -> tuple[float, Array]:
        """The negative log-likelihood and its gradient."""
        value, by_generator, by_observation = self._likelihood.gradient(*family.values(parameters))
        if not np.isfinite(value):
            return 1e100, np.zeros_like(parameters)
        self._report(f"fitting {self.coded.wear.states} states")
        return -value, -family.pull_back(parameters, by_generator, by_observation)

    def maximise(self, family: Family, start: Array, precision: float) -> Any:
        from scipy.optimize import minimize  # slow to import, and only fits need it

        options = {"maxiter": self._steps, "maxcor": _MEMORY, "ftol": precision, "gtol": _LEVEL}
        bounds = family.bounds(self.fastest_rate)
        return minimize(
            self.objective, start, (family,), "L-BFGS-B", jac=True, bounds=bounds, options=options
        )

    def best_of(self, families: list[Family]) -> "Maximum":
        """Maximise from each family's start, far enough to compare them."""
        maxima = []
        for family in families:
            found = self.maximise(family, family.start, _ROUGHLY)
            maxima.append(Maximum(self, family, found.x, -found.fun - self._likelihood.log_time_units))
        return min(maxima, key=lambda maximum: round(maximum.bic, 2))  # the first, if they found one maximum


@dataclass(frozen=True, eq=False)
class Maximum:
    """Where a search ended: near enough to the top to compare models, but without the last digits."""

    search: Search
    family: Family
    parameters: Array
    log_likelihood: float

    @property
    def bic(self) -> float:
        rows = len(self.search.coded.symbols)
        return float(len(self.parameters) * np.log(rows) - 2 * self.log_likelihood)

    @property
    def deterioration(self) -> Deterioration:
        return self._model(*self.family.values(self.parameters))

    def clearly_beats(self, smaller: "Maximum") -> bool:
        """Whether the extra parameters gain more than chance would."""
        extra = len(self.parameters) - len(smaller.parameters)
        return bool(2 * (self.log_likelihood - smaller.log_likelihood) > _CHANCE_GAIN * extra)

    def finished(self, bic: dict[int, float], *, reorder: bool) -> Fit:
        """Finish the search, and measure the likelihood's curvature at the top."""
        top = self.search.maximise(self.family, self.parameters, _EXACTLY)
        low, high = self.family.bounds(self.search.fastest_rate).T
        free = ~np.where(top.jac > 0, top.x <= low, top.x >= high)
        axes = self._error_axes(top.x, free)
        generator, observation = self.family.values(top.x)
        generator_error, observation_error = self._standard_errors(top.x, free, axes)
        vague_rates = (generator_error.diagonal() > -generator.diagonal()).any()
        vague_readings = observation_error.max() > _VAGUE_PROBABILITY
        order = np.arange(len(generator))
        if reorder and len(observation) <= MOST_FREE_STATES:  # a wear chain keeps its order
            lives = self._model(generator, observation).mean_lives
            order[1:-1] = 1 + np.argsort(-lives[1:])  # after the new state, the longest life first
        pairs = np.ix_(order, order)
        return Fit(
            self._model(generator[pairs], observation[order[:-1]]),
            log_likelihood=self.log_likelihood,
            converged=top.status != _OUT_OF_STEPS and _newton_gain(top.jac, axes) < _NEGLIGIBLE_GAIN,
            identified=bool(self.search.coded.rows.failed.any() and not vague_rates and not vague_readings),
            generator_error=generator_error[pairs] / self.search.time_scale,
            observation_error=observation_error[order[:-1]],
            parameters=len(top.x),
            bic=bic,
        )

    def _model(self, generator: Array, observation: Array) -> Deterioration:
        search = self.search
        return search.coded.wear.replace(generator=generator / search.time_scale, observation=observation)

    def _error_axes(self, point: Array, free: Flags, unlogged: Flags | bool = False) -> Array:
        """Steps of one standard error along the axes of the information, a column each.

        Parameters marked `unlogged` are logs, but are judged on the scale of the rate or probability itself.
        """
        directions = np.eye(len(point))[free]
        here, *nearby = (
            self.search.objective(each, self.family)[1] for each in [point, *(point + _STEP * directions)]
        )
        changes = np.reshape(nearby, directions.shape) - here
        information = changes[:, free] / _STEP - np.diag((here * unlogged)[free])
        curvatures, axes = np.linalg.eigh((information + information.T) / 2)
        return directions.T @ axes / np.sqrt(np.maximum(np.abs(curvatures), _FLAT))

    def _standard_errors(self, point: Array, free: Flags, axes: Array) -> list[Array]:
        """The standard error of each entry of Q, and of D."""
        # On the log scale an estimate of zero would seem exact, so it is looked at from just above zero.
        unbounded = ~free | (np.linalg.norm(axes, axis=1) > _VAGUE_LOG)
        vanished = (point < _NEARLY_ZERO) & unbounded & self.family.entrywise
        if vanished.any():
            point = np.where(vanished, _NEARLY_ZERO, point)
            axes = self._error_axes(point, free | vanished, vanished)
        matrices = self.family.values(point)
        errors = [np.zeros_like(matrix) for matrix in matrices]
        for axis in axes.T:
            short = _STEP / np.linalg.norm(axis)
            nearby = self.family.values(point + short * axis)
            for error, moved, matrix in zip(errors, nearby, matrices, strict=True):
                np.hypot(error, (moved - matrix) / short, out=error)
        return errors


def _newton_gain(slope: Array, axes: Array) -> float:
    """What a Newton step would still gain. Along a flat axis, no step is longer than the bounds allow."""
    shortened = np.maximum(np.linalg.norm(axes, axis=0) / (2 * LOG_LIMIT), 1)
    return float(((slope @ axes / shortened) ** 2).sum() / 2)
