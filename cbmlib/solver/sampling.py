"""Beliefs that units really meet, found by simulating their readings.

A path is followed until even an engineer who will see the state at every later inspection would replace
the unit. That engineer's problem is a Markov decision process; its value is the QMDP bound.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._plans.problem import Problem, values
from .._shared.chain import draw, normalise
from .._shared.checks import Array, Indices
from .._shared.columns import Columns
from .._shared.deadline import check_clock

POOL = 5  # beliefs to sample for each that is kept
_FORGOTTEN = 1e-4  # a chance of still working below which a path no longer matters
_MOST_STEPS = 20_000  # of a path: about a second
_ROUGHLY = 0.999  # a step of Dinkelbach's iteration that leaves this much of the rate is the last
_ALIKE = 0.97  # Bhattacharyya's overlap of two beliefs, of which a sample needs only one
_KEPT_AGES = 60  # a sample keeps about this many inspections of a mean life
_MOST_POLICY_STEPS = 500  # for the Markov decision process, whose stopping set can shrink by a state a step


def with_state_seen(problem: Problem, rate: float) -> Array:
    """By state, the plan of going on when every later inspection shows the state. No real plan earns more."""
    stop = problem.curve.ceiling(rate)
    states = np.arange(len(problem.initial))
    ending = np.array([np.zeros_like(stop), -stop])
    own = values(problem.to_inspection, rate)
    best = np.maximum(stop, values(problem.never_replace, rate))
    plan = problem.never_replace
    before = np.full(len(stop), -np.inf)
    for _ in range(_MOST_POLICY_STEPS):
        by_choice = own + problem.moves @ best
        choice = by_choice.argmax(axis=0)
        going = by_choice.max(axis=0) > stop
        if (best <= before + 1e-12 * np.abs(best).max()).all():
            break
        move = problem.moves[choice, states]
        known = problem.to_inspection[choice, :, states] + move @ (ending * ~going).T
        plan = np.linalg.solve(problem.leaving[choice, states] + move * ~going, known).T
        before = best
        best = np.maximum(values(plan, rate), stop)
    return plan


def rate_with_state_seen(problem: Problem) -> float:
    """Roughly the cost rate of that engineer, by Dinkelbach's iteration: a first guess at λ*."""
    rate = problem.best_before_inspection()[0]
    while True:
        duration, cost = with_state_seen(problem, rate) @ problem.initial
        better = float((problem.installation + cost) / duration)
        if not 0 < better < _ROUGHLY * rate:
            return rate
        rate = better


@dataclass(frozen=True)
class Step(Columns):
    """The paths that reach one inspection: their numbers, beliefs, and chances of still working."""

    paths: Indices
    beliefs: Array
    survival: Array


def walk(
    problem: Problem, ceiling: Array, paths: int, rng: np.random.Generator, deadline: float, leak: float = 0
) -> Iterator[Step]:
    """Simulate the readings of units that go on working. A path ends where `ceiling` values it at 0 or less.

    Intervals are picked at random. With the chance `leak`, an inspection shows the state as well.
    """
    step = Step(np.arange(paths), np.tile(problem.initial, (paths, 1)), np.ones(paths))
    for _ in range(_MOST_STEPS):
        check_clock(deadline)
        by_choice = step.beliefs @ problem.moves
        moved = by_choice[0]
        if len(by_choice) > 1:
            moved = by_choice[rng.integers(len(by_choice), size=len(moved)), np.arange(len(moved))]
        beliefs, survival = normalise(moved)
        beliefs *= problem.likelihoods[draw(beliefs @ problem.likelihoods.T, 1 - rng.random(len(beliefs)))]
        if leak and (shown := rng.random(len(beliefs)) < leak).any():
            beliefs[shown] = np.eye(len(ceiling))[draw(beliefs[shown], 1 - rng.random(shown.sum()))]
        step = Step(step.paths, normalise(beliefs)[0], step.survival * survival)
        yield step
        going = (step.beliefs @ ceiling > 0) & (step.survival > _FORGOTTEN)
        if not going.all():
            step = step[going]
        if not len(step.paths):
            return


def sample(
    problem: Problem, ceiling: Array, count: int, rng: np.random.Generator, deadline: float, leak: float = 0
) -> tuple[Array, Array]:
    """Up to `count` beliefs at which going on may pay, and the chance of living to each."""
    life = max(problem.inspections_per_life, 1)
    stride = int(np.ceil(min(life, _MOST_STEPS) / _KEPT_AGES))
    paths = int(np.ceil(2 * count / min(life, _KEPT_AGES)))  # twice, since many are replaced early
    beliefs = [problem.initial[None]]
    survival = [np.ones(1)]
    kept = 0
    last_kept = np.tile(np.sqrt(problem.initial), (paths, 1))
    for age, step in enumerate(walk(problem, ceiling, paths, rng, deadline, leak)):
        # A swift change, such as the one that leads to replacement, must not fall between the strides.
        roots = np.sqrt(step.beliefs)
        changed = np.einsum("pn,pn->p", roots, last_kept[step.paths]) < _ALIKE
        due = (step.paths + age) % stride == 0
        rows = (changed | due) & (step.beliefs @ ceiling > 0)
        last_kept[step.paths[rows]] = roots[rows]
        beliefs.append(step.beliefs[rows])
        survival.append(step.survival[rows])
        kept += len(beliefs[-1])
        if kept > 20 * count:  # a few units outlive the rest by far
            break
    picked = rng.permutation(kept + 1)[:count]
    return np.concatenate(beliefs)[picked], np.concatenate(survival)[picked]


def far_apart(
    places: Array, weights: Array, count: int, distances: Array | None = None, deadline: float = np.inf
) -> Indices:
    """Farthest-point sampling: again and again, the place with most weight x squared distance to those taken.

    `distances` are the squared distances to places that were taken before.
    """
    squares = np.einsum("pn,pn->p", places, places)
    taken = []
    distances = np.full(len(places), 4 * squares.max(initial=0)) if distances is None else distances.copy()
    for _ in range(min(count, len(places))):
        check_clock(deadline)
        best = int((distances * weights).argmax())
        if distances[best] <= 0:
            break
        taken.append(best)
        np.minimum(distances, squares + squares[best] - 2 * (places @ places[best]), out=distances)
        distances[best] = 0
    return np.array(taken, dtype=np.intp)
