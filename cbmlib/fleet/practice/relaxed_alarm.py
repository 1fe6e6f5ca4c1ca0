"""How far a known failure level lets a cautious alarm be moved beyond the records."""

import numpy as np

from ..._model_parts.limits import Alarm
from ..._shared.checks import Array
from ..records import Records
from ..records.histories import Rows
from .alarms import round_between

_FURTHEST = 2 / 3  # of the way from the practice's level to the failure level
_STEEPER = 0.25  # is added to the power of the wear with which that rise grows
_FEWEST_STEPS = 20


def relaxed_alarm(records: Records, interval: float, failure_ratio: float) -> Alarm | None:
    """An alarm beyond where units come out now, from which no unit should reach the failure level unseen.

    The greatest rise in an interval is extended as a power of the wear, a little steeper than the one seen.
    The alarm leaves room for that rise. It leaves more if `failure_ratio`, the extra cost of a failure over
    that of a replacement, is high: half as much again at 200.
    """
    levels = [
        (column, sign, level)
        for sign, given in ((1, records.fails_above), (-1, records.fails_below))
        for column, level in enumerate(given or ())
        if level is not None
    ]
    if len(levels) != 1:
        return None
    [(column, sign, level)] = levels
    rows, worn = records.rows.where_read(sign * records.rows.values[:, column])
    if np.count_nonzero(~rows.last) < _FEWEST_STEPS:
        return None
    new = np.median(worn[rows.first])
    wear = worn - new
    failure = sign * level - new
    today = np.median(wear[rows.last])
    trials = np.linspace(today, today + _FURTHEST * (failure - today), 41)
    safety = 1 + 0.3 * np.log10(max(failure_ratio / 4, 1))
    safe = trials[trials + safety * _greatest_rise(rows, wear, trials, interval) < failure]
    if today <= 0 or len(safe) < 3:
        return None
    chosen = sign * round_between(new + safe[-2], new + safe[-1])
    return Alarm.at(records.sensors[column], chosen, sign)


def _greatest_rise(rows: Rows, wear: Array, levels: Array, interval: float) -> Array:
    follows = ~rows.first & (rows.gaps > 0)
    before = np.roll(wear, 1)[follows]
    after = wear[follows]
    rises = (after - before) * np.maximum(interval / rows.gaps[follows], 1)
    midway = (after + before) / 2
    late = midway > levels[0] / 2
    early = (midway > levels[0] / 8) & ~late
    if not late.any() or not early.any() or min(rises[early].mean(), rises[late].mean(), levels[0]) <= 0:
        return np.full(len(levels), np.inf)
    speeding_up = rises[late].mean() / rises[early].mean()
    late_wear = midway[late].mean()
    power = np.log(speeding_up) / np.log(late_wear / midway[early].mean())
    return rises[late].max() * np.maximum(levels / late_wear, 1) ** (max(power, 0) + _STEEPER)


def time_to_alarm(records: Records, alarm: Alarm) -> Array:
    """For each unit, from its last reading to an alarm, at the pace of the last third of its life."""
    rows, values = records.rows.where_read(records.column(alarm.sensor))
    times = np.zeros(len(records.units))
    ends = rows.ends
    start = rows.last_of(rows.first | (rows.age < 2 / 3 * ends[rows.history]))
    with np.errstate(divide="ignore", invalid="ignore"):
        pace = (values[rows.last] - values[start]) / (ends - rows.age[start])
        needed = (alarm.level - values[rows.last]) / pace
    times[rows.unit[rows.last]] = np.nan_to_num(needed).clip(0, ends)
    return times
