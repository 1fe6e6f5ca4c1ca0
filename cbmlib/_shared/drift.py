"""b exp(Qt) for many beliefs b, each with a time t of its own, without a matrix for each time.

A time is counted in short ticks and written in binary. Each digit has its matrix, which is the square of the
one before. What is left of a tick takes a few terms of a series.
"""

import numpy as np

from .chain import Transitions, given_survival, log, normalise, slices
from .checks import Array, Flags

_TICK = 1 / 256  # expected jumps from the fastest state
_TERMS = 4  # for part of a tick; the first one left out is below 1e-14
_ALL_TERMS = 40  # later terms are below `_LOST`
_LOST = 1e-145  # smaller chances are dropped, since their products would be slow subnormal numbers
_AFRESH = 24  # each squaring doubles the rounding errors, so this digit has its matrix made directly
_SAFE_LOG = -200.0  # survival above this cannot underflow, so it needs no logs
_CHUNK = 2**17  # numbers handled at once, which stay in the processor's cache
# A regular interval gets a matrix of its own, once the beliefs that share it hold so many numbers.
_WORTH_KEEPING = 1000
_MOST_KEPT = 32


class _Move:
    """exp(Qt) for one t, as in `Transitions`."""

    def __init__(self, moves: Array, log_survival: Array) -> None:
        moves[moves < _LOST] = 0
        self.moves = moves
        self.log_survival = log_survival
        self._plain = np.exp(log_survival)[:, None] * moves if log_survival.min() > _SAFE_LOG else None

    def apply(self, beliefs: Array) -> tuple[Array, Array]:
        if self._plain is None:
            before, gain = given_survival(beliefs, self.log_survival)
            return before @ self.moves, gain
        after, chance = normalise(beliefs @ self._plain)
        return after, log(chance)

    def apply_to(self, which: Flags, beliefs: Array) -> Array:
        """Move some of the beliefs, in place. Returns the log-survival of all: 0 for the others."""
        gain = np.zeros(len(which))
        rows = np.flatnonzero(which)  # far quicker to index with than the flags
        if len(rows):
            beliefs[rows], gain[rows] = self.apply(beliefs[rows])
        return gain

    def twice(self) -> "_Move":
        moves, gain = self.apply(self.moves)
        return _Move(moves, self.log_survival + gain)


class Drift:
    """Carries beliefs through time. `q` is the working block of Q, or a matrix with the same signs."""

    def __init__(self, q: Array) -> None:
        rate = -q.diagonal().min()
        self._q = q
        self._tick = _TICK / rate
        self._jump = np.eye(len(q)) + q / rate
        self._all_terms = min(_TERMS + len(q), _ALL_TERMS)
        self._doublings: list[_Move] = []  # by 1, 2, 4, ... ticks
        self._kept: dict[float, _Move] = {}

    def carry(self, beliefs: Array, times: Array) -> tuple[Array, Array]:
        """Each belief after surviving its time, and the log of the chance of that."""
        after = np.empty(beliefs.shape)
        gain = np.empty(len(times))
        for part in slices(len(times), _CHUNK // len(self._q)):
            after[part], gain[part] = self._carry(beliefs[part].astype(float), times[part])
        return after, gain

    def risk(self, beliefs: Array, times: Array) -> Array:
        """The chance of failing within each time."""
        return np.abs(np.expm1(self.carry(beliefs, times)[1]))

    def time_until(self, beliefs: Array, log_survival: Array | float, longest: float) -> Array:
        """When the log of survival falls to the given value, which it does before the time `longest`."""
        beliefs = beliefs.astype(float)
        left = np.full(len(beliefs), log_survival, dtype=float)
        ticks = np.zeros(len(beliefs))
        moves = self._moves_up_to(longest / self._tick)
        for place, move in reversed(list(enumerate(moves))):
            lasts = beliefs @ np.exp(move.log_survival) >= np.exp(left)
            left -= move.apply_to(lasts, beliefs)
            ticks += lasts * 2.0**place
        one_tick = np.minimum(moves[0].apply(beliefs)[1], -1e-300)
        return (ticks + np.clip(left / one_tick, 0, 1)) * self._tick

    def _carry(self, beliefs: Array, times: Array) -> tuple[Array, Array]:
        distinct, counts = np.unique(times, return_counts=True)
        for time in distinct[counts * len(self._q) > _WORTH_KEEPING]:
            if time not in self._kept and len(self._kept) < _MOST_KEPT:
                corners = np.eye(len(self._q))
                self._kept[time] = _Move(*self._by_digits(corners, np.full(len(corners), time)))
        if not all(time in self._kept for time in distinct):
            return self._by_digits(beliefs, times)
        gains = [self._kept[time].apply_to(times == time, beliefs) for time in distinct]
        return beliefs, np.sum(gains, axis=0)

    def _by_digits(self, beliefs: Array, times: Array) -> tuple[Array, Array]:
        ticks, part = np.divmod(times / self._tick, 1)
        # With no whole tick to follow, the series must run on until it has reached every state.
        brief = np.flatnonzero((ticks == 0) & (part > 0))
        start = beliefs[brief]
        beliefs, gain = self._part_of_tick(beliefs, part, _TERMS)
        if len(brief):
            beliefs[brief], gain[brief] = self._part_of_tick(start, part[brief], self._all_terms)
        for move in self._moves_up_to(ticks.max(initial=0)):
            ticks, digits = np.divmod(ticks, 2)
            gain += move.apply_to(digits > 0, beliefs)
        return beliefs, gain

    def _part_of_tick(self, beliefs: Array, part: Array, terms: int) -> tuple[Array, Array]:
        total = beliefs
        for k in range(terms, 0, -1):
            total = total @ self._jump
            total *= (_TICK * part / k)[:, None]
            total += beliefs
        after, chance = normalise(total)
        return after, log(chance) - _TICK * part

    def _moves_up_to(self, ticks: float) -> list[_Move]:
        """A matrix for each binary digit of so many ticks."""
        places = max(int(ticks), 1).bit_length()
        while len(self._doublings) < places:
            self._doublings.append(self._doubling(len(self._doublings)))
        return self._doublings[:places]

    def _doubling(self, place: int) -> _Move:
        if place == 0:
            n = len(self._q)
            return _Move(*self._part_of_tick(np.eye(n), np.ones(n), self._all_terms))
        if place == _AFRESH:
            exact = Transitions(self._q, np.array([self._tick * 2**place]))
            return _Move(exact.moves[0], exact.log_survival[0])
        return self._doublings[-1].twice()
