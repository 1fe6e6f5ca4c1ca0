"""b exp(Qt) for many beliefs b, each with a time t of its own, without a matrix for each time.

A time is counted in short ticks and written in base 16. Each digit has its matrix, shared by all the beliefs
with that digit; what is left of a tick takes a few terms of a series.
"""

import numpy as np

from .chain import Transitions, given_survival, log, normalise, slices
from .checks import Array, Indices

_BASE = 16
_TICK = 1 / 256  # expected jumps from the fastest state
_TERMS = 4  # for part of a tick; the first one left out is below 1e-14
_ALL_TERMS = 40  # later terms are below `_LOST`
_LOST = 1e-145  # smaller chances are dropped, since their products would be slow subnormal numbers
_BY_PRODUCTS = 4  # so many places are made from the one below; each makes rounding errors 16 times larger
_SAFE_LOG = -200.0  # survival above this cannot underflow, so it needs no logs
_CHUNK = 2**17  # numbers handled at once, which stay in the processor's cache
# A time that is shared by beliefs with so many numbers in all is a regular interval. It gets its own matrix.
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

    def then(self, other: "_Move") -> "_Move":
        moves, gain = other.apply(self.moves)
        return _Move(moves, self.log_survival + gain)


class Drift:
    """Carries beliefs through time. `q` is the working block of Q, or a matrix with the same signs."""

    def __init__(self, q: Array) -> None:
        rate = -q.diagonal().min()
        self._q = q
        self._tick = _TICK / rate
        self._jump = np.eye(len(q)) + q / rate
        self._all_terms = min(_TERMS + len(q), _ALL_TERMS)
        self._places: list[list[_Move]] = []  # [place][digit - 1]
        self._kept: dict[float, _Move] = {}

    def carry(self, beliefs: Array, times: Array) -> tuple[Array, Array]:
        """Each belief after surviving its time, and the log of the chance of that."""
        after = np.empty(beliefs.shape)
        gain = np.empty(len(times))
        for part in slices(len(times), max(_CHUNK // len(self._q), 1024)):
            after[part], gain[part] = self._carry(beliefs[part].astype(float), times[part])
        return after, gain

    def time_until(self, beliefs: Array, log_survival: Array | float, longest: float) -> Array:
        """When the log of survival falls to the given value, which it does before the time `longest`."""
        beliefs = beliefs.astype(float)
        left = np.full(len(beliefs), log_survival, dtype=float)
        ticks = np.zeros(len(beliefs))
        for place in reversed(range(self._prepare(longest / self._tick))):
            moves = self._places[place]
            survival = beliefs @ np.exp([move.log_survival for move in moves]).T
            digit = (survival >= np.exp(left)[:, None]).sum(axis=1)
            left -= self._apply(moves, digit, beliefs)
            ticks += digit * float(_BASE) ** place
        one_tick = np.minimum(self._places[0][0].apply(beliefs)[1], -1e-300)
        return (ticks + np.clip(left / one_tick, 0, 1)) * self._tick

    def _carry(self, beliefs: Array, times: Array) -> tuple[Array, Array]:
        distinct, which = np.unique(times, return_inverse=True)
        if len(distinct) <= _MOST_KEPT and all(time in self._kept for time in distinct):
            return beliefs, self._apply([self._kept[time] for time in distinct], which + 1, beliefs)
        if len(distinct) == 1 and beliefs.size > _WORTH_KEEPING and len(self._kept) < _MOST_KEPT:
            corners = np.eye(len(self._q))
            self._kept[distinct[0]] = _Move(*self._by_digits(corners, distinct.repeat(len(corners))))
            return self._carry(beliefs, times)
        return self._by_digits(beliefs, times)

    def _by_digits(self, beliefs: Array, times: Array) -> tuple[Array, Array]:
        ticks, part = np.divmod(times / self._tick, 1)
        # With no whole tick to follow, the series must run on until it has reached every state.
        brief = np.flatnonzero((ticks == 0) & (part > 0))
        start = beliefs[brief]
        beliefs, gain = self._part_of_tick(beliefs, part, _TERMS)
        if len(brief):
            beliefs[brief], gain[brief] = self._part_of_tick(start, part[brief], self._all_terms)
        for place in range(self._prepare(ticks.max(initial=0))):
            ticks, digit = np.divmod(ticks, _BASE)
            gain += self._apply(self._places[place], digit.astype(np.intp), beliefs)
        return beliefs, gain

    def _part_of_tick(self, beliefs: Array, part: Array, terms: int) -> tuple[Array, Array]:
        total = beliefs
        for k in range(terms, 0, -1):
            total = total @ self._jump
            total *= (_TICK * part / k)[:, None]
            total += beliefs
        after, chance = normalise(total)
        return after, log(chance) - _TICK * part

    @staticmethod
    def _apply(moves: list[_Move], digit: Indices, beliefs: Array) -> Array:
        """Move each belief, in place, by the matrix of its digit; 0 leaves it. Returns the log-survival."""
        gain = np.zeros(len(digit))
        for value in np.flatnonzero(np.bincount(digit)[1:]):
            rows = np.flatnonzero(digit == value + 1)
            beliefs[rows], gain[rows] = moves[value].apply(beliefs[rows])
        return gain

    def _prepare(self, ticks: float) -> int:
        """Make the matrices for up to this many ticks, and say how many places that takes."""
        places = int(np.log2(max(ticks, 1)) / np.log2(_BASE)) + 1
        while len(self._places) < places:
            moves = [self._first_move(len(self._places))]
            while len(moves) < _BASE - 1:
                moves.append(moves[-1].then(moves[0]))
            self._places.append(moves)
        return places

    def _first_move(self, place: int) -> _Move:
        if place == 0:
            n = len(self._q)
            return _Move(*self._part_of_tick(np.eye(n), np.ones(n), self._all_terms))
        if place <= _BY_PRODUCTS:
            return self._places[-1][-1].then(self._places[-1][0])
        exact = Transitions(self._q, np.array([self._tick * float(_BASE) ** place]))
        return _Move(exact.moves[0], exact.log_survival[0])
