"""Checked histories, one for each life of a unit."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..._model_parts.limits import sensor_column
from ..._model_parts.record_options import RecordOptions
from ..._shared import checks
from ..._shared.checks import Array, Flags, Indices
from ..._shared.columns import Columns
from ..._shared.summary import summary
from ...errors import InputError
from ..wording import date
from . import events
from .doubt import Doubt
from .events import FAILURE, FOUND_FAILED, INSPECTION, INSTALLATION, SERVICE, SUSPENSION

if TYPE_CHECKING:
    import pandas as pd

Levels = tuple[float | None, ...] | None  # at which a unit has failed, for each sensor

MOST_GRADES = 12  # more different numbers than this are measurements
_ROWS_PER_FILE = 10**7  # above the limit on rows
_YOUNG = 1 / 3  # of the time for which a unit was read
_FAR_SHORTER = 1.5  # times; chance does not move a median gap this much
_END_OF_DAY = np.timedelta64(86_399_999, "ms")


@dataclass(frozen=True)
class Places:
    """Names a row as the user would find it. `files` is empty if there was only one."""

    files: tuple[str, ...]
    paths: tuple[Path, ...] = ()  # of all the files, which no output may replace

    @staticmethod
    def numbers(file: int, rows: Indices) -> NDArray[np.int64]:
        return rows.astype(np.int64) + file * _ROWS_PER_FILE

    def name(self, source: int) -> str:
        file, row = divmod(int(source), _ROWS_PER_FILE)
        return f"row {row} of {self.files[file]}" if self.files else f"row {row}"

    def pair(self, first: int, second: int) -> str:
        first, second = sorted([first, second])
        return f"{self.name(first)} and {self.name(second)}" if self.files else f"rows {first} and {second}"


@dataclass(frozen=True, eq=False)
class Clock(Columns):
    """When each unit was new."""

    origin: NDArray[Any]  # each unit's age 0: a date, or a number such as an hour meter's
    seconds: float  # in one unit of age, if the origins are dates
    days_assumed: bool  # dates became days only because no time unit was given
    factor: float = 1.0  # turns ages as they were read into those of a model

    @property
    def dated(self) -> bool:
        return self.origin.dtype.kind == "M"

    def ages(self, times: Any) -> Array:
        """Each unit's age at its time in `times`."""
        elapsed = times - self.origin
        if self.dated:
            elapsed = elapsed / np.timedelta64(1, "s") / self.seconds
        return elapsed * self.factor

    def dates(self, ages: Array) -> NDArray[np.datetime64]:
        """The date at which each unit reaches its age in `ages`."""
        return self.origin + (ages / self.factor * self.seconds).round().astype("timedelta64[s]")

    def when(self, age: Any) -> str:
        """The date or time at which the one unit of this clock had an age."""
        return date(self.dates(np.array(age))) if self.dated else f"time {self.origin + age / self.factor:,g}"

    def ages_at(self, name: str, when: Any) -> tuple[Array, Array]:
        """Each unit's age at the argument `when`, and at its end: a date with no time lasts a whole day."""
        if not self.dated:
            ages = self.ages(checks.number(f"{name} (the records have no dates)", when))
            return ages, ages
        from .times import one_date  # loads pandas

        day, is_whole = one_date(name, when)
        return self.ages(day), self.ages(day + _END_OF_DAY * int(is_whole))


@dataclass(frozen=True, eq=False)
class ByUnit(Columns):
    """Rows in which those of each unit stand together."""

    unit: Indices

    @property
    def first(self) -> Flags:
        return np.diff(self.unit, prepend=-1) != 0

    @property
    def last(self) -> Flags:
        return np.diff(self.unit, append=-1) != 0

    def largest(self, sizes: Array) -> Array:
        """The greatest of each unit's sizes."""
        return np.maximum.reduceat(sizes, np.flatnonzero(self.first))

    def last_of(self, which: Flags) -> Flags:
        """Each unit's last row among `which`."""
        last = np.zeros_like(which)
        last[which] = self[which].last
        return last


@dataclass(frozen=True, eq=False)
class BaseRows(ByUnit):
    """What the rows of a log and of histories have in common, which is all but their time."""

    values: Array  # a column for each sensor: NaN where blank; a word's number, from 1, for words
    beyond: NDArray[np.int8]  # -1 where a value is below a limit, as in <1; 1 where above one
    event: NDArray[np.int8]
    source: NDArray[np.int64]  # for `Places`

    @property
    def read(self) -> Flags:
        return np.asarray(~np.isnan(self.values).all(axis=1))

    @property
    def installed(self) -> Flags:
        return self.event == INSTALLATION

    @property
    def ended(self) -> Flags:
        return self.event >= FAILURE

    @property
    def word_numbers(self) -> Indices:
        """The `values`, if they stand for words, with 0 for a blank."""
        return np.nan_to_num(self.values).astype(int)

    def clear_readings(self, which: Flags) -> None:
        self.values[which] = np.nan
        self.beyond[which] = 0


@dataclass(frozen=True, eq=False)
class Rows(BaseRows):
    """The columns of the records as arrays, ordered by unit and age."""

    age: Array

    @property
    def ends(self) -> Array:
        """Each unit's age at its last row."""
        return self.age[self.last]

    @property
    def likely_ends(self) -> Array:
        """The same, but that a failure which was only found is put halfway through its gap."""
        return (self.age - self.gaps / 2 * self.found_failed)[self.last]

    @property
    def failed_units(self) -> Flags:
        return self.failed[self.last]

    @property
    def history(self) -> Indices:
        """Numbers the units that these rows hold from 0, in case some are left out."""
        return np.cumsum(self.first) - 1

    @property
    def failed(self) -> Flags:
        return (self.event == FAILURE) | self.found_failed

    @property
    def found_failed(self) -> Flags:
        return self.event == FOUND_FAILED

    @property
    def gaps(self) -> Array:
        return np.where(self.first, self.age, np.diff(self.age, prepend=0))

    def first_ages(self, units: int) -> Array:
        """For each of so many units, its age at its first row here; infinite if it has none."""
        ages = np.full(units, np.inf)
        np.minimum.at(ages, self.unit, self.age)
        return ages

    def where_read(self, values: Array) -> tuple["Rows", Array]:
        """The rows at which a column of `values` is not blank, and its entries there."""
        read = ~np.isnan(values)
        return self[read], values[read]

    def usual_gap(self) -> float:
        """The median time between readings; between any rows, if there are too few readings.

        Worn units are often read more frequently, and those readings can outnumber the rest. The gap of
        young units is then the usual one, provided that it holds for most of the time in service.
        """
        read = self[self.read]
        gaps = read.gaps
        if not gaps.any():
            return float(np.median(self.gaps[self.gaps > 0]))
        median = float(np.median(gaps[gaps > 0]))
        between = ~read.first & (gaps > 0)
        elapsed = read.age - read.age[read.first][read.history]
        young = between & (elapsed - gaps < _YOUNG * elapsed[read.last][read.history])
        if not young.any():
            return median
        when_young = float(np.median(gaps[young]))
        far_shorter = when_young / _FAR_SHORTER
        lasting = np.average(gaps[between] > far_shorter, weights=gaps[between]) > 0.5
        return when_young if median < far_shorter and lasting else median

    def latest(self, which: Flags) -> Indices:
        """For each row, the last of `which` before it in the same history; -1 if there is none."""
        before = np.r_[-1, np.maximum.accumulate(np.where(which, np.arange(len(which)), -1))][:-1]
        return np.where(self.unit[before] == self.unit, before, -1)

    def alive(self, unit: Indices, age: Array) -> "Rows":
        """New rows that say only that `unit` worked at `age`. Those have source 0."""
        blank = np.full((len(age), self.values.shape[1]), np.nan)
        inspection = np.full(len(age), INSPECTION, np.int8)
        beyond = np.zeros(blank.shape, np.int8)
        return Rows(unit, blank, beyond, inspection, source=np.zeros(len(age), np.int64), age=age)

    def order(self) -> Indices:
        return np.lexsort((self.event, self.age, self.unit))


@dataclass(frozen=True, eq=False)
class LifeFacts(Columns):
    """What is known of each life besides its rows."""

    machine: NDArray[np.object_]  # the name in the user's table, which several lives may share
    entry: Array  # the age from which it would have been in the records
    removed: Array  # the age at its recorded ending; infinite if it has none
    crossed: Array  # the age at which it passed a failure level, by interpolation; NaN if it did not
    weight: Array  # how many lives it stands for; 1, unless `learn` has sampled a large fleet


@dataclass(frozen=True, repr=False, eq=False)
class Records:
    """Checked histories, as :func:`read_records` returns them.

    Attributes:
        units: A name for each life, as text. Of several lives under one name, the latest keeps it, and the
            earlier ones are ``P1#1``, ``P1#2``, ...
        time_unit: The unit of the ages, if it is known.
        sensors: The names of the reading columns.
    """

    units: tuple[str, ...]
    time_unit: str | None
    sensors: tuple[str, ...]
    # The rest serves the library's other folders, and may change.
    rows: Rows
    lives: LifeFacts
    words: tuple[str, ...] | None
    clock: Clock
    places: Places
    entry_stated: bool
    fails_above: Levels = None
    fails_below: Levels = None
    options: RecordOptions | None = None  # for a model to remember; None if they were read with none
    doubts: tuple[Doubt, ...] = ()  # found in reading them, and already warned of
    uncut: "Records | None" = None  # with the rows from a failure level on, if any unit passed one

    def select(self, units: Iterable[object]) -> "Records":
        """The histories of the named units alone, for instance to set some aside for :func:`replay`."""
        wanted = set(map(str, [units] if np.isscalar(units) else units))
        if unknown := wanted - set(self.units):
            raise InputError(f"there is no unit {min(unknown)!r} in the records")
        if not wanted:
            raise InputError("units is empty; expected at least one name")
        keep = np.array([name in wanted for name in self.units])
        rows = self.rows[keep[self.rows.unit]]
        return replace(
            self,
            units=tuple(compress(self.units, keep)),
            rows=replace(rows, unit=rows.history),
            lives=self.lives[keep],
            clock=self.clock[keep],
            uncut=self.uncut and self.uncut.select(wanted),
            doubts=tuple(doubt for doubt in self.doubts if doubt.unit is None or doubt.unit in wanted),
        )

    def with_sensors(self, places: list[int]) -> "Records":
        """The records with these of their sensors alone."""
        rows = replace(self.rows, values=self.rows.values[:, places], beyond=self.rows.beyond[:, places])
        above = self.fails_above and tuple(self.fails_above[at] for at in places)
        below = self.fails_below and tuple(self.fails_below[at] for at in places)
        sensors = tuple(self.sensors[at] for at in places)
        return replace(self, rows=rows, sensors=sensors, fails_above=above, fails_below=below)

    @property
    def entry_by_row(self) -> Array:
        """For each row, the age at which its unit entered the records."""
        return self.lives.entry[self.rows.unit]

    @property
    def watched_gaps(self) -> Array:
        """The time before each row in which its unit was in the records, and nothing was written."""
        return np.minimum(self.rows.gaps, self.rows.age - self.entry_by_row)

    def column(self, sensor: str) -> Array:
        """One sensor's value at each row."""
        return self.rows.values[:, sensor_column(sensor, self.sensors)]

    def in_time_unit(self, time_unit: str | None) -> "Records":
        """Unchanged, unless both units of time are known."""
        if not (time_unit and self.time_unit):
            return self
        factor = checks.SECONDS[self.time_unit] / checks.SECONDS[time_unit]
        ages = {name: getattr(self.lives, name) * factor for name in ("entry", "removed", "crossed")}
        return replace(
            self,
            time_unit=time_unit,
            rows=replace(self.rows, age=self.rows.age * factor),
            lives=replace(self.lives, **ages),
            clock=replace(self.clock, factor=factor),
        )

    def limits_as_numbers(self) -> "Records":
        """Readings such as "<1" are taken for words if no plain number stands beside them. Undo that."""
        from .readings import limit_of  # loads pandas

        limits = list(map(limit_of, self.words or ()))
        if None in limits:
            return self
        word = self.rows.word_numbers
        values, sides = np.transpose([(np.nan, 0), *limits])
        rows = replace(self.rows, values=values[word], beyond=sides[word].astype(np.int8))
        return replace(self, rows=rows, words=None)

    def table(self) -> "pd.DataFrame":
        """The records as they were understood, with `time` as the unit's age.

        Several sensors have a column each, and there is a column ``entry`` if any unit entered late.
        """
        from ..._shared.frames import TextFrame

        rows = self.rows
        table: dict[str, Any] = {"unit": np.array(self.units, dtype=object)[rows.unit], "time": rows.age}
        if self.words:
            table["reading"] = np.array([None, *self.words])[rows.word_numbers[:, 0]]
        elif len(self.sensors) == 1:
            table["reading"] = rows.values[:, 0]
        else:
            ours = ("unit", "time", "event", "entry")
            names = [f"reading {name}" if name in ours else name for name in self.sensors]
            table |= dict(zip(names, rows.values.T, strict=True))
        table["event"] = np.array(events.NAMES, dtype=object)[rows.event]
        if self.lives.entry.any():
            table["entry"] = self.entry_by_row
        return TextFrame(table)

    def __repr__(self) -> str:
        endings = np.bincount(self.rows.event[self.rows.last], minlength=len(events.NAMES))
        seen = self.rows.values[self.rows.read]
        if len(self.sensors) > 1:
            span = f"of {len(self.sensors)} sensors"
        elif self.words:
            span = ", ".join(self.words)
        else:
            span = f"from {seen.min():g} to {seen.max():g}" if len(seen) else "none"
        failed = f"{endings[FAILURE] + endings[FOUND_FAILED]}"
        if endings[FOUND_FAILED]:
            failed += f" ({endings[FOUND_FAILED]} between two rows)"
        rows = {
            "failed": failed,
            "suspended": endings[SUSPENSION],
            "in service": endings[:FAILURE].sum(),
            "entered late": np.count_nonzero(self.lives.entry) or None,
            "services": np.count_nonzero(self.rows.event == SERVICE) or None,
            "readings": f"{len(seen)}: {span}",
            "greatest age": f"{self.rows.age.max():g} {self.time_unit or ''}".strip(),
        }
        return summary(f"Records of {len(self.units)} units", rows)
