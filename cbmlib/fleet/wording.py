"""Numbers, times and dates as a planner would write them."""

import math
from typing import Any

import numpy as np

_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905 (whatever the locale)
_RULE_NAMES = {"policy": "This advice", "run to failure": "Running to failure"}
UNKNOWN = "not known"


def figure(value: float, digits: int = 3) -> str:
    """To so many significant digits, with no exponent unless the number is absurd."""
    if math.isnan(value):
        return UNKNOWN
    rounded = float(f"{value:.{digits}g}") + 0
    if rounded and not 1e-9 < abs(rounded) < 1e15:
        return f"{rounded:g}"
    return f"{rounded:,.12f}".rstrip("0").removesuffix(".") if abs(rounded) < 1000 else f"{rounded:,.0f}"


def round_numbers(near: float) -> Any:
    """Such as 10, 20, 50 and 100, for a number between those."""
    return np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(near))


def whole(value: float) -> str:
    return f"{value:,.0f}"


def percent(share: float) -> str:
    return f"{share:.0%}"


def expected(count: float) -> str:
    """A mean number of events."""
    if math.isnan(count) or count >= 10:
        return figure(count, 2 if count < 100 else 3)
    return "under 0.1" if 0 < count < 0.05 else f"{count:.1f}"


def chance(value: float) -> str:
    if math.isnan(value):
        return UNKNOWN
    if value < 0.001:
        return "under 0.1%"
    if 0.99 < value < 1:
        return "over 99%"
    return f"{value:.1%}" if value < 0.1 else f"{value:.0%}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: list[str]) -> str:
    if len(items) < 2:
        return "".join(items)
    return f"{', '.join(items[:-1])} and {items[-1]}"


def duration(time: float, time_unit: str | None, digits: int = 3) -> str:
    number = figure(time, digits)
    if time_unit is None:
        return number
    return f"{number} {time_unit.removesuffix('s') if number == '1' else time_unit}"


def date(when: Any, with_time: bool = False) -> str:
    day, _, time = str(np.datetime64(when, "m")).partition("T")
    year, month, day = day.rsplit("-", 2)
    text = f"{int(day)} {_MONTHS[int(month) - 1]} {year}"
    return f"{text} {time}" if with_time else text


def rule_name(rule: str) -> str:
    return _RULE_NAMES.get(rule, f"The {rule}")
