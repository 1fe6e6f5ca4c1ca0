"""The estimated gap: a statistical lower bound, by information relaxation.

An engineer who knew a unit's future readings could stop at the best moment, and would beat any real policy.
Charge that foresight with the martingale part of the solver's value function W, which costs a real policy
nothing on average (Brown, Smith and Sun, Operations Research 58, 2010). Then no policy earns more than

    W(P0) + E max_τ { Σ_{t<τ} S_t [go_on(b_t) - W(b_t)] + S_τ [stop(b_τ) - W(b_τ)] },

where b_t are the beliefs along simulated readings, and S_t is the chance of still working. If W is nearly
right, each bracket is nearly 0 or below it, so a few hundred paths are enough. The appendix has the proof.
With a choice of intervals the readings form a tree, which `branching` grows.
"""

import contextlib
from collections.abc import Iterator

import numpy as np

from .._plans.problem import Problem, best_plan, values
from .._shared.checks import Array
from .._shared.deadline import OutOfTime
from .branching import Endings, Forest
from .lower import LowerProof
from .sampling import Step, walk, with_state_seen

_RISK = 1e-3  # of an estimate that is too small
_WORK = 1.2e10  # products, about half a second; it sets the number of paths
_OVERHEAD = 12  # finding a maximum costs as much as a product over this many states
_LEAST_PATHS = 100
_MOST_PATHS = 1000
_GROUP = 25  # paths valued at a time
_MOST_ENTRIES = 2 * 10**7  # of the beliefs along all paths; longer paths are cut short
_RARE = 1e-4  # readings that are valued by a bound, which can only widen the estimate
_MOST_UNSEEN = 0.02  # of a life's cost: the most that is allowed for on a path too rare to be drawn
_HALVINGS = 16  # of the proven gap, in the search for the estimate


def estimated_gap(
    problem: Problem, plans: Array, proof: LowerProof, upper: float, deadline: float, seed: int = 1
) -> float:
    """A bound on 1 - λ* / `upper`, at 99.9% confidence. It is the proven gap if no better can be had."""
    lower = min(proof.bound, upper)
    rng = np.random.default_rng(seed)
    if len(problem.choices) > 1:
        forest = Forest(problem, plans, proof, upper, rng)
        price = forest.price
        groups = forest.endings(_LEAST_PATHS, deadline)
    else:
        price = upper
        groups = _along_paths(problem, plans, upper, rng, deadline)
    found = []
    with contextlib.suppress(OutOfTime):
        for group in groups:
            found.append(group)
    if sum(len(group.firsts) for group in found) < _LEAST_PATHS:
        return 1 - lower / upper

    # Find the least cut in λ at which a new unit, we are confident, cannot profit.
    unseen = min(upper - lower, _MOST_UNSEEN * upper) * problem.mean_life
    too_small = 0.0
    enough = price - lower
    for _ in range(_HALVINGS):
        cut = (too_small + enough) / 2
        profits = [np.maximum.reduceat(group.profit - cut * group.time, group.firsts) for group in found]
        if _confident_mean(np.concatenate(profits), unseen) <= 0:
            enough = cut
        else:
            too_small = cut
    return float((upper - price + enough) / upper)


def _along_paths(
    problem: Problem, plans: Array, upper: float, rng: np.random.Generator, deadline: float
) -> Iterator[Endings]:
    """The endings of one group of paths after another."""
    ceiling = values(with_state_seen(problem, upper), upper) + problem.curve.error
    steps = _simulate(problem, ceiling, _affordable_paths(problem, plans), rng, deadline)
    for first in range(0, steps.paths[-1] + 1, _GROUP):
        group = steps[(first <= steps.paths) & (steps.paths < first + _GROUP)]
        yield _endings(problem, plans, upper, ceiling, group, deadline)


def _affordable_paths(problem: Problem, plans: Array) -> int:
    successors = problem.likely_successors(problem.initial[None], _RARE)[0]
    vectors = len(plans) + 3 * len(problem.curve.times)
    each = len(successors) * vectors * (len(problem.initial) + _OVERHEAD)
    return int(np.clip(_WORK / each / (problem.inspections_per_life + 1), _LEAST_PATHS, _MOST_PATHS))


def _simulate(
    problem: Problem, ceiling: Array, count: int, rng: np.random.Generator, deadline: float
) -> Step:
    """A row for each inspection of each path, path after path."""
    steps = []
    entries = 0
    for step in walk(problem, ceiling, count, rng, deadline):
        steps.append(step)
        entries += step.beliefs.size
        if entries > _MOST_ENTRIES:
            break
    pooled = Step.pooled(steps)
    return pooled[np.argsort(pooled.paths, kind="stable")]


def _endings(
    problem: Problem, plans: Array, rate: float, ceiling: Array, steps: Step, deadline: float
) -> Endings:
    """Value every ending. Where a path was cut short, `ceiling` stands in for all that could follow."""
    firsts = np.flatnonzero(np.diff(steps.paths, prepend=-1))
    lasts = np.r_[firsts[1:], len(steps.paths)] - 1
    stop = problem.curve.best(steps.beliefs, rate)[0]
    value = np.maximum(stop, best_plan(steps.beliefs, plans, rate, deadline)[0])
    stop += problem.curve.error
    stop[lasts] = np.maximum(stop[lasts], steps.beliefs[lasts] @ ceiling)

    def before(terms: Array) -> Array:
        """For each row, the sum of the terms at the earlier inspections of its path."""
        sums = np.cumsum(steps.survival * terms) - steps.survival * terms
        return sums - np.repeat(sums[firsts], lasts - firsts + 1)

    # Rules that stop before the first inspection are left out: `rate` is no dearer than the best of them.
    new = problem.initial[None]
    duration = problem.to_inspection[0, 0]
    profit = _going_on(problem, plans, rate, new, deadline) - problem.installation
    profit = profit + before(_going_on(problem, plans, rate, steps.beliefs, deadline) - value)
    time = new @ duration + before(steps.beliefs @ duration)
    return Endings(profit + steps.survival * (stop - value), time, firsts)


def _going_on(problem: Problem, plans: Array, rate: float, beliefs: Array, deadline: float) -> Array:
    """At least the value of running to the next inspection, and having W there."""
    by_state = np.maximum(values(plans, rate).max(axis=0), problem.curve.ceiling(rate))
    parts = []
    for part in problem.batches(beliefs):
        later = part @ problem.moves[0] @ (problem.likelihoods * by_state).T
        successors, likely = problem.likely_successors(part, _RARE)
        later[likely[:, 0]] = problem.value(successors, plans, rate, deadline)
        parts.append(problem.by_choice(part, later, rate)[:, 0])
    return np.concatenate(parts)


def _confident_mean(profits: Array, unseen: float) -> float:
    """An upper confidence limit for the mean, in the form of Bernstein's inequality.

    The variance is the sample's. The range is the sample's too, or `unseen` if that is more, to allow for
    paths too rare to have turned up.
    """
    log_risk = -np.log(_RISK)
    count = len(profits)
    mean = profits.mean()
    spread = np.sqrt(2 * profits.var(ddof=1) * log_risk / count)
    reach = max(profits.max() - mean, unseen)
    return float(mean + spread + 2 * reach * log_risk / (3 * count))
