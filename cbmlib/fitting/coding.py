"""Records seen through a model: in its unit of time, with each row coded as one of its symbols."""

from dataclasses import dataclass, replace

import numpy as np

from .._model_parts.sensors import Sensors
from .._shared import checks, labels
from .._shared.checks import SECONDS, Array, Flags, Indices
from .._shared.drift import Drift
from ..errors import InputError, warn_data
from ..model import Deterioration
from ..records import levels
from ..records.histories import Records, Rows
from . import forecasts, scores
from .scan import Chain, Credit, Scan, filter_in_step

# A row's symbol is its reading, from 0, or one of these. They index the last rows of the likelihoods.
UNKNOWN, FOUND_FAILED, FAILED, BLANK = range(-4, 0)
_STEP_COST = 3e4  # the overhead of one step for all units, in multiplications


@dataclass(frozen=True, eq=False)
class CodedRecords:
    """What a model makes of some records. :func:`encode` makes it, and the methods derive others from it."""

    wear: Deterioration
    records: Records
    time_factor: float  # model time per unit of the records' ages
    rows: Rows  # with ages in model time, and sensors in the model's order
    measured: Array  # the one number that each row's sensors come to
    symbols: Indices
    drift: Drift  # for `wear`; its matrices are slow to make, so all derived records share it

    def __getitem__(self, which: Flags | Indices) -> "CodedRecords":
        return replace(
            self, rows=self.rows[which], measured=self.measured[which], symbols=self.symbols[which]
        )

    @property
    def entry(self) -> Array:
        """The age from which each unit was in the records."""
        return self.records.lives.entry * self.time_factor

    def with_wear(self, wear: Deterioration) -> "CodedRecords":
        """These rows under another chain, which codes readings in the same way."""
        return replace(self, wear=wear, drift=Drift(wear.working))

    def measuring(self, measured: Array) -> "CodedRecords":
        """These rows, with their readings coded from other measurements."""
        wear = self.wear
        read = ~np.isnan(measured)
        symbols = np.where(self.rows.failed, self.symbols, BLANK)
        symbols[read] = _coded(wear, measured[read], self.records.words)
        if wear.sensors is None or not wear.sensors.derived:
            symbols[self.rows.beyond[:, 0] < 0] = 0
            symbols[self.rows.beyond[:, 0] > 0] = wear.readings - 1
        return replace(self, measured=measured, symbols=symbols)

    def ignoring(self, which: Flags) -> "CodedRecords":
        """These rows, of which some now say only that the unit was working."""
        return replace(self, symbols=np.where(which, BLANK, self.symbols))

    def with_rows(self, rows: Rows, measured: Array, symbols: Indices) -> "CodedRecords":
        rows, measured, symbols = (
            self.rows + rows,
            np.r_[self.measured, measured],
            np.r_[self.symbols, symbols],
        )
        return replace(self, rows=rows, measured=measured, symbols=symbols)[rows.order()]

    def with_alive(self, unit: Indices, age: Array) -> "CodedRecords":
        """These rows, and new ones that say only that `unit` worked at `age`. Those have source 0."""
        return self.with_rows(self.rows.alive(unit, age), np.full(len(age), np.nan), np.full(len(age), BLANK))

    def likelihoods(self) -> Array:
        return likelihoods_of(self.wear.generator, self.wear.observation)

    def filter(self, wanted: Flags | bool = True, credit: Credit | None = None) -> tuple[Array, Array]:
        """Beliefs after the wanted rows (at a failure, about the last state), and all log-likelihoods."""
        chain = Chain(self.wear.working, self.wear.initial, self.likelihoods())
        gaps, first, wanted = self.rows.gaps, self.rows.first, np.broadcast_to(wanted, self.symbols.shape)
        longest = np.bincount(self.rows.unit).max(initial=0)
        if credit or longest * _STEP_COST < len(gaps) * self.wear.states**2:
            return filter_in_step(chain, self.drift, gaps, self.symbols, first, wanted, credit)
        return Scan(gaps, self.symbols % len(chain.likelihoods), first, self.wear.states).filter(
            chain, wanted
        )

    def about(self, row: int, fault: str = "is impossible under the model") -> str:
        """Name a row, by its unit and its number in the user's table, and say what is wrong with it."""
        rows, words, what = self.rows, self.records.words, "the failure"
        if not rows.failed[row]:
            value = rows.values[row, 0]
            what = f"reading {words[int(value) - 1]!r}" if words else f"reading {value:g}"
            what = what if rows.values.shape[1] == 1 else "the row"
        unit, place = self.records.units[rows.unit[row]], self.records.places.name(rows.source[row])
        return f"unit {unit!r}, {place}: {what} {fault}"


def encode(wear: Deterioration, records: Records, measured: Array | None = None) -> CodedRecords:
    """`measured` stands in for the model's own rule, where that was fitted to these very records."""
    checks.kind("records", records, Records)
    if records.clock.days_assumed and wear.time_unit is None:
        warn_data("dates were turned into days; if the model's rates are in another unit, give time_unit")
    known = wear.time_unit and records.time_unit
    factor = SECONDS[records.time_unit or ""] / SECONDS[wear.time_unit or ""] if known else 1.0
    records = _as_the_model_reads(wear, records)
    rows = replace(records.rows, age=records.rows.age * factor)
    if measured is None:
        measured = measurements(wear.sensors, rows, records.lives.entry)
    endings = np.select([rows.found_failed, rows.failed], [FOUND_FAILED, FAILED], BLANK)
    return CodedRecords(wear, records, factor, rows, measured, endings, Drift(wear.working)).measuring(
        measured
    )


def measurements(sensors: Sensors | None, rows: Rows, entry: Array) -> Array:
    if sensors and sensors.forecast:
        return forecasts.predict(sensors, rows, entry)
    return scores.measurements(sensors, rows, entry)


def _as_the_model_reads(wear: Deterioration, records: Records) -> Records:
    """The records with the model's sensors alone, in its order, and ended at its failure levels."""
    sensors = wear.sensors
    if records.words and not wear.reading_labels:
        records = records.limits_as_numbers()
    if sensors is None:
        if len(records.sensors) > 1:
            raise InputError(f"the model takes one sensor, and the records have {', '.join(records.sensors)}")
        return records
    if records.words and sensors != Sensors(sensors.names):
        raise InputError(f"the readings are words, such as {records.words[0]!r}, but the model takes numbers")
    if len(sensors.names) > 1 or len(records.sensors) > 1:
        places = [labels.position(name, records.sensors) for name in sensors.names]
        if absent := [name for name, at in zip(sensors.names, places, strict=True) if at is None]:
            raise InputError(
                f"the model needs the sensor {', '.join(map(repr, absent))}, which the records lack; read "
                f"them with columns={{'reading': {list(sensors.names)}}}. A sensor's column may be left blank"
            )
        records = records.with_sensors([at for at in places if at is not None])
    if not (records.fails_above or records.fails_below) and (sensors.fails_above or sensors.fails_below):
        records = levels.ending_at(records, sensors.fails_above, sensors.fails_below, wear.record_options)
    return records


def _coded(wear: Deterioration, values: Array, words: tuple[str, ...] | None) -> Indices:
    """Readings as symbols, by the rule that the model carries: labels, edges, or plain grades 1 to M."""
    names = wear.reading_labels or ()
    if words:
        if not names:
            raise InputError(
                f"the readings are words, such as {words[0]!r}, but the model has no reading_labels"
            )
        places = (labels.position(word, names) for word in words)
        return np.array([UNKNOWN if at is None else at for at in places])[values.astype(int) - 1]
    if wear.reading_edges is not None:
        return np.searchsorted(wear.reading_edges, values, side="right")
    names = tuple(map(labels.tidy, names))
    numbered = bool(names) and all(map(str.isdecimal, names))
    grades = np.array(names, dtype=float) if numbered else np.arange(wear.readings) + 1
    order = np.argsort(grades)
    nearest = order[np.minimum(np.searchsorted(grades[order], values), len(grades) - 1)]
    return np.where(grades[nearest] == values, nearest, UNKNOWN)


def likelihoods_of(generator: Array, observation: Array) -> Array:
    """A row for each symbol: an unknown reading counts 0, a failure its rate, and a blank 1.

    A failure between rows also counts 1 here, since only `Likelihood` has a failed state to put it in.
    """
    zeros, ones = np.zeros(len(observation)), np.ones(len(observation))
    return np.vstack([observation.T, zeros, ones, generator[:-1, -1], ones])
