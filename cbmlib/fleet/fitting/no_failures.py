"""A model of records that hold no failure: how that fact is written into a chain, and how it is read.

The likelihood of such records peaks at failure rates of 0, which no chain may have. So the rates are made
too small for any real unit. That keeps the fact in the chain itself, through every copy and file format.
"""

import numpy as np

from ...model import Deterioration, Model, mean_life

_UNSEEN = 1e-9  # the failures that such a model expects in all its records
_NEVER = 1e8  # intervals; no other model has a life this long


def without_failures(wear: Deterioration, exposure: float) -> Deterioration:
    """The chain for records that saw no failure in a total time of `exposure`."""
    generator = wear.generator.copy()
    generator[:, -1] = np.minimum(generator[:, -1], _UNSEEN / exposure)
    return wear.replace(generator=generator - np.diag(generator.sum(axis=1)))


def saw_no_failure(model: Model) -> bool:
    """Whether the model was fitted to records with no failure, and so knows no risks."""
    return mean_life(model.deterioration) > _NEVER * model.interval
