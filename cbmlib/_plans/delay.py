"""The best delay: the global maximum of b F(t) r over every real t in [0, L], for many beliefs at once."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from .. import reward
from .._shared.chain import move_and_stay, slices
from .._shared.checks import Array
from ..model import Model

_MAX_PIECES = 4096
_ROWS = 2**13  # beliefs that are copied at one time
_RUNS = 16  # groups of pieces, each of which gets one quick bound in `roof`


class _Knot(NamedTuple):
    """The end of a piece: its share of the horizon, and there F(t) flows and its slope."""

    share: float
    value: Array
    slope: Array


class DelayCurve:
    """The expected time and cost of "replace after t", by state, as cubic pieces in t.

    Each piece matches the exact values and slopes at its ends. Its error is then at most width^4 / 384
    times the fourth derivative, exp(Qt) Q^3 r, whose largest entry never grows with t. Pieces are cut so
    that the reward is within `error` of the truth for every λ from 0 to `largest_rate`.
    """

    def __init__(self, model: Model, horizon: float, largest_rate: float, error: float) -> None:
        q = model.deterioration.working * horizon
        flows = reward.flows(model).T * horizon
        while not (knots := _knots(q, flows, largest_rate, error)):
            error *= 16
        self.error = error if horizon else 0.0
        shares = np.array([knot.share for knot in knots])
        values = np.array([knot.value.T for knot in knots])
        slopes = np.array([knot.slope.T for knot in knots])
        self.times = horizon * shares
        third = np.diff(shares)[:, None, None] / 3
        # Bezier control points, indexed [point, piece, time or cost, state]. A piece stays below its highest.
        self._controls = np.array(
            [values[:-1], values[:-1] + third * slopes[:-1], values[1:] - third * slopes[1:], values[1:]]
        )
        self._last: tuple[float, Array] = np.nan, self._controls

    def _at(self, cost_rate: float) -> Array:
        """The control points of the reward at λ. Calls come in runs at one λ, so the last answer is kept."""
        known, controls = self._last
        if known != cost_rate:
            controls = cost_rate * self._controls[:, :, 0] - self._controls[:, :, 1]
            self._last = cost_rate, controls
        return controls

    def best(self, beliefs: Array, cost_rate: float) -> tuple[Array, Array]:
        """The largest reward and the delay that earns it, for each row of `beliefs`."""
        controls = self._at(cost_rate)
        value, delay = np.empty((2, len(beliefs)))
        for rows in slices(len(beliefs), max(beliefs.shape[1], 2**15 // len(self.times))):
            value[rows], delay[rows] = self._best(beliefs[rows], controls)
        return value, delay

    def best_above(self, beliefs: Array, cost_rate: float, floor: Array) -> tuple[Array, Array]:
        """As `best`, but rows whose reward is sure to be below `floor` may be given as stopping at once."""
        roof = self.roof(beliefs, cost_rate)
        hopeful = np.flatnonzero((roof >= floor) & (roof > 0))
        value, delay = np.zeros((2, len(beliefs)))
        for rows in np.array_split(hopeful, 1 + len(hopeful) // _ROWS):
            value[rows], delay[rows] = self.best(beliefs[rows], cost_rate)
        return value, delay

    def _best(self, beliefs: Array, controls: Array) -> tuple[Array, Array]:
        ends = beliefs @ controls[3].T
        knot = ends.argmax(axis=1)
        value = np.maximum(ends[np.arange(len(ends)), knot], 0)
        delay = np.where(value > 0, self.times[knot + 1], 0)
        # Only a piece with a higher control point inside can do better than the best end.
        inner = np.maximum(beliefs @ controls[1].T, beliefs @ controls[2].T)
        row, piece = np.nonzero(inner > value[:, None])
        if len(row):
            peak, share = _peaks(*np.einsum("kpn,pn->kp", controls[:, piece], beliefs[row]))
            np.maximum.at(value, row, peak)
            won = (peak == value[row]) & (peak > 0)
            when = self.times[piece] + share * np.diff(self.times)[piece]
            delay[row[won]] = when[won]
        return value, delay

    def ceiling(self, cost_rate: float) -> Array:
        """For each state, a reward that no delay exceeds."""
        return self._at(cost_rate).max(axis=(0, 1))

    def roof(self, beliefs: Array, cost_rate: float) -> Array:
        """For each belief, a reward that no delay exceeds. It is quick, and often 0 where no delay pays."""
        controls = self._at(cost_rate)
        run = 1 + controls.shape[1] // _RUNS
        highest = np.maximum.reduceat(controls.max(axis=0), np.arange(0, controls.shape[1], run))
        by_run = beliefs @ highest.T
        # The first run starts from 0, so it earns nothing unless its slope can be positive.
        steepest = np.diff(controls[:, :run], axis=0).max(axis=(0, 1))
        by_run[beliefs @ steepest <= 0, 0] = 0
        return by_run.max(axis=1)

    def plans(self, delays: Array) -> Array:
        """Expected time and cost for each delay, indexed [delay, time or cost, state]."""
        plans = np.zeros((len(delays), *self._controls.shape[2:]))
        later = np.flatnonzero(delays > 0)
        piece = np.minimum(np.searchsorted(self.times, delays[later]), len(self.times) - 1) - 1
        u = (delays[later] - self.times[piece]) / np.diff(self.times)[piece]
        weights = np.array([(1 - u) ** 3, 3 * u * (1 - u) ** 2, 3 * u**2 * (1 - u), u**3])
        for each in np.unique(piece):
            rows = piece == each
            plans[later[rows]] = np.tensordot(weights[:, rows].T, self._controls[:, each], 1)
        return plans


def _peaks(p0: Array, p1: Array, p2: Array, p3: Array) -> tuple[Array, Array]:
    """The local maximum of each cubic with these control points, and where on [0, 1] it lies."""
    a = p3 - p0 + 3 * (p1 - p2)
    b = p0 - 2 * p1 + p2
    c = p1 - p0
    # The slope is 3 (a u^2 + 2 b u + c); take the root where it turns down, free of cancellation.
    root = np.sqrt(np.maximum(b * b - a * c, 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        u = np.where(b <= 0, c / (root - b), -(b + root) / a)
    u = np.fmin(np.fmax(u, 0), 1)
    return p0 + u * (3 * c + u * (3 * b + u * a)), u


def _knots(q: Array, flows: Array, largest_rate: float, error: float) -> list[_Knot]:
    """The ends of the pieces on [0, 1]; none if too many would be needed."""
    knots = [_Knot(0.0, np.zeros_like(flows), flows)]
    fourth = q @ (q @ (q @ flows))
    steps: dict[float, tuple[Array, Array]] = {}
    width = 1.0
    while knots[-1].share < 1:
        if len(knots) > _MAX_PIECES:
            return []
        time, total, slope = knots[-1]
        if len(knots) % 32 == 0:  # a stiff Q leaves rounding errors in Q^3 r that would never die away
            third = expm(q * time / 3)
            fourth = third @ (q @ (third @ (q @ (third @ (q @ flows)))))
        size = (np.abs(fourth) @ [largest_rate, 1]).max()
        # Widths are powers of two, so that a few exponentials serve every piece.
        width *= 2
        while time % width or width > 1 or width**4 * size > 384 * error:
            width /= 2
        if width not in steps:
            steps[width] = move_and_stay(q, width)
        move, stay = steps[width]
        knots.append(_Knot(time + width, total + stay @ slope, move @ slope))
        fourth = move @ fourth
    return knots
