"""The sparse fixed point x = known + W x, which gives the value of a policy on finitely many nodes."""

import contextlib

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._shared.checks import Array
from .._shared.deadline import check_clock

_MOST_FACTORISED = 6000  # beyond this, the factors can fill in and take too much memory
_STEP_OVERHEAD = 2e4  # the cost of one step of iterating, where factorising costs unknowns²
_STEP_PER_UNKNOWN = 30
_SETTLED = 1e-14  # a relative change that is rounding error


class FixedPoint:
    """Solves x = known + W x, where W is `matrix` and forgets its start in about `steps` steps.

    Factorises while that is the cheaper way, and otherwise iterates down to rounding error.
    """

    def __init__(self, matrix: sparse.csr_array, steps: float, deadline: float) -> None:
        self._matrix = matrix
        self._deadline = deadline
        size = matrix.shape[0]
        self._factors = None
        iterating = (steps - 1) * (_STEP_OVERHEAD + _STEP_PER_UNKNOWN * size)
        if size**2 < iterating and size <= _MOST_FACTORISED:
            with contextlib.suppress(RuntimeError):  # singular to rounding
                self._factors = splu((sparse.eye_array(size, format="csr") - matrix).T)

    def solve(self, known: Array, guess: Array | None = None, *, transposed: bool = False) -> Array:
        if self._factors is not None:
            return self._factors.solve(known, "N" if transposed else "T")
        matrix = self._matrix.T if transposed else self._matrix
        x = known if guess is None else guess
        while True:
            check_clock(self._deadline)
            before = x
            x = known + matrix @ x
            moving = np.abs(x - before).max(axis=0) > _SETTLED * np.abs(x).max(axis=0)
            if not moving.any():
                return x
