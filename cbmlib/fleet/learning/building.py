"""How `learn` turns a kind of chain into a model that is safe under the current practice."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..._model_parts.limits import Alarm, Limits, Norm, sensor_column
from ..._shared import checks
from ..._shared.checks import Array
from ...errors import InputError
from ...model import Costs, Model
from ...policy import Policy, with_model
from ..fitting.association import worn_direction
from ..fitting.candidates import Candidate
from ..fitting.experience import experience_of
from ..practice.removals import Practice, among, as_failures
from ..records import Records

_MARGIN = 0.1  # a maintained fleet's units stop short of failure, so a little more wear is no cause to act


@dataclass(frozen=True, eq=False)
class Builder:
    """All that makes a model, except its kind of chain and the units that it is fitted to."""

    costs: Costs
    interval: float
    intervals: ArrayLike | None
    practice: Practice
    limits: Limits
    pf_interval: float  # from potential to real failure: the life that a unit removed for condition had left
    norms: tuple[Norm, ...]

    def cautious(self, records: Records, more_life: Array | float = 0) -> Records:
        """The records, as if each removal for condition had only just prevented a failure."""
        return as_failures(records, among(self.practice.for_condition, records), self.pf_interval + more_life)

    def model(self, kind: Candidate, records: Records, more_life: Array | float = 0) -> Model:
        wear = kind(self.cautious(records, more_life)).replace(record_options=records.options)
        experience = experience_of(records, removals_as_failures=bool(self.practice.for_condition))
        experience = replace(experience, norms=self.norms)
        return Model(
            wear, self.costs, self.interval, self.intervals, limits=self.limits, experience=experience
        )


def limits_under(practice: Practice, own: tuple[Alarm, ...]) -> Limits:
    """A candidate may act before the practice would, or the user's `own` alarms, and never after."""
    return Limits(
        alarms=own or tuple(replace(alarm, delay=0) for alarm in practice.alarms),
        age=practice.age,
        beyond_records=_MARGIN if practice.preventive else 0,
    )


def with_limits(policy: Policy, limits: Limits) -> Policy:
    return with_model(policy, policy.model.replace(limits=limits))


def without_age(policy: Policy) -> Policy:
    return with_limits(policy, replace(policy.model.limits or Limits(), age=None))


def own_alarms(limit: float | Mapping[str, float], records: Records, practice: Practice) -> tuple[Alarm, ...]:
    """The practice's alarms, with the levels that the user gave."""
    if records.words:
        raise InputError("limit needs numbers, but the readings are words; edit the model's limits instead")
    alarms = {alarm.sensor: alarm for alarm in practice.alarms}
    if not isinstance(limit, Mapping):
        watched = list(alarms) or list(records.sensors)
        if len(watched) > 1:
            raise InputError(
                f"there are several sensors, so limit must say which, as in { ({watched[0]: limit}) }"
            )
        limit = {watched[0]: limit}
    for name, level in limit.items():
        column = sensor_column(name, records.sensors)
        sensor = records.sensors[column]
        level = checks.number(f"limit for {sensor!r}", level, signed=True)
        sign = alarms[sensor].sign if sensor in alarms else _worn_side(records, column, level)
        alarms[sensor] = Alarm.at(sensor, level, sign)
    return tuple(alarms.values())


def _worn_side(records: Records, column: int, level: float) -> int:
    """1 if the worn units are those above a level, and -1 if they are below it."""
    rows = records.rows
    values = rows.values[:, column]
    if np.isnan(values).all():
        raise InputError(f"limit is for {records.sensors[column]!r}, which has no readings")
    from_usual = 1 if level > np.nanmedian(values) else -1
    return worn_direction(rows, values) or from_usual


def loosens(alarms: tuple[Alarm, ...], practice: Practice) -> Alarm | None:
    """One of these alarms that lets units run further than the practice's on the same sensor."""
    today = {alarm.sensor: alarm.level for alarm in practice.alarms}
    for alarm in alarms:
        if alarm.sensor in today and alarm.sign * (alarm.level - today[alarm.sensor]) > 0:
            return alarm
    return None
