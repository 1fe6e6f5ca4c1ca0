"""Figures that the reader operates. Each computes in the page, and so needs no kernel once it is shown.

They take the paper's problem: one interval, and free inspections. A model without labels gets the
gearbox's words. Where scripts cannot run, as in print or in an untrusted notebook, a picture stands in.
"""

# export.py turns a model into plain data, stills.py draws the stand-ins, and embedding.py shows both.
# In web/, machine.js is the mathematics and drawing.js the toolkit; each figure then has a script.

from .._shared import checks
from ..bellman import modulus
from ..errors import InputError
from ..model import Model
from ..policy import Policy
from ..solver import solve
from . import embedding, export, stills

__all__ = ["bet_on_surprise", "close_the_bounds", "follow_the_belief", "iterate_the_value", "run_a_gearbox"]

_LARGEST_MODULUS = 0.999  # above it, a life has so many inspections that the page would hang


def run_a_gearbox(policy: Policy, *, seed: int = 0) -> None:
    """Let the reader decide from samples alone, then show the truth and `policy` on the same lives.

    `seed` chooses the 200 simulated lives.
    """
    checks.kind("policy", policy, Policy)
    _check(policy.model, "run_a_gearbox")
    lives = export.simulated_lives(policy.model, seed)
    data = export.machine(policy.model) | export.policy(policy) | export.lives(policy.model, lives)
    embedding.show("gearbox", data, stills.gearbox(policy, lives))


def follow_the_belief(subject: Model | Policy) -> None:
    """Let the reader choose readings, or drag the belief, in the triangle of a three-state model.

    Given a policy instead of a model, it also shows V̄¹, V̄² and the decision.
    """
    policy = subject if isinstance(subject, Policy) else None
    model = subject.model if isinstance(subject, Policy) else subject
    _check(model, "follow_the_belief", states=3)
    data = export.machine(model)
    if policy:
        data |= export.policy(policy) | export.regions(policy)
    embedding.show("belief", data, stills.belief(model, policy))


def bet_on_surprise(model: Model, *, seed: int = 0) -> None:
    """Let the reader insure units for a fair premium, and try to gain by choosing when to quit.

    `seed` chooses the lives, which the page simulates.
    """
    _check(model, "bet_on_surprise")
    _refuse_frequent_inspections(model, "bet_on_surprise")
    seed = checks.whole("seed", seed, 0, 2**31 - 1)
    data = export.machine(model) | export.chain(model) | {"seed": seed}
    embedding.show("surprise", data, stills.surprise(model, export.simulated_lives(model, seed)))


def iterate_the_value(model: Model) -> None:
    """Let the reader step through value iteration for a two-state model, at the price λ*."""
    _check(model, "iterate_the_value", states=2)
    price = solve(model, progress=False).cost_rate
    data = export.machine(model) | {"price": price, "modulus": modulus(model)}
    embedding.show("iteration", data, stills.iteration(model, price))


def close_the_bounds(model: Model) -> None:
    """Let the reader add beliefs to a two-state model, and watch both bounds on λ* close."""
    _check(model, "close_the_bounds", states=2)
    _refuse_frequent_inspections(model, "close_the_bounds")
    policy = solve(model, progress=False).policy
    data = export.machine(model) | {"price": policy.value.cost_rate}
    embedding.show("bounds", data, stills.bounds(policy.value))


def _refuse_frequent_inspections(model: Model, figure: str) -> None:
    if (beta := modulus(model)) > _LARGEST_MODULUS:
        raise InputError(f"β is {beta:.5f}; {figure} needs at most {_LARGEST_MODULUS}")


def _check(model: Model, figure: str, states: int | None = None) -> None:
    checks.kind("model", model, Model)
    if model.timed:
        raise InputError(f"the model has an inspection cost or several intervals; {figure} takes neither")
    if states and model.deterioration.states != states:
        raise InputError(
            f"the model has {model.deterioration.states} working states; {figure} needs {states}"
        )
