"""Warnings for records that break a model's assumptions, each with what to do about it."""

from collections.abc import Iterator

import numpy as np

from ... import filter
from ..._shared.checks import Array
from ...errors import InputError, warn_data
from ...model import Deterioration, mean_life
from ..records import Records
from ..records.doubt import Doubt
from ..records.events import FAILURE, SERVICE
from .coding import MOST_GRADES, CodedRecords
from .lifetimes import ageing_chain
from .scores import time_per_failure, time_since_service

_LATE = 1.5  # times a long gap between readings (their 95% point): a first row after this came late
_MANY_LATE = 0.15  # of the units
_ENOUGH_FAILURES = 10
_PUNCTUAL = 0.15  # of the usual gap; and the share of failures that may fall elsewhere
_NOTABLE_BIAS = 0.03  # of the mean life
_SURE = 4  # standard errors; chance alone gets this far about once in 30,000 fits
_PERSISTENT = 0.2  # a correlation between successive surprises that is large enough to mislead the filter
_OWN_LEVEL = 0.8  # of the variance of early readings lying between units, rather than between visits
_OTHER_UNIT = 10  # ages this many times off the model's are more likely in another unit than by chance
_SERVICE_OVERDUE = 2  # times the longest service interval that the fit saw
_OVERSTATED = 1.5  # times the life that a Weibull hazard leaves
_MOST_INSPECTIONS = 100_000
_MOST_ROWS = 20_000  # enough to find any fault that matters


def about_histories(records: Records) -> list[Doubt]:
    """Signs that the records were kept in a way which biases every estimate."""
    for doubt in records.doubts:
        if doubt.refusal:
            raise InputError(doubt.cause)
    return [*_about_entry(records), *_about_failure_times(records)]


def about_old_age(coded: CodedRecords) -> None:
    """A short chain's hazard levels off. With no readings, nothing else would show that a unit is old."""
    rows = coded.rows
    if rows.read.any() or rows.failed.sum() < _ENOUGH_FAILURES:
        return
    oldest = float(rows.age.max())
    generator = ageing_chain(coded)
    by_weibull = _life_left(Deterioration(generator, np.ones((len(generator) - 1, 1))), oldest)
    by_chain = _life_left(coded.wear, oldest)
    if by_chain > _OVERSTATED * by_weibull:
        warn_data(
            f"this chain stops ageing too soon: at an age of {oldest:.4g} it leaves a life of "
            f"{by_chain:.3g}, where a Weibull hazard leaves {by_weibull:.3g}. With no readings, use learn"
        )


def _life_left(wear: Deterioration, age: float) -> float:
    return float(filter.predict(wear, wear.initial, age) @ wear.mean_lives)


def _about_failure_times(records: Records) -> Iterator[Doubt]:
    """Failures that all fall just when an inspection was due were probably only found then."""
    rows = records.rows
    after_a_reading = np.roll(rows.read, 1) & ~rows.first
    failed = np.flatnonzero((rows.event == FAILURE) & after_a_reading)
    if len(failed) < _ENOUGH_FAILURES or not rows.age[rows.read].any():
        return
    usual = rows.usual_gap()
    punctual = np.abs(rows.gaps[failed] / usual - 1) < _PUNCTUAL
    if punctual.mean() > 1 - _PUNCTUAL and usual / 2 > _NOTABLE_BIAS * rows.age[failed].mean():
        yield Doubt(
            "nearly every failure falls just when an inspection was due. If they were only found then, lives "
            "will seem too long: read the records with events={'failure': 'found_failed'}"
        )


def _about_entry(records: Records) -> Iterator[Doubt]:
    """First rows that come at scattered, late ages suggest that the log began when units were old."""
    rows = records.rows[~records.rows.installed]
    read = rows[rows.read]
    gaps = read.gaps[~read.first]
    if records.entry_stated or len(gaps) < 3:
        return
    starts = rows[rows.first & np.isin(rows.unit, read.unit)]
    firsts = starts.age
    late = firsts > _LATE * np.quantile(gaps, 0.95)
    if late.sum() >= max(3, _MANY_LATE * len(late)) and np.ptp(firsts) > np.median(gaps):
        cause = (
            f"{late.sum()} of {len(late)} units are first seen late, at ages up to {firsts.max():.4g}. If "
            "units that failed before the log began are missing, lives will seem too long: read the records "
            "with late_entry=True, or name an entry column. If none are missing, say late_entry=False"
        )
        for unit, source in zip(starts.unit[late], starts.source[late].tolist(), strict=True):
            yield Doubt(cause, records.units[unit], (source,), "The records begin in mid-life")


def about_readings(coded: CodedRecords) -> bool:
    """Whether readings fail to be independent given the state. Warns of the likeliest cause."""
    read = coded[np.flatnonzero(coded.symbols[:_MOST_ROWS] >= 0)]
    if len(read.symbols) < 2 * MOST_GRADES:
        return False
    if _saw_toothed(read):
        warn_data(
            "readings climb and then drop sharply, again and again. If they accumulate between services, "
            "such as oil changes, add a 'service' row for each; as it is, the model takes the drops for noise"
        )
    elif _own_levels(read):
        warn_data(
            "each unit's readings stay high or low together from the start, which the model takes for wear. "
            "If each sensor has a baseline of its own, say own_baseline=True; or use learn, which compares "
            "such models on unseen units"
        )
    elif (persistence := _persistence(read)) > _PERSISTENT:
        warn_data(
            f"a unit's readings stay higher or lower than the model expects (successive surprises correlate "
            f"by {persistence:.2f}), so it is too sure of the state. Try more states; or use learn, whose "
            "models remember how fast each unit wears"
        )
    else:
        return False
    return True


def _persistence(read: CodedRecords) -> float:
    """The correlation of each reading's surprise with the next, if chance cannot explain it.

    Under the true model, errors of one-step prediction are uncorrelated.
    """
    rows = read.rows
    probed = read.with_alive(rows.unit, np.maximum(np.nextafter(rows.age, 0), 0))  # just before each reading
    priors = probed.filter(wanted=probed.rows.source == 0)[0]
    chances = priors @ read.wear.observation
    ranks = np.cumsum(chances, axis=1) - chances / 2
    surprise = ranks[np.arange(len(ranks)), read.symbols] - 0.5
    surprise = surprise.round(9)  # a certain reading surprises only by rounding errors, which can correlate
    products = (surprise[1:] * surprise[:-1])[~rows.first[1:]]
    if products.sum() < _SURE * np.sqrt(products @ products) or not products.any():
        return 0
    return float(products.mean() / np.mean(surprise**2))


def _own_levels(read: CodedRecords) -> bool:
    """Whether units differ already at their first two readings, by much of a life's change."""
    sensors = read.wear.sensors
    rows = read.rows
    first = np.flatnonzero(rows.first & ~rows.last & (read.entry_by_row == 0))
    if len(first) < MOST_GRADES or read.wear.readings <= MOST_GRADES or (sensors and sensors.own_baseline):
        return False
    start = read.measured[first]
    second = read.measured[first + 1]
    between_units = 1 - np.var(second - start) / (np.var(second) + np.var(start) + 1e-300)
    change = np.median(np.abs(read.measured[rows.last] - read.measured[rows.first]))
    at_one_age = np.ptp(rows.age[first]) < np.median(rows.gaps)
    return bool(between_units > _OWN_LEVEL and 4 * np.std(start) > change and at_one_age)


def _saw_toothed(read: CodedRecords) -> bool:
    """Many small rises and a few large drops. Noise would make large leaps as common as large drops."""
    sensors = read.wear.sensors
    if read.wear.readings <= MOST_GRADES or (sensors and sensors.fresh):
        return False
    steps: Array = np.diff(read.measured)[~read.rows.first[1:]]
    if len(steps) < 2 * MOST_GRADES or (rise := np.median(steps)) <= 0:
        return False
    drops = (steps < -2 * rise).sum()
    leaps = (steps > 4 * rise).sum()
    beyond_chance = drops - leaps > _SURE * np.sqrt(drops + leaps)
    return bool(drops > 0.03 * len(steps) and drops > 3 * leaps and beyond_chance)


def about_time_unit(coded: CodedRecords) -> None:
    """Lives that are far longer, or far shorter, than the model's."""
    rows = coded.rows
    wear = coded.wear
    life = mean_life(wear)
    usual_end = np.median(rows.ends)
    seen = time_per_failure(coded)
    too_short = seen < life / _OTHER_UNIT and rows.failed.sum() >= 3
    if usual_end > _OTHER_UNIT * wear.mean_lives.max() or too_short:
        warn_data(
            f"units in the records last about {seen if too_short else usual_end:.3g}, and the model's "
            f"mean life is {life:.3g}; check that both have the same time unit, or give time_unit to each"
        )


def about_interval(records: Records, interval: float) -> None:
    """An interval that is far from the records' own may be in another time unit."""
    life = float(records.rows.age.max())
    gap = records.rows.usual_gap()
    if life / interval > _MOST_INSPECTIONS:
        raise InputError(
            f"an interval of {interval:g} makes {life / interval:.3g} inspections in the longest history; "
            f"expected at most {_MOST_INSPECTIONS:,}. Check that it is in the time unit of the records"
        )
    if records.rows.read.any() and not 1 / _OTHER_UNIT < interval / gap < _OTHER_UNIT**2:
        warn_data(f"the interval is {interval:g}, and the readings are {gap:.3g} apart; check the time unit")


def about_sensors(coded: CodedRecords) -> None:
    """Sensors that the model needs and the records leave blank, and services that seem to be missing."""
    sensors = coded.wear.sensors
    rows = coded.rows
    if sensors is None or not rows.read.any():
        return
    if blank := np.array(sensors.names)[np.isnan(rows.values).all(axis=0)].tolist():
        warn_data(
            f"the sensor {', '.join(map(repr, blank))} is blank throughout, and is guessed from the others"
        )
    if sensors.longest_service and not (rows.event == SERVICE).any():
        since = time_since_service(coded)[rows.read]
        if not (since <= _SERVICE_OVERDUE * sensors.longest_service).all():
            warn_data(
                "the model reads by the time since the last service, but the records have no 'service' row"
            )
