"""Frozen values that a model file holds as plain JSON, checked on the way in."""

import reprlib
from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any, Self

from .._shared import checks
from ..errors import InputError

Numbers = tuple[float, ...]


class PlainData:
    """A frozen dataclass that is made from, and turned into, what JSON can hold."""

    @classmethod
    def from_data(cls, name: str, data: Any) -> Self:
        if isinstance(data, cls):
            return data
        # A field is required if it has neither kind of default.
        known = {field.name: field.default is field.default_factory for field in fields(cls)}  # type: ignore[arg-type]
        if not isinstance(data, Mapping):
            raise InputError(f"{name} is {reprlib.repr(data)}; expected the keys {', '.join(known)}")
        if unknown := [key for key in data if key not in known]:
            raise InputError(f"{name} has the key {unknown[0]!r}; expected some of {', '.join(known)}")
        if missing := [key for key, required in known.items() if required and key not in data]:
            raise InputError(f"{name} lacks {', '.join(missing)}")
        return cls(**data)

    def data(self) -> dict[str, Any]:
        return asdict(self, dict_factory=lambda pairs: {k: v for k, v in pairs if v is not None})  # type: ignore[call-overload]


def numbers(name: str, value: Any, *shape: int) -> Any:
    array = checks.finite(name, value, signed=True)
    if array.shape != shape:
        raise InputError(f"{name} has shape {array.shape}; expected {shape}")
    return tuple(map(tuple, array.tolist()) if array.ndim == 2 else array.tolist())


def flag(name: str, value: Any) -> None:
    if not isinstance(value, bool):
        raise InputError(f"{name} is {reprlib.repr(value)}; expected true or false")


def text(name: str, value: Any) -> None:
    if not isinstance(value, str):
        raise InputError(f"{name} is {reprlib.repr(value)}; expected a name")


def texts(name: str, value: Any) -> tuple[str, ...]:
    if not isinstance(value, list | tuple) or not all(isinstance(each, str) for each in value):
        raise InputError(f"{name} is {reprlib.repr(value)}; expected a list of texts")
    return tuple(map(str, value))
