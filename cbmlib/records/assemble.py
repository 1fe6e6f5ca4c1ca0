"""From a log to histories: each life's name, the ages of its rows, and the age at which it entered."""

import numpy as np
from numpy.typing import NDArray

from .._shared.checks import SECONDS, Array, Indices
from ..errors import InputError, warn_data
from . import doubts
from .clock import Clock
from .events import FAILURE, INSTALLATION
from .histories import LifeFacts, Records, Rows
from .lives import Lives, split_into_lives
from .log import Entries, Log
from .options import Options

_ROUNDED = 1e-3  # an entry this far past the unit's last row, relatively, was only rounded up


def assemble(log: Log, options: Options) -> Records:
    lives = split_into_lives(log, options)
    entries, life = lives.entries, np.cumsum(lives.starts) - 1
    dated = entries.time.dtype.kind == "M"
    time_unit = log.time_unit or ("days" if dated else None)
    clock = Clock(_origins(lives, log), SECONDS[time_unit or "days"], dated and log.time_unit is None)
    age = clock[life].ages(entries.time)
    if (age < 0).any():
        at = int((age < 0).argmax())
        raise InputError(
            f"{log.places.name(entries.source[at])}, column 'time': {age[at]:g} is negative; expected an age"
        )
    rows = Rows(life, age, entries.values, entries.beyond, entries.event, entries.source)
    machine, last = entries.unit[lives.starts], rows.last
    facts = LifeFacts(
        machine=np.array(log.units, dtype=object)[machine],
        entry=_entry_ages(entries, rows, clock, log, options),
        removed=np.where(rows.event[last] >= FAILURE, age[last], np.inf),
        crossed=np.full(len(machine), np.nan),
        weight=np.ones(len(machine)),
    )
    records = Records(
        units=_life_names(machine, log.units),
        time_unit=time_unit,
        sensors=log.sensors,
        rows=rows,
        lives=facts,
        words=log.words,
        clock=clock,
        places=log.places,
        entry_stated=options.late_entry is not None or bool(facts.entry.any()) or "entry" in options.columns,
    )
    doubts.about_records(records, options)
    return records


def _life_names(machine: Indices, names: list[str]) -> tuple[str, ...]:
    """The latest life keeps the name; earlier ones are P1#1, P1#2, ..."""
    if len(machine) == len(names):
        return tuple(names)
    taken, result = set(names), []
    number = np.arange(len(machine)) - np.searchsorted(machine, machine) + 1
    for at, nth, latest in zip(machine, number, np.diff(machine, append=-1) != 0, strict=True):
        name = names[at]
        if not latest:
            name += f"#{nth}"
            while name in taken:
                name += "#"
            taken.add(name)
        result.append(name)
    return tuple(result)


def _origins(lives: Lives, log: Log) -> NDArray[np.generic]:
    """Each life's age 0 on the records' clock: its installation, or else the ending of the life before it."""
    entries, firsts = lives.entries, np.flatnonzero(lives.starts)
    first = entries[firsts]
    declared = first.event == INSTALLATION
    successor = (np.diff(first.unit, prepend=-1) == 0) & (not lives.restarted)
    origin = np.where(successor & ~declared, entries.time[firsts - 1], first.time)
    unknown = ~declared & ~successor
    if entries.time.dtype.kind != "M":
        if unknown.any() and origin[declared & ~successor].any():
            unit = log.units[first.unit[unknown.argmax()]]
            warn_data(f"unit {unit!r} has no installation row, as others do, so it starts at 0")
        return np.where(unknown, 0, origin)
    if (ageless := unknown & (first.event >= FAILURE)).any():
        at = int(ageless.argmax())
        raise InputError(
            f"{log.places.name(first.source[at])} is the only date of unit {log.units[first.unit[at]]!r}; "
            "add its installation row"
        )
    if (unknown & ~np.isnan(first.values).all(axis=1)).any():
        warn_data(
            "ages count from each unit's first date; if a unit was not new then, add its installation row"
        )
    return origin


def _entry_ages(entries: Entries, rows: Rows, clock: Clock, log: Log, options: Options) -> Array:
    starts, ends = np.flatnonzero(rows.first), rows.age[rows.last]
    stated = entries.entry_age
    if not np.isnat(entries.entry_date).all():
        if not clock.dated:
            raise InputError(
                "the entry column holds dates and the time column does not; expected ages in both"
            )
        # A log that began before a unit was installed saw all of its life.
        stated = np.fmin(stated, np.maximum(clock[rows.unit].ages(entries.entry_date), 0))
    entry = np.fmin.reduceat(stated, starts)
    faults = {
        "has several entries; expected one": entry < np.fmax.reduceat(stated, starts),
        "has a negative entry; expected an age": entry < 0,
        "has an entry after its last row; expected the age or date from which it was in the records": (
            entry > ends * (1 + _ROUNDED)
        ),
    }
    for fault, found in faults.items():
        if found.any():
            at = starts[found.argmax()]
            raise InputError(
                f"unit {log.units[entries.unit[at]]!r} ({log.places.name(rows.source[at])}) {fault}"
            )
    if options.late_entry:
        first_seen = np.minimum.reduceat(np.where(rows.event == INSTALLATION, np.inf, rows.age), starts)
        # A replacement was watched from new, since the ending before it was seen.
        successor = np.diff(entries.unit[starts], prepend=-1) == 0
        entry = np.where(np.isnan(entry) & ~successor, first_seen, entry)
    return np.minimum(np.nan_to_num(entry, posinf=np.inf), ends)
