"""Climbing a likelihood within a family, and judging the point that was reached."""

from dataclasses import replace
from typing import Any

import numpy as np

from ._checks import Array, Flags
from ._families import MOST_FREE_STATES, Family
from ._summary import Progress
from .likelihood import FAILED, UNKNOWN, chain_of, scan_of, symbols_of
from .model import Deterioration
from .records import FAILURE, Rows

_STEP = 1e-5
_NEARLY_ZERO = -7.0  # the log of a probability, or of a rate per history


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

    def _axes(self, family: Family, point: Array, free: Flags, plain: Flags) -> tuple[Array, Array]:
        """The slope at `point`, and steps of one standard error along the axes of the information.

        Parameters marked `plain` are logs, but are judged on the scale of the rate or probability itself.
        """
        slope = self.objective(point, family)[1]
        nudges = _STEP * np.eye(len(point))[free]
        changes = np.reshape(
            [self.objective(point + nudge, family)[1] - slope for nudge in nudges], nudges.shape
        )
        information = changes[:, free] / _STEP - np.diag((slope * plain)[free])
        curvatures, axes = np.linalg.eigh((information + information.T) / 2)
        return slope, np.eye(len(point))[:, free] @ axes / np.sqrt(np.maximum(np.abs(curvatures), 1e-9))

    def estimate(self, *, reorder: bool) -> dict[str, Any]:
        """Finish the climb: the model, its standard errors by the delta method, and how far to trust it."""
        family = self._family
        found = self._climb(family, self._best, 1e-12)
        for _ in range(5):  # L-BFGS can stall on a slope, and then gets on by forgetting its curvatures
            if found.status == 1 or np.abs(found.jac).max() < 0.01:
                break
            found = self._climb(family, found.x, 1e-12)
        point, bounds = found.x, family.bounds(self._fastest)
        free = ~np.where(found.jac > 0, point <= bounds[:, 0], point >= bounds[:, 1])
        slope, axes = self._axes(family, point, free, np.zeros_like(free))
        # What a Newton step would gain. Along a flat axis, no step is longer than the bounds allow.
        still_to_gain = ((slope @ axes / np.maximum(np.linalg.norm(axes, axis=0) / 40, 1)) ** 2).sum() / 2
        generator, observation = family.values(point)

        # On the log scale an estimate of zero would seem exact, so it is looked at from just above zero.
        vanished = (point < _NEARLY_ZERO) & (~free | (np.linalg.norm(axes, axis=1) > 5)) & family.entrywise
        if vanished.any():
            point = np.where(vanished, _NEARLY_ZERO, point)
            axes = self._axes(family, point, free | vanished, vanished)[1]
        errors, here = [np.zeros_like(generator), np.zeros_like(observation)], family.values(point)
        for axis in axes.T:
            short = _STEP / np.linalg.norm(axis)
            moved = family.values(point + short * axis)
            errors = [
                np.hypot(sofar, (to - at) / short) for sofar, to, at in zip(errors, moved, here, strict=True)
            ]
        generator_error, observation_error = errors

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
            "parameters": len(point),
        }
