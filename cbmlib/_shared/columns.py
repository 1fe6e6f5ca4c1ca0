"""Arrays that stand side by side, and are cut and joined together."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np


class Columns:
    """A dataclass whose arrays have one length. Its other fields hold for all the rows."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __getitem__(self, which: Any) -> Self:
        cut = {name: value[which] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(self, **cut)

    @classmethod
    def pooled(cls, parts: Sequence[Self]) -> Self:
        joined: dict[str, Any] = {}
        for name, first in vars(parts[0]).items():
            pieces = [getattr(part, name) for part in parts]
            if isinstance(first, np.ndarray):
                joined[name] = np.concatenate(pieces)
            elif isinstance(first, Columns):
                joined[name] = first.pooled(pieces)
        return replace(parts[0], **joined)
