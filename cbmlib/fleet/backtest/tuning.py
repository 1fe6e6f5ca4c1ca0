"""The plain rules that a policy must beat, tuned as an expert would: a fixed age, and two alarms.

The cheapest setting on past units lies just short of where one of them failed, on a cliff edge. So each
failure's critical age or level is first blurred by a normal kernel of Silverman's width.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from ..._model_parts.limits import Alarm, sensor_column
from ..._shared.checks import Array
from ..fitting.association import worn_direction
from ..fitting.coding import MOST_GRADES, CodedRecords
from ..rules import AgeRule, AlarmRule, Rule
from .completion import Histories
from .cycle_costs import typical_failure_cost
from .cycles import Cycles, product_limit
from .schedules import Schedule
from .trials import Backtest

_SETTINGS = 300  # tried for each rule
_LATE = 0.85  # the usual slope is measured after this share of a life
_WORK = 2 * 10**6  # settings times units that are priced at once, to bound the memory


def best_plain_rules(training: Backtest, *, with_alarms: bool) -> dict[str, Rule]:
    rules: dict[str, Rule] = {"best age": _best_age(training)}
    if with_alarms:
        rules["best alarm level"], rules["best sloped alarm"] = _best_alarms(training)
    return rules


def _best_age(training: Backtest) -> AgeRule:
    past = training.histories
    critical = past.ends[past.worn_out]
    if not len(critical):
        return AgeRule()
    ages = _settings(critical, past.ends.max() / _SETTINGS, past.ends.max())
    planned = np.broadcast_to(ages[:, None], (len(ages), len(past.ends)))
    rates = _blurred_rates(training, planned, None, ages, bandwidth(past.ends[past.failed]))
    best = float(ages[rates.argmin()])
    # Replacing in the last tenth of the failures saves nothing that could be told from luck.
    late = best > np.quantile(critical, 0.9) and past.failed[past.ends.argmax()]
    return AgeRule() if late else AgeRule(best)


def _best_alarms(training: Backtest) -> tuple[Rule, Rule]:
    """The best flat alarm and the best sloped one. Neither is looser than an alarm that is in use."""
    past = training.histories
    visits = training.calendar
    seen = past[visits.seen]
    never = _blurred_rates(training, visits.planned[None], visits, np.zeros(1), 0)[0]
    rates: dict[Rule, float] = {AgeRule(interval=training.model.interval): never * (1 - 1e-12)}

    def tune(rule: AlarmRule) -> None:
        signal = _Signal(rule, seen)
        levels, width = _levels(signal, past)
        levels = np.unique(np.minimum(levels, _level_in_use(rule, training)))
        if len(levels):
            by_level = _blurred_rates(training, signal.passages(levels), visits, levels, width)
            least = by_level.min()
            tied = levels[by_level <= least * (1 + 1e-12)]
            sign = rule.alarm.sign
            rates[replace(rule, alarm=Alarm.at(rule.alarm.sensor, sign * tied[len(tied) // 2], sign))] = least

    untuned = _untuned_alarms(past, training.model.interval)
    for rule in untuned:
        tune(rule)
    flat = min(rates, key=rates.__getitem__)
    # Only the best sensor and the score of them all are worth extending.
    watched = [best.alarm.sensor for best in flat.alarms]
    for rule in untuned:
        if rule.on_score or len(untuned) == 1 or rule.alarm.sensor in watched:
            own = replace(rule, slope=None)
            signal = _Signal(own, seen)
            late = signal.rows.age > _LATE * past.ends[signal.rows.unit]
            tune(own)
            tune(replace(rule, slope=float(np.median(signal.slopes[late])) if late.any() else 0))
    return flat, min(rates, key=rates.__getitem__)


def _untuned_alarms(past: Histories, interval: float) -> list[AlarmRule]:
    """One on each sensor that shows wear, and one on the model's score if that is another measurement."""
    names = past.sensors if len(past.sensors) > 1 else ["reading"]
    rules = [AlarmRule(Alarm(name, 0), interval, on_score=bool(past.words)) for name in names]
    sensors = past.wear.sensors
    if sensors and (len(sensors.names) > 1 or sensors.fresh or sensors.own_baseline):
        rules.append(AlarmRule(Alarm("score", 0), interval, on_score=True))
    return [
        replace(rule, alarm=Alarm.at(rule.alarm.sensor, 0, sign))
        for rule in rules
        if (sign := worn_direction(past.rows, rule.values(past), past.worn_out))
    ]


class _Signal:
    """What an alarm watches, turned so that it rises with wear. This tries many levels at once."""

    def __init__(self, rule: AlarmRule, seen: CodedRecords) -> None:
        self.units = len(seen.units)
        self.rows, self.worn = seen.rows.where_read(rule.alarm.sign * rule.values(seen))
        self.slopes = rule.slopes(self.rows, self.worn)
        self.interval = rule.interval

    def passages(self, levels: Array) -> Array:
        """The age at which each unit first reaches each of the rising `levels`, a row for each level."""
        reached = np.searchsorted(levels, self.worn + self.slopes * self.interval, side="right")
        never = len(self.worn)
        # Row k first holds each unit's earliest reading that reaches exactly k levels.
        # A running minimum from the top then makes that at least k levels.
        first = np.full((len(levels) + 1, self.units), never)
        np.minimum.at(first, (reached, self.rows.unit), np.arange(never))
        first = np.minimum.accumulate(first[::-1])[::-1][1:]
        short = np.maximum(levels[:, None] - np.append(self.worn, np.inf)[first], 0)
        waits = np.divide(
            short, self.slopes.take(first, mode="clip"), out=np.zeros(short.shape), where=short > 0
        )
        return np.append(self.rows.age, np.inf)[first] + waits

    def peaks(self, ends: Array) -> Array:
        """The highest level that would have had each unit replaced before its end."""
        reach = self.worn + self.slopes * np.minimum(ends[self.rows.unit] - self.rows.age, self.interval)
        peaks = np.full(self.units, -np.inf)
        np.maximum.at(peaks, self.rows.unit, reach)
        return peaks


def _levels(signal: _Signal, past: Histories) -> tuple[Array, float]:
    """Levels to try, and the width of the blur. Grades are not blurred, since no level lies between them."""
    distinct = np.unique(signal.worn)
    if len(distinct) <= MOST_GRADES:
        return distinct, 0
    peaks = signal.peaks(past.ends)
    critical = peaks[past.worn_out & (peaks > -np.inf)]
    if not len(critical):
        return critical, 0
    width = bandwidth(peaks[past.failed & (peaks > -np.inf)])
    if signal.slopes.any():  # if all units fail at one level, the rule must still stop short of it
        width = max(width, 1e-4 * float(np.ptp(distinct)))
    levels = _settings(critical, max(distinct[0], critical.min() - 6 * width), critical.max())
    return np.r_[levels, np.nextafter(levels[-1], np.inf)], width


def _level_in_use(rule: AlarmRule, training: Backtest) -> float:
    """That of a prompt alarm of the practice, on the same sensor and the same side."""
    sensors = training.histories.sensors
    if rule.on_score or rule.slope != 0:
        return np.inf
    watched = sensors[sensor_column(rule.alarm.sensor, sensors)]
    for alarm in training.practice.alarms:
        if alarm.sensor == watched and alarm.sign == rule.alarm.sign and not alarm.delay:
            return alarm.sign * alarm.level
    return np.inf


def _settings(critical: Array, low: float, high: float) -> Array:
    """An even grid, and more where the critical values crowd."""
    crowded = np.quantile(critical, np.linspace(0, 1, _SETTINGS // 3))
    return np.unique(np.r_[np.linspace(low, high, _SETTINGS), crowded[crowded > low]])


def bandwidth(values: Array) -> float:
    """Silverman's rule for the width of a normal kernel."""
    if not len(values):
        return 0
    quartiles = np.ptp(np.quantile(values, [0.25, 0.75])) / 1.34
    return float(1.06 * min(values.std(), quartiles or np.inf) * len(values) ** -0.2)


def _blurred_rates(
    training: Backtest, planned: Array, visits: Schedule | None, settings: Array, width: float
) -> Array:
    """The cost rate of each rising setting, with the share of failures smoothed along them."""
    parts = np.array_split(planned, min(planned.size // _WORK + 1, len(planned)))
    means = [_means(training.cycles(part, visits, roughly=True)) for part in parts]
    time, cost, failed = np.concatenate(means, axis=1)
    if width:
        steps = (settings[1:] + settings[:-1]) / 2
        blurred = failed[0] + ndtr((settings[:, None] - steps) / width) @ np.diff(failed)
        # Blurring may only add failures. At settings where most units fail, it would hide some.
        cost = cost + typical_failure_cost(training.model) * np.maximum(blurred - failed, 0)
    return cost / np.maximum(time, 1e-300)


def _means(cycles: Cycles) -> Array:
    """The mean length, the mean cost and the share of real failures, a row each."""
    share = product_limit(cycles)
    seen_to_fail = cycles.failed & ~cycles.outlived
    return np.array([(share * each).sum(axis=-1) for each in (cycles.time, cycles.cost, seen_to_fail)])
