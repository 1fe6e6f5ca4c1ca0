"""What a column of readings means: numbers, perhaps beyond a limit such as <1, or words."""

import contextlib
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._shared.checks import Array
from .._shared.labels import folded
from . import events
from .cells import Column, number_like
from .options import Options, code

_NO_READING = {"na", "n/a", "#n/a", "nan", "null", "<na>", "-", "--", "–", "—", "?", "."}
_WITH_UNIT = re.compile(r"[<>+-]?[\d.,]+ ?([^\d.,].*)")
_LIMIT = re.compile(r"([<>≤≥])=? ?(.*)")


@dataclass
class Readings:
    """A tidied column. `beyond` is -1 for each value below a limit, and 1 for each above one."""

    column: Column
    words: tuple[str, ...] | None
    beyond: NDArray[np.int8]

    def numbers(self, marks: str, options: Options) -> tuple[Array, NDArray[np.int8]]:
        """Each row's value and `beyond`. Words count from 1, and <1 is the number just below 1."""
        column = self.column
        beyond = self.beyond[column.codes]
        if self.words:
            number = {word: float(at) for at, word in enumerate(self.words, 1)}
            return np.array([number.get(word, np.nan) for word in column.values])[column.codes], beyond
        values = column.numbers(marks, "a number")
        codes = [float(text) for text in options.missing_codes if number_like(text)]
        values[np.isin(values, codes) & (beyond == 0)] = np.nan
        values[beyond != 0] = np.nextafter(values[beyond != 0], np.inf * beyond[beyond != 0])
        return values, beyond


def tidy_readings(column: Column, options: Options) -> Readings:
    beyond = np.zeros(len(column.values), dtype=np.int8)
    if column.plain is not None:
        return Readings(column, None, beyond)
    values = [folded(value) if isinstance(value, str) else value for value in column.values]
    blanks = _NO_READING - {"-", "--"} if "+" in values else _NO_READING  # a scale of -, +, ++
    missing = options.missing_codes
    values = ["" if value in blanks or (missing and code(value) in missing) else value for value in values]
    column.set_values(values)
    limits = {at: match for at, value in enumerate(values) if (match := _limit(value))}
    numeric = np.array(list(map(number_like, values)))
    # With nothing else to go by, "<5" and ">5" may be the names of two grades.
    only_limits = len(limits) == sum(value != "" for value in values)
    measured = options.has_level or options.several_sources or len(options.names("reading")) > 1
    if numeric.any() or (only_limits and measured):
        for at, match in limits.items():
            values[at] = match[2]
            beyond[at] = _side(match)
            numeric[at] = True
        column.set_values(_numbers_only(column, numeric))
        return Readings(column, None, beyond)
    return Readings(column, _words(column), beyond)


def is_reading(value: object, options: Options) -> bool:
    return folded(value) not in _NO_READING and code(value) not in options.missing_codes


def _limit(value: object) -> re.Match[str] | None:
    match = _LIMIT.fullmatch(value) if isinstance(value, str) else None
    return match if match and number_like(match[2]) else None


def _side(limit: re.Match[str]) -> int:
    return -1 if limit[1] in "<≤" else 1


def limit_of(word: str) -> tuple[float, int] | None:
    """The value and the side of a word such as "<1"; None for any other word."""
    match = _limit(word)
    if match is None:
        return None
    with contextlib.suppress(ValueError):
        side = _side(match)
        return float(np.nextafter(float(code(match[2])), side * np.inf)), side
    return None


def _numbers_only(column: Column, numeric: NDArray[np.bool_]) -> list[object]:
    wordy = ~numeric & np.array([value not in ("", "none") for value in column.values])
    if wordy.any():
        uses = column.uses
        mostly_numbers = uses[numeric].sum() >= uses[wordy].sum()
        usual = "numbers" if mostly_numbers else "words"
        column.refuse_any(
            wordy if mostly_numbers else numeric,
            f"is unlike the other readings; expected {usual} or blanks throughout. "
            "If it means no reading, name it with missing=[...]",
        )
    return [value if keep else "" for value, keep in zip(column.values, numeric, strict=True)]


def _words(column: Column) -> tuple[str, ...] | None:
    odd = (not isinstance(value, str | bool) or str(value).startswith("#") for value in column.values)
    column.refuse_any(odd, "is not a reading; expected a number or a word")
    column.set_values([str(value).casefold() for value in column.values])
    failures = (events.WORDS.get(word) in (events.FAILURE, events.FOUND_FAILED) for word in column.values)
    column.refuse_any(failures, "is an event; expected it in the column 'event'")
    suffixes = {match and match[1] for match in map(_WITH_UNIT.fullmatch, column.filled())}
    if len(suffixes) == 1 and None not in suffixes:
        column.refuse_any(column.values, "has a unit of measure; expected the number alone")
    return tuple(sorted(set(column.filled()))) or None
