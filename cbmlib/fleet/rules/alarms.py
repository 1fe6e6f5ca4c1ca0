"""The rule that replaces a unit once a reading has reached a level."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..._model_parts.limits import Alarm, sensor_column
from ..._shared.checks import Array
from ..fitting import scores
from ..fitting.coding import CodedRecords
from ..practice.removals import is_past
from ..records.histories import Rows
from .rule import Condition, Plan, Rule


@dataclass(frozen=True)
class AlarmRule(Rule):
    """A flat alarm is raised at a reading. A sloped one extends each reading until the next inspection."""

    alarm: Alarm
    interval: float = np.inf  # between inspections; by default it leaves those to another rule
    slope: float | None = 0.0  # of wear per unit of time; None for each unit's own, over two readings
    on_score: bool = False  # it watches `score_of` the rows, and not a sensor

    @property
    def alarms(self) -> tuple["AlarmRule"]:
        return (self,)

    def plan(self, condition: Condition) -> Plan:
        return Plan(condition.raised_at[self] + self.alarm.delay, np.full_like(condition.age, self.interval))

    def values(self, coded: CodedRecords) -> Array:
        if self.on_score:
            return score_of(coded)
        return coded.column(self.alarm.sensor)

    def slopes(self, rows: Rows, worn: Array) -> Array:
        """The rise in wear that it expects after each reading, per unit of time."""
        slopes = np.full(len(worn), self.slope or 0.0)
        if self.slope is None:
            read = np.flatnonzero(~np.isnan(worn))
            seen = rows[read]
            follows = ~seen.first & (seen.gaps > 0)
            slopes[read[follows]] = np.diff(worn[read], prepend=0)[follows] / seen.gaps[follows]
        return slopes.clip(0)

    def raised_by(self, coded: CodedRecords) -> Array:
        """The age at which each row raises the alarm; infinite if it does not."""
        values = self.values(coded)
        waits = np.where(is_past(self.alarm, values, coded), 0, np.inf)
        if self.slope != 0:
            short = self.alarm.sign * (self.alarm.level - values)
            slopes = self.slopes(coded.rows, self.alarm.sign * values)
            np.divide(short, slopes, out=waits, where=(short > 0) & (short <= slopes * self.interval))
        return coded.rows.age + waits

    def __str__(self) -> str:
        level = f"{self.alarm.sensor} {'≥' if self.alarm.sign > 0 else '≤'} {self.alarm.level:.6g}"
        if self.slope is None:
            return f"{level} on its own slope"
        return f"{level} on the usual slope" if self.slope else level


def raised_ages(
    alarms: Iterable[AlarmRule], coded: CodedRecords, set_aside: Array | None = None
) -> dict[AlarmRule, Array]:
    """When these rows first raise each alarm, for every unit of their records.

    `set_aside` holds the age from which each reading is no longer believed. An alarm lapses if that comes
    before its delay is over.
    """
    ages = {}
    for rule in alarms:
        raised = rule.raised_by(coded)
        if set_aside is not None and rule.alarm.delay:
            believed_until = set_aside[:, sensor_column(rule.alarm.sensor, coded.sensors)]
            raised[raised + rule.alarm.delay > believed_until] = np.inf
        ages[rule] = replace(coded.rows, age=raised).first_ages(len(coded.units))
    return ages


def score_of(coded: CodedRecords) -> Array:
    """The model's one measurement, or a word's place among its readings.

    A forecast is a model in itself, so an alarm gets the score that the forecast starts from.
    """
    if coded.words:
        return np.where(coded.symbols >= 0, coded.symbols + 1, np.nan)
    sensors = coded.wear.sensors
    if sensors and sensors.forecast:
        return scores.plain_measurements(sensors, coded)
    return coded.measured
