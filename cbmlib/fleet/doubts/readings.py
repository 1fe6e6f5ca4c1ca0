"""Doubts about the readings of units in service."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._model_parts.limits import Norm, sensor_column
from ..._shared.checks import Array, Indices
from ...model import Model
from .. import wording
from ..fitting.association import worn_direction_of_chain
from ..fitting.coding import CodedRecords
from ..records.doubt import Doubt
from ..records.events import INSPECTION
from .norms import threshold
from .series import LASTING, Series, series_of, set_aside_from

SET_ASIDE = "A reading was set aside"
LEAP = "A reading has leapt beyond any on record"
WILD = "The readings are unlike any on record"
IMPROVED = "A replacement or a service may be missing from the records"
STUCK = "A sensor seems to be stuck"
UNREAD = "Readings have stopped"
SHORT = "The earlier readings are missing"
# These can hide wear. They cannot undo a replacement that a limit, or the readings before them, called for.
ONLY_HIDING = (STUCK, UNREAD, SHORT)

_ENOUGH_SAY = 0.15  # of the decision; the other sensors make up for less
_MOST_UNREAD = 3  # intervals
_LATE = 6  # intervals, for a first reading, where the model holds no norms
_COLLAPSE = 5  # a reading that drops to a fifth at once may be in another unit of measure
_ROUNDED = 1 + 1e-9
_FEW = 5  # readings, which cannot stand for a whole history


def norms_in(model: Model) -> tuple[Norm, ...]:
    return (model.experience and model.experience.norms) or ()


def set_aside(model: Model, coded: CodedRecords) -> tuple[Array, list[Doubt]]:
    """For each row and sensor, the age from which later readings contradict it. And a doubt for each such."""
    ages = np.full(coded.rows.values.shape, np.inf)
    doubts = []
    for norm in norms_in(model):
        series = series_of(norm, coded)
        contradicted = set_aside_from(series)
        ages[series.row, sensor_column(norm.sensor, coded.sensors)] = contradicted
        # The repeats of one value share a doubt.
        starts = np.maximum(series.run_starts(series.value), series.run_starts(contradicted))
        for first in np.unique(starts[contradicted < np.inf]).tolist():
            last = int(np.searchsorted(starts, first, side="right")) - 1
            cause = f"read {series.dated(first)}, which later readings contradict, so it was set aside"
            cause += ", and so were its repeats." if last > first else "."
            doubts.append(series.doubt(SET_ASIDE, first, last, cause))
    return ages, doubts


def about_readings(
    model: Model, coded: CodedRecords, units: Indices, ages: Array, waits: Array
) -> list[Doubt]:
    """`coded` has what was set aside left out. The rule asked for each unit's next reading after `waits`."""
    says = _says(model, coded)
    norms = norms_in(model)
    watched = norms or tuple(Norm(name, 0, first_read=_LATE * max(model.choices)) for name in coded.sensors)
    trending = sum(norm.sign != 0 for norm in norms)
    found = []
    for norm in watched:
        series = series_of(norm, coded)
        say = says[sensor_column(norm.sensor, coded.sensors)]
        if say:
            found += [(say, doubt) for doubt in _unread(series, units, ages, waits, model.interval)]
        if say and norms:
            found += [(say, doubt) for doubt in _stuck(series)]
        if norms and (say or norm.sign):
            found += [(doubt.check, doubt) for doubt in _wild(series)]
        if norm.sign:  # even a rule that goes by age alone is misled if the unit is a new one
            found += [(max(say, 1 / trending), doubt) for doubt in improvements(series)]
    return weighed_up(found) + (list(_short(model, coded, watched)) if says.any() else [])


def weighed_up(found: list[tuple[float, Doubt]], enough: float = _ENOUGH_SAY) -> list[Doubt]:
    """Each doubt comes with its sensor's say. One of each kind is kept for a unit, and the says are added."""
    says: dict[tuple[str | None, str], float] = defaultdict(float)
    gravest = {}
    for say, doubt in sorted(found, key=lambda pair: pair[0]):
        says[doubt.unit, doubt.kind] += say
        gravest[doubt.unit, doubt.kind] = doubt
    return [replace(doubt, check=bool(says[key] >= enough)) for key, doubt in gravest.items()]


def _chain_decides(model: Model) -> bool:
    return bool(worn_direction_of_chain(model.deterioration)) and not (model.limits and model.limits.alone)


def _says(model: Model, coded: CodedRecords) -> Array:
    """Each sensor's share in the decision: all of it for one with an alarm, or else its share of a score."""
    wear = model.deterioration
    weights = np.abs(wear.sensors.score.weights if wear.sensors and wear.sensors.score else [1.0])
    says: Array = _chain_decides(model) * weights / (weights.sum() or 1)
    says[np.isnan(coded.rows.values).all(axis=0) & (says < 1 / 2)] = 0  # a lesser sensor may be left out
    for alarm in model.limits.alarms if model.limits else ():
        says[sensor_column(alarm.sensor, coded.sensors)] = 1
    return says


def _wild(series: Series) -> Iterator[Doubt]:
    """A leap to the worn side may be real, so it is acted on. A stopped unit, though, stays near 0."""
    norm = series.norm
    leapt = -series.falls() > norm.change / 2
    collapsed = leapt & (series.before(series.value) > _COLLAPSE * np.abs(series.value))
    leapt |= series.first
    wild = series.wild() | (series.run_starts(np.cumsum(collapsed)) > series.run_starts(series.spell))
    starts = series.run_starts(wild)
    for at in np.flatnonzero(wild & series.last).tolist():
        first = starts[at]
        seen = f"read {series.dated(first)}, which is unlike the readings on record"
        remedy = "Check the sensor, its unit of measure, and that the unit was running."
        near_zero = bool(norm.sign < 0 <= series.value[at])
        if norm.sign != np.sign(series.value[at] - norm.high):
            yield replace(series.doubt(WILD, first, at, f"{seen}. {remedy}"), check=True)
        elif first < at and (leapt[first] or near_zero):
            cause = f"{seen}, and has stayed so. If that is right, replace the unit now. {remedy}"
            yield replace(series.doubt(LEAP, first, at, cause), check=near_zero)
        elif leapt[at]:
            yield series.doubt(LEAP, at, at, f"{seen}. That may be real, so it was taken as wear.")


def improvements(series: Series) -> Iterator[Doubt]:
    """Wear does not undo itself."""
    series = series.believed()
    doubted = np.flatnonzero(series.falls(LASTING) > series.norm.step)
    for at in doubted[np.unique(series.unit[doubted], return_index=True)[1]]:
        cause = (
            f"improved from {series.dated(at - 1)} to {series.dated(at)}. If the unit was replaced or "
            "serviced, add that to the records. If not, check the sensor."
        )
        yield series.doubt(IMPROVED, at, at, cause)


def _stuck(series: Series) -> Iterator[Doubt]:
    starts = series.run_starts(series.value)
    never_zero = all(pair[0] for pair in series.norm.flat)
    stopped = never_zero & (series.value == 0) & (starts < np.arange(len(starts)))
    for at in np.flatnonzero(series.last & (stopped | series.stuck()) & ~series.wild()).tolist():
        since = series.records.clock[series.unit[at]].when(series.age[starts[at]])
        cause = f"has read exactly {series.shown(at)} since {since}. Check the sensor."
        # The first of the equal readings was true, unless the unit has stopped.
        if stopped[at]:
            yield series.doubt(WILD, starts[at], at, cause)
        else:
            yield series.doubt(STUCK, starts[at] + 1, at, cause)


def _unread(series: Series, units: Indices, ages: Array, waits: Array, interval: float) -> Iterator[Doubt]:
    """A model that holds no usual gap between readings goes by the gaps in these records."""
    latest = series[series.last]
    records = series.records
    rows = records.rows
    last_read = records.lives.entry.copy()
    last_read[latest.unit] = latest.age
    sources = {unit: (int(rows.source[row]),) for unit, row in zip(latest.unit, latest.row, strict=True)}
    usual = series.norm.unread or threshold(series.longest_gaps(), _MOST_UNREAD * interval)
    visits = rows[rows.event == INSPECTION]
    last_visit = last_read.copy()
    last_visit[visits.unit] = visits.age
    # A rule may let a unit wait long for a visit. At a visit, though, the sensor should be read.
    patience = np.maximum(waits + (_MOST_UNREAD - 1) * interval, usual)
    overdue = ages - last_read[units] > patience * _ROUNDED
    overdue |= (last_visit - last_read)[units] > usual * _ROUNDED
    for unit in units[overdue & (ages > series.norm.first_read)]:
        since = last_read[unit]
        cause = f"{series.name} has not been read since {records.clock[unit].when(since)}. Take a reading."
        yield Doubt(cause, records.units[unit], sources.get(unit, ()), UNREAD, since=since * _ROUNDED)


def _short(model: Model, coded: CodedRecords, norms: tuple[Norm, ...]) -> Iterator[Doubt]:
    """An export may hold only the latest rows. Late entry has the same effect, but cannot be mended."""
    rows = coded.rows[coded.rows.read]
    counts = np.bincount(rows.unit)
    usual = max(_MOST_UNREAD * max(model.choices), min(norm.first_read for norm in norms))
    for at in np.flatnonzero(rows.first)[rows.age[rows.first] > np.maximum(usual, rows.ends / 4)]:
        unit = rows.unit[at]
        age = wording.duration(rows.age[at], coded.wear.time_unit or coded.time_unit)
        cause = (
            f"Its readings begin only at an age of {age}, so its risk may be higher than shown. If there are "
            "earlier ones, add them to the export."
        )
        check = bool(
            norms_in(model) and _chain_decides(model) and counts[unit] <= _FEW and not coded.lives.entry[unit]
        )
        yield Doubt(cause, coded.units[unit], (int(rows.source[at]),), SHORT, check)
