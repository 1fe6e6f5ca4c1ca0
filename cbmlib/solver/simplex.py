"""The revised simplex method, on many small linear programs at once.

Each asks for the cheapest way to write a belief as a mixture of columns:

    minimise w · prices   subject to   w @ columns = belief,  w ≥ 0.

The first columns are the corners, so the belief's own entries are a mixture to start from. Every pivot
keeps the mixture exact and lowers its price, so the method may stop at any time.
"""

import numpy as np

from .._shared.checks import Array, Flags, Indices

_SMALLEST_PIVOT = 1e-9  # of a belief's mass; dividing by less would wreck the inverse
_TIE = 1e-15  # added to every weight in the ratio test, so that ties go to large pivots
_PIVOTS_PER_STATE = 4


class _Programs:
    """The programs still being worked on. They run along each array's last axis, where NumPy is fastest."""

    def __init__(self, beliefs: Array, corner_prices: Array, nearness: Array, slack: Array) -> None:
        count, states = beliefs.shape
        self.number = np.arange(count)
        self.weights = beliefs.T.copy()
        self.slack = slack
        self.basis = np.repeat(np.arange(states)[:, None], count, axis=1)
        self.inverse = np.repeat(np.eye(states)[:, :, None], count, axis=2)
        self.dual = np.repeat(np.append(corner_prices, 1)[:, None], count, axis=1)
        self.nearness = nearness

    def keep(self, kept: Flags) -> None:
        self.nearness = self.nearness[kept]
        for name in "number", "weights", "slack", "basis", "inverse", "dual":
            setattr(self, name, getattr(self, name).compress(kept, axis=-1))

    def entering(self, table: Array) -> tuple[Indices, Array]:
        """The column that each program should take in, and what it saves for each unit of weight."""
        appeal = self.dual.T @ table
        appeal *= self.nearness
        enter = appeal.argmax(axis=1)
        at = np.arange(len(appeal)), enter
        return enter, appeal[at] / self.nearness[at]

    def pivot(self, enter: Indices, column: Array, saving: Array) -> None:
        """Swap `column` in for the member of the basis whose weight runs out first."""
        direction = np.einsum("ir,ijr->jr", column, self.inverse)
        usable = direction > _SMALLEST_PIVOT
        room = np.where(usable, (self.weights + _TIE) / np.maximum(direction, _SMALLEST_PIVOT), np.inf)
        at = room.argmin(axis=0), np.arange(len(enter))
        going = usable[at]
        scale = going / np.maximum(direction[at], _SMALLEST_PIVOT)
        direction[at] -= 1
        leaving = np.ascontiguousarray(self.inverse[:, at[0], at[1]]) * scale
        self.weights = np.maximum(self.weights - self.weights[at] * scale * direction, 0)
        self.inverse -= leaving[:, None] * direction
        self.dual[:-1] -= leaving * saving
        self.basis[at] = np.where(going, enter, self.basis[at])


def cheapest(
    columns: Array, prices: Array, beliefs: Array, nearness: Array, slack: Array
) -> tuple[Indices, Array]:
    """For each belief r, a cheap mixture `weights[r] @ columns[basis[r]]`: gives the bases and weights.

    Savings are weighted by `nearness[r]`, since far columns allow only tiny steps. A mixture is finished
    once the column to take in would save less than `slack[r]`.
    """
    states = columns.shape[1]
    table = np.vstack([columns.T, -prices])
    live = _Programs(beliefs, prices[:states], nearness, slack)
    basis = live.basis.copy()
    weights = live.weights.copy()
    for _ in range(_PIVOTS_PER_STATE * states):
        enter, saving = live.entering(table)
        going = saving > live.slack
        if not going.all():
            basis[:, live.number] = live.basis
            weights[:, live.number] = live.weights
            live.keep(going)
            enter = enter[going]
            saving = saving[going]
            if not len(enter):
                break
        live.pivot(enter, table[:-1].take(enter, axis=1), saving)
    basis[:, live.number] = live.basis
    weights[:, live.number] = live.weights
    return basis.T, weights.T
