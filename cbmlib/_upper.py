"""The upper bound: a finite controller, whose exact cost rate the optimum cannot exceed.

Each node of the controller runs to the next inspection. Each reading then leads to a node, or to
replacement after a delay.
"""

import numpy as np
from scipy import sparse

from ._checks import Array, Indices
from ._linear import check_clock, fixed_point
from ._problem import Problem, best_plan, distinct

_STOP = -1
_LONGEST_WAIT = 5000


class Controller:
    """A growing controller. Node i has the plan `plans[i]`, and on reading j leads to node `_next[i, j]`.

    `candidates` are the plans that are best somewhere; the other nodes stay because those lead to them.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.cost_rate = problem.best_before_inspection()[0]
        # To begin with: never replace, or replace at the first, second, third, ... inspection.
        plans = [problem.never_replace, problem.one_interval]
        for _ in range(int(min(2 * problem.inspections, _LONGEST_WAIT))):
            plans.append(problem.one_interval + plans[-1] @ problem.move.T)
        self.plans = np.array(plans)
        self._next = np.tile(np.r_[0, _STOP, 1 : len(plans) - 1][:, None], len(problem.likelihoods))
        self._best = np.arange(len(plans))
        self._lower_cost_rate()

    @property
    def candidates(self) -> Array:
        return self.plans[self._best]

    def _lower_cost_rate(self) -> None:
        """Dinkelbach's step: the cost rate of the best node for a new unit is the next λ."""
        duration, cost = (self.plans @ self._problem.initial).T
        self.cost_rate = min(self.cost_rate, float(((self._problem.installation + cost) / duration).min()))

    def improve(self, beliefs: Array, deadline: float) -> None:
        """One round of policy iteration at `beliefs`."""
        problem, rate, old = self._problem, self.cost_rate, len(self.plans)
        readings, successors = len(problem.likelihoods), problem.successors(beliefs)
        stopping, delays = problem.curve.best(successors, rate)

        def choose(rows: Indices, plans: Array) -> tuple[Indices, Array]:
            going_on, node = best_plan(successors[rows], plans, rate, deadline)
            stop = stopping[rows] >= going_on
            return np.where(stop, _STOP, node), delays[rows] * stop

        # Back up. Beliefs that make the same choices share one new node.
        node, delay = choose(np.arange(len(successors)), self.candidates)
        keep = distinct(np.hstack([node.reshape(-1, readings), delay.reshape(-1, readings)]))
        rows = (keep[:, None] * readings + np.arange(readings)).ravel()
        to_old = np.where(node[rows] == _STOP, _STOP, self._best[node[rows]])
        afterwards = self.plans[to_old] * (to_old != _STOP)[:, None, None]
        backed_up = problem.continue_with(afterwards + problem.stop_plans(delay[rows]))

        # Close: a copy of the new nodes that lead to one another looks ahead without end.
        node, delay = choose(rows, backed_up)
        own = problem.continue_with(problem.stop_plans(delay))
        closed = _evaluate(problem, own, node.reshape(-1, readings), backed_up, deadline)
        to_new = np.where(node == _STOP, _STOP, node + old)

        self.plans = np.concatenate([self.plans, closed, backed_up])
        self._next = np.concatenate([self._next, to_new.reshape(-1, readings), to_old.reshape(-1, readings)])
        self._lower_cost_rate()
        self._prune(np.concatenate([beliefs, successors]), deadline)

    def _prune(self, beliefs: Array, deadline: float) -> None:
        """Keep the nodes that are best at some belief, and all that they lead to."""
        best = np.unique(best_plan(beliefs, self.plans, self.cost_rate, deadline)[1])
        kept, found = np.zeros(len(self.plans) + 1, dtype=bool), best
        kept[_STOP] = True
        while len(found):
            kept[found] = True
            found = np.unique(self._next[found])
            found = found[~kept[found]]
        number = np.append(np.cumsum(kept[:-1]) - 1, _STOP)
        self.plans, self._next, self._best = self.plans[kept[:-1]], number[self._next[kept[:-1]]], number[best]


def _evaluate(problem: Problem, own: Array, node: Indices, guess: Array, deadline: float) -> Array:
    """The plans of all nodes: what each earns itself (`own`), plus the plans of the nodes it leads to."""
    count, states = len(own), len(problem.move)
    shape = count * states, count * states
    source, reading = np.nonzero(node != _STOP)
    here, there = (index[:, None] * states + np.arange(states) for index in (source, node[source, reading]))
    read = sparse.csr_array((problem.likelihoods[reading].ravel(), (here.ravel(), there.ravel())), shape)
    blocks = np.tile(problem.move, (count, 1, 1))
    move = sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1)), shape).tocsr()
    move.eliminate_zeros()
    known, guess = (plans.mT.reshape(-1, 2) for plans in (own, guess))
    return fixed_point([move, read], known, guess, problem.inspections, deadline).reshape(count, -1, 2).mT
