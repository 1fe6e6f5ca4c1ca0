"""The fast solver: a policy, proven bounds on the optimal cost rate, and an estimate of their gap.

- `rounds`: the loop that tightens both bounds in turn. A new bound joins it there.
- `lower`: the proven lower bound. `growth` tightens it, with the linear programs of `mixing` and `simplex`.
- `upper`: the controller that proves the upper bound. `improving` chooses how to better it, by the backups of
  `_plans` or by `tracking`, and `evaluation` gives its exact cost.
- `estimate`: the statistical bound. With a choice of intervals it needs `branching`.
- `quick`: a policy alone, for little work.
- `sampling` and `linear`: simulated beliefs and sparse equations, which several of these share.
"""

from .quick import quick_policy as quick_policy
from .rounds import Solution, solve
from .rounds import about_limits as about_limits
from .rounds import best_of as best_of
from .rounds import solve_for_policy as solve_for_policy

__all__ = ["Solution", "solve"]
