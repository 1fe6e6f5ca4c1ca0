"""The likelihood of parallel chains that never exchange units, on a lattice of times.

It is `Likelihood` for one special shape, and much quicker there: each chain is a small block
of its own, and ages are rounded to ticks, so that a gap is a product of exp(Q tick) squared a few times.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from ..._shared.checks import Array, Indices
from .coding import UNKNOWN, CodedRecords
from .forward_backward import sum_by
from .likelihood import likelihood_terms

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


class LatticeLikelihood:
    """The log-likelihood of some records as a function of `Blocks`, in a time unit of one's choice."""

    def __init__(self, coded: CodedRecords, time_scale: float) -> None:
        coded, weights = likelihood_terms(coded)
        rows = coded.rows
        # The usual gap is a power of two in ticks, so that most gaps take one product.
        usual_gap = rows.usual_gap()
        refinements = np.ceil(np.log2(max(usual_gap * _FEWEST_GAPS / time_scale, 1)))
        tick = usual_gap / _TICKS / 2**refinements
        self._tick = tick / time_scale
        ticks = np.round(rows.age / tick).astype(np.intp)
        gaps = np.where(rows.first, ticks, np.diff(ticks, prepend=0))
        gaps[rows.failed] = np.maximum(gaps[rows.failed], 1)

        # Histories go side by side, the longest first. Their last rows, at odd times, share one final step.
        lengths = np.bincount(rows.unit)
        order = np.argsort(-lengths, kind="stable")
        starts = np.flatnonzero(rows.first)[order]
        lengths = lengths[order]
        places = [starts[lengths - 1 > k] + k for k in range(lengths[0] - 1)] + [starts + lengths - 1]
        self._steps = [_Step(gaps[at], coded.symbols[at]) for at in places]
        self._weights = weights[order]
        self._digits = int(gaps.max()).bit_length()

    def gradient(self, blocks: Blocks) -> tuple[float, Blocks]:
        """The log-likelihood and its derivative: the filter, and then its steps in reverse."""
        powers = _Powers(blocks.generators * self._tick, self._digits)
        beliefs = np.tile(blocks.initial, (len(self._weights), 1, 1))  # [history, chain, state]
        total = 0.0
        befores = []
        priors = []
        scales = []
        for step in self._steps:
            current = beliefs[: len(step.symbols)]
            for digit, rows in step.movers:
                befores.append(current[rows].copy())
                current[rows] = _times(befores[-1], powers.moves[digit])
            seen = blocks.likelihoods[step.symbols]
            chance = np.einsum("hcs,hcs->h", current, seen) + 1e-300
            total += self._weights[: len(chance)] @ np.log(chance)
            scales.append(1 / chance[:, None, None])
            priors.append(current * scales[-1])
            current[:] = priors[-1] * seen + _LOST

        by_moves = np.zeros_like(powers.moves)
        later = np.ones_like(beliefs) * self._weights[:, None, None]
        for step, prior in zip(self._steps[::-1], priors[::-1], strict=True):
            current = later[: len(prior)]
            prior *= current  # now the derivative by this row's likelihoods
            current *= blocks.likelihoods[step.symbols] * scales.pop()
            for digit, rows in reversed(step.movers):
                after = current[rows]
                by_moves[digit] += befores.pop().transpose(1, 2, 0) @ after.swapaxes(0, 1)
                current[rows] = _times(after, powers.moves[digit].mT)
        symbols = np.concatenate([step.symbols for step in self._steps])
        by_likelihoods = sum_by(symbols, len(blocks.likelihoods), np.concatenate(priors))
        return total, Blocks(powers.gradient(by_moves) * self._tick, later.sum(axis=0), by_likelihoods)


class _Step:
    """The next row of each history that has one. Those histories come first."""

    def __init__(self, gaps: Indices, symbols: Indices) -> None:
        self.symbols = symbols
        self.movers: list[tuple[int, Indices | slice]] = []  # each binary digit, and the gaps that have it
        for digit in range(int(gaps.max()).bit_length()):
            rows = np.flatnonzero(gaps >> digit & 1)
            if len(rows):
                self.movers.append((digit, slice(len(gaps)) if len(rows) == len(gaps) else rows))


class _Powers:
    """exp(A), exp(2A), exp(4A), ...: a short series for a fraction of A, squared again and again."""

    def __init__(self, a: Array, count: int) -> None:
        self._halvings = int(np.ceil(np.log2(max(-a.min() / _SMALL_JUMP, 1))))
        self._small = a / 2**self._halvings
        eye = np.eye(a.shape[-1])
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
        """Turn a derivative by `moves` into one by A: the steps above in reverse."""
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


def _times(beliefs: Array, matrices: Array) -> Array:
    """Each chain's part of the beliefs, times that chain's matrix."""
    return (beliefs.swapaxes(0, 1) @ matrices).swapaxes(0, 1)
