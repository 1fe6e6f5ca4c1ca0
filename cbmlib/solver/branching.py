"""The clairvoyant of `estimate`, when she also chooses among intervals.

Her future is then a tree. Each interval leads to a reading of its own, and she takes the best branch, less
the same tax on luck. The tree is far too large, so only its most promising branches are followed. Each of
the others ends at once, and is valued at a proven ceiling, which can only widen the estimate.

A tree grows one inspection at a time, with fresh random numbers for each. So the choice of a branch to cut
never depends on what would have happened along it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._plans.problem import Problem, best_row, values
from .._shared.chain import draw, normalise
from .._shared.checks import Array, Indices
from .._shared.deadline import check_clock
from .lower import LowerProof

_TREES = 300
_GROUP = 50  # trees that grow together
_WIDTH = 512  # branches of a tree that are followed at one time
_WORK = 5e10  # products, a few seconds
_BRANCH_WORK = 5e4  # the overhead of one branch, in products
_AIM = 0.25  # of the proven gap: the least estimate that is tried for
_NEGLIGIBLE = 1e-4  # of the installation cost: a gain that is not worth following
_RARE = 2e-3  # a chance of a reading, or a share of its largest likelihood, that W values by a ceiling
_PROBES = 1000  # random beliefs at which the plans for a reading are picked


class Endings(NamedTuple):
    """Each way to end: the taxed profit, and the time run. `firsts` starts each future."""

    profit: Array
    time: Array
    firsts: Indices


class _Branches(NamedTuple):
    """Branches at an inspection: their trees, beliefs and chances of working, and their totals so far."""

    tree: Indices
    beliefs: Array
    survival: Array
    profit: Array
    time: Array


class Forest:
    """Grows trees of readings. `plans` give W, and `proof` the ceilings. Profits are at `price`."""

    def __init__(
        self, problem: Problem, plans: Array, proof: LowerProof, upper: float, rng: np.random.Generator
    ) -> None:
        self._problem = problem
        self._rng = rng
        self._work = 0.0
        self.price = upper - _AIM * (upper - proof.bound)
        # Above the proven price, a plan gains the difference for no longer than the unit can live.
        self._lives = problem.lives
        self._ceilings = proof.by_interval + (self.price - proof.bound) * self._lives

        # Any function may serve as W. This one is quick: a reading rules most states out, and leaves few
        # plans worth comparing. States that it rules out are valued at their ceilings.
        likelihoods = problem.likelihoods
        best_by_state = np.maximum(self._ceilings.max(axis=0), problem.curve.ceiling(self.price))
        self._if_seen = likelihoods * best_by_state
        self._possible = likelihoods > _RARE * likelihoods.max(axis=1, keepdims=True)
        vectors = values(np.concatenate([plans, problem.curve.plans(problem.curve.times)]), self.price)
        self._tables = []
        for likelihood, states in zip(likelihoods, self._possible, strict=True):
            table = (vectors * likelihood)[:, states]
            probes = rng.exponential(size=(_PROBES, table.shape[1])) ** 6  # most are sharp, like real beliefs
            self._tables.append(table[np.unique(best_row(probes, table))].T.copy())

    def endings(self, least: int, deadline: float) -> Iterator[Endings]:
        """The endings of one group of trees after another. It gives up if `least` trees are too much work."""
        for _ in range(_TREES // _GROUP):
            allowed = self._work + _WORK * _GROUP / least
            found = []
            for step in self._grow():
                check_clock(deadline)
                if self._work > allowed:
                    return
                found.append(step)
            tree, profit, time = map(np.concatenate, zip(*found, strict=True))
            order = np.argsort(tree, kind="stable")
            yield Endings(profit[order], time[order], np.searchsorted(tree[order], np.arange(_GROUP)))
            if self._work > _WORK:
                return

    def _grow(self) -> Iterator[tuple[Indices, Array, Array]]:
        """The tree, profit and time of each ending, inspection by inspection."""
        problem = self._problem
        live = _Branches(
            tree=np.arange(_GROUP),
            beliefs=np.tile(problem.initial, (_GROUP, 1)),
            survival=np.ones(_GROUP),
            profit=np.full(_GROUP, -problem.installation),
            time=np.zeros(_GROUP),
        )
        to_beat = np.zeros(_GROUP)  # a branch is cut once it cannot profit, or cannot beat an ending
        while len(live.tree):
            weighted = live.survival[:, None] * live.beliefs
            profits = live.profit[:, None] + weighted @ self._ceilings.T
            times = live.time + weighted @ self._lives
            promise = profits - to_beat[live.tree, None]
            branch, choice = _most_promising(live.tree, promise - _NEGLIGIBLE * problem.installation)
            profits[branch, choice] = -np.inf
            yield live.tree, profits.max(axis=1), times

            # As in `estimate`, only rules that reach the first inspection need be tried.
            live = self._inspect(_Branches._make(each[branch] for each in live), choice)
            stop = problem.curve.roof(live.beliefs, self.price)
            close = live.profit + live.survival * stop > to_beat[live.tree]
            stop[close] = problem.curve.best(live.beliefs[close], self.price)[0]
            stop += problem.curve.error
            profit = live.profit + live.survival * stop
            np.maximum.at(to_beat, live.tree, profit)
            yield live.tree, profit, live.time

    def _inspect(self, live: _Branches, choice: Indices) -> _Branches:
        """Run each branch for its interval, draw its reading, and tax the luck of that reading."""
        problem = self._problem
        moved: Array = np.empty(live.beliefs.shape)
        own = np.empty((len(moved), 2))
        for index, move in enumerate(problem.moves):
            beliefs = live.beliefs[choice == index]
            moved[choice == index] = beliefs @ move
            own[choice == index] = beliefs @ problem.to_inspection[index].T
        moved, survival = normalise(moved)
        chances = moved @ problem.likelihoods.T
        worth = self._worth(moved, chances)
        reading = draw(chances, self._rng.random(_GROUP)[live.tree])
        beliefs, chance = normalise(moved * problem.likelihoods[reading])
        drawn = worth[np.arange(len(reading)), reading] / np.maximum(chance, np.finfo(float).tiny)
        luck = survival * (drawn - worth.sum(axis=1))
        return _Branches(
            tree=live.tree,
            beliefs=beliefs,
            survival=live.survival * survival,
            profit=live.profit + live.survival * (own @ [self.price, -1] - luck),
            time=live.time + live.survival * own[:, 0],
        )

    def _worth(self, moved: Array, chances: Array) -> Array:
        """W after each reading, times the reading's chance."""
        worth = moved @ self._if_seen.T
        ruled_out = moved @ (self._if_seen * ~self._possible).T
        for reading in np.flatnonzero((chances > _RARE).any(axis=0)):
            rows = np.flatnonzero(chances[:, reading] > _RARE)
            table = self._tables[reading]
            by_plan = moved[np.ix_(rows, self._possible[reading])] @ table
            worth[rows, reading] = by_plan.max(axis=1) + ruled_out[rows, reading]
            self._work += by_plan.size * len(table)
        each_branch = _BRANCH_WORK + moved.shape[1] ** 2 + 4 * self._if_seen.size
        self._work += (len(moved) + _WIDTH) * each_branch
        return worth


def _most_promising(tree: Indices, promise: Array) -> tuple[Indices, Indices]:
    """In each tree, up to `_WIDTH` of the branches and intervals whose promise is positive."""
    branch, choice = np.nonzero(promise > 0)
    order = np.lexsort((-promise[branch, choice], tree[branch]))
    trees = tree[branch[order]]
    rank = np.arange(len(order)) - np.searchsorted(trees, trees)
    kept = order[rank < _WIDTH]
    return branch[kept], choice[kept]
