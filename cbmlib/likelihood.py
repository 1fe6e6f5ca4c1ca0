"""Records seen through a model: its readings, its time unit, and their likelihood."""

from dataclasses import replace

import numpy as np

from . import _checks
from ._checks import SECONDS, Array, Flags, Indices
from ._scan import Chain, Scan
from ._threads import one_thread
from .errors import InputError, warn_data
from .model import Deterioration
from .records import FAILURE, Records, Rows

__all__ = ["log_likelihood"]

# A row's symbol is its reading, from 0, or one of these. They index the last rows of the likelihoods.
UNKNOWN, FAILED, BLANK = -3, -2, -1


def rows_in_model_time(deterioration: Deterioration, records: Records) -> Rows:
    _checks.kind("records", records, Records)
    if records._days_assumed and deterioration.time_unit is None:
        message = "dates were turned into days; if the model's rates are in another unit, give time_unit"
        warn_data(message)
    return replace(records._rows, age=records._rows.age * time_factor(deterioration, records))


def time_factor(deterioration: Deterioration, records: Records) -> float:
    """Model time per unit of the records' ages."""
    if deterioration.time_unit and records.time_unit:
        return SECONDS[records.time_unit] / SECONDS[deterioration.time_unit]
    return 1.0


def symbols_of(deterioration: Deterioration, rows: Rows, words: tuple[str, ...] | None) -> Indices:
    """Each row's symbol, by the rule that the model carries: labels, edges, or plain grades 1 to M."""
    read, symbols = ~np.isnan(rows.reading), np.where(rows.event == FAILURE, FAILED, BLANK)
    values = rows.reading[read]
    labels = [" ".join(label.split()).casefold() for label in deterioration.reading_labels or ()]
    if words:
        if not labels:
            raise InputError(
                f"the readings are words, such as {words[0]!r}, but the model has no reading_labels"
            )
        numbers = np.array([labels.index(word) if word in labels else UNKNOWN for word in words])
        symbols[read] = numbers[values.astype(int) - 1]
    elif deterioration.reading_edges is not None:
        symbols[read] = np.searchsorted(deterioration.reading_edges, values, side="right")
    else:
        numbered = bool(labels) and all(map(str.isdecimal, labels))
        grades = np.array(labels, dtype=float) if numbered else np.arange(deterioration.readings) + 1
        order = np.argsort(grades)
        nearest = order[np.minimum(np.searchsorted(grades[order], values), len(grades) - 1)]
        symbols[read] = np.where(grades[nearest] == values, nearest, UNKNOWN)
    return symbols


def chain_of(generator: Array, observation: Array, initial: Array) -> Chain:
    """A failure counts with its rate in each state, a blank with 1, and an unknown reading with 0."""
    states = len(observation)
    likelihoods = np.vstack([observation.T, np.zeros(states), generator[:-1, -1], np.ones(states)])
    return Chain(generator[:-1, :-1], initial, likelihoods)


def scan_of(deterioration: Deterioration, rows: Rows, symbols: Indices) -> Scan:
    return Scan(rows.gaps, symbols % (deterioration.readings + 3), rows.first, deterioration.states)


def run_filter(
    deterioration: Deterioration, rows: Rows, symbols: Indices, wanted: Flags | bool = True
) -> tuple[Array, Array]:
    """Beliefs after the wanted rows (at a failure, about the last state), and each row's log-likelihood."""
    chain = chain_of(deterioration.generator, deterioration.observation, deterioration.initial)
    return scan_of(deterioration, rows, symbols).filter(chain, np.broadcast_to(wanted, symbols.shape))


def about_row(records: Records, rows: Rows, row: int, fault: str = "is impossible under the model") -> str:
    """Name a row, by its unit and its number in the user's table, and say what is wrong with it."""
    name, what = records.units[rows.unit[row]], "the failure"
    if rows.event[row] != FAILURE:
        value = rows.reading[row]
        what = f"reading {records._words[int(value) - 1]!r}" if records._words else f"reading {value:g}"
    return f"unit {name!r}, row {rows.source[row]}: {what} {fault}"


@one_thread
def log_likelihood(deterioration: Deterioration, records: Records) -> float:
    """The log-likelihood of the records: readings, exact failure times, and survival to each last row.

    A measurement counts by the probability of its band. A row that cannot happen raises an error.
    """
    _checks.kind("deterioration", deterioration, Deterioration)
    rows = rows_in_model_time(deterioration, records)
    logs = run_filter(deterioration, rows, symbols_of(deterioration, rows, records._words), wanted=False)[1]
    for row in np.flatnonzero(~np.isfinite(logs)).tolist():
        raise InputError(about_row(records, rows, row))
    return float(logs.sum())
