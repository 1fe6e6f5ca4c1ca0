"""The operator T of chapter 4 and its iterates, at a fixed λ.

`operator` is T as the paper writes it. The iterates use a fast form of it from `_plans`, which holds a
convex function as a finite set of plans. The tests compare the two.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import filter, reward
from ._plans.planset import PlanSet
from ._plans.problem import Problem, refuse_timed
from ._shared import checks
from ._shared.chain import move_and_stay
from ._shared.checks import Array
from ._shared.summary import printable
from ._shared.threads import one_thread
from .model import Model

__all__ = ["Branches", "ValueFunction", "iterates", "modulus", "operator", "value_function"]

_ACCURACY = 1e-10


def operator(model: Model, cost_rate: float, function: Callable[[Array], Array], beliefs: ArrayLike) -> Array:
    """T(W) of (25) at `beliefs`, for any `function` W that takes beliefs, a row each."""
    curve = _problem(model, cost_rate).curve
    rows, shape = checks.beliefs(beliefs, model.deterioration.states)

    # Equation (25): the better of stopping after the best delay, and going on to the next inspection.
    stop, _ = curve.best(rows, cost_rate)  # the largest b F(t) r, for t from 0 to L
    go_on = [_go_on(model, cost_rate, function, rows, interval) for interval in model.choices]
    return np.max([stop, *go_on], axis=0).reshape(shape)[()]


def _go_on(
    model: Model, cost_rate: float, function: Callable[[Array], Array], beliefs: Array, interval: float
) -> Array:
    """The reward until the next inspection, plus the mean of W after it. The paper's inspections are free."""
    until_then = beliefs @ reward.integral(model, cost_rate, interval)
    next_beliefs, chances = filter.next_beliefs(model.deterioration, beliefs, interval)
    worth = np.zeros(chances.shape)
    worth[chances > 0] = function(next_beliefs[chances > 0])
    return until_then + (chances * (worth - model.costs.inspection)).sum(axis=1)


def modulus(model: Model) -> float:
    """β of Lemma 3: the largest probability, over the states, of surviving the shortest interval."""
    move, _ = move_and_stay(model.deterioration.working, model.choices[0])
    return float(move.sum(axis=1).max())


class Branches(NamedTuple):
    """The two sides of (24) at each belief."""

    stop: Array
    """V̄¹, the best reward from replacing before the next inspection."""
    delay: Array
    """τ*, which is when to replace, to earn `stop`."""
    go_on: Array
    """V̄², the reward from running to the next inspection, at the best interval if there is a choice."""


class ValueFunction:
    """A convex function of the belief: the best of stopping now or later, and of a finite set of plans.

    It comes from :func:`iterates`, :func:`value_function` or ``policy.value``. Call it with a belief, or
    with an array of beliefs, a row each. Real plans earn these values, so they never exceed V̄.
    """

    def __init__(self, model: Model, plans: PlanSet) -> None:
        self.model = model
        self.cost_rate = plans.cost_rate
        self._planset = plans

    def __call__(self, beliefs: ArrayLike) -> Array:
        rows, shape = checks.beliefs(beliefs, self.model.deterioration.states)
        return self._planset.value(rows).reshape(shape)[()]

    def branches(self, beliefs: ArrayLike) -> Branches:
        """Both sides of (24), with this function as the value after the next inspection."""
        rows, shape = checks.beliefs(beliefs, self.model.deterioration.states)
        stop, delay = self._planset.stop(rows)
        go_on = self._planset.go_on(rows).max(axis=1)
        return Branches(*(side.reshape(shape)[()] for side in (stop, delay, go_on)))

    def __repr__(self) -> str:
        return printable(f"Value function at λ = {self.cost_rate:.6g}")


def plans_of(function: ValueFunction) -> PlanSet:
    """The plans behind a value function, for the rest of the library."""
    return function._planset


def iterates(model: Model, cost_rate: float, *, points: int = 1000) -> Iterator[tuple[ValueFunction, float]]:
    """V̄n for n = 1, 2, ... without end, each with its distance from the one before; V̄0 is 0.

    T is applied, and the distance measured, at about `points` beliefs: a lattice and a reachable sample.
    """
    refuse_timed(model, "iterates")
    problem = _problem(model, cost_rate)
    grid = problem.spread(checks.whole("points", points, 2, 10**5))
    plans = PlanSet(problem, cost_rate, np.empty((0, *problem.flows.shape)))
    before: Array = np.zeros(len(grid))
    while True:
        function = ValueFunction(model, plans)
        now = function(grid)
        yield function, float(np.abs(now - before).max())
        plans = plans.backed_up(grid)  # T, in its fast form
        before = now


@one_thread
def value_function(model: Model, cost_rate: float, *, points: int = 1000) -> ValueFunction:
    """V̄ of (26): the limit of :func:`iterates`."""
    refuse_timed(model, "value_function")
    settled = _ACCURACY * model.costs.installation
    return next(
        function for function, change in iterates(model, cost_rate, points=points) if change <= settled
    )


def _problem(model: Model, cost_rate: float) -> Problem:
    checks.kind("model", model, Model)
    return Problem(model, _ACCURACY, largest_rate=checks.number("cost_rate", cost_rate))
