"""What the scripts need to know, as data that JSON can hold."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from contourpy import contour_generator
from scipy.linalg import expm

from .. import baselines, reward
from .._shared.checks import Array
from ..bellman import plans_of
from ..model import Model, mean_life
from ..plots import region_heights
from ..policy import Policy
from ..simulation import SamplePath, simulate

Data = dict[str, Any]

_DELAYS = 512  # steps in an interval; for the gearbox, the best of them is within 1e-5 of the best delay
_LIVES = 200
_STATES = {2: ["healthy", "worn"], 3: ["healthy", "worn", "damaged"]}
_READINGS = {2: ["low", "high"], 3: ["low", "medium", "high"]}


class Words(NamedTuple):
    states: list[str]
    readings: list[str]
    time: str


def words(model: Model) -> Words:
    """The model's own labels, or else the gearbox's."""
    wear = model.deterioration

    def names(given: Sequence[str] | None, usual: dict[int, list[str]], kind: str, count: int) -> list[str]:
        return list(given or usual.get(count) or [f"{kind} {number}" for number in range(1, count + 1)])

    return Words(
        names(wear.state_labels, _STATES, "state", wear.states),
        names(wear.reading_labels, _READINGS, "reading", wear.readings),
        wear.time_unit or "years",
    )


def machine(model: Model) -> Data:
    """The model, with one short step of time from which the page builds every delay."""
    wear = model.deterioration
    step = model.interval / _DELAYS
    cost = -reward.integral(model, 0, step)
    return {
        "words": words(model)._asdict(),
        "initial": wear.initial,
        "likelihoods": wear.observation.T,
        "interval": model.interval,
        "target": reward.net_installation(model),
        "runToFailure": baselines.run_to_failure(model).cost_rate,
        "meanLife": mean_life(wear),
        "steps": _DELAYS,
        "step": {
            "move": expm(wear.working * step),
            "time": reward.integral(model, 1, step) + cost,
            "cost": cost,
        },
    }


def chain(model: Model) -> Data:
    """What the page needs in order to simulate lives. The last column of the rates is failure."""
    wear = model.deterioration
    return {"jumpRates": np.maximum(wear.generator[:-1], 0), "observation": wear.observation}


def policy(policy: Policy) -> Data:
    """All that Theorem 3 needs in order to decide."""
    corners = np.eye(policy.model.deterioration.states)
    return {
        "price": policy.value.cost_rate,
        "plans": [{"time": time, "cost": cost} for time, cost in plans_of(policy.value).plans],
        # False for a policy that replaces only at inspections. V̄¹ is convex, so the corners tell.
        "mayDelay": bool(policy.value.branches(corners).stop.any()),
    }


def regions(policy: Policy) -> Data:
    """Outlines, in (P(1), P(2)), of where the policy continues and of where it replaces after a delay."""
    across, share = np.meshgrid(np.linspace(0, 1, 161), np.linspace(0, 1, 161))
    beliefs = np.stack([across, (1 - across) * share, (1 - across) * (1 - share)], axis=-1)
    margin, delay = region_heights(policy, beliefs)

    def where_positive(height: Array) -> list[Array]:
        contours = contour_generator(beliefs[..., 0], beliefs[..., 1], height, fill_type="OuterOffset")
        filled: Any = contours.filled(0, np.inf)
        return [
            ring.round(4)
            for points, starts in zip(*filled, strict=True)
            for ring in np.split(points, starts[1:-1])
        ]

    return {"regions": {"goOn": where_positive(margin), "later": where_positive(np.minimum(delay, -margin))}}


def simulated_lives(model: Model, seed: int) -> Sequence[SamplePath]:
    """Lives that run to failure, so that any rule can be played on them."""
    return simulate(model, baselines.run_to_failure(model), _LIVES, seed, paths=_LIVES, progress=False).paths


def lives(model: Model, paths: Sequence[SamplePath]) -> Data:
    """The lives, with states and readings numbered from 0, and what it takes to price them."""
    kinds_of_cost = "installation", "operating", "failure", "salvage"
    return {
        "costs": {name: getattr(model.costs, name) for name in kinds_of_cost},
        "lives": [
            {"jumps": path.jump_times, "states": path.states[:-1] - 1, "readings": path.readings - 1}
            for path in paths
        ],
    }
