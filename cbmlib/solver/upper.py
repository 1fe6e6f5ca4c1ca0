"""The upper bound: a finite controller, whose exact cost rate the optimum cannot exceed.

Each node runs to the next inspection, and each reading j then leads to a node, or to replacement after a
delay. So the nodes' plans, their expected time and cost by state, solve the linear equations

    plan_i = F(L) flows + Σ_j A_j plan_next(i, j).

Nodes are added by point-based policy iteration (Ji and others, AAAI 2007). The best node's cost rate is the
next λ, which is Dinkelbach's method for a ratio (Management Science 13, 1967).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from .._plans.backup import STOP, Decisions, Nodes, decide
from .._plans.problem import Problem, best_plan, values
from .._shared.checks import Array, Indices
from .evaluation import Network

_WAIT_IN_LIVES = 3  # few units outlast three mean lives, so later ages are like never replacing
_LONGEST_WAIT = 5000  # inspections; each is a node
_GROUPS_PER_INSPECTION = 2  # in a sweep, so that a group seldom needs plans of its own
_MOST_ENTRIES = 10**7  # in the successors at which candidates are chosen
_RARE = 1e-4  # readings that a sweep does not work out


@dataclass(frozen=True)
class UpperProof:
    """A controller, its best node for a new unit, and the best age at which to replace without a reading."""

    cost_rate: float
    nodes: Nodes
    start: int
    age: float

    def data(self) -> dict[str, Any]:
        """The certificate's key ``upper``."""
        nodes = self.nodes
        node, reading, link = np.nonzero((nodes.leads != STOP) & (nodes.shares > 0))
        columns = node, reading, nodes.leads[node, reading, link], nodes.shares[node, reading, link]
        return {
            "price": self.cost_rate,
            "age": self.age,
            "start": self.start,
            "intervals": nodes.choices.tolist(),
            "links": np.array(columns, dtype=object).T.tolist(),
            "delays": nodes.delays.tolist(),
            "values": values(nodes.plans, self.cost_rate).tolist(),
        }


class Controller:
    """A growing controller.

    `candidates` are the plans that are best somewhere. The other nodes stay because those lead to them.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.cost_rate, self._age = problem.best_before_inspection()
        self.nodes = _by_age(problem)
        self._best = np.arange(len(self.nodes))
        self.cost_rate = min(self.cost_rate, problem.best_cost_rate(self.nodes.plans))

    @property
    def candidates(self) -> Array:
        return self.nodes.plans[self._best]

    def back_up(self, beliefs: Array, deadline: float) -> None:
        """Look one inspection further at `beliefs`."""
        self._add_backups(beliefs, self.cost_rate, deadline)
        self._select(beliefs, deadline)

    def improve(self, beliefs: Array, deadline: float) -> None:
        """One round of policy iteration at `beliefs`: back up, then let the new nodes lead to one another."""
        problem = self._problem
        rate = self.cost_rate
        first_new = len(self.nodes)
        owners = self._add_backups(beliefs, rate, deadline)
        closed = decide(problem, beliefs[owners], self.nodes.plans[first_new:], rate, deadline)
        leads = closed.leads[:, :, None]
        network = Network(problem, closed.choices, leads, np.ones(leads.shape), deadline)
        self._add_closed(closed.nodes(network.plans(closed.plans(problem))))
        entries = len(beliefs) * problem.successor_size
        some = beliefs[:: 1 + entries // _MOST_ENTRIES]
        self._select(np.concatenate([beliefs, problem.successors(some)]), deadline)

    def sweep(self, beliefs: Array, rate: float, also: Array, deadline: float) -> None:
        """Back up the most worn `beliefs` first, so that each new plan builds on those just made.

        The candidates that are best at the beliefs `also` stay too.
        """
        problem = self._problem
        by_life = beliefs[np.argsort(beliefs @ problem.lives, kind="stable")]
        groups = min(int(_GROUPS_PER_INSPECTION * problem.inspections_per_life) + 1, len(beliefs))
        for group in np.array_split(by_life, groups):
            self._add_backups(group, rate, deadline, _RARE)
        self._select(np.concatenate([beliefs, also]), deadline)

    def adopt(self, nodes: Nodes, beliefs: Array, deadline: float) -> None:
        """Take in nodes that lead to one another, if any is best at one of `beliefs`."""
        self._add_closed(nodes)
        self._select(beliefs, deadline)

    def shrink(self, beliefs: Array) -> None:
        """Keep only what is needed from `beliefs`."""
        self._prune(np.unique(best_plan(beliefs, self.nodes.plans, self.cost_rate)[1]))

    def proof(self) -> UpperProof:
        start = best_plan(self._problem.initial[None], self.nodes.plans, self.cost_rate)[1][0]
        return UpperProof(self.cost_rate, self.nodes, int(start), self._age if self._age < np.inf else 0.0)

    def _add_backups(self, beliefs: Array, rate: float, deadline: float, rare: float = 0) -> Indices:
        """Add a node for each belief that decides differently from the others, and say which those are."""
        candidates = self.candidates
        decisions = decide(self._problem, beliefs, candidates, rate, deadline, rare)
        owners = decisions.different()
        decisions = decisions[owners]
        self._add(decisions.nodes(decisions.plans(self._problem, candidates)).renumbered(self._best))
        return owners

    def _add_closed(self, nodes: Nodes) -> None:
        self._add(nodes.renumbered(len(self.nodes) + np.arange(len(nodes))))

    def _add(self, nodes: Nodes) -> None:
        """Add nodes as candidates. Dinkelbach's step: the best cost rate for a new unit is the next λ."""
        self._best = np.concatenate([len(self.nodes) + np.arange(len(nodes)), self._best])
        self.nodes = Nodes.pooled([self.nodes, nodes])
        self.cost_rate = min(self.cost_rate, self._problem.best_cost_rate(nodes.plans))

    def _select(self, beliefs: Array, deadline: float) -> None:
        """Keep as candidates only those that are best for a new unit or at one of `beliefs`."""
        beliefs = np.vstack([self._problem.initial, beliefs])
        winners = best_plan(beliefs, self.candidates, self.cost_rate, deadline)[1]
        self._prune(np.unique(self._best[winners]))

    def _prune(self, best: Indices) -> None:
        """Keep the nodes `best`, and all that they lead to."""
        count = len(self.nodes)
        leads = self.nodes.leads.reshape(count, -1)
        linked = leads != STOP
        # The search starts from one extra node, which leads to the best.
        targets = np.concatenate([leads[linked], best]).astype(np.int32)
        firsts = np.r_[0, linked.sum(axis=1).cumsum(), len(targets)].astype(np.int32)
        graph = sparse.csr_array((np.ones(len(targets)), targets, firsts), (count + 1, count + 1))
        kept = np.sort(breadth_first_order(graph, count, return_predecessors=False)[1:])
        number = np.full(count, STOP)
        number[kept] = np.arange(len(kept))
        self.nodes = self.nodes[kept].renumbered(number)
        self._best = number[best]


def _by_age(problem: Problem) -> Nodes:
    """Nodes that ignore the readings: never replace, or replace at the first, second, ... inspection."""
    plans = [problem.never_replace, problem.to_inspection[-1]]
    for _ in range(int(min(_WAIT_IN_LIVES * problem.mean_life / problem.choices[-1], _LONGEST_WAIT))):
        plans.append(problem.to_inspection[-1] + plans[-1] @ problem.moves[-1].T)
    following = np.r_[0, STOP, 1 : len(plans) - 1]
    leads = np.tile(following[:, None], len(problem.likelihoods))
    longest = np.full(len(plans), len(problem.choices) - 1)
    return Decisions(longest, leads, np.zeros(leads.shape)).nodes(np.array(plans))
