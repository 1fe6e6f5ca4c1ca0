"""A decision for every unit in service (chapter 7)."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _checks
from ._chain import Transitions, move_and_stay
from ._checks import SECONDS, Array, Flags, Indices
from ._threads import one_thread
from .errors import InputError, warn_data
from .likelihood import BLANK, UNKNOWN, about_row, rows_in_model_time, run_filter, symbols_of, time_factor
from .model import Deterioration
from .policy import Policy
from .records import FAILURE, Records, Rows

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["advise"]

_ACTIONS = ("replace_now", "check_records", "replace_after", "continue")  # most urgent first
_NOW, _CHECK, _LATER, _CONTINUE = range(4)


@one_thread
def advise(policy: Policy, records: Records, as_of: Any = None) -> "pd.DataFrame":
    """What to do with each unit in service, most urgent first.

    Inspections are taken to fall due every L after a unit's last reading. Times are in the model's unit.

    Args:
        policy: From :func:`solve`.
        records: From :func:`read_records`.
        as_of: When the advice is for, as the records' ``time`` column would give it: a date or a number,
            or a mapping from units to these. Later rows are not used; a date with no time includes that
            day's rows. By default, each unit's last row.

    Returns:
        A row for each unit, with these columns.

        - ``unit`` and its ``age``.
        - ``action``: ``replace_now``, ``replace_after``, ``continue``, or ``check_records`` where a reading
          is impossible under the model. The numbers then leave that reading out.
        - ``delay``: the time until the replacement, and ``next_inspection``: the time until that is due.
        - ``due``, for dated records: the date of the replacement, or else of the next inspection. It is in
          UTC if the records have time zones.
        - ``failure_risk``: the probability of failing before the next inspection, if left running.
        - ``remaining_life``: the mean time to failure; ``life_low`` and ``life_high`` are its 5% and 95%
          points. They take the model as exact.
        - ``note``: anything odd about the unit's records.
        - ``state_1``, ``state_2``, ...: the probability of each working state.
    """
    from ._frames import TextFrame

    _checks.kind("policy", policy, Policy)
    wear, interval = policy.model.deterioration, policy.model.interval
    rows = rows_in_model_time(wear, records)
    factor = time_factor(wear, records)
    rows, units, now = _in_service(rows, *_ages_at(records, as_of) * factor)
    last_read = np.zeros(len(now))
    np.maximum.at(last_read, rows.unit, np.where(np.isnan(rows.reading), 0, rows.age))
    now, last_read = now[units], last_read[units]
    # The policy decides at inspections. A missed one counts as an inspection with no reading.
    missed = np.floor((now - last_read) / interval + 1e-9)
    epoch = np.minimum(last_read + missed * interval, now)
    rows = rows.with_alive(np.repeat(units, 2), np.c_[epoch, now].ravel())
    symbols = symbols_of(wear, rows, records._words)
    unheard_of = (symbols == UNKNOWN) & (records._words is not None)
    beliefs, logs = run_filter(wear, rows, np.where(unheard_of, BLANK, symbols), wanted=rows.source == 0)
    at_epoch, at_present = beliefs[0::2], beliefs[1::2]

    delay = np.maximum(policy.delays(at_epoch) - (now - epoch), 0)
    action = np.select([delay == 0, delay < np.inf], [_NOW, _LATER], _CONTINUE)
    notes = np.where(missed > 0, "an inspection is due or was missed", "").astype(object)
    notes[now > 20 * wear.mean_lives.max()] = "far older than the model expects; check the time unit"
    for fault, odd in {
        "is far outside the model's readings, and counts as the nearest": _far_out(wear, records, rows),
        "is not among the model's words, and was left out": unheard_of,
        "is impossible under the model, and was left out": ~np.isfinite(logs),
    }.items():
        firsts = np.flatnonzero(odd)[np.unique(rows.unit[odd], return_index=True)[1]]
        said = [about_row(records, rows, row, fault) for row in firsts]
        notes[np.searchsorted(units, rows.unit[firsts])] = said
        if said:
            warn_data(f"{said[0]}; see the note column ({odd.sum()} such row(s) in all)")
    action[np.searchsorted(units, rows.unit[~np.isfinite(logs)])] = _CHECK

    wait, delay = epoch + interval - now, np.where(np.isin(action, (_NOW, _LATER)), delay, np.nan)
    table: dict[str, Any] = {
        "unit": np.array(records.units, dtype=object)[units],
        "age": now,
        "action": np.array(_ACTIONS, dtype=object)[action],
        "delay": delay,
        "next_inspection": wait,
    }
    if records._dated:
        due = (now + np.where(np.isnan(delay), wait, delay)) / factor
        seconds = due * SECONDS[records.time_unit or "days"]
        table["due"] = records._origin[units] + seconds.round().astype("timedelta64[s]")
    table["failure_risk"] = risk = _failure_risk(wear, at_present, wait)
    table["remaining_life"] = at_present @ wear.mean_lives
    table["life_low"] = _life_quantile(wear, at_present, 0.05)
    table["life_high"] = _life_quantile(wear, at_present, 0.95)
    table["note"] = notes
    table |= {f"state_{i}": column for i, column in enumerate(at_present.T, 1)}
    order = np.lexsort((-risk.round(12), np.nan_to_num(delay / interval).round(9), action))
    return TextFrame({name: column[order] for name, column in table.items()})


def _in_service(rows: Rows, now: Array, cutoff: Array) -> tuple[Rows, Indices, Array]:
    """The rows up to `cutoff` of the units then in service, those units, and the age of every unit."""
    rows, serving, now = rows[rows.age <= cutoff[rows.unit]], cutoff >= 0, np.maximum(now, 0)
    if not serving.any():
        raise InputError("as_of is before any unit was installed")
    np.maximum.at(now, rows.unit, rows.age)
    serving[rows.unit[rows.event >= FAILURE]] = False
    return rows[serving[rows.unit]], np.flatnonzero(serving), now


def _ages_at(records: Records, as_of: Any) -> Array:
    """Each unit's age at `as_of`, and the greatest age whose rows count; negative before installation."""
    ages = np.tile(records._rows.age[records._rows.last], (2, 1))
    if isinstance(as_of, Mapping):
        number = {name: i for i, name in enumerate(records.units)}
        for name, when in as_of.items():
            if str(name) not in number:
                raise InputError(f"as_of names unit {name!r}, which is not in the records")
            ages[:, number[str(name)]] = _age_at(records, when, number[str(name)])
    elif as_of is not None:
        ages[:] = _age_at(records, as_of, slice(None))
    return ages


def _age_at(records: Records, when: Any, units: int | slice) -> Any:
    if not records._dated:
        return [_checks.number("as_of (the records have no dates)", when) - records._origin[units]] * 2
    from ._cells import one_date

    date, whole_day = one_date("as_of", when)
    seconds = (date - records._origin[units]) / np.timedelta64(1, "s")
    return np.array([seconds, seconds + 86399.999 * whole_day]) / SECONDS[records.time_unit or "days"]


def _far_out(wear: Deterioration, records: Records, rows: Rows) -> Flags:
    """Values that lie further from all the edges than the edges do from each other, such as a code 999."""
    values = rows.reading
    if records._words or wear.reading_edges is None or len(wear.reading_edges) < 2:
        return np.zeros(len(values), dtype=bool)
    low, high = wear.reading_edges[[0, -1]]
    return (values < 2 * low - high) | (values > 2 * high - low)


def _failure_risk(wear: Deterioration, beliefs: Array, times: Array) -> Array:
    risk = np.empty(len(times))
    size = 2**21 // wear.states**2
    for part in (slice(at, at + size) for at in range(0, len(times), size)):
        gaps, gap = np.unique(times[part], return_inverse=True)
        by_state = -np.expm1(Transitions(wear.working, gaps).log_survival)
        risk[part] = (beliefs[part] * by_state[gap]).sum(axis=1)
    return np.clip(risk, 0, 1)


def _life_quantile(wear: Deterioration, beliefs: Array, share: float) -> Array:
    """The time by which `share` of such units fail, found one binary digit at a time."""
    step, time = wear.mean_lives.max() / (1 - share), np.zeros(len(beliefs))  # Markov's inequality
    while step > 1e-6 * wear.mean_lives.min():
        step /= 2
        later = beliefs @ move_and_stay(wear.working, step)[0]
        fits = later.sum(axis=1) >= 1 - share
        beliefs, time = np.where(fits[:, None], later, beliefs), time + step * fits
    return time
