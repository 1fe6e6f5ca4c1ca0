"""A good policy for a small, fixed amount of work, with no lower bound: for comparing many fitted models."""

import contextlib
import time

from .._plans.problem import Problem
from .._shared.deadline import OutOfTime
from .._shared.threads import one_thread
from ..model import Model
from ..policy import Policy
from .improving import Improver
from .sampling import rate_with_state_seen

_ACCURACY = 1e-3  # of a cycle's cost, for the rewards of delays
_SWEEPS = (60, 80, 100)  # beliefs; few will do, since the policy looks ahead of its plans
_TRACKERS = (80,)  # nodes
_LAST_RESORT = 30  # seconds, for equations so nearly singular that they never settle


@one_thread
def quick_policy(model: Model) -> Policy:
    """A policy that is close to the optimum, and the same on every run.

    It costs no more than ``policy.value.cost_rate``, but that bound can be several percent too high.
    """
    problem = Problem(model, _ACCURACY)
    improver = Improver(problem)
    if not problem.endless:
        guess = rate_with_state_seen(problem)
        deadline = time.monotonic() + _LAST_RESORT
        with contextlib.suppress(OutOfTime):
            for count in _TRACKERS if improver.long_life else _SWEEPS:
                improver.from_sample(count, guess, deadline)
    return Policy(improver.value_function())
