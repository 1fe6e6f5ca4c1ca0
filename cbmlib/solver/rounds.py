"""The fast solver of chapter 6: a policy, and bounds on the optimal cost rate.

Replacement is a partially observed Markov decision process (POMDP), whose optimum λ* is the price of time
at which a new unit just pays for itself. Each round raises the bound of `lower`, lowers that of `upper`,
and adds beliefs where the two disagree most.
"""

import contextlib
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._plans.problem import Problem, long_life
from .._shared import checks
from .._shared.checks import Array
from .._shared.deadline import OutOfTime
from .._shared.summary import Progress, summary
from .._shared.threads import one_thread
from ..bellman import plans_of
from ..errors import InputError, warn_convergence
from ..model import Model, mean_life
from ..policy import Policy
from .estimate import estimated_gap
from .growth import GrowingMixtures
from .improving import Improver
from .lower import LowerProof
from .upper import UpperProof

# With no tolerance given: (work done, gap then accepted). Work is counted, not timed, so answers repeat.
_DEFAULT_TOLERANCES = ((0, 1e-6), (3e4, 1e-4), (3e5, 1e-3), (1e6, 1e-2))
_PAIRS = 0.1  # the work for each pair of points, beside 1 for each number in a successor
_WORTH_ESTIMATING = 1e-3  # a proven gap below this can be its own estimate
_HARMLESS = 0.05  # a gap that is not worth a warning in advice from a learnt model, whose fit is less sure

# Time
_TIME_LIMIT = 60
_ESTIMATE_SHARE = 0.25  # of the time limit is kept back for the estimate,
_ESTIMATE_SECONDS = 3  # but no more than this
_FIRST_BOUND_SECONDS = 2  # the first lower bound may overrun the time limit by this much
_BRIEFLY = 3.0  # seconds given to an endless life; its bounds meet at once or never

# Accuracy
_FIRST_GAP = 1e-3  # what the first lower bound is solved to
_MANY_STATES = 30  # with more, the rewards of delays start at the accuracy `_COARSE`
_COARSE = 1e-5
_FINE_ENOUGH = 100  # a gap of less than this many times that accuracy calls for the full accuracy
_COMPUTABLE = 1e-20, 1e14  # intervals in a life; beyond these, one interval's reward is lost to rounding
_ROUNDING = 1e-12  # the relative error of a cost rate,
_ROUNDING_PER_JUMP = 1e-15  # and what each jump of the chain adds to it
_CROSSED = 1e3  # bounds that cross by this many times the rounding error show a fault
_MOST_ROUNDING = 1e-6  # a relative saving above this is real, however stiff the model

# Growth
_SEEDED_LIFE = 25  # inspections; beyond it, growing by one inspection a round would be slow
_MOST_IDLE = 10  # rounds that add no point, before giving up
_SLOW = 0.9  # with no room for points and no `tol`, a round that leaves this much of the gap is the last
_PATIENCE = 6  # rounds; with no `tol`, so many that leave `_FROZEN` of the gap are the last
_FROZEN = 0.999


@dataclass(frozen=True, repr=False, eq=False)
class Solution:
    """What :func:`solve` found.

    Attributes:
        policy: The policy. Its long-run cost rate lies between `lower` and `upper`.
        lower: No policy has a lower cost rate.
        upper: The cost rate of the best controller found.
        tol: The relative gap that was asked for, or that the default settled on.
        converged: Whether ``(upper - lower) / upper`` is at most `tol`.
        run_to_failure: True if the run converged, and no preventive replacement was found to pay.
        history: Seconds, lower bound and upper bound after each round, a row each.
        estimated_gap: A statistical bound on ``(upper - optimum) / upper``, at 99.9% confidence. Unlike
            `lower` it is not proven. It is never above the proven gap, and equals it where that is small,
            or where a run that chooses among intervals has converged.
    """

    policy: Policy
    lower: float
    upper: float
    tol: float
    converged: bool
    run_to_failure: bool
    history: Array = field(repr=False)
    estimated_gap: float = np.nan
    _lower_proof: LowerProof = field(kw_only=True)
    _upper_proof: UpperProof = field(kw_only=True)

    @property
    def cost_rate(self) -> float:
        """The long-run cost per unit of time that the policy is guaranteed. It equals `upper`."""
        return self.upper

    @property
    def certificate(self) -> dict[str, Any]:
        """The proof of both bounds for ``policy.model``, as plain data that ``json.dumps`` takes.

        :func:`check_certificate` checks it. It is built afresh on each use.
        """
        model = self.policy.model
        return {
            "format": 1,
            "inspections_only": plans_of(self.policy.value).problem.inspections_only,
            "upper": self._upper_proof.data(),
            "lower": self._lower_proof.data(len(model.choices), model.deterioration.readings),
        }

    def __repr__(self) -> str:
        digits = int(np.clip(2 - np.log10(self.tol), 4, 12))
        never = "run to failure: no preventive replacement was found to pay"
        policy = never if self.run_to_failure else "replace preventively"
        estimate = f"a gap below {self.estimated_gap:.2g}, at 99.9% confidence; not proven"
        rows = {
            "cost rate": f"{self.cost_rate:.{digits}g}",
            "optimum": f"within {self.tol:g} of that, relatively" if self.converged else None,
            "lower bound": None if self.converged else f"{self.lower:.{digits}g}",
            "estimated": estimate if self.estimated_gap < 1 - self.lower / self.upper else None,
            "policy": policy if self.converged else "the best found so far; a better one may exist",
            "limits": about_limits(self.policy.model),
        }
        return summary("Solution" if self.converged else "Solution, NOT converged", rows)


def about_limits(model: Model) -> str | None:
    """What a reader of the bounds must know, if advice from this model follows more than its chain."""
    if model.limits is None:
        return None
    advice = "follows only them" if model.limits.alone else "also obeys them, so it may cost more"
    return f"left out: all this is for the chain alone.\nAdvice {advice}"


@one_thread
def solve(
    model: Model,
    tol: float | None = None,
    time_limit: float = _TIME_LIMIT,
    *,
    inspections_only: bool = False,
    progress: bool = True,
) -> Solution:
    """Find the replacement policy with the least long-run cost per unit of time.

    If the model has `intervals`, the policy also chooses each time to the next inspection.
    The bounds are true, up to rounding, whether or not the run converges. If it does not, a warning
    says so, unless `tol` was left to its default and the estimated gap is below 1e-2.
    They are bounds for the chain alone: the model's ``limits``, which :func:`advise` obeys, play no part.

    Args:
        model: The problem.
        tol: The relative gap between the bounds to stop at. By default 1e-6 where that comes quickly,
            and otherwise 1e-4, 1e-3 or 1e-2; ``solution.tol`` says which.
        time_limit: Seconds after which to return the best policy so far.
        inspections_only: Allow preventive replacement at inspections only.
        progress: Report on standard error once a run has taken a few seconds.
    """
    checks.kind("model", model, Model)
    search = _Search(model, tol, time_limit, inspections_only)
    # With a choice of intervals an estimate takes seconds, which only an unfinished solve is worth.
    return search.run(Progress(progress), always_estimate=len(model.choices) == 1)


@one_thread
def solve_for_policy(model: Model, time_limit: float = _TIME_LIMIT, *, progress: bool = False) -> Policy:
    """The policy of a default `solve`, with no time spent on an estimate once the bounds have met."""
    search = _Search(model, None, time_limit, inspections_only=False)
    # A solve that a short limit has cut off could do better, so its gap is never harmless.
    harmless = _HARMLESS if model.experience and time_limit >= _TIME_LIMIT else 0
    return search.run(Progress(progress), always_estimate=False, harmless=harmless).policy


def _refuse_beyond_precision(model: Model) -> None:
    fewest, most = _COMPUTABLE
    for interval in model.choices:
        life = mean_life(model.deterioration) / interval
        if not fewest < life < most:
            raise InputError(f"an interval of {interval:g} is beyond double precision. {long_life(life)}")


def best_of(solutions: Sequence[Solution]) -> Solution:
    """The cheapest solution of rival problems, with a lower bound that holds for them all."""
    best = min(solutions, key=lambda each: each.upper)
    loosest = min(solutions, key=lambda each: each.lower)
    tol = max(best.tol, loosest.tol)
    converged = 1 - loosest.lower / best.upper <= tol
    never = best.run_to_failure and converged
    estimate = max(1 - each.upper * (1 - each.estimated_gap) / best.upper for each in solutions)
    estimate = min(estimate, 1 - loosest.lower / best.upper)
    return replace(
        best, lower=loosest.lower, tol=tol, converged=converged, run_to_failure=never, estimated_gap=estimate
    )


class _Search:
    """Both bounds, and the bookkeeping that shares the work between them."""

    def __init__(self, model: Model, tol: float | None, time_limit: float, inspections_only: bool) -> None:
        time_limit = np.inf if time_limit == np.inf else checks.positive("time_limit", time_limit)
        tolerances = _DEFAULT_TOLERANCES if tol is None else ((0, checks.positive("tol", tol)),)
        _refuse_beyond_precision(model)
        self._started = time.monotonic()
        self._tolerances = tolerances
        self._time_limit = time_limit
        self._accuracy = np.clip(tolerances[0][1] / 100, 1e-14, 1e-8)  # far below tol, and above rounding
        accuracy = _COARSE if model.deterioration.states > _MANY_STATES else self._accuracy
        problem = Problem(model, accuracy, inspections_only=inspections_only)
        self._problem = problem
        seconds = min(time_limit, _BRIEFLY) if problem.endless else time_limit
        self._end = self._started + seconds
        kept_back = min(_ESTIMATE_SHARE * seconds, _ESTIMATE_SECONDS)
        self._deadline = self._end - kept_back
        self._improver = Improver(problem)
        self._mixtures = GrowingMixtures(problem)
        self._history: list[tuple[float, float, float]] = []
        self._work = 0.0
        self._next_estimate = tolerances[-1][0]
        self._idle = 0
        self._estimates: dict[tuple[float, float], float] = {}  # by the bounds that they were made for

    @property
    def lower(self) -> float:
        return float(self._mixtures.bound)

    @property
    def upper(self) -> float:
        return self._improver.controller.cost_rate

    @property
    def gap(self) -> float:
        return 1 - self.lower / self.upper

    @property
    def tol(self) -> float:
        return max(accepted for done, accepted in self._tolerances if self._work >= done)

    @property
    def stuck(self) -> bool:
        return self._idle >= _MOST_IDLE

    def run(self, report: Progress, *, always_estimate: bool, harmless: float = 0) -> Solution:
        # If no tolerance was given, an estimate may stand in for the loosest of the defaults.
        acceptable = self._tolerances[-1][1] if len(self._tolerances) > 1 else 0
        with contextlib.suppress(OutOfTime):
            self.start()
            while not self.stuck:
                self.tighten()
                if self.gap <= self.tol or self.good_enough(acceptable):
                    break
                report(f"solving: the optimum lies between {self.lower:.8g} and {self.upper:.8g}")
                self.refine()
        solution = self.solution(always_estimate, max(acceptable, harmless))
        if not plans_of(solution.policy.value).finished:
            warn_convergence(self.why_unfinished())
        return solution

    def start(self) -> None:
        """A lower bound from the corners alone, however short the time; then a fair policy."""
        extended = max(self._deadline, time.monotonic() + _FIRST_BOUND_SECONDS)
        self._mixtures.solve(self.upper, _FIRST_GAP, extended)
        self._improver.warm_up(self.lower, self._deadline)

    def tighten(self) -> None:
        """Bring both bounds up to date with the points."""
        mixtures = self._mixtures
        too_coarse = self.gap < _FINE_ENOUGH * self._problem.accuracy
        if too_coarse and self._problem.accuracy > self._accuracy:
            self._problem.set_accuracy(self._accuracy)
        if self._history:
            mixtures.solve(self.upper, max(self.tol, self.gap / 4), self._deadline)
        self._work += mixtures.successors.size + _PAIRS * len(mixtures.points) ** 2
        if self.gap > self.tol:
            self._improver.step(mixtures.points, self.lower, self._deadline)
        self._history.append((time.monotonic() - self._started, self.lower, self.upper))
        if self.gap <= _WORTH_ESTIMATING:  # no time need be kept back any more
            self._deadline = self._end

    def refine(self) -> None:
        """Add points where the bounds disagree most."""
        plans = self._improver.controller.candidates
        long_lived = self._problem.inspections_per_life > _SEEDED_LIFE
        if self._mixtures.too_large or self._stalled():
            self._idle = _MOST_IDLE
        elif len(self._history) == 1 and (self._improver.samples or long_lived):
            self._mixtures.seed(plans, self.gap, self._deadline)
        else:
            self._idle = 0 if self._mixtures.refine(plans, self.gap, self._deadline) else self._idle + 1

    def _stalled(self) -> bool:
        tol_was_given = len(self._tolerances) == 1
        rounds, left = (1, _SLOW) if self._mixtures.full else (_PATIENCE, _FROZEN)
        if tol_was_given or len(self._history) <= rounds:
            return False
        _, lower, upper = self._history[-1 - rounds]
        return self.gap > left * (1 - lower / upper)

    def good_enough(self, acceptable: float) -> bool:
        """Whether much work is done and the estimated gap is `acceptable`. It is tried ever more seldom."""
        if not acceptable or self._work < self._next_estimate:
            return False
        self._next_estimate = 4 * self._work
        return self._estimated_gap() <= acceptable

    def _estimated_gap(self) -> float:
        bounds = self.lower, self.upper
        if bounds not in self._estimates:
            plans = self._improver.controller.candidates
            proof = self._mixtures.proof
            seed = len(self._history) + 1
            self._estimates[bounds] = estimated_gap(self._problem, plans, proof, self.upper, self._end, seed)
        return self._estimates[bounds]

    def why_unfinished(self) -> str:
        gap = f"a relative gap of {self.gap:.2g}, above tol={self.tol:g}; the bounds hold"
        if self._problem.endless:
            return f"stopped early with {gap}. {long_life(self._problem.inspections_per_life)}"
        if self.stuck:
            return f"stopped at the limit of precision or memory with {gap}"
        return f"stopped at the time limit of {self._time_limit:g} s with {gap}"

    def solution(self, always_estimate: bool, acceptable: float) -> Solution:
        problem = self._problem
        lower = self.lower
        upper = self.upper
        rounding = _ROUNDING + _ROUNDING_PER_JUMP * problem.inspections * problem.stiffness
        if lower > upper * (1 + _CROSSED * rounding):
            raise ArithmeticError(f"rounding errors made the bounds cross: {lower!r} is above {upper!r}")
        lower = min(lower, upper)
        converged = self.gap <= self.tol
        estimate = 1 - lower / upper
        if not converged or (always_estimate and estimate > _WORTH_ESTIMATING):
            estimate = min(estimate, self._estimated_gap())
        saving = 1 - upper / problem.cost_rate(problem.never_replace)
        policy = Policy(self._improver.value_function(finished=converged or estimate <= acceptable))
        return Solution(
            policy,
            lower,
            upper,
            self.tol,
            converged,
            run_to_failure=converged and saving <= min(rounding, _MOST_ROUNDING),
            history=np.array([*self._history, (time.monotonic() - self._started, lower, upper)]),
            estimated_gap=estimate,
            _lower_proof=self._mixtures.proof,
            _upper_proof=self._improver.controller.proof(),
        )
