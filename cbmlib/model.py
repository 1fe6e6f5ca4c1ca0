"""The model of chapter 1: how a machine wears, what it costs, and how often it is inspected."""

from __future__ import annotations

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ._shared import checks
from ._shared.checks import Array
from ._shared.summary import summary
from .errors import InputError

# Files, and the parts that a learned model carries, go beyond the paper. Their code loads on first use.
if TYPE_CHECKING:
    from ._model_parts import Evidence, Experience, Limits, RecordOptions, Sensors
    from ._shared.files import FilePath, Source

__all__ = ["Costs", "Deterioration", "Model", "load_model", "paper_example"]


def _part(name: str, data: Any) -> Any:
    """An optional part of a model, checked."""
    if data is None:
        return None
    from ._model_parts import PARTS

    return PARTS[name].from_data(name, data)


class _Value:
    """Equality, hashing, copying and pickling for frozen dataclasses that hold arrays."""

    def _fields(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]

    def _essentials(self) -> dict[str, Any]:
        """The same model may come from files that are laid out differently."""
        return {name: value for name, value in self._fields().items() if name != "record_options"}

    def _key(self) -> tuple[Any, ...]:
        values = self._essentials().values()
        return tuple((v.shape, *v.flat) if isinstance(v, np.ndarray) else v for v in values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __setstate__(self, state: dict[str, Any]) -> None:
        type(self).__init__(self, **state)  # unpickled arrays would be writeable otherwise

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some fields changed, such as ``model.replace(interval=2)``."""
        if unknown := changes.keys() - self._fields().keys():
            known = ", ".join(self._fields())
            raise InputError(f"{type(self).__name__} has no {min(unknown)!r}; it has {known}")
        return type(self)(**self._fields() | changes)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Deterioration(_Value):
    """The hidden chain and its readings (Assumptions 1 and 2).

    Args:
        generator: Q, the (N+1) x (N+1) matrix of rates, with failure last.
        observation: D, the N x M probabilities of each reading in each working state.
            The paper's (N+1) x (M+1) form is accepted too.
        initial: P0, the state distribution of a new unit. State 1 by default.
        state_labels: A name for each working state.
        reading_labels: A name for each reading. Records may use these words.
        reading_edges: M - 1 rising numbers that cut measurements into readings. A value
            on an edge belongs to the reading above it.
        time_unit: The unit of time of the rates, such as ``"days"``, if it is known.
        sensors: How sensors become the measurement, and any level that counts as failure. ``fit`` and
            ``learn`` supply it; the reference on file formats has its keys.
        record_options: How the records were read, for ``read_records(file, like=model)``. They supply this
            too. It plays no part in comparing two models.
    """

    generator: Array
    observation: Array
    initial: Array
    state_labels: tuple[str, ...] | None
    reading_labels: tuple[str, ...] | None
    reading_edges: Array | None
    time_unit: str | None
    sensors: Sensors | None
    record_options: RecordOptions | None

    def __init__(
        self,
        generator: ArrayLike,
        observation: ArrayLike,
        initial: ArrayLike | None = None,
        *,
        state_labels: Sequence[str] | None = None,
        reading_labels: Sequence[str] | None = None,
        reading_edges: ArrayLike | None = None,
        time_unit: str | None = None,
        sensors: Sensors | Mapping[str, Any] | None = None,
        record_options: RecordOptions | Mapping[str, Any] | None = None,
    ) -> None:
        q = checks.generator(generator)
        d = checks.observation(observation, len(q) - 1)
        states, readings = d.shape
        options = _part("record_options", record_options)
        vars(self).update(
            generator=q,
            observation=d,
            initial=checks.distribution("initial", np.eye(states)[0] if initial is None else initial, states),
            state_labels=checks.labels("state_labels", state_labels, states),
            reading_labels=checks.labels("reading_labels", reading_labels, readings),
            reading_edges=checks.edges(reading_edges, readings),
            time_unit=checks.time_unit(time_unit),
            sensors=_part("sensors", sensors),
            record_options=options if options and options.data() else None,
        )

    @property
    def states(self) -> int:
        """N, the number of working states."""
        return self.observation.shape[0]

    @property
    def readings(self) -> int:
        """M, the number of different readings."""
        return self.observation.shape[1]

    @property
    def working(self) -> Array:
        """The N x N block of Q among the working states."""
        return self.generator[:-1, :-1]

    @property
    def failure_rates(self) -> Array:
        """The failure rate in each working state."""
        return self.generator[:-1, -1]

    @property
    def mean_lives(self) -> Array:
        """The expected time to failure from each working state."""
        try:
            return np.linalg.solve(-self.working, np.ones(self.states))
        except np.linalg.LinAlgError:
            raise InputError(
                "generator is singular: its rates of failure are so small beside its other rates that "
                "rounding loses them"
            ) from None

    def __repr__(self) -> str:
        rows = self._essentials() | {"mean life": mean_life(self)}
        return summary(f"Deterioration: {self.states} working states, {self.readings} readings", rows)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Costs(_Value):
    """Expected costs (Assumption 4). The middle three are one number, or one for each working state.

    Args:
        installation: Cp, paid at every replacement.
        failure: EK, paid on top of Cp after a failure from that state.
        operating: EC, paid per unit of time in that state.
        salvage: ECp, recovered when a working unit is replaced in that state.
        inspection: Paid for each inspection of a working unit. In the paper it is 0.
    """

    installation: float
    failure: Array
    operating: Array
    salvage: Array
    inspection: float

    def __init__(
        self,
        installation: float,
        failure: ArrayLike,
        operating: ArrayLike = 0,
        salvage: ArrayLike = 0,
        inspection: float = 0,
    ) -> None:
        vars(self).update(
            installation=checks.positive("installation_cost", installation),
            failure=checks.frozen(checks.finite("failure_cost", failure)),
            operating=checks.frozen(checks.finite("operating_cost", operating)),
            salvage=checks.frozen(checks.finite("salvage", salvage, signed=True)),
            inspection=checks.number("inspection_cost", inspection),
        )
        if (self.salvage >= self.installation).any():
            raise InputError(
                f"salvage of {self.salvage.max():g} makes replacement free; "
                f"expected less than installation_cost, {self.installation:g}"
            )

    def __repr__(self) -> str:
        return summary("Costs", self._fields() | {"inspection": self.inspection or None})


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Model(_Value):
    """A replacement problem.

    Args:
        deterioration: How the machine wears and what inspections show.
        costs: What things cost. ``model.costs`` holds them state by state.
        interval: L, the time between inspections.
        intervals: Up to 16 times to the next inspection, for the policy to choose from instead of L.
        evidence: What :func:`learn` measured for this very model. ``replace`` therefore drops it.
        limits: The readings or age at which :func:`advise` and :func:`replay` replace a unit, whatever the
            belief. :func:`learn` supplies them; the reference on file formats has their keys.
        experience: How old and worn the units were that :func:`learn` saw.
    """

    deterioration: Deterioration
    costs: Costs
    interval: float
    intervals: tuple[float, ...] | None
    evidence: Evidence | None
    limits: Limits | None
    experience: Experience | None

    def __init__(
        self,
        deterioration: Deterioration,
        costs: Costs,
        interval: float,
        intervals: ArrayLike | None = None,
        *,
        evidence: Evidence | Mapping[str, Any] | None = None,
        limits: Limits | Mapping[str, Any] | None = None,
        experience: Experience | Mapping[str, Any] | None = None,
    ) -> None:
        checks.kind("deterioration", deterioration, Deterioration)
        checks.kind("costs", costs, Costs)
        states = deterioration.states
        by_state = {}
        for name, key in ("failure", "failure_cost"), ("operating", "operating_cost"), ("salvage", "salvage"):
            value = getattr(costs, name)
            if value.shape not in ((), (states,)):
                raise InputError(f"{key} has shape {value.shape}; expected one number or {states}, by state")
            by_state[name] = np.broadcast_to(value, states)
        vars(self).update(
            deterioration=deterioration,
            costs=costs.replace(**by_state),
            interval=checks.positive("interval", interval),
            intervals=checks.intervals(intervals),
            evidence=_part("evidence", evidence),
            limits=_part("limits", limits),
            experience=_part("experience", experience),
        )
        if deterioration.sensors:
            from ._model_parts.limits import check_sensors

            check_sensors(self.limits, self.experience, deterioration.sensors.names)

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some fields changed, such as ``model.replace(interval=2)``."""
        return super().replace(**{"evidence": None} | changes if changes else {})

    @property
    def choices(self) -> tuple[float, ...]:
        """The times to the next inspection that a policy may choose, shortest first."""
        return self.intervals or (self.interval,)

    @property
    def timed(self) -> bool:
        """Whether inspections have a price, or times other than L. If not, this is the paper's problem."""
        return bool(self.costs.inspection) or self.choices != (self.interval,)

    def save(self, path: FilePath) -> None:
        """Write the model as JSON. An interrupted save leaves the old file as it was."""
        from ._model_parts import modelfile
        from ._shared.files import write_atomic

        rest = {name: getattr(self, name) for name in modelfile.MODEL_KEYS}
        content = modelfile.as_json(modelfile.Parts(self.deterioration._fields(), self.costs._fields(), rest))
        try:
            load_model(io.BytesIO(content))
        except InputError as error:
            raise InputError(
                f"the model was not saved, since it could not be opened again: {error}"
            ) from None
        write_atomic(path, content)

    def __repr__(self) -> str:
        every = " or ".join(f"{choice:g}" for choice in self.choices)
        return f"Model, inspected every {every}\n{self.deterioration}\n{self.costs}"


def mean_life(wear: Deterioration) -> float:
    """That of a new unit."""
    return float(wear.initial @ wear.mean_lives)


def load_model(source: Source, *, encoding: str | None = None) -> Model:
    """Read a model from a JSON file.

    Args:
        source: A path or an open file.
        encoding: The file's code page, such as ``"cp1252"``, if it is not Unicode.
    """
    from ._model_parts import modelfile

    parts = modelfile.read(source, encoding)
    return Model(Deterioration(**parts.wear), Costs(**parts.costs), **parts.rest)


def paper_example() -> Model:
    """The example of Makis and Jiang (2003), with the parameters that the paper prints."""
    deterioration = Deterioration(
        generator=[[-0.4, 0.3, 0, 0.1], [0.1, -0.8, 0.5, 0.2], [0, 0.1, -0.4, 0.3], [0.0, 0, 0, 0]],
        observation=[[0.7, 0.2, 0.1], [0.3, 0.5, 0.2], [0.1, 0.1, 0.8]],
    )
    return Model(deterioration, Costs(installation=10, failure=[10, 25, 30], operating=[2, 4, 6]), interval=1)
