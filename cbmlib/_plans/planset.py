"""A value function as a finite set of plans, with fast forms of T and of the comparison in Theorem 3."""

from dataclasses import dataclass

import numpy as np

from .._shared.checks import Array, Indices
from .backup import decide
from .problem import Problem, best_plan, values

_TIE = 1e-12  # of the installation cost: a difference that is rounding error
_CHEAP = 10**5  # products for a belief, up to which the interval too is chosen by looking ahead


@dataclass(frozen=True, eq=False)
class PlanSet:
    """The better of stopping and of following the best of `plans`, when time is worth `cost_rate`.

    `first_choices` has the interval that each plan starts with, if the plans lead only to one another.
    `finished` says that they come from a solve that got close enough to the optimum.
    """

    problem: Problem
    cost_rate: float
    plans: Array
    first_choices: Indices | None = None
    finished: bool = False

    @property
    def tie(self) -> float:
        """Rewards that differ by less than this are equal."""
        return _TIE * self.problem.model.costs.installation

    def value(self, beliefs: Array) -> Array:
        return self.problem.value(beliefs, self.plans, self.cost_rate)

    def stop(self, beliefs: Array) -> tuple[Array, Array]:
        """The best reward from replacing before the next inspection, and the delay that earns it."""
        return self.problem.curve.best(beliefs, self.cost_rate)

    def go_on(self, beliefs: Array) -> Array:
        """The reward from running to the next inspection, with a column for each interval."""
        return self.problem.going_on(beliefs, self.plans, self.cost_rate)

    def go_on_against(self, beliefs: Array, stop: Array) -> tuple[Array, Array]:
        """Enough of `go_on` to compare it with `stop`, and the interval to go on for.

        Looking one inspection ahead means valuing every successor, and two bounds mostly make that needless.
        Going on is worth at least the best plan, if the plans lead only to one another. It is worth at most
        what it would be if the inspection showed the state.
        """
        problem = self.problem
        go_on = np.full(len(beliefs), -np.inf)
        choice = np.zeros(len(beliefs), dtype=np.intp)
        compare_intervals = len(problem.choices) > 1 and problem.successor_size * len(self.plans) <= _CHEAP
        if self.first_choices is not None and not compare_intervals:
            go_on, plan = best_plan(beliefs, self.plans, self.cost_rate)
            choice = self.first_choices[plan]
        surely_better = (go_on + self.tie >= stop) & (go_on > 0)
        surely_worse = self._ceiling(beliefs) + self.tie < stop
        unsettled = np.flatnonzero(~surely_better & ~surely_worse)
        if len(unsettled):
            by_choice = self.go_on(beliefs[unsettled])
            go_on[unsettled] = by_choice.max(axis=1)
            latest_if_tied = self.tie * np.arange(len(problem.choices))
            choice[unsettled] = (by_choice + latest_if_tied).argmax(axis=1)
        return go_on, problem.choices[choice]

    def _ceiling(self, beliefs: Array) -> Array:
        """The most that going on can be worth."""
        problem = self.problem
        best_by_state = values(self.plans, self.cost_rate).max(axis=0, initial=0)
        best_by_state = np.maximum(best_by_state, problem.curve.ceiling(self.cost_rate))
        by_choice = values(problem.to_inspection, self.cost_rate) + problem.moves @ best_by_state
        return (beliefs @ by_choice.T).max(axis=1)

    def backed_up(self, points: Array) -> "PlanSet":
        """T of this function, for one interval: exact at `points`, and from below between them."""
        problem = self.problem
        decisions = decide(problem, points, self.plans, self.cost_rate, deadline=np.inf)
        new = decisions[decisions.different()].plans(problem, self.plans if len(self.plans) else None)
        # Old plans stay where they are still best, so the iterates rise at every point and must settle.
        plans = np.concatenate([new, self.plans])
        _, winners = best_plan(points, plans, self.cost_rate)
        return PlanSet(problem, self.cost_rate, plans[np.unique(winners)])
