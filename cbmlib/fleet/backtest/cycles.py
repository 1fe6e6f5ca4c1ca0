"""A long-run cost rate from cycles, some of which were cut short or joined late.

The rate is the mean cost of a cycle over its mean length. Both means are taken under the product-limit
estimate of the length (Kaplan and Meier's, with delayed entry), in which a cycle that is cut short passes its
weight to those that ran on. At ages where no real unit was running, cycles simulated from the model stand in.

The interval is a Bayesian bootstrap over units. No resampling can produce a failure that the sample lacks, so
half of the draws get one more, as in the mid-p interval for a rare event.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtr, stdtrit

from ..._model_parts.evidence import RuleCost
from ..._shared.checks import Array, Flags
from ..._shared.columns import Columns

_MOST_DRAWS = 1000
_FEWEST_DRAWS = 400
_WORK = 10**7  # draws times cycles; large samples get fewer draws
_NEGLIGIBLE = 1e-9  # a weight that counts only where there is no other


@dataclass(eq=False)
class Cycles(Columns):
    """How each unit's cycle would have ended under a rule. The last axis is the unit."""

    time: Array
    cost: Array
    failed: Flags
    censored: Flags  # the history ended first, with the unit still working
    entry: Array
    # The rule would have kept the unit past a removal for condition, so it counts as failed at that age.
    outlived: Flags
    weight: Array  # how many units it stands for

    @classmethod
    def plain(cls, time: Array, cost: Array, failed: Flags, censored: Flags, entry: Array) -> Self:
        """None outlived a removal, and each stands for one unit."""
        return cls(time, cost, failed, censored, entry, np.zeros_like(failed), np.ones(len(time)))

    def plus(self, cost: Array | float) -> Self:
        return replace(self, cost=self.cost + cost)

    @property
    def met(self) -> Flags:
        """The units that the rule would still have been running when they entered the records."""
        return (self.time > self.entry) | (self.entry == 0)

    @property
    def incomplete(self) -> bool:
        """Whether there may be ages that no unit covers."""
        return bool(self.entry.any() or self.censored[self.time == self.time.max()].any())


def product_limit(cycles: Cycles, weights: Array | None = None) -> Array:
    """The product-limit probability of each cycle. Either `cycles` or `weights` may have several rows."""
    weights = cycles.weight if weights is None else weights
    shape = np.broadcast(weights, cycles.time).shape
    if not cycles.censored.any() and not cycles.entry.any():
        return np.broadcast_to(weights / weights.sum(-1, keepdims=True), shape)
    order = np.broadcast_to(np.lexsort((cycles.censored, cycles.time)), shape)

    def in_order(column: np.ndarray) -> np.ndarray:
        return np.take_along_axis(np.broadcast_to(column, shape), order, -1)

    counted = np.broadcast_to(weights * cycles.met, shape)
    ending = in_order(counted)
    at_risk = _from_here_on(ending)
    if cycles.entry.any():  # units that have yet to enter are not at risk
        by_entry = np.argsort(cycles.entry)
        entries = np.where(cycles.entry > 0, cycles.entry, -1)[by_entry]
        entered = np.searchsorted(entries, in_order(cycles.time))
        waiting = np.concatenate([_from_here_on(counted[..., by_entry]), 0 * counted[..., :1]], axis=-1)
        at_risk = np.maximum(at_risk - np.take_along_axis(waiting, entered, -1), ending)
    hazard = np.where(in_order(cycles.censored), 0, ending / np.maximum(at_risk, 1e-300))
    hazard[..., -1] = 1  # the longest cycle has nobody to pass its weight to, so it counts as a replacement
    surviving = np.ones(shape)
    surviving[..., 1:] = np.cumprod(1 - hazard[..., :-1], axis=-1)
    result = np.empty(shape)
    np.put_along_axis(result, order, hazard * surviving, -1)
    return result


def cost_rate(cycles: Cycles, weights: Array | None = None) -> Array:
    """One for each row of `cycles` or of `weights`."""
    share = product_limit(cycles, weights)
    return (share * cycles.cost).sum(axis=-1) / np.maximum((share * cycles.time).sum(axis=-1), 1e-300)


def _from_here_on(weights: Array) -> Array:
    return np.cumsum(weights[..., ::-1], axis=-1)[..., ::-1]


def estimate(real: Cycles, simulated: Cycles | None, failure_cost: float, seed: int) -> RuleCost:
    """`failure_cost` is what a failure typically adds to a cycle."""
    real = real[real.met]
    if simulated and not real.entry.any():  # only the ages beyond the oldest unit are uncovered
        simulated = simulated[simulated.time >= real.time.max(initial=0)]
    cycles = Cycles.pooled([real, simulated]) if simulated else real
    if not len(cycles.time):
        return RuleCost(lower=0, upper=np.inf, unreached=1)
    size = len(real.time)
    stand_ins = len(cycles.time) - size
    # With late entry, one early failure among few units could end every cycle.
    # To prevent that, the simulated cycles together then count as one unit.
    prior = 1 if real.entry.any() or not size else _NEGLIGIBLE
    weights = np.r_[real.weight, np.full(stand_ins, prior / max(stand_ins, 1))]
    share = product_limit(cycles, weights)
    if not share @ cycles.time:
        return RuleCost(np.inf, np.inf, np.inf)
    rate = float(cost_rate(cycles, weights))
    unreached = float(share[size:].sum() + share @ cycles.censored)
    failure_rate = float(share @ cycles.failed / (share @ cycles.time))
    if size < 2:  # nothing to resample
        return RuleCost(rate, 0, np.inf, failure_rate, unreached=unreached)
    seen = share[:size] * ~real.censored
    effective = max(seen.sum() ** 2 / max(seen @ seen, 1e-300), 1)  # units, had they equal weights
    rates = _bootstrap(cycles, weights, effective, failure_cost, seed)
    # Percentiles from few units are too close together, by as much as Student's t is wider than the normal.
    few = max(effective, 2)
    tail = ndtr(stdtrit(few - 1, 0.025) * np.sqrt((few + 1) / (few - 1)))
    lower, upper = np.quantile(rates, [tail, 1 - tail])
    return RuleCost(rate, min(float(lower), rate), max(float(upper), rate), failure_rate, unreached=unreached)


def paired_savings(policy: Cycles, rival: Cycles, failure_cost: float, seed: int) -> Array:
    """Draws of the share of a rival's cost that a policy saves. Both ran on the same units."""
    draws = []
    for rule, cycles in enumerate([policy, rival]):
        ended = max((cycles.met & ~cycles.censored).sum(), 1)
        draws.append(_bootstrap(cycles, cycles.weight, ended, failure_cost, seed, rule))
    return 1 - draws[0] / draws[1]


def chance_of_saving(policy: Cycles, rival: Cycles) -> float:
    """That a policy costs less than a rival, by a bootstrap of the units that both ran on."""
    luck = np.random.default_rng(0).standard_exponential((_FEWEST_DRAWS, len(policy.weight)))
    weights = policy.weight * luck
    return float(np.mean(cost_rate(policy, weights) < cost_rate(rival, weights)))


def _bootstrap(
    cycles: Cycles, weights: Array, units: float, failure_cost: float, seed: int, rule: int = 0
) -> Array:
    """Rules resampled with one seed share the units' weights, and each has its own unseen failures."""
    unit_rng = np.random.default_rng(seed)
    failure_rng = np.random.default_rng([seed, 1 + rule])
    draws = int(np.clip(_WORK // len(weights), _FEWEST_DRAWS, _MOST_DRAWS))
    batch = max(2**18 // len(weights), 1)
    rates = []
    for done in range(0, draws, batch):
        count = min(batch, draws - done)
        share = product_limit(cycles, weights * unit_rng.standard_exponential((count, len(weights))))
        extra_failure = failure_rng.standard_exponential(count) * (failure_rng.random(count) < 0.5)
        unseen_share = extra_failure / (extra_failure + units) * (1 - share @ cycles.failed)
        cost = share @ cycles.cost + unseen_share * failure_cost
        rates.append(cost / np.maximum(share @ cycles.time, 1e-300))
    return np.concatenate(rates)
