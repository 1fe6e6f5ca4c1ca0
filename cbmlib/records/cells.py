"""What the cells of a column mean as numbers. Where a spelling could mean two things, ask."""

import contextlib
import functools
import itertools
import numbers
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from .._shared.checks import Array, Flags, Indices
from ..errors import InputError
from .options import Options

_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:(?:[{group}'’\s]\d{{3}})+|(?:,\d\d)+,\d{{3}}))(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_TO_PYTHON = {
    mark: str.maketrans({mark: "."} | dict.fromkeys(group + "'’ \xa0\u202f\u2009"))
    for mark, group in (".,", ",.")
}
_NUMBER_LIKE = re.compile(r"[+-]?[.,]?\d[\d.,'’\s]*(?:[eE][+-]?\d+)?")


class Column:
    """A column as its different values, each parsed once. A value is trimmed text, a number or a date."""

    def __init__(self, name: str, cells: pd.Series, rows: Indices) -> None:
        try:
            codes, values = pd.factorize(cells)
        except TypeError:
            raise InputError(
                f"column {name!r} holds lists or tables; expected one value in each cell"
            ) from None
        self.name = name
        self.rows = rows
        self.codes = np.where(codes < 0, len(values), codes)  # a missing value gets the blank at the end
        self.set_values([v.strip() if isinstance(v, str) else v for v in values.tolist()] + [""])

    def set_values(self, values: list[Any]) -> None:
        self.values = values
        self._empty = np.fromiter(values, object, len(values)) == ""
        vars(self).pop("plain", None)

    def clear(self, rows: Flags) -> None:
        """Blank some rows, and forget the values that only they had."""
        if (rows & ~self.blank).any():
            self.codes[rows] = len(self.values) - 1
            self.set_values([v if used else "" for v, used in zip(self.values, self.uses, strict=True)])

    @property
    def uses(self) -> Indices:
        return np.bincount(self.codes, minlength=len(self.values))

    @property
    def blank(self) -> Flags:
        return self._empty[self.codes]

    def filled(self) -> Iterator[Any]:
        return (value for value in self.values if value != "")

    def refuse(self, value: int, why: str) -> NoReturn:
        row = self.rows[np.argmax(self.codes == value)]
        raise InputError(f"row {row}, column {self.name!r}: {str(self.values[value])[:60]!r} {why}")

    def refuse_any(self, faulty: Iterable[object], why: str) -> None:
        """Refuse the first value for which `faulty` is true, if there is one."""
        for at, fault in enumerate(faulty):
            if fault:
                self.refuse(at, why)

    def texts(self) -> list[str]:
        return list(map(text_of, self.values))

    @functools.cached_property
    def plain(self) -> Array | None:
        """The values, if Python reads them all as they stand: the usual case, and a quick one."""
        filled = list(itertools.compress(self.values, (~self._empty).tolist()))
        kinds = set(map(type, filled))
        texts = filled if kinds == {str} else [value for value in filled if type(value) is str]
        if not kinds <= {str, float, int} or "_" in "".join(texts):
            return None
        plain = np.full(len(self.values), np.nan)
        with contextlib.suppress(ValueError, OverflowError):
            plain[~self._empty] = np.fromiter(map(float, filled), float, len(filled))
            if (np.abs(plain) <= 1e100).sum() == len(filled):
                return plain
        return None

    def marks(self) -> str:
        """The decimal marks under which every value is a number."""

        def fits(mark: str) -> bool:
            if mark == "." and self.plain is not None:
                return True
            texts = (value.replace("−", "-") for value in self.values if isinstance(value, str) and value)
            return all(map(_NUMBER[mark].fullmatch, texts))

        return "".join(filter(fits, ".,"))

    def numbers(self, marks: str, expected: str) -> Array:
        """A number for each row, NaN where blank. Given both `marks`, they must agree on every value."""
        if marks == "." and self.plain is not None:
            return self.plain[self.codes]
        parsed = np.full((len(marks), len(self.values)), np.nan)
        for row, mark in zip(parsed, marks, strict=True):
            for i, value in enumerate(self.values):
                if isinstance(value, str) and _NUMBER[mark].fullmatch(text := value.replace("−", "-")):
                    row[i] = float("".join(text.translate(_TO_PYTHON[mark]).split()))
                elif is_number(value):
                    row[i] = value
                if value != "" and not abs(row[i]) <= 1e100:
                    self.refuse(i, f"is not {expected} (with {mark!r} as the decimal mark)")
        if (ambiguous := np.abs(parsed[0] - parsed[-1]) > 0).any():
            i = int(ambiguous.argmax())
            self.refuse(i, f"could be {parsed[0, i]:g} or {parsed[1, i]:g}; say decimal='.' or decimal=','")
        return parsed[0][self.codes]


def number_like(value: object) -> bool:
    if isinstance(value, str):
        return bool(_NUMBER_LIKE.fullmatch(value.replace("−", "-")))
    return is_number(value)


def text_of(value: object) -> str:
    """A value as text, where a spreadsheet's 7.0 is '7'."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def is_number(value: object) -> bool:
    return type(value) is float or isinstance(value, numbers.Number) and not isinstance(value, bool | complex)


def decimal_marks(columns: Sequence[Column], options: Options, separator: str | None) -> list[str]:
    """The marks to read each column with. A column that cannot tell follows one that can."""
    if options.decimal is not None:
        return [options.decimal] * len(columns)
    possible = [column.marks() for column in columns]
    shown = next((marks for marks in possible if len(marks) == 1), None)
    chosen = []
    for column, marks in zip(columns, possible, strict=True):
        if len(marks) != 1:
            marks = _likelier_mark(column, marks, shown, options.usual.decimal, separator)
        chosen.append(marks)
    return chosen


def _likelier_mark(
    column: Column, marks: str, shown: str | None, usual: str | None, separator: str | None
) -> str:
    """For a column that fits both `marks`, or neither. Both again, if nothing tells."""
    texts = [value for value in column.values if isinstance(value, str)]
    commas = sum("," in text for text in texts)
    points = sum("." in text for text in texts)
    if not marks:  # some cell is bad; the commoner mark lets the error name the right one
        return "," if commas > points else "."
    if shown:
        return shown
    if not commas and (not points or separator in (",", " ")):
        return "."
    return usual or ("." if not commas and separator is None else marks)
