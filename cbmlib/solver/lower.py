"""The lower bound: an easier problem on finitely many beliefs, which no real policy can beat.

This is the grid bound for a POMDP (Lovejoy, Operations Research 39, 1991), on a grid that grows where it
is needed. Each successor of a point b_i is written as a mixture of the points, b_i A_j = Σ_k w_ijk b_k.
A plan's value is linear in the belief, so no plan earns more at b_i than any prices v that satisfy

    v_i ≥ b_i F(L) r + Σ_j max{stop(b_i A_j), Σ_k w_ijk v_k}.

If a new unit then cannot profit at λ, λ is a lower bound. Chapter 6 has the proof. The mixtures only
make the bound tight: `_certify` makes it true, whatever they are. `growth` chooses them.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._plans.problem import Problem, values
from .._shared.checks import Array, Flags, Indices
from .._shared.deadline import check_clock
from .linear import FixedPoint

_MOST_POLICY_STEPS = 12  # policy iteration settles in a few; this guards against cycling on ties
_SETTLED = 0.05  # of the gap: a shortfall that is not worth another step


@dataclass(frozen=True)
class LowerProof:
    """Points, their values, and the mixtures of their successors, which together prove `bound`.

    At that price, no plan that starts with interval a earns more from state s than `by_interval[a, s]`.
    """

    bound: float
    points: Array
    values: Array
    weights: sparse.csr_array
    by_interval: Array

    def data(self, intervals: int, readings: int) -> dict[str, Any]:
        """The certificate's key ``lower``."""
        weights = self.weights.tocoo()
        successor = np.unravel_index(weights.row, (len(self.points), intervals, readings))
        return {
            "price": float(self.bound),
            "points": self.points.tolist(),
            "values": self.values.tolist(),
            "weights": np.array([*successor, weights.col, weights.data], dtype=object).T.tolist(),
        }


class _Mixed(NamedTuple):
    """The successors' mixtures: their weights, what is left over by state, and the price of overshoot."""

    weights: sparse.csr_array
    left: Array
    penalty: Array

    def paid(self, prices: Array) -> Array:
        """The whole price of each mixture, given those of the points."""
        points = self.weights.shape[1]
        corners = self.left.shape[1]
        return self.weights @ prices[:points] + self.left @ prices[:corners] + self.penalty


class Mixtures:
    """A set of points, and the lower `bound` that they prove.

    The points are the N corners, P0, and those added since. Successor r is mixed from the points
    `_basis[r]` with `_weights[r]`, and the corners make up what is left over. `_totals` holds each point's
    expected time and cost if the unit runs on, so its price at λ is λ time - cost.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._readings, self._n = problem.likelihoods.shape
        self._choices = len(problem.choices)
        self._rate = np.inf
        self.points: Array = np.empty((0, self._n))
        self.successors: Array = np.empty((0, self._n))
        self._weights: Array = np.empty((0, 0))  # as wide as the largest mixture
        self._basis: Indices = np.empty((0, 0), dtype=np.intp)
        self._totals: Array = np.empty((0, 2))
        self._visits: Array = np.empty(0)  # how often a unit is at each point
        self._appeal: Array = np.empty((0, self._choices))  # how much each interval matters at each point
        self._earned: Array = np.empty((0, self._choices))  # and its value there
        first = np.vstack([np.eye(self._n), problem.initial])
        self._add(first, first @ problem.never_replace.T, np.ones(len(first)))

        # No cycle costs less than a replacement alone, and none is longer on average than a whole life.
        obvious = problem.cheapest_cycle / problem.mean_life
        salvage = problem.model.costs.salvage
        most = obvious * problem.lives + salvage.max(initial=0) - salvage
        no_mixtures = sparse.csr_array((1, len(first)))
        by_interval = np.tile(most, (self._choices, 1))
        self.proof = LowerProof(obvious, first, np.zeros(len(first)), no_mixtures, by_interval)

    @property
    def bound(self) -> float:
        return self.proof.bound

    def _prices(self, rate: float) -> Array:
        return self._totals @ [rate, -1]

    def _add(self, points: Array, totals: Array, visits: Array) -> None:
        after = self._problem.successors(points)
        unmixed = len(after), self._weights.shape[1]
        self.points = np.concatenate([self.points, points])
        self._totals = np.concatenate([self._totals, totals])
        self._visits = np.concatenate([self._visits, visits])
        self._appeal = np.concatenate([self._appeal, np.ones((len(points), self._choices))])
        self.successors = np.concatenate([self.successors, after]) if len(self.successors) else after
        self._weights = np.concatenate([self._weights, np.zeros(unmixed)])
        self._basis = np.concatenate([self._basis, np.zeros(unmixed, dtype=np.intp)])

    def _measure_mixtures(self) -> _Mixed:
        rows = np.arange(len(self._weights) + 1) * self._weights.shape[1]
        shape = len(self._weights), len(self.points)
        weights = sparse.csr_array((self._weights.ravel(), self._basis.ravel(), rows), shape, copy=True)
        weights.eliminate_zeros()
        if not weights.nnz:  # the successors alone can be too large to copy
            return _Mixed(weights, self.successors, np.zeros(len(self.successors)))
        left = self.successors - weights @ self.points
        return _Mixed(weights, np.maximum(left, 0), np.maximum(-left, 0) @ self._overshoot_prices())

    def _overshoot_prices(self) -> Array:
        """No plan loses more than it would by collecting every negative reward until failure."""
        problem = self._problem
        inspecting = problem.model.costs.inspection / problem.choices[0]
        losses = np.maximum(inspecting - values(problem.flows, self.bound), 0)
        return np.linalg.solve(-problem.model.deterioration.working, losses)

    def solve(self, upper: float, enough: float, deadline: float) -> None:
        """Policy iteration for the easier problem, with the mixtures held fixed. Raises `bound`.

        It ends once what is left to gain is small beside the relative gap `enough`.
        """
        problem = self._problem
        n = self._n
        self._mixed = self._measure_mixtures()
        own = np.einsum("pn,acn->pac", self.points, problem.to_inspection)
        margin = problem.curve.error * self.successors.sum(axis=1)
        rate = min(self._rate, upper)
        for step in range(_MOST_POLICY_STEPS):
            check_clock(deadline)
            going_on = self._mixed.paid(self._prices(rate))
            stopping, delays = problem.curve.best_above(self.successors, rate, going_on - margin)
            self._earned = problem.by_choice(self.points, np.maximum(stopping + margin, going_on), rate)
            lost = self._certify(rate, own[:, :, 0], self._earned)
            if step and lost <= _SETTLED * enough * rate:
                break
            stop = stopping + margin >= going_on
            equations = self._evaluate(own, stop, delays, margin, deadline)
            duration, cost = self._totals[n]
            rate = max(self.bound, min(upper, (problem.installation + cost) / duration))
        start = np.eye(1, len(self._visits), n)[0]
        self._visits = np.abs(equations.solve(start, self._visits, transposed=True))
        self._rate = rate

    def _stopping_totals(self, rows: Indices, delays: Array, margin: Array) -> Array:
        """The time and cost of stopping at the successors `rows`, with the curve's error in their favour."""
        totals = np.zeros((len(rows), 2))
        later = delays[rows] > 0
        plans = self._problem.curve.plans(delays[rows[later]])
        totals[later] = np.einsum("rcn,rn->rc", plans, self.successors[rows[later]])
        totals[:, 1] -= margin[rows]
        return totals

    def _evaluate(self, own: Array, stop: Flags, delays: Array, margin: Array, deadline: float) -> FixedPoint:
        """Set the points' totals to those of the policy `stop`, and give the equations that they solve."""
        count = len(self.points)
        chosen = np.arange(count), self._earned.argmax(axis=1)
        rows = np.arange(len(stop)).reshape(count, self._choices, -1)[chosen].ravel()
        going = ~stop[rows, None]
        # A point moves on to the corners, by what its mixtures leave over, and to the points in them.
        to_corners = (self._mixed.left[rows] * going).reshape(count, -1, self._n).sum(axis=1)
        chances = np.hstack([to_corners, (self._weights[rows] * going).reshape(count, -1)])
        targets = np.hstack([np.indices(to_corners.shape)[1], self._basis[rows].reshape(count, -1)])
        firsts = np.arange(count + 1) * chances.shape[1]
        moves = sparse.csr_array((chances.ravel(), targets.ravel(), firsts), (count, count))
        moves.eliminate_zeros()
        moves.sum_duplicates()
        equations = FixedPoint(moves, self._problem.inspections, deadline)
        fixed = np.outer(self._mixed.penalty[rows], [0, -1])
        fixed[stop[rows]] = self._stopping_totals(rows[stop[rows]], delays, margin)
        known = own[chosen] + fixed.reshape(count, -1, 2).sum(axis=1)
        self._totals = equations.solve(known, self._totals)
        return equations

    def _certify(self, rate: float, durations: Array, earned: Array) -> float:
        """Lower λ until the prices satisfy the Bellman inequality and a new unit cannot profit."""
        problem = self._problem
        n = self._n
        claimed = self._prices(rate)
        claimed[n] = np.minimum(claimed[n], problem.installation)
        residual = ((earned - claimed[:, None]) / durations).max()
        early = problem.curve.best(problem.initial[None], rate)[0][0] + problem.curve.error
        shortest_cycle = problem.cheapest_cycle / rate
        lost = float(np.max([0, residual, (early - problem.installation) / shortest_cycle]))
        if rate - lost > self.bound:
            by_interval = (earned - lost * durations)[:n].T
            self.proof = LowerProof(rate - lost, self.points, claimed, self._mixed.weights, by_interval)
        return lost
