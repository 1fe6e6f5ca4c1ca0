"""A policy as plain data, so that it can be kept with its model and need not be solved afresh.

It is a cache, not a promise: whatever does not fit the model at hand is ignored, and the caller solves.
"""

import base64
import hashlib
import zlib
from typing import Any

import numpy as np

from .._plans.planset import PlanSet
from .._plans.problem import Problem, values
from .._shared.threads import one_thread
from ..bellman import ValueFunction, plans_of
from ..model import Model
from ..policy import Policy

_LAYOUT = 1  # raise it when the data change their meaning


def pack(policy: Policy) -> dict[str, Any]:
    """What `unpack` needs, for a policy from `solve`. Plans are kept as their values, in single precision."""
    planset = plans_of(policy.value)
    if planset.first_choices is None:
        raise ValueError("only a policy from solve can be kept")
    by_state = values(planset.plans, planset.cost_rate) / policy.model.costs.installation
    table = np.column_stack([planset.first_choices, by_state]).astype("<f4")
    data = {
        "cost_rate": planset.cost_rate,
        "accuracy": float(planset.problem.accuracy),
        "inspections_only": planset.problem.inspections_only,
        "plans": base64.b64encode(zlib.compress(table.tobytes())).decode(),
    }
    return data | {"fingerprint": _fingerprint(policy.model, data)}


@one_thread
def unpack(model: Model, data: Any) -> Policy | None:
    """The policy that `data` holds, or None if the model's numbers or the data have changed since."""
    keys = "cost_rate", "accuracy", "inspections_only", "plans"
    if not isinstance(data, dict) or data.keys() != {*keys, "fingerprint"}:
        return None
    if data["fingerprint"] != _fingerprint(model, {key: data[key] for key in keys}):
        return None
    table = np.frombuffer(zlib.decompress(base64.b64decode(data["plans"])), "<f4")
    table = table.reshape(-1, 1 + model.deterioration.states).astype(float)
    # Only the values at this one λ are ever used, so a plan may be all cost and no time.
    plans = np.zeros((len(table), 2, model.deterioration.states))
    plans[:, 1] = -table[:, 1:] * model.costs.installation
    problem = Problem(model, data["accuracy"], inspections_only=data["inspections_only"])
    planset = PlanSet(problem, data["cost_rate"], plans, table[:, 0].astype(np.intp))
    return Policy(ValueFunction(model, planset))


def _fingerprint(model: Model, data: dict[str, Any]) -> str:
    """A hash of the data, and of every number that the optimal policy depends on."""
    wear = model.deterioration
    costs = model.costs
    digest = hashlib.sha256(repr((_LAYOUT, data, wear.observation.shape)).encode())
    chain = wear.generator, wear.observation, wear.initial
    prices = costs.installation, costs.failure, costs.operating, costs.salvage, costs.inspection
    for numbers in *chain, *prices, model.choices:
        digest.update(np.asarray(numbers, dtype="<f8").tobytes())
    return digest.hexdigest()
