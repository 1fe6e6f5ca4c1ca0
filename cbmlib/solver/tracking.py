"""A controller for long lives, whose nodes follow the belief as closely as a finite set can.

A backup looks one inspection further, which is slow when a life has hundreds. Here each reading simply
leads to the node whose belief is nearest, and one evaluation looks ahead without end. Each node then takes
as its belief the true distribution of the state among the units that reach it, and the links are drawn
again. This is Lloyd's algorithm for vector quantisation, applied to the filter.
"""

from typing import NamedTuple

import numpy as np

from .._plans.backup import STOP, Nodes, decide
from .._plans.problem import Problem
from .._shared.chain import normalise, slices
from .._shared.checks import Array, Indices
from .._shared.deadline import check_clock
from .evaluation import Network

_MOST_PASSES = 7  # of Lloyd's algorithm
_LITTLE = 1e-3  # a relative gain in a pass
_ANCHOR = 0.01  # units that start at the nodes' first beliefs, so that unvisited nodes keep theirs
_NEIGHBOURS = 16  # nodes around the nearest, among which the second link is sought
_RARE = 1e-6  # readings that are too unlikely to need a link of their own
_BATCH = 2**10  # successors placed at a time


class Tracker(NamedTuple):
    """The nodes and their beliefs, the best node's cost rate, and whether the links are random."""

    nodes: Nodes
    beliefs: Array
    cost_rate: float
    at_random: bool


def places(problem: Problem, beliefs: Array) -> Array:
    """Coordinates in which beliefs that call for the same decisions lie close together.

    Cumulative sums, over the states in order of remaining life, measure how far the wear has moved.
    Square roots keep apart the small chances that a few readings can make large.
    """
    by_life = np.argsort(problem.lives, kind="stable")
    return np.hstack([beliefs[:, by_life].cumsum(axis=1), np.sqrt(beliefs)])


def track(
    problem: Problem, beliefs: Array, plans: Array, rate: float, deadline: float, at_random: bool
) -> Tracker:
    """A controller with a node for each of `beliefs`, of which the first is P0.

    `plans` help to say when to stop. It starts with links that are `at_random` or not, and changes to the
    other kind whenever a pass gains little.
    """
    start = beliefs * _ANCHOR / len(beliefs)
    start[0] += problem.initial
    best = _relink(problem, beliefs, plans, rate, start, deadline, at_random)
    idle = 0
    for _ in range(_MOST_PASSES):
        rate = min(rate, best.cost_rate)
        known = np.concatenate([best.nodes.plans, plans])
        new = _relink(problem, best.beliefs, known, rate, start, deadline, at_random)
        idle = 0 if new.cost_rate < best.cost_rate * (1 - _LITTLE) else idle + 1
        best = min(best, new, key=lambda tracker: tracker.cost_rate)
        if idle == 2:  # neither kind helps
            break
        if idle:
            at_random = not at_random
    return best


def _relink(
    problem: Problem,
    beliefs: Array,
    plans: Array,
    rate: float,
    start: Array,
    deadline: float,
    at_random: bool,
) -> Tracker:
    decisions = decide(problem, beliefs, plans, rate, deadline, _RARE)
    moved = (beliefs @ problem.moves)[decisions.choices, np.arange(len(beliefs))]
    node, reading = np.nonzero(decisions.leads != STOP)
    leads = np.full((*decisions.leads.shape, 2), STOP)
    shares = np.zeros((*decisions.leads.shape, 2))
    finder = _Nearest(places(problem, beliefs))
    for part in slices(len(node), _BATCH):
        check_clock(deadline)
        successors, _ = normalise(moved[node[part]] * problem.likelihoods[reading[part]])
        links = node[part], reading[part]
        leads[links], shares[links] = finder.around(places(problem, successors), at_random=at_random)
    network = Network(problem, decisions.choices, leads, shares, deadline)
    plans = network.plans(decisions.plans(problem))
    beliefs = normalise(np.maximum(network.occupancy(start), start))[0]
    nodes = Nodes(plans, decisions.choices, leads, shares, decisions.delays)
    return Tracker(nodes, beliefs, problem.best_cost_rate(plans), at_random)


class _Nearest:
    """Finds the nodes near given places."""

    def __init__(self, nodes: Array) -> None:
        self._nodes = nodes
        products = nodes @ nodes.T
        self._squares = products.diagonal().copy()
        self._apart = np.maximum(self._squares + self._squares[:, None] - 2 * products, 1e-12)
        count = min(_NEIGHBOURS, len(nodes) - 1)
        self._neighbours = np.argpartition(self._apart, count, axis=1)[:, : count + 1]

    def around(self, wanted: Array, *, at_random: bool) -> tuple[Indices, Array]:
        """The nearest node and a second one, with the chances of going to each.

        A belief that moves less than the nodes' spacing would be stuck at its node. Going at random to the
        next one along moves it as fast as it should on average, at the price of some noise.
        """
        closeness = wanted @ self._nodes.T - self._squares / 2
        rows = np.arange(len(wanted))
        nearest = closeness.argmax(axis=1)
        second = nearest
        share = np.zeros(len(wanted))
        if at_random:
            others = self._neighbours[nearest]
            lead = closeness[rows, nearest, None] - closeness[rows[:, None], others]
            # How far each place lies along the line from its nearest node to each neighbour.
            along = 0.5 - lead / self._apart[nearest[:, None], others]
            along[others == nearest[:, None]] = 0
            second = others[rows, along.argmax(axis=1)]
            share = along.max(axis=1).clip(0, 0.5)
        return np.c_[nearest, second], np.c_[1 - share, share]
