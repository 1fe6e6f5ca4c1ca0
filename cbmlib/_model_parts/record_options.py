"""How records were read, as plain data that a model can keep. `read_records` describes the options."""

import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from .._shared import checks
from .._shared.labels import folded
from ..errors import InputError
from .plain_data import PlainData, Texts, checked

ROLES = (
    "unit",
    "time",
    "reading",
    "event",
    "entry",
    "installed",
    "end_time",
    "outcome",
    "count",
    "start",
    "stop",
)
LAYOUTS = ("column_per_age", "column_per_unit", "file_per_unit", "lifetimes", "start_stop")
EVENTS = ("installation", "inspection", "service", "failure", "found_failed", "suspension")
_CHOICES: dict[str, tuple[Any, ...]] = {
    "layout": LAYOUTS,
    "decimal": (".", ","),
    "day_first": (True, False),
    "serial_dates": (True, False),
    "late_entry": (True, False),
    "reused_names": (True, False, "restart"),
}


@dataclass(frozen=True)
class RecordOptions(PlainData):
    """An option that was not given is None, or an empty mapping."""

    columns: dict[str, Texts] = field(default_factory=dict)  # no names: there is no such column
    events: dict[str, str] = field(default_factory=dict)
    missing: Texts | None = None
    header: Texts | None = None
    layout: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    serial_dates: bool | None = None
    late_entry: bool | None = None
    reused_names: bool | str | None = None
    confirm: int | None = None

    def __post_init__(self) -> None:
        options = vars(self)
        options["columns"] = {role: _names(role, names) for role, names in pairs("columns", self.columns)}
        for code, meaning in pairs("events", self.events):
            if meaning not in (*EVENTS, "ignore"):
                expected = ", ".join(EVENTS)
                raise InputError(f"events takes {code!r} to mean {meaning!r}; expected {expected} or ignore")
        for name, value in options.items():
            if value is None:
                continue
            if name in _CHOICES:
                options[name] = one_of(name, value, _CHOICES[name])
            elif name in ("missing", "header"):
                options[name] = checked(name, Texts, value)
            elif name in ("sheet", "encoding"):
                checked(name, str, value)
        if self.header is not None and not any(self.header):
            raise InputError("header is empty; expected a name for each column")
        if self.confirm is not None:
            options["confirm"] = checks.whole("confirm", self.confirm, 1)

    def data(self) -> dict[str, Any]:
        """The options that were given."""
        return {name: value for name, value in vars(self).items() if value is not None and value != {}}


def pairs(name: str, mapping: Any) -> list[tuple[Any, Any]]:
    if not isinstance(mapping, Mapping):
        example = {"unit": "Pump"} if name == "columns" else {"1": "failure"}
        raise InputError(f"{name} is {reprlib.repr(mapping)}; expected a mapping such as {example}")
    return list(mapping.items())


def one_of(name: str, value: Any, choices: tuple[Any, ...]) -> Any:
    if value not in choices:
        raise InputError(f"{name} is {reprlib.repr(value)}; expected one of {', '.join(map(repr, choices))}")
    return choices[choices.index(value)]  # True for 1, and for NumPy's True


def _names(role: str, value: Any) -> Texts:
    if role not in ROLES:
        raise InputError(f"columns has the key {role!r}; expected some of {', '.join(ROLES)}")
    names = checked(f"columns for {role!r}", Texts, [value] if isinstance(value, str) else value)
    if len(names) > 1 and role != "reading":
        raise InputError(f"columns gives {len(names)} names for {role!r}; expected one")
    if len(set(map(folded, names))) < len(names):
        raise InputError(f"columns gives the same reading twice, in {list(names)}; expected each once")
    return names
