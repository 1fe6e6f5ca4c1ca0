"""Where the points of the page's pictures lie. The template draws them."""

from typing import Any

import numpy as np

from ..._shared.checks import Array
from .. import wording
from ..rules.alarms import score_of
from .comparison import Comparison
from .table import Advice

_MOST_POINTS = 40  # in a unit's line
_MOST_TICKS = 5


def _pixels(shares: Array, size: int) -> Any:
    return (size * shares.clip(0, 1)).round().astype(int)


class UnitPictures:
    """Each unit's readings up to now, and the life that it has left, on one axis of age.

    All the pictures share their scales, so that units can be compared at a glance. They are in the
    order of the fleet.
    """

    width = 252
    height = 28

    def __init__(self, advice: Advice) -> None:
        table = advice.table.sort_index()
        oldest = table["age"].max()
        # A model that expects next to no failures must not squeeze every history into one pixel.
        reach = np.quantile(table["age"] + table["life_high"].fillna(0), 0.9)
        self.last_age = np.clip(reach, 1.05 * oldest, 2 * oldest + 10 * advice.model.interval) or 1.0

        # For each unit: now, and the lower end, the mean and the upper end of the life.
        lives = table[["life_low", "remaining_life", "life_high"]].fillna(0)
        ages = table[["age"]].to_numpy() + np.c_[np.zeros(len(table)), lives]
        self.marks = _pixels(ages / self.last_age, self.width).tolist()

        sensors = advice.model.deterioration.sensors
        self.one_sensor = sensors is None or (len(sensors.names) == 1 and not sensors.fresh)
        observed = advice.fleet.observed
        as_read = self.one_sensor and not observed.words
        values = observed.rows.values[:, 0] if as_read else score_of(observed)
        self.lines = self._lines(advice, values)
        read = observed.rows[observed.rows.read]
        self.latest = dict(zip(read.unit[read.last], read.values[read.last], strict=True))  # by life

    def _lines(self, advice: Advice, values: Array) -> list[list[int]]:
        """For each unit: x and y in turn, from the latest reading back."""
        rows, values = advice.fleet.observed.rows.where_read(values)
        if not len(values):
            return []
        low, high = np.quantile(values, [0.002, 0.998])
        x = _pixels(rows.age / self.last_age, self.width)
        y = _pixels((high - values) / ((high - low) or 1), self.height)
        lines = np.split(np.c_[x, y], np.searchsorted(rows.unit, advice.fleet.units[1:]))
        return [line[:: -1 - len(line) // _MOST_POINTS].ravel().tolist() for line in lines]


class PricePicture:
    """The cost of some rules against the price of a failure, and how much higher the first could be."""

    width = 324
    height = 160

    def __init__(self, comparison: Comparison, scale: float) -> None:
        costs = {name: scale * comparison.at_other_prices(name) for name in comparison.on_failures}
        first = next(iter(costs))
        uppers = scale * comparison.upper_at_other_prices(first)
        highest = np.nanmax([*costs.values(), uppers])
        steps = wording.round_numbers(highest / _MOST_TICKS)
        step = steps[steps >= highest / _MOST_TICKS][0]
        self.ticks = step * np.arange(np.ceil(highest / step) + 1)
        self.lines = {name: self._points(line) for name, line in costs.items()}
        self.band = self.lines[first] + self._points(uppers)[::-1] if np.isfinite(uppers).all() else []

    def _points(self, costs: Array) -> list[str]:
        across = np.linspace(0, self.width, len(costs))
        up = self.height * costs / self.ticks[-1]
        return [f"{x:.1f},{y:.1f}" for x, y in zip(across, up, strict=True)]
