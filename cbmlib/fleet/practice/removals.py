"""Why units came out before they failed: for their condition, by the calendar, or at random.

A good practice prevents the very failures that a model would learn from (Resnikoff, 1978). A removal by the
calendar, or at random, is a true suspension. One for condition is a potential failure: the records cannot say
how much longer the unit would have lasted.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import bdtrc

from ..._model_parts.limits import Alarm
from ..._shared.checks import Array, Flags, Indices
from ..fitting import association
from ..records import Records
from ..records.events import FAILURE, INSPECTION, SUSPENSION
from ..records.histories import Rows
from .alarms import FEWEST, alarm_at, find_alarms, likeliest_level, round_between

_SAME_AGE = 0.05  # ages within this share of one another are one replacement age
_MOVED = 8  # the log-likelihood that a second level, from some date on, must gain
_DATES = 50  # tried for that move
_SHORTEST_ERA = 6  # removals
# Spreads of the ages at removal, as shares of their mean.
_WEAR_OUT = 0.36
_CALENDAR = 0.15
_SUSPICIOUS = 0.04  # a p-value; mistaking judgement for the calendar costs far more than the reverse


@dataclass(frozen=True)
class Practice:
    """The rule behind a log's removals. The sets hold the names of units."""

    alarms: tuple[Alarm, ...] = ()
    age: float | None = None
    for_condition: frozenset[str] = frozenset()
    by_age: frozenset[str] = frozenset()
    at_random: frozenset[str] = frozenset()
    # Units came out on signs that the rule does not capture, so following the rule is not the practice.
    by_judgement: bool = False
    outdated: frozenset[str] = frozenset()  # the units from before the alarm was moved

    @property
    def preventive(self) -> bool:
        return bool(self.for_condition or self.by_age)


def among(names: frozenset[str], records: Records) -> Flags:
    """Which units of some records have these names."""
    return np.array([name in names for name in records.units], dtype=bool)


def names_of(which: Flags, records: Records) -> frozenset[str]:
    return frozenset(name for name, chosen in zip(records.units, which, strict=True) if chosen)


def is_past(alarm: Alarm, values: Array, records: Records) -> Flags:
    if alarm.words is not None:
        return association.places_among(alarm.words, records)[:, 0] >= 0
    return alarm.sign * values >= alarm.sign * alarm.level


def find_practice(records: Records) -> Practice:
    """The rule that the units came out by; today's, if it has moved.

    Without the search for a move, two levels look like judgement or like one loose alarm.
    """
    whole = _steady_practice(records)
    recent = _since_last_move(records, whole)
    if recent is None:
        return whole
    earlier = names_of(~recent, records)
    today = find_practice(records.select(names_of(recent, records)))
    before = find_practice(records.select(earlier))
    if not today.alarms or today.by_judgement or not before.alarms:
        return whole
    if whole.by_judgement and today.alarms[0].delay:  # a few units by judgement can look like a slack alarm
        return whole
    return replace(
        today,
        for_condition=today.for_condition | before.for_condition,
        by_age=today.by_age | before.by_age,
        at_random=today.at_random | before.at_random,
        outdated=today.outdated | earlier,
    )


def _since_last_move(records: Records, practice: Practice) -> Flags | None:
    """The units that ended after the alarm level was changed, if it was."""
    if not practice.alarms:
        return None
    alarm = practice.alarms[0]
    signal = alarm.sign * association.ordered_values(records)[:, records.sensors.index(alarm.sensor)]
    rows = records.rows
    removed = among(practice.for_condition | practice.at_random, records)

    def log_likelihood(units: Flags) -> float:
        which = rows.read & units[rows.unit]
        if not which.any():
            return 0
        seen = rows[which]
        return likeliest_level(seen, signal[which], seen.last & removed[seen.unit]).log_likelihood

    # Without dates, units are taken to have been numbered as they came.
    when = np.arange(len(removed), dtype=float)
    if records.clock.dated:
        when = records.clock.dates(rows.ends).astype(float)
    dates = np.sort(when[removed])[_SHORTEST_ERA : 1 - _SHORTEST_ERA]
    dates = np.unique(dates[dates > when.min()][:: len(dates) // _DATES + 1])
    fits = [log_likelihood(when < date) + log_likelihood(when >= date) for date in dates]
    if not fits or max(fits) < log_likelihood(when >= when.min()) + _MOVED:
        return None
    return when >= dates[np.argmax(fits)]


def _steady_practice(records: Records) -> Practice:
    rows = records.rows
    ends = rows.ends
    removed = rows.event[rows.last] == SUSPENSION
    if removed.sum() < FEWEST:
        return Practice(at_random=names_of(removed, records))
    gap = rows.usual_gap() if rows.age[rows.read].any() else 0
    alarms, by_alarm = find_alarms(records, removed)
    by_age = _at_one_age(ends, removed & ~by_alarm, gap)
    others = removed & ~by_age & ~by_alarm
    judged = _judged(records, others)
    if judged.any():
        alarms = alarms or _approximate_alarm(records, judged)
    elif rows.read.any() and rise_with_age(rows, others) and _spread(ends[others]) < _WEAR_OUT:
        by_age |= others
    return Practice(
        alarms=alarms,
        age=float(np.median(ends[by_age])) if by_age.any() else None,
        for_condition=names_of(by_alarm | judged, records),
        by_age=names_of(by_age, records),
        at_random=names_of(others & ~judged & ~by_age, records),
        by_judgement=bool(judged.any()),
    )


def _at_one_age(ends: Array, removed: Flags, gap: float) -> Flags:
    """The removals that crowd at one age, which few units outlive."""
    ages = np.sort(ends[removed])
    widths = np.maximum(_SAME_AGE * ages, np.minimum(gap / 2, 2 * _SAME_AGE * ages))

    def between(low: Array, high: Array) -> Indices:
        return np.searchsorted(ages, high, side="right") - np.searchsorted(ages, low, side="right")

    crowd = between(ages - widths, ages + widths)
    before = between(ages - 5 * widths, ages - widths)
    outliving = len(ends) - np.searchsorted(np.sort(ends), ages + widths, side="right")
    # The span before is twice as long, so at an even pace it would hold two removals in three.
    sudden = (bdtrc(crowd - 1, crowd + before, 1 / 3) < 1e-3) & (crowd > 1.5 * before)
    plausible = (sudden | (crowd >= 0.8 * len(ages))) & (outliving <= crowd / 5) & (crowd >= FEWEST)
    if not plausible.any():
        return np.zeros_like(removed)
    best = np.argmax(crowd * plausible)
    return removed & (np.abs(ends - ages[best]) <= widths[best])


def _judged(records: Records, removed: Flags) -> Flags:
    """Of some removals that no rule explains, those that were more likely for condition than at random."""
    rows = records.rows
    judged = np.zeros_like(removed)
    if removed.sum() < FEWEST or not rows.read.any():
        return judged
    # With two kinds of fault, no one sensor explains a fitter's removals, and random ones pass for judged.
    by_worst = association.association(rows, association.worst_reading(records), removed)
    best = min(association.best_predictor(records, removed), by_worst, key=lambda each: each.p_value)
    signal = best.sign * best.values
    if best.p_value > association.CLEAR:
        if (
            not rise_with_age(rows, removed)
            or _spread(rows.ends[removed]) < _CALENDAR
            and best.p_value > _SUSPICIOUS
        ):
            return judged
        signal = np.where(rows.read, rows.age, np.nan)
    seen, signal = rows.where_read(signal)
    came_out = seen.last & removed[seen.unit]
    sound = (seen.age <= np.quantile(seen.age, 0.4)) & (signal <= np.median(signal))
    at_random = came_out[sound].mean() if sound.any() else 0
    judged[seen.unit[came_out & (_rising_chance(signal, came_out) > 2 * at_random)]] = True
    return judged


def _rising_chance(signal: Array, came_out: Flags) -> Array:
    """The chance of removal at each inspection, if it can only rise with the signal."""
    from scipy.optimize import isotonic_regression  # slow to import

    _, which, counts = np.unique(signal, return_inverse=True, return_counts=True)
    return isotonic_regression(np.bincount(which, came_out) / counts, weights=counts).x[which]


def _approximate_alarm(records: Records, judged: Flags) -> tuple[Alarm, ...]:
    """An alarm on the most telling sensor, where a unit is as likely to come out as to stay.

    Without it, the search for a moved alarm has nothing to start from, and a second opinion has no limit.
    """
    best = association.best_predictor(records, judged)
    if best.p_value > association.CLEAR:
        return ()
    seen, signal = records.rows.where_read(best.sign * best.values)
    likely = _rising_chance(signal, seen.last & judged[seen.unit]) >= 0.5
    if likely.all() or not likely.any():
        return ()
    level = round_between(signal[~likely].max(), signal[likely].min())
    return (alarm_at(records, best.sensor, best.sign, level),)


def rise_with_age(rows: Rows, removed: Flags) -> bool:
    """Whether these removals end most lives, and grow likelier with age as failures would."""
    if removed.sum() < max(FEWEST, 0.7 * np.count_nonzero(rows.ended)):
        return False
    # The total time on test by each removal is uniform, if their rate is constant.
    ends = np.sort(rows.ends)
    on_test = np.cumsum(ends) + ends * np.arange(len(ends))[::-1]
    shares = np.interp(rows.ends[removed], ends, on_test) / max(on_test[-1], 1e-300)
    return bool(shares.mean() - 0.5 > max(0.1, 2.5 / np.sqrt(12 * len(shares))))


def _spread(ages: Array) -> float:
    return float(ages.std() / ages.mean())


def as_failures(records: Records, removed: Flags, life_left: Array | float) -> Records:
    """The records, had each `removed` unit been left running and failed `life_left` later."""
    if not removed.any():
        return records
    rows = records.rows
    ending = rows.last & removed[rows.unit]
    ages = (rows.ends + life_left)[removed]
    failures = replace(rows.alive(rows.unit[ending], ages), event=np.full(len(ages), FAILURE, dtype=np.int8))
    rows = replace(rows, event=np.where(ending, INSPECTION, rows.event))
    rows = Rows.pooled([rows[~ending | rows.read], failures])
    return replace(records, rows=rows[rows.order()])
