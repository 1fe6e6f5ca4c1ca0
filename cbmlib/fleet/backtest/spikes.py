"""A replay believes a spike as long as nightly advice would: until a later reading contradicts it."""

from dataclasses import replace

import numpy as np

from ..._shared.checks import Array
from ...model import Model
from ..rules.monotone import outlier_screen, without
from .completion import Histories, recorded


def revised_beliefs(model: Model, histories: Histories) -> dict[int, Array]:
    """By row, the belief once the readings that were contradicted by then are left out."""
    rows = histories.rows
    real = recorded(histories)
    pending = histories.set_aside.copy()
    revised: dict[int, Array] = {}
    while (pending < np.inf).any():  # each unit's first revision, then its second, ...
        moment = np.minimum.reduceat(pending.min(axis=1), np.flatnonzero(rows.first))[rows.unit]
        pending[pending <= moment[:, None]] = np.inf
        symbols = histories.symbols.copy()
        symbols[real] = without(model, histories[real], (pending != histories.set_aside)[real]).symbols
        later = np.flatnonzero(rows.age >= moment)
        beliefs, _ = replace(histories, symbols=symbols).filter(rows.age >= moment, outlier_screen(model))
        revised.update(zip(later.tolist(), beliefs, strict=True))
    return revised
