"""One inspection interval in the form that the operator, the solvers and the policy share.

Beliefs are left unnormalised: reading j takes b to b exp(QL) diag(Dj), whose sum is the probability of
surviving and seeing j. A *plan* is a 2 x N array, its expected time and its expected cost from each
state, so its value at any λ and belief b is b (λ time - cost).

Where the policy chooses among C intervals, everything about "the interval" has a first axis of length C.
The paper's problem is the case C = 1.
"""

import itertools
import math

import numpy as np

from .._shared import checks
from .._shared.chain import move_and_stay, normalise, slices
from .._shared.checks import Array, Flags, Indices
from .._shared.deadline import check_clock
from ..errors import InputError
from ..model import Model
from ..reward import flows, net_installation
from .delay import DelayCurve

_ENDLESS_LIFE = 1e6  # inspections; it suggests a mistake in the time unit, and is beyond our methods
_BATCH = 2**20  # numbers in the successors that are held at one time


class Problem:
    """Precomputed pieces of a model. Rewards of delays are right to `accuracy` of a cycle's least cost."""

    def __init__(
        self, model: Model, accuracy: float, *, largest_rate: float = 0, inspections_only: bool = False
    ) -> None:
        wear = model.deterioration
        self.model = model
        self.inspections_only = bool(inspections_only)
        self.initial = wear.initial
        self.likelihoods = wear.observation.T
        self.installation = net_installation(model)
        self.cheapest_cycle = float(model.costs.installation - model.costs.salvage.max(initial=0))
        self.flows = flows(model)
        self.choices = np.array(model.choices)
        self.successor_size = self.likelihoods.size * len(self.choices)  # numbers that follow one belief

        # One interval. `to_inspection` has a plan for each choice, which ends with the inspection.
        self.moves, stays = np.array([move_and_stay(wear.working, t) for t in self.choices]).swapaxes(0, 1)
        self.leaving = -wear.working @ stays  # I - exp(QL), free of cancellation
        survival = self.moves.sum(axis=2)
        self.to_inspection = self.flows @ stays.mT
        self.to_inspection[:, 1] += model.costs.inspection * survival

        # A whole life, inspected as seldom as it may be.
        self.never_replace = np.linalg.solve(-wear.working, self.flows.T).T
        if model.costs.inspection:
            self.never_replace[1] += model.costs.inspection * np.linalg.solve(self.leaving[-1], survival[-1])
        self.lives = self.never_replace[0]
        self.mean_life = float(self.initial @ self.lives)
        self.inspections = float(self.lives.max() / model.choices[0]) + 1  # in a long life
        self.inspections_per_life = self.mean_life / model.choices[len(model.choices) // 2]
        self.endless = self.inspections_per_life > _ENDLESS_LIFE
        self.stiffness = max(1.0, float(-wear.working.min() * model.choices[-1]))  # most jumps in an interval

        self._largest_rate = max(largest_rate, self.cost_rate(self.never_replace))
        self.set_accuracy(accuracy)

    def set_accuracy(self, accuracy: float) -> None:
        self.accuracy = accuracy
        horizon = 0 if self.inspections_only else self.model.choices[-1]
        self.curve = DelayCurve(self.model, horizon, self._largest_rate, accuracy * self.cheapest_cycle)

    def cost_rate(self, plan: Array) -> float:
        """Ratio (7) for a plan that is followed from new."""
        duration, cost = plan @ self.initial
        return float((self.installation + cost) / duration) if duration > 0 else np.inf

    def best_cost_rate(self, plans: Array) -> float:
        duration, cost = (plans @ self.initial).T
        return float(((self.installation + cost) / duration).min())

    def best_before_inspection(self) -> tuple[float, float]:
        """The best cost rate that needs no reading, and its age at replacement: Dinkelbach's iteration."""
        cost_rate = self.cost_rate(self.never_replace)
        age = np.inf
        while True:
            delay = self.curve.best(self.initial[None], cost_rate)[1]
            better = self.cost_rate(self.stop_plans(delay)[0])
            if not better < cost_rate * (1 - 1e-14):
                return cost_rate, age
            cost_rate = better
            age = float(delay[0])

    def successors(self, beliefs: Array) -> Array:
        """Where beliefs go at the next inspection; row (i C + a) M + j is belief i, choice a, reading j."""
        return (self._moved(beliefs)[:, None] * self.likelihoods).reshape(-1, len(self.initial))

    def _moved(self, beliefs: Array) -> Array:
        """Row i C + a is belief i after interval a, before the reading."""
        return (beliefs @ self.moves).swapaxes(0, 1).reshape(-1, len(self.initial))

    def likely_successors(self, beliefs: Array, rare: float) -> tuple[Array, Flags]:
        """The successors with a chance of `rare` or more, and flags for them by [belief, choice, reading]."""
        moved = self._moved(beliefs)
        chances = moved @ self.likelihoods.T
        likely = chances >= rare * chances.sum(axis=1, keepdims=True)
        source, reading = np.nonzero(likely)
        return moved[source] * self.likelihoods[reading], likely.reshape(len(beliefs), len(self.choices), -1)

    def after_interval(self, later: Array, choice: Indices) -> Array:
        """The plans "inspect after interval choice[i], then earn later[i]"."""
        plans = self.to_inspection[choice]
        for index, move in enumerate(self.moves):
            rows = choice == index
            plans[rows] += (later[rows].reshape(-1, len(move)) @ move.T).reshape(-1, *self.flows.shape)
        return plans

    def by_choice(self, beliefs: Array, later: Array, cost_rate: float) -> Array:
        """The value of each interval at each belief, if their successors are worth `later`."""
        later = later.reshape(len(beliefs), len(self.choices), len(self.likelihoods))
        return beliefs @ values(self.to_inspection, cost_rate).T + later.sum(axis=2)

    def stop_plans(self, delays: Array) -> Array:
        """Plans that replace after `delays`. Their costs are rounded up by the curve's error."""
        plans = self.curve.plans(delays)
        plans[:, 1] += self.curve.error * (delays > 0)[:, None]
        return plans

    def value(self, beliefs: Array, plans: Array, cost_rate: float, deadline: float = np.inf) -> Array:
        """The better of stopping at the best delay and following the best of `plans`."""
        going_on = best_plan(beliefs, plans, cost_rate, deadline)[0]
        return np.maximum(self.curve.best_above(beliefs, cost_rate, going_on)[0], going_on)

    def batches(self, beliefs: Array) -> list[Array]:
        """`beliefs` in parts whose successors take little memory."""
        return [beliefs[rows] for rows in slices(len(beliefs), max(1, _BATCH // self.successor_size))]

    def going_on(self, beliefs: Array, plans: Array, cost_rate: float) -> Array:
        """The value of inspecting after each interval, a column each, and then having `plans`."""
        later = [self.value(self.successors(part), plans, cost_rate) for part in self.batches(beliefs)]
        return self.by_choice(beliefs, np.concatenate(later), cost_rate)

    def spread(self, count: int) -> Array:
        """About `count` beliefs: P0, an even lattice, and a seeded sample of those that a unit can reach."""
        beliefs = np.vstack(
            [self.initial, lattice(len(self.initial), count // 2), self.reachable(count // 2)]
        )
        return beliefs[distinct(beliefs)]

    def reachable(self, count: int) -> Array:
        """About `count` beliefs met by units that are left running, at ages spread over a life."""
        rng = np.random.default_rng(0)
        depth = int(np.clip(2 * self.inspections_per_life + 0.01, 2, 1000))
        beliefs = np.tile(self.initial, (count // depth + 1, 1))
        found = []
        for _ in range(depth):
            after, chances = normalise(self.successors(beliefs))
            odds = chances.reshape(len(beliefs), -1)
            reading = (odds / rng.exponential(size=odds.shape)).argmax(axis=1)
            beliefs = after.reshape(*odds.shape, -1)[np.arange(len(odds)), reading]
            found.append(beliefs[beliefs.any(axis=1)])
        reached = np.concatenate(found)
        return reached[:: max(1, len(reached) // count)]


def refuse_timed(model: Model, name: str) -> None:
    """For what serves the paper's problem only."""
    checks.kind("model", model, Model)
    if model.timed:
        raise InputError(
            f"{name} serves free inspections at one interval, as in the paper, and this model has an "
            "inspection cost or a choice of intervals; use cbmlib.solve"
        )


def long_life(inspections: float) -> str:
    """What to tell a user whose model has far too many, or too few, inspections in a life."""
    return (
        f"The mean life is {inspections:.3g} intervals: check that the rates and the interval have the same "
        "time unit, and that the model was fitted to records with failures"
    )


def values(plans: Array, cost_rate: float) -> Array:
    """What plans earn from each state, when time is worth `cost_rate`."""
    return cost_rate * plans[..., 0, :] - plans[..., 1, :]


def best_plan(
    beliefs: Array, plans: Array, cost_rate: float, deadline: float = np.inf
) -> tuple[Array, Indices]:
    """The value of the best of `plans` at each belief, and which plan that is."""
    if not len(plans):
        return np.full(len(beliefs), -np.inf), np.zeros(len(beliefs), dtype=np.intp)
    vectors = values(plans, cost_rate)
    best = best_row(beliefs, vectors, deadline)
    return np.einsum("bn,bn->b", beliefs, vectors[best]), best


def best_row(beliefs: Array, vectors: Array, deadline: float = np.inf) -> Indices:
    """For each belief, the vector whose product with it is largest. It works in pieces that fit the cache."""
    best = np.zeros(len(beliefs), dtype=np.intp)
    for rows in slices(len(beliefs), max(16, beliefs.shape[1], 2**16 // len(vectors))):
        check_clock(deadline)
        best[rows] = (beliefs[rows] @ vectors.T).argmax(axis=1)
    return best


def distinct(rows: Array) -> Indices:
    """Where each different row first appears."""
    keys = np.ascontiguousarray(rows + 0.0).view(f"V{rows.shape[1] * 8}").ravel()
    return np.sort(np.unique(keys, return_index=True)[1])


def lattice(states: int, most: int) -> Array:
    """The finest even lattice on the simplex with at most `most` points, and at least its corners."""
    steps = 1
    while states > 1 and math.comb(steps + states, states - 1) <= most:
        steps += 1
    picks = itertools.combinations_with_replacement(range(states), steps)
    return np.array([np.bincount(pick, minlength=states) for pick in picks]) / steps
