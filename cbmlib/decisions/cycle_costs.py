"""What a cycle costs, if it ends at a given age. Costs that depend on the hidden state are expectations."""

import numpy as np

from .._shared.checks import Array, Flags, Indices
from .._shared.drift import Drift
from ..model import Model
from .completion import Histories
from .cycles import Cycles
from .schedules import Schedule

_ROUNDING = 1e-9
_FAINT = 1e-3  # of the slowest rate of leaving; keeps the cost's block of the matrix from growing


class CycleCosts:
    """Prices cycles with the belief carried from the last row to the very moment that they end."""

    def __init__(self, model: Model, histories: Histories) -> None:
        self._costs, self.histories, wear = model.costs, histories, model.deterioration
        self._rows = rows = histories.coded.rows
        self._by_state = any(
            np.ptp(cost) for cost in (model.costs.failure, model.costs.operating, model.costs.salvage)
        )
        if self._by_state:
            # The corner of exp([[Q, C], [0, Q]] t) integrates the costs C along the paths that survive.
            self._scale = _FAINT / wear.mean_lives.max() / (model.costs.operating.max() or 1)
            running = np.diag(model.costs.operating * self._scale)
            self._drift = Drift(np.block([[wear.working, running], [0 * running, wear.working]]))
            self._failure_rates = wear.failure_rates
            self._beliefs = histories.coded.filter()[0]
            earlier = np.arange(len(rows.age)) - ~rows.first
            spent = np.cumsum(self._onward(earlier, rows.gaps, np.zeros(len(earlier), dtype=bool))[0])
            self._spent = spent - spent[rows.first][rows.unit]

    def _onward(self, row: Indices, time: Array, failed: Flags) -> tuple[Array, Array]:
        """From some rows on: the running cost over `time`, and the cost of then failing or being replaced."""
        start = np.pad(self._beliefs[row], ((0, 0), (0, self._beliefs.shape[1])))
        belief, gathered = np.split(self._drift.carry(start, time)[0], 2, axis=1)
        can_fail = failed & (belief @ self._failure_rates > 0)
        weights = np.where(can_fail[:, None], self._failure_rates, 1)
        belief, total = belief * weights, (belief * weights).sum(axis=1)
        ending = np.where(failed, belief @ self._costs.failure, -belief @ self._costs.salvage)
        return (gathered * weights).sum(axis=1) / total / self._scale, ending / total

    def cycles(self, planned: Array, visits: Schedule | None = None, *, roughly: bool = False) -> Cycles:
        """How each unit's cycle ends, if it is to be replaced at `planned`, which may have a row per rule.

        `roughly` takes the belief at the last row, which is enough to compare many rules.
        """
        past, costs = self.histories, self._costs
        time = np.minimum(planned, past.ends)
        runs_on = planned > past.ends * (1 + _ROUNDING)
        outlived = past.for_condition & runs_on
        seen_to_fail = past.failed & (planned >= past.ends)
        failed = seen_to_fail | outlived
        cost = np.zeros(time.shape)
        if not self._by_state:
            cost += costs.operating[0] * time + np.where(failed, costs.failure[0], -costs.salvage[0])
        else:
            row = _count_until(self._rows.unit, self._rows.age, time) - 1 - seen_to_fail
            row = np.maximum(row, 0) + np.flatnonzero(self._rows.first)
            since = time - self._rows.age[row]
            if roughly:
                operating, failure, salvage = (
                    self._beliefs @ each for each in (costs.operating, costs.failure, costs.salvage)
                )
                cost += operating[row] * since + np.where(failed, failure[row + seen_to_fail], -salvage[row])
            else:
                cost += np.add(*self._onward(row, since, failed))
            cost += self._spent[row]
        if visits is not None and costs.inspection:
            cost += costs.inspection * _count_until(visits.unit, visits.age, time)
        censored = runs_on & ~failed
        weight = past.coded.records.lives.weight
        return Cycles(time, costs.installation + cost, failed, censored, past.entry, outlived, weight)


def _count_until(unit: Indices, age: Array, until: Array) -> Indices:
    """How many of each unit's ages are at most its own in `until`, whose last axis is the unit."""
    keys, units = np.sort(unit + 1j * age), np.arange(until.shape[-1])  # complex numbers sort as pairs
    return np.searchsorted(keys, units + 1j * until, side="right") - np.searchsorted(keys.real, units)
