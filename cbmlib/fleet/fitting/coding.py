"""Records in a model's own terms: in its unit of time, with each row coded as one of its symbols.

`choose_bands` makes the rule that turns values into readings, and `encode` applies it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._model_parts.sensors import Sensors
from ..._shared import checks, labels
from ..._shared.chain import after_reading, log
from ..._shared.checks import Array, Flags, Indices
from ..._shared.drift import Drift
from ...errors import InputError, warn_data
from ...model import Deterioration
from ..records import levels
from ..records.histories import MOST_GRADES, Records, Rows
from . import forecasts, scores
from .association import places_among, words_by_wear
from .forward_backward import Chain, ForwardBackward, in_step

# A row's symbol is its reading, from 0, or one of these. They index the last rows of the likelihoods.
UNKNOWN, FOUND_FAILED, FAILED, BLANK = range(-4, 0)
_BANDS = 30  # of a measurement; the solver's work grows with their number
_STEP_COST = 3e4  # the overhead of one step for all units, in multiplications

Measure = Callable[[Records], Array]
Screen = Callable[[Array, Indices], Indices]  # from priors and symbols to the symbols that the filter uses


@dataclass(frozen=True, eq=False, kw_only=True)
class CodedRecords(Records):
    """What a model makes of some records: they have its sensors, in its order, and its unit of time.

    :func:`encode` makes them, and the methods derive others, which may lack some rows.
    """

    wear: Deterioration
    measured: Array  # the one number that each row's sensors come to
    symbols: Indices
    drift: Drift  # for `wear`; its matrices are slow to make, so all derived records share it

    def __getitem__(self, which: Flags | Indices) -> "CodedRecords":
        return replace(
            self, rows=self.rows[which], measured=self.measured[which], symbols=self.symbols[which]
        )

    def with_wear(self, wear: Deterioration) -> "CodedRecords":
        """These rows under another chain, which codes readings in the same way."""
        return replace(self, wear=wear, drift=Drift(wear.working))

    def measuring(self, measured: Array) -> "CodedRecords":
        """These rows, with their readings coded from other measurements."""
        wear = self.wear
        read = ~np.isnan(measured)
        symbols = np.where(self.rows.failed, self.symbols, BLANK)
        symbols[read] = _symbols_of(wear, self, measured)[read]
        if wear.sensors is None or not wear.sensors.derived:
            symbols[self.rows.beyond[:, 0] < 0] = 0
            symbols[self.rows.beyond[:, 0] > 0] = wear.readings - 1
        return replace(self, measured=measured, symbols=symbols)

    def ignoring(self, which: Flags) -> "CodedRecords":
        """These rows, of which some now say only that the unit was working."""
        return replace(self, symbols=np.where(which, BLANK, self.symbols))

    def with_rows(self, rows: Rows, measured: Array, symbols: Indices) -> "CodedRecords":
        """These rows and some more, in order of unit and age."""
        joined = replace(
            self,
            rows=Rows.pooled([self.rows, rows]),
            measured=np.r_[self.measured, measured],
            symbols=np.r_[self.symbols, symbols],
        )
        return joined[joined.rows.order()]

    def with_alive(self, unit: Indices, age: Array) -> "CodedRecords":
        """These rows, and new ones that say only that `unit` worked at `age`. Those have source 0."""
        if not len(unit):
            return self
        return self.with_rows(self.rows.alive(unit, age), np.full(len(age), np.nan), np.full(len(age), BLANK))

    def likelihoods(self) -> Array:
        return likelihoods_of(self.wear.generator, self.wear.observation)

    def filter(self, wanted: Flags | bool = True, screen: Screen | None = None) -> tuple[Array, Array]:
        """The belief after each wanted row, and every row's log-likelihood.

        At a failure, the belief is about the state that the unit failed from. An impossible reading has
        log-likelihood -inf, and is passed over.
        """
        rows = self.rows
        wanted = np.broadcast_to(wanted, self.symbols.shape)
        work_in_step = np.bincount(rows.unit).max(initial=0) * _STEP_COST
        work_in_blocks = len(rows.age) * self.wear.states**2
        if not screen and work_in_blocks < work_in_step:  # never with no rows, which make no block
            chain = Chain(self.wear.working, self.wear.initial, self.likelihoods())
            histories = ForwardBackward(rows.gaps, self.symbols, rows.first, self.wear.states)
            beliefs, logs = histories.filter(chain, wanted)
            if np.isfinite(logs).all():
                return beliefs, logs
        return self._filter_in_step(wanted, screen)

    def _filter_in_step(self, wanted: Flags, screen: Screen | None) -> tuple[Array, Array]:
        """With no matrix for each gap: quicker for many units, or many states."""
        unit = self.rows.history
        gaps = self.rows.gaps
        likelihoods = self.likelihoods()
        slot = np.cumsum(wanted) - 1  # of each wanted row, among the beliefs that are returned
        current = np.tile(self.wear.initial, (self.rows.first.sum(), 1))
        beliefs = np.empty((wanted.sum(), self.wear.states))
        logs = np.empty(len(gaps))
        for rows in in_step(self.rows.first):
            priors, gain = self.drift.carry(current[unit[rows]], gaps[rows])
            believed = screen(priors, self.symbols[rows]) if screen else self.symbols[rows]
            updated, chance = after_reading(priors, likelihoods[believed])
            current[unit[rows]] = updated
            logs[rows] = gain + log(chance)
            beliefs[slot[rows[wanted[rows]]]] = updated[wanted[rows]]
        return beliefs, logs

    def about(self, row: int, fault: str = "is impossible under the model") -> str:
        """Name a row, by its unit and its number in the user's table, and say what is wrong with it."""
        rows = self.rows
        values = rows.values[row]
        if rows.failed[row]:
            what = "the failure"
        elif len(values) > 1:
            what = "the row"
        elif self.words:
            what = f"reading {self.words[int(values[0]) - 1]!r}"
        else:
            what = f"reading {values[0]:g}"
        unit = self.units[rows.unit[row]]
        return f"unit {unit!r}, {self.places.name(rows.source[row])}: {what} {fault}"


def encode(wear: Deterioration, records: Records, measure: Measure | None = None) -> CodedRecords:
    """`measure` stands in for the model's own rule, which is `measurements`."""
    checks.kind("records", records, Records)
    if records.clock.days_assumed and wear.time_unit is None:
        warn_data("dates were turned into days; if the model's rates are in another unit, give time_unit")
    records = _as_the_model_reads(wear, records).in_time_unit(wear.time_unit)
    measured = measure(records) if measure else measurements(wear.sensors, records)
    endings = np.select([records.rows.found_failed, records.rows.failed], [FOUND_FAILED, FAILED], BLANK)
    unread = CodedRecords(
        **vars(records), wear=wear, measured=measured, symbols=endings, drift=Drift(wear.working)
    )
    return unread.measuring(measured)


def measurements(sensors: Sensors | None, records: Records) -> Array:
    """The number that each row's sensors come to; NaN if they say nothing."""
    if sensors and sensors.score and sensors.forecast:
        values = scores.prepared(sensors, records)
        return forecasts.predict(sensors.score, sensors.forecast, records.rows, values)
    return scores.plain_measurements(sensors, records)


def likelihoods_of(generator: Array, observation: Array) -> Array:
    """A row for each symbol: an unknown reading counts 0, a failure its rate, and a blank 1.

    A failure between rows also counts 1 here, since only `Likelihood` has a failed state to put it in.
    """
    ones = np.ones(len(observation))
    return np.vstack([observation.T, 0 * ones, ones, generator[:-1, -1], ones])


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


def _symbols_of(wear: Deterioration, records: Records, values: Array) -> Indices:
    """By the rule that the model carries: labels, edges, or plain grades 1 to M."""
    names = wear.reading_labels or ()
    if words := records.words:
        if not names:
            raise InputError(
                f"the readings are words, such as {words[0]!r}, but the model has no reading_labels"
            )
        return np.nan_to_num(places_among(names, records)[:, 0], nan=UNKNOWN).astype(int)
    if wear.reading_edges is not None:
        return np.searchsorted(wear.reading_edges, values, side="right")
    names = tuple(map(labels.tidy, names))
    numbered = names and all(map(str.isdecimal, names))
    grades = np.array(names, dtype=float) if numbered else np.arange(wear.readings) + 1
    order = np.argsort(grades)
    nearest = order.take(np.searchsorted(grades[order], values), mode="clip")
    return np.where(grades[nearest] == values, nearest, UNKNOWN)


def uninformed_chain(
    generator: Array, records: Records, sensors: Sensors | None, bands: Sequence[str] | Array
) -> Deterioration:
    """A chain whose readings say nothing yet. `bands` holds their words, or the edges between them."""
    rule: dict[str, Any] = {"reading_edges" if isinstance(bands, np.ndarray) else "reading_labels": bands}
    readings = len(bands) + ("reading_edges" in rule)
    observation = np.full((len(generator) - 1, readings), 1 / readings)
    return Deterioration(generator, observation, time_unit=records.time_unit, sensors=sensors, **rule)


def distinct_count(values: Array) -> int:
    return len(np.unique(values[~np.isnan(values)]))


def graded(measured: Array) -> bool:
    """Whether these numbers are grades, as against measurements."""
    return distinct_count(measured) <= MOST_GRADES


def choose_bands(records: Records, measured: Array) -> Sequence[str] | Array:
    """The readings of a new chain: words in the order of wear, or the edges between bands of numbers."""
    if records.words and (words := words_by_wear(records)):
        if len(words) > checks.MAX_READINGS:
            raise InputError(
                f"the readings are {len(words)} different words; the limit is {checks.MAX_READINGS}"
            )
        return words
    read = ~np.isnan(measured)
    values, which = np.unique(measured[read], return_inverse=True)
    if len(values) and set(values) <= set(range(1, MOST_GRADES + 1)):
        values = np.arange(1, values[-1] + 1)  # grade j stays reading j, even past an unseen one
    edges = (values[1:] + values[:-1]) / 2
    if not graded(values):
        # Decisions turn on the readings of old units, so those get more of the bands.
        weights = np.bincount(which, 1 + 4 * scores.share_of_life(records.rows)[read] ** 4)
        cuts = np.searchsorted(np.cumsum(weights) / weights.sum(), np.arange(1, _BANDS) / _BANDS + 1e-9)
        edges = edges.take(cuts, mode="clip")
    return np.unique(edges)
