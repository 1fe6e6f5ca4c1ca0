"""Cheap mixtures of points for many beliefs, by linear programs that are kept small.

A belief gives weight to few states, and mixes well only from points near it. So beliefs that lie close
together are solved as a batch, on their states and their neighbours alone. What a mixture leaves over in a
state is priced as that state's corner, and what it overshoots at the most that a plan can lose there.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._shared.checks import Array, Indices
from .simplex import cheapest

_BATCH = 384  # beliefs: enough to spread NumPy's overhead, and few enough to share neighbours
_NEIGHBOURS = 200
_NEAREST = 1e-6  # a distance below which one point is as good as another


@dataclass(frozen=True)
class Market:
    """What can be mixed, and at what price. The first N points are the corners."""

    points: Array
    prices: Array
    overshoot: Array

    def price(self, beliefs: Array, basis: Indices, weights: Array) -> Array:
        """The whole price of each mixture, with what it leaves over and what it overshoots."""
        left = beliefs - (weights[:, None] @ self.points[basis])[:, 0]
        corners = self.prices[: len(self.overshoot)]
        mixed = np.einsum("rb,rb->r", weights, self.prices[basis])
        return mixed + np.maximum(left, 0) @ corners + np.maximum(-left, 0) @ self.overshoot


def mixtures(
    market: Market, beliefs: Array, slack: Array, tail: float
) -> Iterator[tuple[Indices, Indices, Array]]:
    """Batch by batch: which beliefs, the points that each is mixed from, and their weights.

    A mixture may cost about `slack` more than the cheapest. States with less than `tail` are left over.
    """
    roots = np.sqrt(beliefs)
    point_roots = np.sqrt(market.points)
    for rows in _batches(roots, np.arange(len(beliefs))):
        states = np.flatnonzero(beliefs[rows].max(axis=0) > tail)
        near = _neighbours(point_roots, roots[rows])
        columns = market.points[near]
        eye = np.eye(len(states))
        beyond = np.delete(columns, states, axis=1) @ np.delete(market.overshoot, states)
        prices = np.r_[market.prices[states], market.overshoot[states], market.prices[near] + beyond]
        nearness = np.ones((len(rows), len(prices)))
        nearness[:, 2 * len(states) :] = 1 / (1 + _NEAREST - roots[rows] @ point_roots[near].T)
        columns = np.vstack([eye, -eye, columns[:, states]])
        basis, weights = cheapest(columns, prices, beliefs[rows][:, states], nearness, slack[rows])
        basis -= 2 * len(states)  # the corners are implied by what is left over
        yield rows, np.append(near, 0)[np.maximum(basis, -1)], weights * (basis >= 0)


def _batches(roots: Array, rows: Indices) -> Iterator[Indices]:
    """Halve the beliefs along their longest direction until each part is small."""
    if not len(rows):
        return
    if len(rows) <= _BATCH:
        yield rows
        return
    part = roots[rows]
    one_end = part[(part @ part.mean(axis=0)).argmin()]
    other_end = part[(part @ one_end).argmin()]
    centred = part - part.mean(axis=0)
    direction = centred @ (one_end - other_end) @ centred  # a step towards the first principal component
    for half in np.array_split(rows[np.argsort(centred @ direction, kind="stable")], 2):
        yield from _batches(roots, half)


def _neighbours(point_roots: Array, roots: Array) -> Indices:
    """The points, other than corners, that are nearest to any of the beliefs, in Hellinger's distance."""
    corners = roots.shape[1]
    if len(point_roots) <= corners + _NEIGHBOURS:
        return np.arange(corners, len(point_roots))
    affinity = (roots @ point_roots[corners:].T).max(axis=0)
    return corners + np.argpartition(-affinity, _NEIGHBOURS)[:_NEIGHBOURS]
