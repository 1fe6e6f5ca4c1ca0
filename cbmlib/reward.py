"""The reward of chapter 3: what a working unit earns per unit of time, when time is worth λ."""

import numpy as np

from ._shared import checks
from ._shared.chain import move_and_stay
from ._shared.checks import Array
from .model import Model

__all__ = ["integral", "net_installation", "rate"]


def rate(model: Model, cost_rate: float) -> Array:
    """r of Theorem 2 at λ = `cost_rate`, by working state."""
    wear = model.deterioration
    costs = model.costs
    cost_rate = checks.number("cost_rate", cost_rate, signed=True)
    failing = wear.failure_rates * costs.failure
    change_in_salvage = wear.working @ costs.salvage
    return cost_rate - costs.operating - failing + change_in_salvage


def integral(model: Model, cost_rate: float, time: float) -> Array:
    """F(t) r: the exact expected reward until `time` or failure, by starting state."""
    _, stay = move_and_stay(model.deterioration.working, checks.number("time", time))
    return stay @ rate(model, cost_rate)


def net_installation(model: Model) -> float:
    """Cp less the salvage value of a new unit: what a cycle's reward comes to at λ*."""
    return float(model.costs.installation - model.deterioration.initial @ model.costs.salvage)


def flows(model: Model) -> Array:
    """The rates at which time and cost accrue, a row each, so that r = λ * time - cost."""
    return np.array([np.ones(model.deterioration.states), -rate(model, 0)])
