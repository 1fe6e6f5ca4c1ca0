"""Failure as a level: a life ends between its last reading short of the level and its first one past it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..._model_parts.record_options import RecordOptions
from ..._shared import checks
from ..._shared.checks import Array, Flags, Indices
from ..._shared.labels import folded
from ...errors import InputError, warn_data
from .events import FOUND_FAILED
from .histories import Levels, Records, Rows


def by_sensor(option: str, value: float | Mapping[str, float] | None, records: Records) -> Levels:
    if value is None:
        return None
    if records.words:
        raise InputError(f"{option} needs numbers, but the readings are words such as {records.words[0]!r}")
    if not isinstance(value, Mapping):
        if len(records.sensors) > 1:
            example = {records.sensors[0]: value}
            raise InputError(f"there are several sensors, so {option} must say which, as in {example}")
        return (_level(option, value),)
    levels = dict.fromkeys(map(folded, records.sensors))
    for name, level in value.items():
        if folded(name) not in levels:
            raise InputError(f"{option} names {name!r}; expected one of {', '.join(records.sensors)}")
        levels[folded(name)] = _level(f"{option} for {name!r}", level)
    return tuple(levels.values())


def _level(name: str, value: float) -> float:
    from .cells import undo_single_precision  # loads pandas

    return float(undo_single_precision(checks.number(name, value, signed=True)))


def as_argument(
    levels: Levels, sensors: tuple[str, ...], records: Records
) -> float | dict[str, float] | None:
    """A model's levels, as `by_sensor` takes them. Its only sensor may be in a column of any name."""
    if levels is None:
        return None
    if len(sensors) == len(records.sensors) == 1:
        return levels[0]
    return {name: level for name, level in zip(sensors, levels, strict=True) if level is not None}


def ending_at(records: Records, above: Levels, below: Levels, options: RecordOptions | None) -> Records:
    """The records, with each history cut at its first reading at or past a level.

    With `options.confirm`, that reading must be the first of so many in a row.
    """
    rows = records.rows
    high = np.array(above, dtype=float)  # NaN where there is no level
    low = np.array(below, dtype=float)
    if (low >= high).any():
        raise InputError("fails_below is not under fails_above, so every reading would be a failure")
    confirm = options.confirm if options else None
    records = replace(records, fails_above=above, fails_below=below)
    past = past_levels(records)
    confirmed = _runs(rows, past, confirm or 1)
    offending = np.flatnonzero(confirmed.any(axis=1))
    crossings = offending[rows[offending].first]
    _warn_of_unconfirmed(records, past, crossings, confirm)
    if not len(crossings):
        return records
    # Only a reading of the same sensor shows that the level had not been passed yet.
    sensor = confirmed[crossings].argmax(axis=1)
    before = np.empty_like(crossings)
    for at in np.unique(sensor):
        before[sensor == at] = rows.latest(~np.isnan(rows.values[:, at]))[crossings[sensor == at]]
    _warn_of_units(
        records,
        crossings[before < 0],
        "are past the failure level when first read",
        "; check the level, and whether it is fails_above or fails_below",
    )
    _warn_of_recoveries(records, past, crossings, sensor, confirm)
    level = np.where(rows.values >= high, high, low)[crossings, sensor]
    crossed = records.lives.crossed.copy()
    crossed[rows.unit[crossings]] = _interpolated(rows, before, crossings, sensor, level)
    lives = replace(records.lives, crossed=crossed)
    return replace(records, rows=_cut(rows, before, crossings), lives=lives, uncut=records)


def past_levels(records: Records) -> Flags:
    """For each row and sensor, whether the reading is at or past a failure level of the records."""
    high = np.array(records.fails_above, dtype=float)
    low = np.array(records.fails_below, dtype=float)
    return (records.rows.values >= high) | (records.rows.values <= low)


def _runs(rows: Rows, marked: Flags, length: int) -> Flags:
    """For each sensor, the readings that begin `length` marked ones in a row. Blanks break no run."""
    begins = np.zeros_like(marked)
    for sensor in np.flatnonzero(marked.sum(axis=0) >= length):
        read = np.flatnonzero(~np.isnan(rows.values[:, sensor]))
        so_far = np.r_[0, np.cumsum(marked[read, sensor])]
        all_marked = so_far[length:] - so_far[:-length] == length
        firsts = read[: len(all_marked)]
        begins[firsts, sensor] = all_marked & (rows.unit[firsts] == rows.unit[read[length - 1 :]])
    return begins


def _interpolated(rows: Rows, before: Indices, after: Indices, sensor: Indices, level: Array) -> Array:
    """When a straight line between two readings meets the level. With no reading before, halfway."""
    known = before >= 0
    start = np.where(known, rows.age[before], 0)
    first = rows.values[before, sensor]
    share = np.full(len(after), 0.5)
    share[known] = (level - first)[known] / (rows.values[after, sensor] - first)[known]
    return start + share * (rows.age[after] - start)


def _cut(rows: Rows, before: Indices, crossings: Indices) -> Rows:
    last_kept = np.full(rows.unit[-1] + 1, len(rows.age))
    last_kept[rows.unit[crossings]] = before
    keep = (np.arange(len(rows.age)) <= last_kept[rows.unit]) | rows.installed
    keep[crossings] = True
    failed = np.isin(np.flatnonzero(keep), crossings)
    kept = rows[keep]  # a copy
    kept.event[failed] = FOUND_FAILED
    kept.clear_readings(failed)
    return kept


def _warn_of_units(records: Records, found: Indices, finding: str, advice: str) -> None:
    """`found` holds a row for each unit concerned, if there are any."""
    if len(found):
        unit = records.units[records.rows.unit[found[0]]]
        row = records.places.name(records.rows.source[found[0]])
        warn_data(
            f"{len(found)} of {len(records.units)} units {finding}, such as unit {unit!r} ({row}){advice}"
        )


def _warn_of_recoveries(
    records: Records, past: Flags, crossings: Indices, sensor: Indices, confirm: int | None
) -> None:
    """Noise takes a reading back across the level once. A spike, or a replacement, does so for longer."""
    rows = records.rows
    short = ~past & ~np.isnan(rows.values)
    stays_short = np.zeros_like(short) if confirm else _runs(rows, short, 2)
    latest = rows.last_of(rows.read)
    stays_short[latest] = short[latest]
    so_far = stays_short.cumsum(axis=0)
    in_all = so_far[rows.last][rows.history]
    _warn_of_units(
        records,
        crossings[(so_far < in_all)[crossings, sensor]],
        "count as failed, though they read short of the level later",
        f"; the later rows are not used. For a lone spike, say confirm={(confirm or 1) + 1}. If the unit was "
        "replaced, add an installation row",
    )


def _warn_of_unconfirmed(records: Records, past: Flags, crossings: Indices, confirm: int | None) -> None:
    """A log that stops at a unit's first reading past the level cannot confirm it."""
    rows = records.rows
    failed = np.r_[rows.unit[crossings], rows.unit[rows.failed]]
    pending = np.flatnonzero(rows.last_of(rows.read) & past.any(axis=1) & ~np.isin(rows.unit, failed))
    _warn_of_units(
        records,
        pending,
        "were last read past the failure level",
        f", but not {confirm} times in a row, so they do not count as failed. If they were taken out for it, "
        "add their failure rows",
    )
