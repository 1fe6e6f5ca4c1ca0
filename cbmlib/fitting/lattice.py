"""The likelihood of parallel chains that never exchange units, on a lattice of times.

It is `Likelihood` for one special shape, and much quicker there: each chain is a small block
of its own, and ages are rounded to ticks, so that a gap is a product of exp(Q tick) squared a few times.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from .._shared.checks import Array, Indices
from .coding import BLANK, UNKNOWN, CodedRecords

_TICKS = 16  # in the usual gap; rounding then moves an age by 3% of a gap at most
_FEWEST_GAPS = 10  # in a typical history; with fewer, the ticks are made finer
_SMALL_JUMP = 0.05  # expected jumps in the step that the series covers
_TERMS = 5
_LOST = 1e-100  # keeps products of unlikely moves from the slow subnormal numbers


@dataclass(frozen=True)
class Blocks:
    """Parallel chains, or a derivative by them. Each has the failed state last."""

    generators: Array  # [chain, state, state]
    initial: Array  # [chain, state]
    likelihoods: Array  # [symbol, chain, state]

    def as_one_chain(self) -> tuple[Array, Array, Array]:
        """Q, D and P0, with the chains end to end and one failed state for all."""
        generator = np.pad(block_diag(*self.generators[:, :-1, :-1]), (0, 1))
        generator[:-1, -1] = self.generators[:, :-1, -1].ravel()
        readings = self.likelihoods[:UNKNOWN, :, :-1]
        return generator, readings.reshape(len(readings), -1).T, self.initial[:, :-1].ravel()


@dataclass(frozen=True)
class _Step:
    """One row for each of the first `size` histories, or for all of them."""

    symbols: Indices
    movers: list[tuple[int, Indices | slice]]  # a binary digit of the gap, and the histories that have it


def _step(ticks: Indices, symbols: Indices) -> _Step:
    movers: list[tuple[int, Indices | slice]] = []
    for digit in range(int(ticks.max(initial=0)).bit_length()):
        if len(rows := np.flatnonzero(ticks >> digit & 1)):
            movers.append((digit, slice(0, len(ticks)) if len(rows) == len(ticks) else rows))
    return _Step(symbols, movers)


class LatticeLikelihood:
    """Histories go side by side, the longest first. Their last rows, at odd times, share one final step."""

    def __init__(self, observed: CodedRecords, time_scale: float) -> None:
        rows = observed.rows
        gap = rows.usual_gap()  # kept at a power of two in ticks, so that most gaps take one product
        tick = gap / _TICKS / 2 ** np.ceil(np.log2(max(gap * _FEWEST_GAPS / time_scale, 1)))
        self._tick, self._symbols = tick / time_scale, observed.wear.readings - UNKNOWN
        ticks = np.round(rows.age / tick).astype(np.intp)
        gaps = np.where(rows.first, ticks, np.diff(ticks, prepend=0))
        gaps[rows.failed] = np.maximum(gaps[rows.failed], 1)
        symbols, lengths = observed.symbols % self._symbols, np.bincount(rows.unit)
        order = np.argsort(-lengths, kind="stable")
        starts, lengths = np.flatnonzero(rows.first)[order], lengths[order]
        places = [starts[lengths - 1 > k] + k for k in range(lengths[0] - 1)] + [starts + lengths - 1]
        self._histories = [_step(gaps[at], symbols[at]) for at in places]
        entry = np.round(observed.entry[observed.entry > 0] / tick).astype(np.intp)
        self._entries = [_step(entry, np.full(len(entry), BLANK % self._symbols))]
        self._weights = observed.records.lives.weight[order]
        self._entry_weights = observed.records.lives.weight[observed.entry > 0]
        steps = self._histories + self._entries
        self._digits = 1 + max(digit for step in steps for digit, _ in step.movers)

    def gradient(self, blocks: Blocks) -> tuple[float, Blocks]:
        """The log-likelihood and its derivative."""
        powers = _Powers(blocks.generators * self._tick, self._digits)
        value, slopes = _forward_backward(self._histories, self._weights, powers.moves, blocks)
        if len(self._entries[0].symbols):
            survival, less = _forward_backward(self._entries, self._entry_weights, powers.moves, blocks)
            value, slopes = value - survival, [a - b for a, b in zip(slopes, less, strict=True)]
        return value, Blocks(powers.gradient(slopes[0]) * self._tick, *slopes[1:])


class _Powers:
    """exp(A), exp(2A), exp(4A), ...: a short series for a fraction of A, squared again and again."""

    def __init__(self, a: Array, count: int) -> None:
        self._halvings = int(np.ceil(np.log2(max(-a.min() / _SMALL_JUMP, 1))))
        self._small, eye = a / 2**self._halvings, np.eye(a.shape[-1])
        self._partial = [eye + self._small / _TERMS]
        for k in range(_TERMS - 1, 0, -1):
            self._partial.append(eye + self._small @ self._partial[-1] / k)
        self._squares = [self._partial[-1]]
        for _ in range(self._halvings + count - 1):
            square = self._squares[-1] @ self._squares[-1]
            square[square < _LOST] = 0
            self._squares.append(square)
        self.moves = self._squares[self._halvings :]

    def gradient(self, by_moves: Array) -> Array:
        slope = by_moves[-1]
        for at in range(len(self._squares) - 2, -1, -1):
            slope = slope @ self._squares[at].mT + self._squares[at].mT @ slope
            if at >= self._halvings:
                slope += by_moves[at - self._halvings]
        by_small = np.zeros_like(slope)
        for k, inner in enumerate(self._partial[-2::-1], 1):
            by_small += slope @ inner.mT / k
            slope = self._small.mT @ slope / k
        return (by_small + slope / _TERMS) / 2**self._halvings


def _forward_backward(
    steps: list[_Step], weights: Array, moves: list[Array], blocks: Blocks
) -> tuple[float, list[Array]]:
    """The log-likelihood, and its derivatives by `moves`, the initial beliefs and the likelihoods."""
    by_chain = np.ascontiguousarray(blocks.likelihoods.swapaxes(0, 1))
    beliefs = np.repeat(blocks.initial[:, None], len(steps[-1].symbols), axis=1)  # [chain, history, state]
    total, tape = 0.0, []
    for step in steps:
        current, inputs = beliefs[:, : len(step.symbols)], []
        for digit, rows in step.movers:
            inputs.append(current[:, rows].copy())
            current[:, rows] = inputs[-1] @ moves[digit]
        seen = by_chain[:, step.symbols]
        scale = 1 / (np.einsum("chs,chs->h", current, seen)[:, None] + 1e-300)
        prior = current * scale
        np.multiply(prior, seen, out=current)
        current += _LOST
        total -= weights[: len(scale)] @ np.log(scale[:, 0])
        tape.append((inputs, prior, seen * scale))

    by_moves = np.zeros((len(moves), *moves[0].shape))
    later = np.ones_like(beliefs) * weights[:, None]
    counts = []
    backwards = [np.ascontiguousarray(move.mT) for move in moves]
    for step, (inputs, prior, seen) in zip(steps[::-1], tape[::-1], strict=True):
        current = later[:, : len(step.symbols)]
        counts.append(prior * current)
        current *= seen
        for (digit, rows), before in zip(step.movers[::-1], inputs[::-1], strict=True):
            after = current[:, rows]
            by_moves[digit] += before.mT @ after
            current[:, rows] = after @ backwards[digit]
    symbols = np.concatenate([step.symbols for step in steps[::-1]])
    by_symbol = (np.arange(len(blocks.likelihoods))[:, None] == symbols) @ np.concatenate(counts, axis=1)
    return total, [by_moves, later.sum(axis=1), by_symbol.swapaxes(0, 1)]
