"""The filter of chapter 2: what the readings, and survival itself, say about the hidden state.

A belief is a distribution over the working states, given that the unit still works.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ._shared import checks
from ._shared.chain import Transitions, advance, after_reading, move_and_stay
from ._shared.checks import Array
from ._shared.threads import one_thread
from .errors import InputError
from .model import Deterioration, Model

__all__ = ["predict", "survival", "track", "update"]


@one_thread
def _drift(deterioration: Deterioration, belief: ArrayLike, time: ArrayLike) -> tuple[Array, Array]:
    """belief @ exp(Qt), split into its direction and the log of its sum, so that it cannot underflow."""
    times = checks.finite("time", time)
    chain = Transitions(deterioration.working, times.ravel())
    start = checks.distribution("belief", belief, deterioration.states)
    _, beliefs, log_survival = advance(start, chain.moves, chain.log_survival)
    return beliefs.reshape(*times.shape, len(start)), log_survival.reshape(times.shape)


def predict(deterioration: Deterioration, belief: ArrayLike, time: ArrayLike) -> Array:
    """The belief after surviving `time` with no reading: equation (20). Several times give a row each."""
    return _drift(deterioration, belief, time)[0]


def survival(deterioration: Deterioration, belief: ArrayLike, time: ArrayLike) -> Array:
    """The probability of still working after `time`, which may be an array."""
    return np.exp(_drift(deterioration, belief, time)[1])


def update(deterioration: Deterioration, belief: ArrayLike, reading: int) -> Array:
    """The belief after a reading, numbered from 1: Bayes' rule, the last line of (15)."""
    reading = checks.whole("reading", reading, 1, deterioration.readings)
    prior = checks.distribution("belief", belief, deterioration.states)
    joint = prior * deterioration.observation[:, reading - 1]
    if not joint.any():
        raise InputError(f"reading {reading} is impossible: no state that the belief allows can give it")
    return joint / joint.sum()


def next_beliefs(deterioration: Deterioration, beliefs: Array, time: float) -> tuple[Array, Array]:
    """Where many beliefs go at an inspection after `time`, and the chance of surviving to see each reading.

    Both are indexed [belief, reading]. It is `predict` and `update` at once, unchecked, for the operator T.
    """
    move, _ = move_and_stay(deterioration.working, time)
    return after_reading((beliefs @ move)[:, None], deterioration.observation.T)


@one_thread
def track(model: Model, readings: Iterable[int | None]) -> Array:
    """Lemma 2: the beliefs at ages 0, L, 2L, ..., a row each. None stands for a missed inspection."""
    if len(model.choices) > 1:
        raise InputError("track needs one fixed interval, and this model has several; use predict and update")
    deterioration = model.deterioration
    chain = Transitions(deterioration.working, np.array(model.choices))
    beliefs = [deterioration.initial]
    for inspection, reading in enumerate(readings, 1):
        _, (prior,), _ = advance(beliefs[-1], chain.moves, chain.log_survival)
        try:
            beliefs.append(prior if reading is None else update(deterioration, prior, reading))
        except InputError as error:
            raise InputError(f"inspection {inspection}: {error}") from None
    return np.array(beliefs)
