"""What a rule would have cost. A `Rule` and `Records` go in, and a `RuleCost` comes out.

- `completion` fills in what the histories could not show, and `schedules` takes the rule along them.
- `cycle_costs` has the costs that depend on the state, and `cycles` turns cycles into a cost rate.
- `trials` takes these steps in turn, `tuning` finds the best age and alarms, and `replaying` is `replay`.
"""

from .replaying import Replay, replay

__all__ = ["Replay", "replay"]
