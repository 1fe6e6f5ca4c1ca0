"""Inspection records: one history for each unit (chapter 7)."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from . import _checks
from ._checks import Array, Flags, Indices
from ._files import Source
from ._summary import summary
from .errors import InputError

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Records", "read_records"]

EVENTS = ("installation", "inspection", "failure", "suspension")
INSTALLATION, INSPECTION, FAILURE, SUSPENSION = range(4)


@dataclass(frozen=True, eq=False)
class Rows:
    """The columns of the records as arrays, ordered by unit and age."""

    unit: Indices
    age: Array
    reading: Array  # NaN where blank; a word's number, from 1, where readings are words
    event: NDArray[np.int8]
    source: Indices  # the row's number in the user's table

    def __getitem__(self, which: Any) -> "Rows":
        return Rows(*(column[which] for column in vars(self).values()))

    @property
    def first(self) -> Flags:
        return np.diff(self.unit, prepend=-1) != 0

    @property
    def last(self) -> Flags:
        return np.diff(self.unit, append=-1) != 0

    @property
    def gaps(self) -> Array:
        return np.where(self.first, self.age, np.diff(self.age, prepend=0))

    def usual_gap(self) -> float:
        """The median time between readings; between any rows, if there are too few readings."""
        gaps = self[~np.isnan(self.reading)].gaps
        return float(np.median(gaps[gaps > 0] if gaps.any() else self.gaps[self.gaps > 0]))

    def with_alive(self, unit: Indices, age: Array) -> "Rows":
        """These rows, and new ones that say only that `unit` worked at `age`. Those have source 0."""
        extra = (unit, age, np.full(len(age), np.nan), np.full(len(age), INSPECTION), np.zeros_like(unit))
        rows = Rows(*map(np.concatenate, zip(vars(self).values(), extra, strict=True)))
        return rows[np.lexsort((rows.event, rows.age, rows.unit))]


@dataclass(frozen=True, repr=False, eq=False)
class Records:
    """Checked histories, as :func:`read_records` returns them.

    Attributes:
        units: The units' names, as text.
        time_unit: The unit of the ages, if it is known.
    """

    units: tuple[str, ...]
    time_unit: str | None
    _rows: Rows
    _words: tuple[str, ...] | None
    _origin: NDArray[Any]  # each unit's age 0 on the records' own clock: a date or a number
    _days_assumed: bool

    @property
    def _dated(self) -> bool:
        return self._origin.dtype.kind == "M"

    def select(self, units: Iterable[object]) -> "Records":
        """The histories of the named units alone, for instance to set some aside for :func:`replay`."""
        wanted = set(map(str, [units] if np.isscalar(units) else units))
        for name in sorted(wanted - set(self.units)):
            raise InputError(f"there is no unit {name!r} in the records")
        if not wanted:
            raise InputError("units is empty; expected at least one name")
        keep = np.array([name in wanted for name in self.units])
        rows = self._rows[keep[self._rows.unit]]
        return replace(
            self,
            units=tuple(name for name in self.units if name in wanted),
            _rows=replace(rows, unit=np.cumsum(keep)[rows.unit] - 1),
            _origin=self._origin[keep],
        )

    def table(self) -> "pd.DataFrame":
        """The records as they were understood, with `time` as the unit's age."""
        from ._frames import TextFrame

        rows, reading = self._rows, self._rows.reading
        if self._words:
            reading = np.array([None, *self._words])[np.nan_to_num(reading).astype(int)]
        unit, event = (
            np.array(self.units, dtype=object)[rows.unit],
            np.array(EVENTS, dtype=object)[rows.event],
        )
        return TextFrame({"unit": unit, "time": rows.age, "reading": reading, "event": event})

    def __repr__(self) -> str:
        endings = np.bincount(self._rows.event[self._rows.last], minlength=len(EVENTS))
        seen = self._rows.reading[~np.isnan(self._rows.reading)]
        span = ", ".join(self._words or ()) or (
            f"from {seen.min():g} to {seen.max():g}" if len(seen) else "none"
        )
        rows = {
            "failed": endings[FAILURE],
            "suspended": endings[SUSPENSION],
            "in service": endings[:FAILURE].sum(),
            "readings": f"{len(seen)}: {span}",
            "greatest age": f"{self._rows.age.max():g} {self.time_unit or ''}".strip(),
        }
        return summary(f"Records of {len(self.units)} units", rows)


def read_records(
    source: "Source | pd.DataFrame",
    *,
    columns: Mapping[str, str] | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Records:
    """Read a table with the columns ``unit``, ``time``, ``reading`` and, optionally, ``event``.

    The options after the first two are needed only when an error asks for them.

    Args:
        source: A CSV or xlsx file, as a path or open, or a DataFrame.
        columns: Your names for those columns, such as ``{"unit": "Pump", "time": "Hours"}``.
        time_unit: ``"seconds"``, ``"minutes"``, ``"hours"``, ``"days"``, ``"weeks"`` or ``"years"``: the
            unit that ages are in, or that dates are turned into. Dates become days by default.
        decimal: The decimal mark, ``"."`` or ``","``.
        day_first: Whether 01/02/2024 is the first of February.
        encoding: The code page of a file that is not Unicode, such as ``"cp1252"``.
        sheet: The sheet of a workbook.
    """
    # These load pandas, which `import cbmlib` leaves alone.
    from ._reader import build_records
    from ._tables import read_table

    table = read_table(source, columns or {}, encoding, sheet)
    return build_records(table, _checks.time_unit(time_unit), decimal, day_first)
