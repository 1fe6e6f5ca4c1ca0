"""Costs that depend on the hidden state, as expectations under the belief."""

import numpy as np

from ..._shared.chain import normalise
from ..._shared.checks import Array, Flags, Indices
from ..._shared.drift import Drift
from ...model import Model
from ..fitting.coding import CodedRecords

_FAINT = 1e-3  # of the slowest rate of leaving; keeps the cost's block of the matrix from growing


class CostsByState:
    """Expected costs, with the belief carried from the last row to the very moment that a cycle ends."""

    def __init__(self, model: Model, coded: CodedRecords) -> None:
        wear = model.deterioration
        rows = coded.rows
        self._costs = model.costs
        self._rows = rows
        self._failure_rates = wear.failure_rates
        self._beliefs = coded.filter()[0]
        # The corner of exp([[Q, C], [0, Q]] t) integrates the costs C along the paths that survive.
        self._scale = _FAINT / wear.mean_lives.max() / (model.costs.operating.max() or 1)
        running = np.diag(model.costs.operating * self._scale)
        self._drift = Drift(np.block([[wear.working, running], [0 * running, wear.working]]))
        earlier = np.arange(len(rows.age)) - ~rows.first
        in_gap, _ = self._onward(earlier, rows.gaps, np.zeros(len(earlier), dtype=bool))
        spent = np.cumsum(in_gap)
        self._spent = spent - spent[rows.first][rows.unit]  # by each unit, up to each of its rows

    def until(self, time: Array, failed: Flags, seen_to_fail: Flags, roughly: bool) -> Array:
        """The cost of running each unit until its `time`, and of then failing or being replaced."""
        rows = self._rows
        costs = self._costs
        working_rows = count_until(rows.unit, rows.age, time) - seen_to_fail
        row = np.flatnonzero(rows.first) + np.maximum(working_rows - 1, 0)
        since = time - rows.age[row]
        if roughly:
            running: Array = (self._beliefs @ costs.operating)[row] * since
            failure = (self._beliefs @ costs.failure)[row + seen_to_fail]
            ending = np.where(failed, failure, -(self._beliefs @ costs.salvage)[row])
        else:
            running, ending = self._onward(row, since, failed)
        return running + ending + self._spent[row]

    def _onward(self, row: Indices, time: Array, failed: Flags) -> tuple[Array, Array]:
        """From some rows on: the running cost over `time`, and the cost of then failing or being replaced."""
        start = np.pad(self._beliefs[row], ((0, 0), (0, self._beliefs.shape[1])))
        belief, gathered = np.split(self._drift.carry(start, time)[0], 2, axis=1)
        can_fail = failed & (belief @ self._failure_rates > 0)
        likelihood = np.where(can_fail[:, None], self._failure_rates, 1)
        belief, chance = normalise(belief * likelihood)
        running = (gathered * likelihood).sum(axis=1) / chance / self._scale
        return running, np.where(failed, belief @ self._costs.failure, -belief @ self._costs.salvage)


def typical_failure_cost(model: Model) -> float:
    """What failing adds to a cycle, over being replaced, averaged over the states that units fail from."""
    wear = model.deterioration
    time_in_state = np.linalg.solve(-wear.working.T, wear.initial)
    fails_from = np.maximum(time_in_state * wear.failure_rates, 1e-300)
    return float(np.average(model.costs.failure + model.costs.salvage, weights=fails_from).clip(0))


def count_until(unit: Indices, age: Array, until: Array) -> Indices:
    """How many of each unit's ages are at most its own in `until`, whose last axis is the unit."""
    pairs = np.sort(unit + 1j * age)  # complex numbers sort by unit, and then by age
    units = np.arange(until.shape[-1])
    return np.searchsorted(pairs, units + 1j * until, side="right") - np.searchsorted(pairs.real, units)
