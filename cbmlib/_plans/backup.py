"""The point-based backup: at each of some beliefs, the best plan that can be built on the plans at hand.

It applies the operator T at those beliefs only, and keeps the plan that attains it (Pineau, Gordon and
Thrun, IJCAI 2003). The plan is a real one, so it bounds the value at every other belief too.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._shared.chain import slices
from .._shared.checks import Array, Flags, Indices
from .._shared.columns import Columns
from .problem import Problem, best_plan, distinct

STOP = -1
_BATCH = 2**18  # numbers, by node, reading and state, that are held at one time


@dataclass(frozen=True)
class Nodes(Columns):
    """The nodes of a controller.

    Node i has the plan `plans[i]`, and inspects after the interval `choices[i]`. On reading j it goes on
    to one of the two nodes `leads[i, j]`, with the chances `shares[i, j]`. `STOP` stands for replacement
    after `delays[i, j]`.
    """

    plans: Array
    choices: Indices
    leads: Indices
    shares: Array
    delays: Array

    def __len__(self) -> int:
        return len(self.plans)

    def renumbered(self, number: Indices) -> "Nodes":
        """The same nodes, leading to `number[k]` where they led to k."""
        return replace(self, leads=np.append(number, STOP)[self.leads])


@dataclass(frozen=True)
class Decisions(Columns):
    """For each node, its interval; and for each reading, the node that follows or `STOP`, and the delay."""

    choices: Indices
    leads: Indices
    delays: Array

    def different(self) -> Indices:
        return distinct(np.c_[self.choices, self.leads, self.delays])

    def nodes(self, plans: Array) -> Nodes:
        """Nodes that decide so, and whose second links are never taken."""
        leads = np.stack([self.leads, np.full_like(self.leads, STOP)], axis=2)
        shares = np.zeros(leads.shape)
        shares[:, :, 0] = 1
        return Nodes(plans, self.choices, leads, shares, self.delays)

    def plans(self, problem: Problem, following: Array | None = None) -> Array:
        """The nodes' plans if they lead to the plans `following`; without, what they earn by themselves."""
        later = np.zeros((len(self.leads), *problem.flows.shape))
        for rows in slices(len(later), 1 + _BATCH // problem.likelihoods.size):
            leads = self.leads[rows]
            delays = self.delays[rows]
            if following is not None:
                chances = (leads != STOP)[:, :, None] * problem.likelihoods
                later[rows] += np.einsum("pjcn,pjn->pcn", following[leads], chances)
            node, reading = np.nonzero(delays)
            if len(node):
                ending = problem.stop_plans(delays[node, reading]) * problem.likelihoods[reading, None]
                firsts = np.flatnonzero(np.diff(node, prepend=-1))
                later[rows][node[firsts]] += np.add.reduceat(ending, firsts)
        return problem.after_interval(later, self.choices)


def decide(
    problem: Problem, beliefs: Array, plans: Array, rate: float, deadline: float, rare: float = 0
) -> Decisions:
    """The best decisions at `beliefs`, with `plans` to go on to.

    A reading whose chance is below `rare` is not worked out, but treated like the most similar one that is.
    """
    parts = [_decide(problem, part, plans, rate, deadline, rare) for part in problem.batches(beliefs)]
    return Decisions.pooled(parts)


def _decide(
    problem: Problem, beliefs: Array, plans: Array, rate: float, deadline: float, rare: float
) -> Decisions:
    successors, worked = problem.likely_successors(beliefs, rare)
    going_on, leads = best_plan(successors, plans, rate, deadline)
    stopping, delays = problem.curve.best_above(successors, rate, going_on)
    stop = stopping >= going_on
    later = np.zeros(worked.shape)
    later[worked] = np.maximum(stopping, going_on)
    choices = problem.by_choice(beliefs, later, rate).argmax(axis=1)
    chosen = np.arange(len(beliefs)), choices
    row_among_successors = (np.cumsum(worked) - 1).reshape(worked.shape)
    rows = row_among_successors[chosen]
    if rare:
        rows = np.take_along_axis(rows, _stand_ins(problem.likelihoods, worked[chosen]), axis=1)
    return Decisions(choices, np.where(stop, STOP, leads)[rows], (delays * stop)[rows])


def _stand_ins(likelihoods: Array, worked: Flags) -> Indices:
    """For each row of `worked` and each reading, the worked reading that says most nearly the same."""
    shapes = likelihoods / (np.linalg.norm(likelihoods, axis=1, keepdims=True) + np.finfo(float).tiny)
    likeness = (1 + shapes @ shapes.T + np.eye(len(shapes))).astype(np.float32)
    return (worked[:, None] * likeness).argmax(axis=2)
