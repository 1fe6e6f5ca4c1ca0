"""Policy evaluation for a network of nodes, and its transpose, which says where units spend their lives.

The unknowns are indexed by node and hidden state. Wear runs mostly one way, so a large system is solved
state by state, from the last (the Gauss-Seidel method, by blocks). A chain that never steps back needs one
pass. For any other the passes are repeated, and GMRES speeds them up.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from .._plans.backup import STOP
from .._plans.problem import Problem
from .._shared.checks import Array, Indices
from .._shared.deadline import check_clock
from .linear import FixedPoint

_MOST_AT_ONCE = 2000  # unknowns up to which one system is quicker than one for each state
_SETTLED = 1e-12  # a relative change in a pass that is rounding error
_KRYLOV = 40  # passes between the restarts of GMRES


class Network:
    """Node i inspects after the interval `choices[i]`, and on reading j goes on to node `leads[i, j, l]`.

    It picks among the last axis at random, with the chances `shares[i, j, l]`.
    """

    def __init__(
        self, problem: Problem, choices: Indices, leads: Indices, shares: Array, deadline: float
    ) -> None:
        self._problem = problem
        self._choices = choices
        self._deadline = deadline
        self._count = len(leads)
        self._states = len(problem.initial)
        # A link is a pair of nodes. Several readings may take the same one.
        taken = (leads != STOP) & (shares > 0)
        node, reading, _ = np.nonzero(taken)
        links, link = np.unique(node * self._count + leads[taken], return_inverse=True)
        self._source, self._target = divmod(links, self._count)
        self._firsts = np.searchsorted(self._source, np.arange(self._count + 1))
        by_reading = np.zeros((len(links), len(problem.likelihoods)))
        np.add.at(by_reading, (link, reading), shares[taken])
        self._chances = problem.likelihoods.T @ by_reading.T  # in each state, of taking each link
        self._whole = self._at_once() if self._count * self._states <= _MOST_AT_ONCE else None
        self._stages = [] if self._whole else [self._staying(state) for state in range(self._states)]

    def plans(self, own: Array) -> Array:
        """The nodes' plans: what each earns itself (`own`), plus the plans of the nodes that it leads to."""
        if self._whole:
            return self._whole.solve(own.mT.reshape(-1, 2)).reshape(self._count, -1, 2).mT
        return self._settle(self._backward, own.transpose(2, 0, 1)).transpose(1, 2, 0).copy()

    def occupancy(self, start: Array) -> Array:
        """The expected number of times that a unit is at each node in each state, a row for each node."""
        if self._whole:
            return self._whole.solve(start.ravel(), transposed=True).reshape(start.shape)
        return self._settle(self._forward, start.T).T

    def _at_once(self) -> FixedPoint:
        size = self._count * self._states
        blocks = self._problem.moves[self._choices[self._source]] * self._chances.T[:, None]
        matrix = sparse.bsr_array((blocks, self._target, self._firsts), (size, size)).tocsr()
        matrix.eliminate_zeros()
        return FixedPoint(matrix, self._problem.inspections, self._deadline)

    def _staying(self, state: int) -> FixedPoint:
        """The equations among the nodes for as long as the unit stays in `state`."""
        check_clock(self._deadline)
        staying = self._problem.moves[:, state, state]
        chances = self._chances[state] * staying[self._choices[self._source]]
        matrix = sparse.csr_array((chances, self._target, self._firsts), (self._count, self._count))
        return FixedPoint(matrix, 1 / max(1 - staying.max(), np.finfo(float).eps), self._deadline)

    def _follow(self, state: int, amounts: Array, origin: Indices, goal: Indices) -> Array:
        """Carry the nodes' `amounts` along the links, one way or the other, on a reading in `state`."""
        carried = self._chances[state] * amounts[origin]
        return np.bincount(goal, carried, self._count).astype(float, copy=False)

    def _backward(self, own: Array, plans: Array) -> Array:
        """One pass for the plans, which are indexed [state, node, time or cost]."""
        moves = self._problem.moves
        plans = plans.copy()
        after = np.zeros(plans.shape)

        def read(state: int) -> None:
            after[state].T[:] = [self._follow(state, x, self._target, self._source) for x in plans[state].T]

        for state in range(self._states) if plans.any() else ():
            read(state)
        for state, stay in reversed(list(enumerate(self._stages))):
            after[state] = 0
            elsewhere = (moves[:, state] @ after.reshape(self._states, -1)).reshape(len(moves), -1, 2)
            plans[state] = stay.solve(own[state] + elsewhere[self._choices, np.arange(self._count)])
            read(state)
        return plans

    def _forward(self, start: Array, occupancy: Array) -> Array:
        """One pass for the occupancy, which is indexed [state, node]."""
        moves = self._problem.moves
        occupancy = occupancy.copy()
        for state, stay in enumerate(self._stages):
            occupancy[state] = 0
            arriving = (moves[:, :, state] @ occupancy)[self._choices, np.arange(self._count)]
            arriving = self._follow(state, arriving, self._source, self._target)
            occupancy[state] = stay.solve(start[state] + arriving, transposed=True)
        return occupancy

    def _settle(self, one_pass: Callable[[Array, Array], Array], known: Array) -> Array:
        """The fixed point of `one_pass`."""
        nothing = np.zeros(known.shape)
        answer = one_pass(known, nothing)
        if not np.tril(self._problem.model.deterioration.working, -1).any():
            return answer
        scale = np.abs(answer).max(axis=(0, 1)) + np.finfo(float).tiny  # time and cost have different units

        def unexplained(change: Array) -> Array:
            check_clock(self._deadline)
            return change - (one_pass(nothing, change.reshape(known.shape) * scale) / scale).ravel()

        operator = LinearOperator((known.size, known.size), unexplained, dtype=float)
        worst = np.inf
        while True:
            change = (one_pass(known, answer) - answer) / scale
            before = worst
            worst = np.abs(change).max()
            at_rounding = before / 2 < worst <= _SETTLED * self._problem.inspections
            if worst <= _SETTLED or at_rounding:
                return answer + change * scale
            step = gmres(operator, change.ravel(), rtol=_SETTLED, restart=_KRYLOV, maxiter=1)[0]
            answer = answer + step.reshape(known.shape) * scale
