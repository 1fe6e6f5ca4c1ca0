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


class Controller:
    """The best controller so far: the `plans` of its nodes and its `cost_rate`.

    `candidates` are the best plans met anywhere. They steer the search and need not form a controller.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.plans = self.candidates = problem.never_replace[None]
        self.cost_rate = self._without_inspection = problem.best_before_inspection()[0]

    def improve(self, successors: Array, deadline: float) -> None:
        """One round of policy iteration, at the beliefs whose `successors` are given."""
        problem, rate = self._problem, self.cost_rate
        readings = len(problem.likelihoods)
        stopping, delays = problem.curve.best(successors, rate)

        def choose(rows: Indices, plans: Array) -> tuple[Indices, Array]:
            check_clock(deadline)
            going_on, node = best_plan(successors[rows], plans, rate)
            stop = stopping[rows] >= going_on
            return np.where(stop, _STOP, node), delays[rows] * stop

        # Back up. Beliefs that make the same choices share one node.
        node, delay = choose(np.arange(len(successors)), self.candidates)
        keep = distinct(np.hstack([node.reshape(-1, readings), delay.reshape(-1, readings)]))
        rows = (keep[:, None] * readings + np.arange(readings)).ravel()
        afterwards = np.where(node[rows, None, None] == _STOP, 0, self.candidates[node[rows]])
        backed_up = problem.continue_with(afterwards + problem.stop_plans(delay[rows]))

        # Close: point the new nodes at one another.
        node, delay = choose(rows, backed_up)
        own = problem.continue_with(problem.stop_plans(delay))
        closed = _evaluate(problem, own, node.reshape(-1, readings), backed_up, deadline)
        duration, cost = (closed @ problem.initial).T
        cost_rate = min(float(((problem.installation + cost) / duration).min()), self._without_inspection)
        if cost_rate <= rate * (1 + 1e-13):
            self.plans, self.cost_rate = closed, cost_rate
        pool = np.concatenate([closed, backed_up, self.candidates])
        check_clock(deadline)
        self.candidates = pool[np.unique(best_plan(successors, pool, self.cost_rate)[1])]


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
