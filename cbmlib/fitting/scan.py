"""The filter and its smoother on many histories at once, whether they are many and short or few and long.

Rows are taken in blocks, to bound memory. In a block, all histories advance together, one row at a time.
A long history is first cut into pieces whose matrices are multiplied out, which tells each piece the
belief it starts from; then the pieces advance together too.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._shared.chain import Transitions, advance, after_reading, given_survival, log, normalise
from .._shared.checks import Array, Flags, Indices
from .._shared.drift import Drift

_IN_CACHE = 2**18  # numbers

Credit = Callable[[Array, Indices], Indices]  # from priors and symbols to the symbols that are believed


@dataclass
class Chain:
    """Q's working block, P0, and each symbol's likelihood by state (a row for each symbol)."""

    working: Array
    initial: Array
    likelihoods: Array


class Scan:
    """Rows of (gap since the unit's last row, symbol seen); `first` marks where a unit begins."""

    def __init__(self, gaps: Array, symbols: Indices, first: Flags, states: int) -> None:
        size = int(np.clip(2**21 // states**2, 100, 2**15))
        parts = (slice(at, at + size) for at in range(0, len(gaps), size))
        self._blocks = [_Block(gaps[part], symbols[part], first[part]) for part in parts]

    def filter(self, chain: Chain, wanted: Flags) -> tuple[Array, Array]:
        """The belief after each wanted row, and every row's log-likelihood.

        An impossible symbol has log-likelihood -inf, and leaves the belief as it was.
        """
        beliefs, logs = [np.empty((0, len(chain.initial)))], np.empty(len(wanted))
        at, carried = 0, chain.initial
        for block in self._blocks:
            run, part = _Pass(block, chain, carried), slice(at, at + len(block.symbols))
            beliefs.append(run.beliefs[wanted[part]])
            logs[part], at, carried = run.logs, part.stop, run.beliefs[-1]
        return np.concatenate(beliefs), logs

    def gradient(self, chain: Chain) -> tuple[float, Array, Array]:
        """The log-likelihood, and its derivatives by `chain.working` and by `chain.likelihoods`."""
        carried = [chain.initial]
        for block in self._blocks[:-1]:
            carried.append(_Pass(block, chain, carried[-1]).beliefs[-1].copy())
        total, by_working, counts = 0.0, np.zeros_like(chain.working), np.zeros_like(chain.likelihoods)
        ahead = None
        for block, entry in zip(self._blocks[::-1], carried[::-1], strict=True):
            run = _Pass(block, chain, entry, differentiable=True)
            smoothed, at_entry, by_moves = run.smooth(ahead)
            total, ahead = total + run.logs.sum(), None if block.first[0] else at_entry
            by_working += run.transitions.gradient(by_moves)
            counts += sum_by(block.symbols, len(counts)) @ smoothed
        # By Fisher's identity, a probability's derivative is its expected count over its value.
        return total, by_working, counts / np.maximum(chain.likelihoods, 1e-300)


def filter_in_step(
    chain: Chain,
    drift: Drift,
    gaps: Array,
    symbols: Indices,
    first: Flags,
    wanted: Flags,
    credit: Credit | None = None,
) -> tuple[Array, Array]:
    """As `Scan.filter`, with no matrix for each gap: quicker for many units, or many states."""
    unit = np.cumsum(first) - 1
    slot = np.cumsum(wanted) - 1
    current = np.tile(chain.initial, (int(first.sum()), 1))
    beliefs = np.empty((int(wanted.sum()), len(chain.initial)))
    logs = np.empty(len(gaps))
    for step in _grouped(_places(first)):
        for rows in np.array_split(step, len(step) * len(chain.initial) // _IN_CACHE + 1):
            priors, gain = drift.carry(current[unit[rows]], gaps[rows])
            believed = credit(priors, symbols[rows]) if credit else symbols[rows]
            updated, chance = after_reading(priors, chain.likelihoods[believed])
            current[unit[rows]] = updated
            logs[rows] = gain + log(chance)
            beliefs[slot[rows[wanted[rows]]]] = updated[wanted[rows]]
    return beliefs, logs


def sum_by(groups: Indices, count: int) -> sparse.csc_array:
    return sparse.csc_array((np.ones(len(groups)), groups, np.arange(len(groups) + 1)), (count, len(groups)))


def _places(starts: Flags) -> Indices:
    """How far each entry is from the last start."""
    index = np.arange(len(starts))
    return index - np.maximum.accumulate(index * starts)


def _grouped(places: Indices) -> list[Indices]:
    return np.split(np.argsort(places, kind="stable"), np.cumsum(np.bincount(places))[:-1])


class _Block:
    """Everything about some consecutive rows that does not depend on the parameters."""

    def __init__(self, gaps: Array, symbols: Indices, first: Flags, *, cut: bool = True) -> None:
        self.symbols, self.first = symbols, first
        self.gaps, self.gap = np.unique(gaps, return_inverse=True)
        place, length = _places(first), int(len(gaps) ** 0.5) + 1
        starts = place % length == 0 if cut and place.max() > 4 * length else place == 0
        self.piece = np.cumsum(starts) - 1
        self.steps = _grouped(_places(starts))  # the first rows of all pieces, then the second rows, ...
        self.links = _grouped(_places(first[starts]))[1:]  # each unit's second piece, then its third, ...
        self.ends = np.flatnonzero(np.append(starts[1:], True))


def _retreat(smoothed: Array, before: Array, after: Array, moves: Array) -> tuple[Array, Array]:
    """The smoothed belief at a gap's start from the one at its end, and the ratio that carries it."""
    ratio = smoothed / np.maximum(after, 1e-300)
    return before * (moves @ ratio[:, :, None])[:, :, 0], ratio


class _Pass:
    """The filter run over one block. `carried` is the belief of a unit that began in an earlier block."""

    def __init__(self, block: _Block, chain: Chain, carried: Array, *, differentiable: bool = False) -> None:
        self.transitions = Transitions(chain.working, block.gaps, differentiable=differentiable)
        self._seen = chain.likelihoods[block.symbols]
        self._run(block, chain.initial, carried)
        if block.links and not np.isfinite(self.logs).all():  # skipping a symbol is not a matrix product
            self._run(
                _Block(block.gaps[block.gap], block.symbols, block.first, cut=False), chain.initial, carried
            )

    def _run(self, block: _Block, initial: Array, carried: Array) -> None:
        self._block, moves, log_survival = block, self.transitions.moves, self.transitions.log_survival
        current = np.tile(initial, (len(block.ends), 1))
        current[0] = initial if block.first[0] else carried
        if block.links:
            self._multiply_out()
        for pieces in block.links:
            earlier = pieces - 1
            current[pieces] = advance(current[earlier], self._products[earlier], self._scales[earlier])[1]
        self._entries = current.copy()
        self.beliefs, self._before, self._after = np.empty((3, *self._seen.shape))
        self.logs = np.empty(len(self._seen))
        for rows in block.steps:
            gap, piece = block.gap[rows], block.piece[rows]
            self._before[rows], after, gain = advance(current[piece], moves[gap], log_survival[gap])
            updated, chance = normalise(after * self._seen[rows])
            self.beliefs[rows] = current[piece] = np.where(chance[:, None] > 0, updated, after)
            self._after[rows], self.logs[rows] = after, gain + log(chance)

    def _multiply_out(self) -> None:
        """Each piece's product of matrices, as rows that sum to 1 and the logs of their scales."""
        block, states = self._block, self._seen.shape[1]
        self._products = np.tile(np.eye(states), (len(block.ends), 1, 1))
        self._scales = np.zeros((len(block.ends), states))
        for rows in block.steps:
            gap, piece = block.gap[rows], block.piece[rows]
            before, gain = given_survival(self._products[piece], self.transitions.log_survival[gap, None])
            self._products[piece], chance = normalise(
                before @ self.transitions.moves[gap] * self._seen[rows, None]
            )
            self._scales[piece] += gain + log(chance)

    def smooth(self, ahead: Array | None) -> tuple[Array, Array, Array]:
        """Beliefs given whole histories, at each row and at the block's start; and the derivative by `moves`.

        `ahead` is the smoothed belief at this block's last row, if that unit goes on in the next block.
        """
        block, moves = self._block, self.transitions.moves
        current = self.beliefs[block.ends]
        if ahead is not None:
            current[-1] = ahead
        for pieces in reversed(block.links):
            before, after, _ = advance(self._entries[pieces], self._products[pieces], self._scales[pieces])
            current[pieces - 1] = _retreat(current[pieces], before, after, self._products[pieces])[0]
        smoothed, ratios = np.empty((2, *self._seen.shape))
        for rows in reversed(block.steps):
            piece = block.piece[rows]
            smoothed[rows] = current[piece]
            current[piece], ratios[rows] = _retreat(
                current[piece], self._before[rows], self._after[rows], moves[block.gap[rows]]
            )
        pairs = np.einsum("ri,rj->rij", self._before, ratios).reshape(len(ratios), -1)
        by_moves = (sum_by(block.gap, len(moves)) @ pairs).reshape(moves.shape)
        return smoothed, current[0], by_moves
