"""The paper's algorithm, Steps 1 to 4: bisection on λ around value iteration."""

from dataclasses import dataclass

import numpy as np

from . import bellman, reward
from ._plans.problem import refuse_timed
from ._shared import checks
from ._shared.threads import one_thread
from .errors import InputError
from .model import Model

__all__ = ["Trial", "paper_algorithm"]


@dataclass(frozen=True)
class Trial:
    """One pass through Steps 2 to 4: the bracket, the λ tried, and V̄n(P0) for n = 1, 2, ..."""

    low: float
    high: float
    cost_rate: float
    values: tuple[float, ...]


@one_thread
def paper_algorithm(
    model: Model, epsilon: float = 1e-3, low: float = 0, high: float | None = None, *, points: int = 1000
) -> list[Trial]:
    """Run the algorithm and return its trace. The last trial's `cost_rate` is the answer.

    Args:
        model: The problem.
        epsilon: ε, in money per cycle.
        low: λL, a cost rate below the optimum.
        high: λU, one not below it. By default the cost rate of running to failure.
        points: About how many beliefs T is applied at.
    """
    refuse_timed(model, "paper_algorithm")
    # Step 1
    epsilon = checks.positive("epsilon", epsilon)
    low = checks.number("low", low)
    high = _cost_rate_until_failure(model) if high is None else checks.number("high", high)
    beta = bellman.modulus(model)
    target = reward.net_installation(model)
    trace = []
    # Step 2
    while low < (cost_rate := (low + high) / 2) < high:
        # Step 3
        values = []
        for function, change in bellman.iterates(model, cost_rate, points=points):
            values.append(float(function(model.deterioration.initial)))
            if change <= epsilon * (1 - beta):
                break
        trace.append(Trial(low, high, cost_rate, tuple(values)))
        # Step 4
        if values[-1] < target - epsilon:
            low = cost_rate
        elif values[-1] > target + epsilon:
            high = cost_rate
        else:
            return trace
    raise InputError(f"the bracket closed at {cost_rate:g}; expected low and high to enclose the optimum")


def _cost_rate_until_failure(model: Model) -> float:
    wear = model.deterioration
    life, cost = wear.initial @ np.linalg.solve(-wear.working, reward.flows(model).T)
    return float((reward.net_installation(model) + cost) / life)
