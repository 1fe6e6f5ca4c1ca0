"""The policy of Theorem 3, explained in chapter 7."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ._shared import checks
from ._shared.checks import Array
from ._shared.summary import summary
from .bellman import ValueFunction, plans_of
from .model import Model

__all__ = ["Decision", "Policy"]


@dataclass(frozen=True, repr=False, eq=False)
class Decision:
    """What to do at an inspection.

    Attributes:
        action: ``"replace_now"``, ``"replace_after"`` or ``"continue"``.
        delay: The time from this inspection to the replacement: 0, τ*, or None when continuing.
        next_inspection: The time until the next inspection, or None when replacing. A decision made
            without it, such as ``Decision("continue", None)``, equals one with any.
    """

    action: Literal["replace_now", "replace_after", "continue"]
    delay: float | None
    next_inspection: float | None = None

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Decision):
            return NotImplemented
        times = {self.next_inspection, other.next_inspection} - {None}
        return (self.action, self.delay) == (other.action, other.delay) and len(times) < 2

    def __hash__(self) -> int:
        return hash((self.action, self.delay))

    def __repr__(self) -> str:
        if self.action == "replace_after":
            return f"Replace after {self.delay:.3g}, before the next inspection"
        return "Replace now" if self.action == "replace_now" else "Continue to the next inspection"


class _ChosenInspection(Decision):
    """A decision to continue whose time was chosen, and so is worth printing."""

    def __repr__(self) -> str:
        return f"Continue, and inspect after {self.next_inspection:g}"


@dataclass(frozen=True, repr=False)
class Policy:
    """Theorem 3 applied to a value function. ``solve(model).policy`` is the optimal one.

    Attributes:
        value: V̄, which carries its model and its λ.
    """

    value: ValueFunction

    @property
    def model(self) -> Model:
        """The model that the policy was made for."""
        return self.value.model

    def decide(self, belief: ArrayLike) -> Decision:
        """The decision at an inspection, or at installation, for a belief over the working states."""
        belief = checks.distribution("belief", belief, self.model.deterioration.states)
        delay, wait = map(float, self.schedule(belief))
        if delay == np.inf:
            kind = _ChosenInspection if self.model.timed else Decision
            return kind("continue", None, wait)
        return Decision("replace_after" if delay else "replace_now", delay)

    def delays(self, beliefs: ArrayLike) -> Array:
        """The time to replacement for many beliefs, a row each; infinite where the unit should continue."""
        return self.schedule(beliefs)[0]

    def schedule(self, beliefs: ArrayLike) -> tuple[Array, Array]:
        """:meth:`delays`, and the times to the next inspection, which are NaN where the unit is replaced."""
        rows, shape = checks.beliefs(beliefs, self.model.deterioration.states)
        plans = plans_of(self.value)
        stop, delay = plans.stop(rows)  # V̄¹ and τ*
        go_on, interval = plans.go_on_against(rows, stop)  # V̄², with no more work than the comparison needs

        # Theorem 3: replace after τ* where V̄¹ is the larger, and otherwise go on to the next inspection.
        delays = np.where(stop > go_on + plans.tie, delay, np.inf)
        delays[np.maximum(stop, go_on) <= 0] = 0  # nothing can be gained, so replace now
        waits = np.where(delays == np.inf, interval, np.nan)
        return delays.reshape(shape)[()], waits.reshape(shape)[()]

    def __repr__(self) -> str:
        rows = {"λ": self.value.cost_rate, "for a new unit": self.decide(self.model.deterioration.initial)}
        every = " or ".join(f"{choice:g}" for choice in self.model.choices)
        return summary(f"Policy for inspections every {every}", rows)


def with_model(policy: Policy, model: Model) -> Policy:
    """The same policy for a model that differs only in what the optimum does not depend on, as `evidence`."""
    for name in "deterioration", "costs", "choices":
        if getattr(model, name) != getattr(policy.model, name):
            raise ValueError(f"the policy was made for other {name}")
    return Policy(ValueFunction(model, plans_of(policy.value)))
