"""How a model turns sensors into its reading, as plain data. `fitting.scores` learns and applies it."""

import reprlib
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._shared import checks
from .._shared.labels import folded
from ..errors import InputError
from .plain_data import Numbers, PlainData, Texts

SomeNumbers = tuple[float | None, ...]

# Blanks are predicted with 0.001 added to the correlations' diagonal. These keep that matrix invertible.
_ROUNDING = 9e-4
_LARGEST_CORRELATION = 1e8


@dataclass(frozen=True)
class Score(PlainData):
    """A weighted sum of standardised sensors. A blank sensor is predicted from the others."""

    centre: Numbers
    scale: Numbers
    low: Numbers  # wilder values count as blank
    high: Numbers
    correlation: tuple[Numbers, ...]
    weights: Numbers

    def __post_init__(self) -> None:
        super().__post_init__()
        count = len(self.centre)
        self._require_shape(["scale", "low", "high", "weights"], count)
        self._require_shape(["correlation"], count, count)
        if min(self.scale, default=0) <= 0:
            raise InputError("score scale has an entry of 0 or less; expected numbers above 0")
        matrix = np.array(self.correlation)
        spreads = np.linalg.eigvalsh(matrix + matrix.T) / 2
        if spreads[0] < -_ROUNDING or np.abs(matrix).max() > _LARGEST_CORRELATION:
            raise InputError(
                "score correlation is not a matrix of correlations, and would be singular or misleading "
                "where a sensor is blank; expected a positive semidefinite one, with entries from -1 to 1"
            )


@dataclass(frozen=True)
class Forecast(PlainData):
    """Nearness to failure, from a unit's age and the course of its score: a line plus bumps at landmarks."""

    FEATURES: ClassVar[int] = 6  # of the course; `fitting.forecasts` lists them

    life: float  # the time scale of the features
    centre: Numbers
    scale: Numbers
    weights: Numbers  # of the course, the sensors and their running means
    level: float
    landmarks: tuple[Numbers, ...]
    heights: Numbers

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("forecast life", self.life)
        count = len(self.centre)
        self._require_shape(["scale"], count)
        self._require_shape(["weights"], 2 * count - self.FEATURES)
        self._require_shape(["landmarks"], len(self.heights), count)
        if min(self.scale, default=0) <= 0:
            raise InputError("forecast scale has an entry of 0 or less; expected numbers above 0")


@dataclass(frozen=True, repr=False)
class Sensors(PlainData):
    """The steps from a row's values to the one number that `reading_edges` cut, in the order applied."""

    names: Texts
    fails_above: SomeNumbers | None = None
    fails_below: SomeNumbers | None = None
    # A sensor that accumulates is read as (value - fresh) / the time since the last service.
    fresh: SomeNumbers | None = None
    longest_service: float | None = None  # the longest such time that the fit saw
    own_baseline: bool | None = None  # each unit's first value is subtracted
    score: Score | None = None
    forecast: Forecast | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        names = self.names
        if not 0 < len(names) == len(set(map(folded, names))):
            raise InputError(
                f"sensors names is {reprlib.repr(self.names)}; expected a list of different names"
            )
        self._require_shape(["fails_above", "fails_below", "fresh"], len(names))
        if self.longest_service is not None:
            checks.positive("sensors longest_service", self.longest_service)
        if len(names) != (len(self.score.centre) if self.score else 1):
            raise InputError(f"sensors has {len(names)} names; expected a score with an entry for each")
        if self.forecast and (not self.score or len(self.forecast.centre) != Forecast.FEATURES + len(names)):
            raise InputError("sensors forecast does not fit the sensors; expected a score of the same ones")

    @property
    def derived(self) -> bool:
        """Whether the measurement is other than the one sensor's value."""
        return bool(self.score or self.fresh or self.own_baseline)

    def __repr__(self) -> str:
        notes = [f"a score of {len(self.names)} sensors"] if len(self.names) > 1 else []
        if gathering := [
            name for name, at in zip(self.names, self.fresh or (), strict=False) if at is not None
        ]:
            notes.append(f"{', '.join(gathering)} per unit of time since service")
        if self.own_baseline:
            notes.append("less each unit's first value")
        if self.forecast:
            notes.append("as a forecast of failure, with age and earlier readings")
        for word, levels in ("above", self.fails_above), ("below", self.fails_below):
            pairs = zip(self.names, levels or (), strict=False)
            notes += [
                f"failed with {name} at or {word} {level:g}" for name, level in pairs if level is not None
            ]
        return "; ".join(notes) or self.names[0]
