"""Where the lower bound's points go, and how their successors are mixed. Nothing here affects its truth.

Mixing a belief from sharper ones hands out information. By Jensen's inequality that is worth
Σ_k w_k V(b_k) - V(Σ_k w_k b_k), which real plans let us estimate. New points go where this, times how often
a unit gets there, is largest. Then the mixtures are chosen again, by the linear programs of `mixing`.
"""

import numpy as np

from .._plans.problem import best_plan, best_row, values
from .._shared.chain import normalise
from .._shared.checks import Array, Indices
from .._shared.deadline import check_clock
from .lower import Mixtures
from .mixing import Market, mixtures
from .sampling import POOL, far_apart, sample, with_state_seen

_MAX_ENTRIES = 8 * 10**6  # successors x states; keeps the solver under 1 GB

# New points
_SEEDS = ((170, 6), (60, 0))  # how many, and how often in a life their paths are shown the state
_LEAST_GROWTH = 20  # points in a round,
_GROWTH = 0.4  # and this share of the old ones, so that the rounds stay few
_SHORTLIST = 8  # candidates for each new point, since many are alike
_NEGLIGIBLE = 0.1  # of an even share of the total gap: not worth a point
_SERVES = 4  # a new point serves candidates up to twice as far from it as from any old one
_UNUSED_WEIGHT = 0.02  # of the mean, given to points that nothing visits yet, so that they can catch up
_INHERITED = 1e-4  # the weight of a gap that no single new point would remove; without it, growth can stop

# New mixtures
_HOPE = 0.75  # a point's price is expected to fall by this share of its excess over real plans
_DISAPPOINTING = 0.02  # of the gap: a round that gains less has hoped too much
_LOSS = 0.03  # of the gap: what a round's short cuts may cost
_LONGEST_TAIL = 1e-3  # the largest chance that such a short cut may drop from a point
_SLACK = 5  # a column seldom enters with more than a fifth of the weight, so its saving counts for less


class GrowingMixtures(Mixtures):
    """Mixtures that can be tightened. Call `solve` after each change."""

    _hoped_for = 0.0  # the least that the last round should have raised the bound to

    def seed(self, plans: Array, gap: float, deadline: float) -> None:
        """Add points all along a life, since growth reaches only one inspection further in each round.

        A belief mixes from sharper ones. So most seeds come from units whose state is shown now and then.
        """
        problem = self._problem
        rng = np.random.default_rng(0)
        upper = self.bound / (1 - gap)
        ceiling = values(with_state_seen(problem, upper), upper)
        visits = self._visits.sum()
        for count, leaks in _SEEDS:
            leak = leaks / problem.inspections_per_life
            beliefs, weights = sample(problem, ceiling, POOL * count, rng, deadline, leak)
            beliefs = _trimmed(beliefs, self._tail(gap))
            count = min(count, self._room() // 2)
            seeds = beliefs[far_apart(np.sqrt(beliefs), weights, count, self._distances(beliefs))]
            # Priced at what real plans earn, they undercut the corners, and so get their chance.
            _, best = best_plan(seeds, plans, self._rate)
            totals = np.einsum("pcn,pn->pc", plans[best], seeds)
            self._add(seeds, totals, np.full(len(seeds), visits / len(beliefs) * POOL))
        _, floor = self._achievable(plans, 0, deadline)
        self._remix(plans, floor, gap, deadline)

    def refine(self, plans: Array, gap: float, deadline: float) -> bool:
        """Add points where the mixtures lose most, then remix. Says whether a point was added.

        `plans` are real ones, so they show how much a mixture can still fall.
        """
        self._weigh_choices(plans)
        going_on, floor = self._achievable(plans, 0, deadline)
        if self.bound < self._hoped_for:  # at true prices, a new mixture can only raise the bound
            self._remix(plans, floor, gap, deadline, hope=0)
            self._hoped_for = 0
            return False
        self._hoped_for = self.bound * (1 + _DISAPPOINTING * gap)
        self._grow(self._gains(plans, going_on, floor), self._tail(gap))
        _, new_floor = self._achievable(plans, len(floor), deadline)
        self._remix(plans, np.concatenate([floor, new_floor]), gap, deadline)
        return len(new_floor) > 0

    def _reach(self) -> Array:
        """How much each successor matters."""
        weight = self._visits + _UNUSED_WEIGHT * self._visits.mean()
        return np.repeat(weight[:, None] * self._appeal, self._readings)

    def _tail(self, gap: float) -> float:
        return min(_LOSS * gap / self._visits.sum(), _LONGEST_TAIL)

    @property
    def too_large(self) -> bool:
        """Whether the corners alone fill the memory, so that the first bound is also the last."""
        return len(self.points) == self._n + 1 and self._room() < _LEAST_GROWTH

    @property
    def full(self) -> bool:
        return self._room() <= 0

    def _room(self) -> int:
        return _MAX_ENTRIES // self._problem.successor_size - len(self.points)

    def _distances(self, beliefs: Array) -> Array:
        """Hellinger's squared distance to the nearest point, and 0 if that is only rounding."""
        roots = np.sqrt(self.points)
        nearest = roots[best_row(np.sqrt(beliefs), roots)]
        distances = np.square(np.sqrt(beliefs) - nearest).sum(axis=1)
        return distances * (distances > 1e-20)

    def _weigh_choices(self, plans: Array) -> None:
        """An interval matters as far as its bound is above what `plans` really earn at the point."""
        if self._choices > 1:
            real = self._problem.going_on(self.points, plans, self._rate).max(axis=1, keepdims=True)
            excess = np.maximum(self._earned - real, 0) + np.finfo(float).tiny
            self._appeal = np.maximum(excess / excess.max(axis=1, keepdims=True), _UNUSED_WEIGHT)

    def _hopeful_prices(self, plans: Array, hope: float, deadline: float) -> Array:
        prices = self._prices(self._rate)
        # A point's price stays high until its successors are well mixed, and until then nothing would
        # use it. So mixtures are chosen at hopeful prices, most of the way down to what `plans` earn.
        earned = best_plan(self.points, plans, self._rate, deadline)[0]
        return prices - hope * np.maximum(prices - earned, 0)

    def _remix(self, plans: Array, floor: Array, gap: float, deadline: float, hope: float = _HOPE) -> None:
        """Look for cheaper mixtures, except for those whose excess over `floor` adds up to little."""
        prices = self._hopeful_prices(plans, hope, deadline)
        market = Market(self.points, prices, self._overshoot_prices())
        paid = self._mixed.paid(prices)
        paid = np.r_[paid, self.successors[len(paid) :] @ prices[: self._n]]  # new points have only corners
        allowed = _LOSS * gap * self._problem.installation
        reach = self._reach()
        excess = reach * np.maximum(paid - floor, 0)
        slack = allowed / len(floor) / reach
        by_excess = np.argsort(excess, kind="stable")
        rows = np.sort(by_excess[excess[by_excess].cumsum() > allowed])
        beliefs, chance = normalise(self.successors[rows])
        slack = _SLACK * slack[rows] / chance
        for part, basis, weights in mixtures(market, beliefs, slack, self._tail(gap)):
            better = market.price(beliefs[part], basis, weights) * chance[part] < paid[rows[part]]
            kept = part[better]
            self._set_mixtures(rows[kept], basis[better], weights[better] * chance[kept, None])
            check_clock(deadline)

    def _set_mixtures(self, rows: Indices, basis: Indices, weights: Array) -> None:
        width = basis.shape[1]
        if (extra := width - self._weights.shape[1]) > 0:
            self._weights = np.pad(self._weights, ((0, 0), (0, extra)))
            self._basis = np.pad(self._basis, ((0, 0), (0, extra)))
        self._weights[rows] = 0
        self._weights[rows, :width] = weights
        self._basis[rows, :width] = basis

    def _achievable(self, plans: Array, first: int, deadline: float) -> tuple[Array, Array]:
        """What `plans` earn at the successors from `first` on, without and with the option to stop."""
        successors = self.successors[first:]
        going_on = best_plan(successors, plans, self._rate, deadline)[0]
        stopping = self._problem.curve.best_above(successors, self._rate, going_on)[0]
        return going_on, np.maximum(going_on, stopping)

    def _gains(self, plans: Array, going_on: Array, floor: Array) -> Array:
        """What the bound would gain, roughly, if each successor were a point."""
        # Part of a gap is inherited from the mixed points. A new point removes only the part made by mixing.
        real = best_plan(self.points, plans, self._rate)[0]
        gap = np.maximum(self._mixed.paid(self._prices(self._rate)) - floor, 0)
        from_mixing = self._mixed.paid(real) - going_on
        return self._reach() * np.clip(from_mixing + _INHERITED * gap, 0, gap)

    def _grow(self, gains: Array, tail: float) -> None:
        """Make points of the successors with most to gain, but not of several that are alike."""
        wanted = min(_LEAST_GROWTH + int(_GROWTH * len(self.points)), self._room())
        if wanted <= 0:
            return
        ranked = np.argsort(-gains, kind="stable")[: _SHORTLIST * wanted]
        rows = ranked[gains[ranked] > _NEGLIGIBLE * gains.sum() / wanted]
        if not len(rows):
            rows = ranked[: min(wanted, np.count_nonzero(gains))]
        points, chance = normalise(self.successors[rows])
        points = _trimmed(points, tail)
        served = _SERVES * self._distances(points)
        gain_by_distance = gains[rows] / np.where(served > 0, served, np.inf)
        new = far_apart(np.sqrt(points), gain_by_distance, wanted, served)
        rows = rows[new]
        points = points[new]
        chance = chance[new]
        # A new point starts with the totals of its mixture: those of the corners, corrected by the others.
        weights = self._weights[rows, None] / chance[:, None, None]
        corners = self._totals[: self._n]
        corrections = self._totals - self.points @ corners
        totals = points @ corners + (weights @ corrections[self._basis[rows]])[:, 0]
        self._add(points, totals, self._reach()[rows] * chance)


def _trimmed(beliefs: Array, tail: float) -> Array:
    """Beliefs without their smallest chances, which would only make mixtures overshoot."""
    return normalise(beliefs * (beliefs > tail))[0]
