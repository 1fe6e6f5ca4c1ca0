"""Check the solver's bounds without trusting the solver.

For each bound, a certificate proposes a price of time λ and a table of values. Nothing in it is believed:
the values are put through one step of the Bellman equation. Chapter 6 has the idea, and the page on file
formats has every key and both proofs.
"""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from . import reward
from ._shared import checks
from ._shared.chain import move_and_stay
from ._shared.checks import Array, Indices
from ._shared.threads import one_thread
from .errors import InputError
from .model import Model

__all__ = ["check_certificate"]

FORMAT = 1
_CUTS = 10.0 ** np.arange(-10, 0)  # shares of the proposed price to give up, until the lower bound holds
_MOST_ENTRIES = 2**22  # in the search over delays, which then settles for a higher ceiling


@one_thread
def check_certificate(model: Model, certificate: Mapping[str, Any]) -> tuple[float, float]:
    """The bounds ``(lower, upper)`` on the optimal cost rate of `model` that `certificate` proves.

    A certificate that was altered, or made for another model, gives bounds that are still true, or an
    :class:`InputError`. If ``certificate["inspections_only"]`` is true, they bound the best policy that
    replaces at inspections only. As in :func:`solve`, the model's ``limits`` play no part.

    Args:
        model: The problem.
        certificate: ``solution.certificate``, or the same read back from JSON.
    """
    checks.kind("model", model, Model)
    version = checks.number("certificate: format", _entry(certificate, "format"))
    if version != FORMAT:
        raise InputError(f"certificate: format is {version:g}; this release of cbmlib reads format {FORMAT}")
    inspections_only = _entry(certificate, "inspections_only")
    if not isinstance(inspections_only, bool):
        raise InputError("certificate: inspections_only is neither true nor false")
    checker = _Checker(model, longest_delay=0 if inspections_only else model.choices[-1])
    upper = min(checker.controller_cost(certificate), checker.age_cost(certificate))
    return checker.lower_bound(certificate), upper


class _Checker:
    """The arithmetic for one model. `step(t)` gives exp(Qt) and its integral F(t)."""

    def __init__(self, model: Model, longest_delay: float) -> None:
        self.model = model
        self.wear = model.deterioration
        self.longest_delay = longest_delay
        self.target = reward.net_installation(model)
        self.step = functools.cache(functools.partial(move_and_stay, self.wear.working))

    def controller_cost(self, certificate: Mapping[str, Any]) -> float:
        """A cost rate that the certificate's controller does not exceed."""
        wear = self.wear
        intervals = self.model.choices
        price = float(_numbers(certificate, "upper.price", ()))
        values = _numbers(certificate, "upper.values", (-1, wear.states), signed=True)
        nodes = len(values)
        start = _indices("upper.start", _numbers(certificate, "upper.start", ()), nodes)
        chosen = _indices(
            "upper.intervals", _numbers(certificate, "upper.intervals", (nodes,)), len(intervals)
        )
        delays = _numbers(certificate, "upper.delays", (nodes, wear.readings), most=self.longest_delay)
        links = _table(certificate, "upper.links", (nodes, wear.readings, nodes))
        replacing = 1 - links.sum(axis=1).reshape(delays.shape)
        if replacing.min() < -1e-15:
            raise InputError("certificate: upper.links has chances that sum to more than 1 for one reading")

        # What each node earns by state, if the nodes that it leads to earn their values.
        r = reward.rate(self.model, price)
        later = np.full(values.shape, -self.model.costs.inspection)
        for reading, likelihood in enumerate(wear.observation.T):
            going_on = links[reading :: wear.readings] @ values
            stopping = replacing[:, [reading]] * self.integrals(r, delays[:, reading])
            later += likelihood * (going_on + stopping)
        earned = np.empty(values.shape)
        for choice, interval in enumerate(intervals):
            move, stay = self.step(interval)
            earned[chosen == choice] = stay @ r + later[chosen == choice] @ move.T

        # Any step may fall short of its value. A unit takes one step, and one more for each interval lived.
        shortfall = (values - earned).max(initial=0) + self.rounding(r, values)
        deficit = max(self.target - wear.initial @ values[start], 0) + shortfall
        least_life = (wear.initial @ self.step(intervals[chosen[start]])[1]).sum()
        return float(price + shortfall / intervals[0] + deficit / least_life)

    def age_cost(self, certificate: Mapping[str, Any]) -> float:
        """The cost rate of replacing at the certificate's age, before any inspection."""
        age = float(_numbers(certificate, "upper.age", (), most=self.longest_delay))
        time_by_state = self.wear.initial @ self.step(age)[1]
        r = reward.rate(self.model, 0)
        cost = self.target - time_by_state @ r + self.rounding(r, np.zeros(1))
        return float(cost) / float(time_by_state.sum()) if time_by_state.any() else math.inf

    def lower_bound(self, certificate: Mapping[str, Any]) -> float:
        """A price at which no policy makes a profit."""
        wear = self.wear
        costs = self.model.costs
        price = float(_numbers(certificate, "lower.price", ()))
        points = _numbers(certificate, "lower.points", (-1, wear.states))
        if len(points) <= wear.states or np.abs(points.sum(axis=1) - 1).max() > 1e-9:
            raise InputError(f"certificate: lower.points must be {wear.states + 1} or more distributions")
        points[: wear.states] = np.eye(wear.states)
        points[wear.states] = wear.initial
        values = _numbers(certificate, "lower.values", (len(points),), signed=True)
        sizes = len(points), len(self.model.choices), wear.readings, len(points)
        weights = _table(certificate, "lower.weights", sizes)

        # No cycle costs less than a replacement alone, and none is longer on average than a whole life.
        mean_life = wear.initial @ wear.mean_lives
        obvious = float((costs.installation - costs.salvage.max(initial=0)) / mean_life)
        for cut in price * _CUTS:
            # The cut takes some reward off each step. The values and the search over delays get a part each.
            slack = cut * min(self.model.choices[0], mean_life) / 3
            if self.nobody_profits(price - cut, points, values + slack, weights, slack):
                return max(float(price - cut), obvious)
        return obvious

    def nobody_profits(
        self, price: float, points: Array, values: Array, weights: sparse.csr_array, tolerance: float
    ) -> bool:
        """Chapter 6's test: the values satisfy the Bellman inequality, and a new unit cannot profit."""
        wear = self.wear
        intervals = self.model.choices
        inspection = self.model.costs.inspection
        r = reward.rate(self.model, price)
        rounding = self.rounding(r, values)
        worst_loss = np.linalg.solve(-wear.working, np.maximum(inspection / intervals[0] - r, 0))
        allowed = values.copy()
        allowed[wear.states] = min(values[wear.states], self.target)
        for choice, interval in enumerate(intervals):
            move, stay = self.step(interval)
            moved = points @ move
            earned = points @ stay @ r - inspection * moved.sum(axis=1) + rounding
            for reading, likelihood in enumerate(wear.observation.T):
                successors = moved * likelihood
                mixtures = weights[choice * wear.readings + reading :: len(intervals) * wear.readings]
                # The corners make up what a mixture leaves over. What it overshoots may lose all it can.
                left = successors - mixtures @ points
                going_on = mixtures @ (values + rounding) + np.maximum(left, 0) @ values[: wear.states]
                going_on += np.maximum(-left, 0) @ worst_loss
                earned += self.best_stop(r, successors, going_on, tolerance)
            if not (earned <= allowed).all():
                return False
        early = self.best_stop(r, wear.initial[None], np.zeros(1), tolerance)[0]
        return bool(early + rounding <= self.target)

    def best_stop(self, r: Array, beliefs: Array, floor: Array, tolerance: float) -> Array:
        """For each belief b, at least `floor`, and at least b F(t) r for every delay t. Branch and bound.

        A piece of the delays starts at some time a, with `earned` = b F(a) r and `slopes` = exp(Qa) r.
        It is halved until its ceiling is within `tolerance` of a reward that has been seen.
        """
        seen = np.maximum(floor, 0)
        answer = seen.copy()
        owner = np.arange(len(beliefs))
        earned = np.zeros(len(beliefs))
        slopes = np.tile(r, (len(beliefs), 1))
        width = self.longest_delay
        while len(owner):
            b = beliefs[owner]
            # Within the piece, the slopes grow by F(u) Q slopes. Count the rises only.
            rises = np.maximum(slopes @ self.wear.working.T, 0) @ self.step(width)[1].T
            ceiling = earned + width * np.maximum(np.vecdot(b, slopes + rises), 0)
            unsettled = (ceiling > seen[owner] + tolerance * b.sum(axis=1)) & (b.size < _MOST_ENTRIES)
            np.maximum.at(answer, owner[~unsettled], ceiling[~unsettled])
            owner, b, earned, slopes = (each[unsettled] for each in (owner, b, earned, slopes))
            width /= 2
            move, stay = self.step(width)
            midway = earned + np.vecdot(b, slopes @ stay.T)
            np.maximum.at(seen, owner, midway)
            owner = np.concatenate([owner, owner])
            earned = np.concatenate([earned, midway])
            slopes = np.concatenate([slopes, slopes @ move.T])
        return answer

    def integrals(self, r: Array, delays: Array) -> Array:
        """F(t) r for each delay t, a row each. It is built up from the binary digits of t."""
        total = np.zeros((len(delays), len(r)))
        left = delays.copy()
        while left.any():
            digit = math.ldexp(0.5, math.frexp(left.max())[1])
            move, stay = self.step(digit)
            rows = left >= digit
            total[rows] = stay @ r + total[rows] @ move.T
            left[rows] -= digit
        return total

    def rounding(self, r: Array, values: Array) -> float:
        """An allowance for rounding in one step, so that huge numbers cannot hide a shortfall."""
        wear = self.wear
        jumps = -wear.working.min() * min(self.model.choices[-1], wear.mean_lives.max())
        whole_life = np.linalg.solve(-wear.working, np.abs(r)).max()
        inspections = self.model.costs.inspection * (1 + wear.mean_lives.max() / self.model.choices[0])
        size = np.abs(values).max() + whole_life + inspections + self.target
        return float(np.finfo(float).eps * (100 + wear.states + jumps) * size)


def _entry(certificate: Any, path: str) -> Any:
    for key in path.split("."):
        if not isinstance(certificate, Mapping) or key not in certificate:
            raise InputError(f"certificate: {path} is missing; expected the keys of solution.certificate")
        certificate = certificate[key]
    return certificate


def _numbers(
    certificate: Any, path: str, shape: tuple[int, ...], *, signed: bool = False, most: float = np.inf
) -> Array:
    """Finite numbers in the given shape, in which -1 stands for any length."""
    array = checks.finite(f"certificate: {path}", _entry(certificate, path), signed=signed)
    if array.shape == (0,) and len(shape) == 2:
        array = array.reshape(0, shape[1])
    expected = tuple(len(array) if size < 0 and array.ndim else size for size in shape)
    if array.shape != expected:
        raise InputError(f"certificate: {path} has shape {array.shape}; this model needs {expected}")
    if (array > most).any():
        raise InputError(f"certificate: {path} holds {array.max():g}; the longest delay allowed is {most:g}")
    return array


def _indices(path: str, numbers: Array, count: int) -> Indices:
    if (wrong := (numbers >= count) | (numbers % 1 != 0)).any():
        raise InputError(f"certificate: {path} holds {numbers[wrong][0]:g}; expected an index below {count}")
    return numbers.astype(np.intp)


def _table(certificate: Any, path: str, sizes: tuple[int, ...]) -> sparse.csr_array:
    """Rows of indices and an amount, as a matrix. The last index is the column; the others give the row."""
    rows = _numbers(certificate, path, (-1, len(sizes) + 1))
    *place, column = (_indices(path, rows[:, at], size) for at, size in enumerate(sizes))
    row = np.ravel_multi_index(place, sizes[:-1])
    return sparse.csr_array((rows[:, -1], (row, column)), (math.prod(sizes[:-1]), sizes[-1]))
