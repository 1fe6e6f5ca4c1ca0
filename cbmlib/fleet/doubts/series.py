"""One sensor's readings along each life, and what can be odd about them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._model_parts.limits import Norm
from ..._shared.checks import Array, Flags, Indices
from ..fitting.association import places_among
from ..fitting.scores import time_since_service
from ..records import Records
from ..records.doubt import Doubt
from ..records.events import SERVICE
from ..records.histories import ByUnit

LASTING = 4  # readings; an improvement that is over sooner was no replacement
_FEWEST_STUCK = 4  # equal readings


@dataclass(frozen=True, eq=False)
class Series(ByUnit):
    """The rows of some records in which one sensor was read, and how that sensor should behave."""

    norm: Norm
    records: Records
    row: Indices
    age: Array
    value: Array  # as recorded, or a word's place in the order of wear
    wear: Array  # rises as the unit wears; NaN if a sensor that accumulates has no known start
    spell: Indices  # a new one begins with each life, and after each service that can lower the wear

    def before(self, column: Any) -> Any:
        """For each reading, the entry before it in the spell. The first has its own."""
        return np.where(np.diff(self.spell, prepend=-1) == 0, np.roll(column, 1), column)

    def after(self, column: Any) -> Any:
        return np.where(np.diff(self.spell, append=-1) == 0, np.roll(column, -1), column)

    def run_starts(self, column: Any) -> Indices:
        """For each reading, the place where the unit's run of equal entries began."""
        begins = self.first | (column != np.roll(column, 1))
        return np.flatnonzero(begins)[np.cumsum(begins) - 1]

    def wild(self) -> Flags:
        return (self.value < self.norm.low) | (self.value > self.norm.high)

    def tame(self) -> "Series":
        return self[~self.wild() & ~np.isnan(self.wear)]

    def stuck(self) -> Flags:
        """The readings by which one value has lasted for longer than a sound sensor's would."""
        starts = self.run_starts(self.value)
        longest = np.full(len(starts), self.norm.unmoved)
        for value, time in self.norm.flat:
            longest[self.value == value] = time
        return (self.unmoved_for() > longest) & (np.arange(len(starts)) - starts + 1 >= _FEWEST_STUCK)

    def spikes(self) -> Flags:
        """Lone readings far from both neighbours, where the later neighbour is no better than the earlier."""
        after = self.after(self.wear)
        # A spell's first reading may be low, since wear can come quickly.
        before = np.where(
            self.before(self.row) < self.row, self.before(self.wear), np.minimum(self.wear, after)
        )
        apart = np.maximum(self.wear - np.maximum(before, after), np.minimum(before, after) - self.wear)
        return (apart > self.norm.step) & (before - after <= self.norm.step)

    def believed(self) -> "Series":
        tame = self.tame()
        return tame[~tame.spikes()]

    def falls(self, lasting: int = 1) -> Array:
        """How far each reading lies below the one before it, and stays below for so many readings."""
        worst = later = self.wear
        for _ in range(lasting - 1):
            later = self.after(later)
            worst = np.maximum(worst, later)
        return self.before(self.wear) - worst

    def unmoved_for(self) -> Array:
        return self.age - self.age[self.run_starts(self.value)]

    def longest_gaps(self) -> Array:
        """Each unit's longest time from one reading to the next."""
        return self.largest(np.diff(self.age, prepend=0) * ~self.first)

    @property
    def name(self) -> str:
        return "The sensor" if self.norm.sensor == "reading" else self.norm.sensor

    def shown(self, at: int) -> str:
        value = self.value[at]
        words = self.records.words and self.norm.words
        return repr(words[int(value) - 1]) if words else f"{value:g}"

    def dated(self, at: int) -> str:
        """Such as "3.1 (4 Mar 2025)"."""
        return f"{self.shown(at)} ({self.records.clock[self.unit[at]].when(self.age[at])})"

    def doubt(self, kind: str, first: int, last: int, cause: str) -> Doubt:
        """About the readings from one place in the series to another."""
        rows = tuple(self.records.rows.source[self.row[first : last + 1]].tolist())
        unit = self.records.units[self.unit[first]]
        return Doubt(f"{self.name} {cause}", unit, rows, kind, since=self.age[first])


def series_of(norm: Norm, records: Records) -> Series:
    """The ages of the records are in the time unit of the norm."""
    rows = records.rows
    value = records.column(norm.sensor)
    if records.words and norm.words:
        value = places_among(norm.words, records)[:, 0] + 1
    wear = value if norm.fresh is None else (value - norm.fresh) / time_since_service(records)
    spell = np.cumsum(rows.first | np.roll((rows.event == SERVICE) & norm.service_helps, 1))
    series = Series(rows.unit, norm, records, np.arange(len(value)), rows.age, value, norm.sign * wear, spell)
    return series[~np.isnan(value)]


def set_aside_from(series: Series) -> Array:
    """For each reading, the age from which later ones contradict it; infinite if they never do."""
    tame = series.tame()
    contradicted = series.wild() | np.isin(series.row, tame.row[tame.spikes()])
    following = np.searchsorted(tame.row, series.row, side="right")
    same_unit = np.r_[tame.unit, -1][following] == series.unit
    ages = np.where(contradicted & same_unit, np.r_[tame.age, np.inf][following], np.inf)

    # If a stuck sensor then jumps towards wear, its repeats were hiding that wear.
    starts = series.run_starts(series.value)
    jumps = (series.after(series.value) != series.value) & (
        series.after(series.wear) - series.wear > series.norm.step
    )
    for last in np.flatnonzero(series.stuck() & jumps):
        ages[starts[last] + 1 : last + 1] = series.age[last + 1]
    return ages
