"""Climbing a likelihood within a family, and judging the point that was reached."""

from dataclasses import replace
from typing import Any

import numpy as np

from ._checks import Array
from ._families import MOST_FREE_STATES, Family
from ._summary import Progress
from .likelihood import FAILED, UNKNOWN, chain_of, scan_of, symbols_of
from .model import Deterioration
from .records import FAILURE, Rows


class Search:
    """The best maximum found for one size of model. Time is rescaled so that a typical history lasts 1.

    `template` supplies the size, P0 and the rule for readings.
    """

    def __init__(
        self, template: Deterioration, rows: Rows, words: tuple[str, ...] | None, steps: int, report: Progress
    ) -> None:
        self.template, self._steps, self._report = template, steps, report
        self.time_scale = float(rows.age[rows.last].mean())
        scaled = replace(rows, age=rows.age / self.time_scale)
        self._scan = scan_of(template, scaled, symbols_of(template, rows, words))
        self._size, self._failures = len(rows.age), np.count_nonzero(rows.event == FAILURE)
        # Records cannot resolve jumps that are far more frequent than inspections.
        self._fastest = (20 + 3 * template.states) * len(rows.age) / rows.last.sum()
        self.bic = np.inf

    def objective(self, parameters: Array, family: Family) -> tuple[float, Array]:
        """The negative log-likelihood and its gradient."""
        generator, observation = family.values(parameters)
        chain = chain_of(generator, observation, self.template.initial)
        value, by_working, by_likelihoods = self._scan.gradient(chain)
        if not np.isfinite(value):
            return 1e100, np.zeros_like(parameters)
        by_generator = np.zeros_like(generator)
        by_generator[:-1, :-1], by_generator[:-1, -1] = by_working, by_likelihoods[FAILED]
        self._report(f"fitting {self.template.states} states")
        return -value, -family.pull_back(parameters, by_generator, by_likelihoods[:UNKNOWN].T)

    def _climb(self, family: Family, start: Array, precision: float) -> Any:
        from scipy.optimize import minimize  # slow to import, and only fits need it

        options = {"maxiter": self._steps, "maxcor": 40, "ftol": precision, "gtol": 1e-4}
        bounds = family.bounds(self._fastest)
        return minimize(
            self.objective, start, (family,), "L-BFGS-B", jac=True, bounds=bounds, options=options
        )

    def run(self, family: Family) -> "Search":
        """Climb from the family's start, far enough to compare it with others."""
        found = self._climb(family, family.start, 1e-7)
        value = -found.fun - self._failures * np.log(self.time_scale)
        bic = float(len(found.x) * np.log(self._size) - 2 * value)
        if bic < self.bic - 1e-3:
            self.bic, self._value, self._family, self._best = bic, value, family, found.x
        return self

    def clearly_beats(self, smaller: "Search") -> bool:
        """Whether the extra parameters gain more than chance would, at roughly the 1% level."""
        return bool(2 * (self._value - smaller._value) > 3 * (len(self._best) - len(smaller._best)))

    def estimate(self, *, reorder: bool) -> dict[str, Any]:
        """Finish the climb: the model, its standard errors by the delta method, and how far to trust it."""
        family, step = self._family, 1e-5
        found = self._climb(family, self._best, 1e-12)
        best, slope, bounds = found.x, self.objective(found.x, family)[1], family.bounds(self._fastest)
        held = np.where(slope > 0, best <= bounds[:, 0], best >= bounds[:, 1])
        nudged = best + step * np.eye(len(best))[~held]
        changes = [(self.objective(point, family)[1] - slope)[~held] for point in nudged]
        information = np.reshape(changes, (len(nudged), len(nudged))) / step
        curvatures, axes = np.linalg.eigh((information + information.T) / 2)
        axes = axes / np.sqrt(np.maximum(np.abs(curvatures), 1e-6))  # one standard error along each
        still_to_gain = ((slope[~held] @ axes) ** 2).sum() / 2

        generator, observation = family.values(best)
        generator_error, observation_error = np.zeros_like(generator), np.zeros_like(observation)
        for axis in axes.T:
            short = step / np.linalg.norm(axis)
            point = best.copy()
            point[~held] += short * axis
            moved = family.values(point)
            generator_error = np.hypot(generator_error, (moved[0] - generator) / short)
            observation_error = np.hypot(observation_error, (moved[1] - observation) / short)

        order, states = np.arange(len(generator)), len(observation)
        if reorder and states <= MOST_FREE_STATES:  # after the new state, the longest life first
            order[1:-1] = 1 + np.argsort(np.linalg.solve(generator[:-1, :-1], np.ones(states))[1:])
        pairs = np.ix_(order, order)
        vague = (generator_error.diagonal() > -generator.diagonal()).any() or observation_error.max() > 0.5
        return {
            "deterioration": self.template.replace(
                generator=generator[pairs] / self.time_scale, observation=observation[order[:-1]]
            ),
            "converged": bool(found.status != 1 and still_to_gain < 0.05),
            "identified": bool(self._failures and not vague),
            "generator_error": generator_error[pairs] / self.time_scale,
            "observation_error": observation_error[order[:-1]],
            "parameters": len(best),
        }
