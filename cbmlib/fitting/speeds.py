"""Speed classes: parallel wear chains, of which a unit stays in one for life.

A single chain forgets how fast a unit has worn so far; here the filter learns the class from the readings.
Each chain climbs the same levels of the reading, seen through normal noise. The log of the speed of climbing
is smooth along the levels, and is shifted and tilted for each class. New units start spread around a level.
The failure rate is a small constant, plus a term that grows exponentially with the level, so that units need
not all fail at one threshold.

The closer its levels, the more steadily a chain can climb. Wear that comes in shocks is less steady than
that, so a move may skip levels, by a geometric number whose mean is fitted.

A wide normal prior on every parameter keeps a fit to ten units sensible.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, softmax

from .._shared.checks import Array
from .coding import BLANK, FAILED, FOUND_FAILED, UNKNOWN
from .lattice import Blocks

_RATE_KNOTS, _NOISE_KNOTS, _SKIP_KNOTS = 7, 3, 2
_OUTLIERS = 2e-3  # the share of readings that may be anywhere
_SHARPEST = 0.3  # of the mean step between levels; narrower spreads and steeper hazards change nothing
# Failures at one threshold do not show that no unit fails a little short of it, and a policy that believed so
# would leave no margin. So the growth of the log hazard over all the levels is capped, by the evidence.
_STEEPNESS_PER_FAILURE, _STEEPNESS_ALWAYS = 2, 80
_RAREST_MOVE = 1e-12  # rarer ones are dropped, since their products would be slow subnormal numbers
_REACH = 4  # widths of the prior, to either side, that the search may go


class Prior(NamedTuple):
    centre: Array | list[float]
    width: float


def _hats(places: Array, knots: int) -> Array:
    """Straight-line interpolation to `places`, from values at knots spread evenly from 0 to 1."""
    return np.array([np.interp(places, np.linspace(0, 1, knots), unit) for unit in np.eye(knots)]).T


class Speeds:
    """The map from parameters to `Blocks`, and its derivative.

    Readings run from 0 (new) to 1 (worn) and are cut at `cuts`; a typical life lasts 1. `steps` has the
    relative distance from each level to the next. `positions` are the readings seen, and `early` those of
    young units: they suggest where to start.
    """

    def __init__(self, classes: int, steps: Array, cuts: Array, positions: Array, early: Array) -> None:
        self._steps, levels = steps / steps[:-1].sum(), len(steps)
        self._cuts, self._along = cuts, np.cumsum(self._steps) - self._steps
        self._passed = np.arange(levels) - np.arange(levels)[:, None] - 1  # levels skipped, [from, to]
        self._rates, self._noise, self._skips = (
            _hats(self._along, knots) for knots in (_RATE_KNOTS, _NOISE_KNOTS, _SKIP_KNOTS)
        )
        # The more readings lie near a knot, the slower units pass it.
        reach = _hats(np.linspace(0, 1, levels), _RATE_KNOTS).mean(axis=0)
        near = _hats(positions, _RATE_KNOTS).sum(axis=0) + reach * _RATE_KNOTS
        spread = np.linspace(-1, 1, classes) * (classes > 1)
        priors = {
            "rate": Prior(np.log(reach * near.sum() / near), 2),
            "skip": Prior([np.log(0.003)] * _SKIP_KNOTS, 1.5),
            "shift": Prior(0.25 * spread, 0.7),
            "tilt": Prior(0 * spread, 0.5),
            "share": Prior(0 * spread, 0.7),
            "noise": Prior([np.log(0.06)] * _NOISE_KNOTS, 2),
            "start": Prior(0 * spread + early.mean(), 0.1),
            "start_width": Prior([np.log(early.std() / 2 + 0.02)], 1),
            "top_hazard": Prior([np.log(30)], 3),
            "steepness": Prior([np.log(15)], 3),
            "background": Prior([np.log(0.003)], 1.5),
        }
        sizes = [len(prior.centre) for prior in priors.values()]
        self._at = {
            name: slice(end - size, end)
            for name, size, end in zip(priors, sizes, np.cumsum(sizes), strict=True)
        }
        self.centre = np.concatenate([prior.centre for prior in priors.values()])
        self.width = np.repeat([prior.width for prior in priors.values()], sizes)

    def bounds(self, failures: int) -> Array:
        low, high = self.centre - _REACH * self.width, self.centre + _REACH * self.width
        finest = np.log(_SHARPEST / len(self._along))
        low[self._at["noise"]] = low[self._at["start_width"]] = finest
        steepest = max(_STEEPNESS_PER_FAILURE * failures, _STEEPNESS_ALWAYS)
        high[self._at["steepness"]] = min(np.log(steepest), -finest)
        return np.c_[low, high]

    def blocks(self, parameters: Array) -> Blocks:
        named = {name: parameters[at] for name, at in self._at.items()}
        generators, readings = self._generators(named), self._readings(named)
        self._start_width = np.exp(named["start_width"])
        self._off = (self._along - named["start"][:, None]) / self._start_width
        self._within = softmax(np.log(self._steps) - self._off**2 / 2, axis=1)
        self._shares = softmax(named["share"])
        likelihoods = np.zeros((readings.shape[1] - UNKNOWN, *generators.shape[:2]))
        likelihoods[:UNKNOWN, :, :-1] = readings.T[:, None]
        likelihoods[FAILED], likelihoods[FOUND_FAILED, :, -1] = generators[:, :, -1], 1
        likelihoods[[BLANK, UNKNOWN], :, :-1] = 1
        return Blocks(generators, np.pad(self._shares[:, None] * self._within, ((0, 0), (0, 1))), likelihoods)

    def _generators(self, named: dict[str, Array]) -> Array:
        along, level = self._along, np.arange(len(self._along))
        speed = named["shift"][:, None] + named["tilt"][:, None] * (along - 0.5)
        skip = np.exp(self._skips @ named["skip"])
        self._goes_on = (skip / (skip + self._steps))[:, None]  # the chance of skipping one more level
        lands = self._goes_on ** self._passed.clip(0) * np.where(level < level[-1], 1 - self._goes_on, 1)
        lands[(self._passed < 0) | (lands < _RAREST_MOVE)] = 0
        self._onward = (np.exp(self._rates @ named["rate"] + speed) / (skip + self._steps))[..., None] * lands
        self._below_top = np.exp(named["steepness"]) * (along - 1)
        self._wear_out = np.exp(named["top_hazard"] + self._below_top + speed)
        self._background = np.exp(named["background"])
        generators = np.zeros((len(speed), len(level) + 1, len(level) + 1))
        generators[:, :-1, :-1] = self._onward
        generators[:, level, -1] = self._wear_out + self._background
        generators[:, level, level] = -generators[:, level].sum(axis=2)
        return generators

    def _readings(self, named: dict[str, Array]) -> Array:
        self._z = (self._cuts - self._along[:, None]) / np.exp(self._noise @ named["noise"])[:, None]
        return (1 - _OUTLIERS) * np.diff(ndtr(self._z), prepend=0, append=1) + _OUTLIERS / (
            len(self._cuts) + 1
        )

    def pull_back(self, slope: Blocks) -> Array:
        """A derivative by the blocks that were made last, as one by the parameters."""
        level, by_q = np.arange(len(self._along)), slope.generators
        by_moves = (by_q[:, :-1, :-1] - by_q[:, level, level][..., None]) * self._onward
        by_onward = by_moves.sum(axis=2)
        skip_effect = self._passed * (1 - self._goes_on) - self._goes_on * (1 + (level < level[-1]))
        by_hazard = by_q[:, level, -1] - by_q[:, level, level] + slope.likelihoods[FAILED, :, :-1]
        by_wear_out = by_hazard * self._wear_out
        by_start = slope.initial[:, :-1] * self._shares[:, None] * self._within
        by_logit = by_start - self._within * by_start.sum(axis=1, keepdims=True)
        by_readings = slope.likelihoods[:UNKNOWN, :, :-1].sum(axis=1).T
        by_z = (_OUTLIERS - 1) * np.diff(by_readings) * np.exp(-(self._z**2) / 2) / np.sqrt(2 * np.pi)
        parts = {
            "rate": by_onward.sum(axis=0) @ self._rates,
            "skip": (by_moves * skip_effect).sum(axis=(0, 2)) @ self._skips,
            "shift": (by_onward + by_wear_out).sum(axis=1),
            "tilt": (by_onward + by_wear_out) @ (self._along - 0.5),
            "share": by_start.sum(axis=1) - self._shares * by_start.sum(),
            "noise": -(by_z * self._z).sum(axis=1) @ self._noise,
            "start": (by_logit * self._off).sum(axis=1) / self._start_width,
            "start_width": (by_logit * self._off**2).sum(),
            "top_hazard": by_wear_out.sum(),
            "steepness": (by_wear_out * self._below_top).sum(),
            "background": by_hazard.sum() * self._background,
        }
        return np.hstack([parts[name] for name in self._at])
