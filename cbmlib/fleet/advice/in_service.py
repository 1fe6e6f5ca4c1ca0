"""Which units are in service at a given time, how old they are, and what was known of them by then."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._shared.checks import Array, Flags, Indices
from ...errors import InputError
from ...model import Model
from ..doubts import Doubt, norms_in, set_aside
from ..fitting.coding import CodedRecords
from ..records import Records
from ..records.levels import past_levels
from ..rules.monotone import encode_within_experience, without


@dataclass(frozen=True, eq=False)
class Fleet:
    observed: CodedRecords  # the rows so far
    units: Indices
    ages: Array
    past_level: Flags  # failed by its reading, and not yet taken out
    ended: Indices  # the lives that have ended, with no later one under the same name

    @property
    def dated(self) -> bool:
        return self.observed.clock.dated

    @property
    def seconds(self) -> float:
        """In one unit of the model's time, for dated records."""
        return self.observed.clock.seconds / self.observed.clock.factor

    def dates_after(self, times: Array | float) -> Any:
        """For each unit, the date that is so long from now."""
        return self.observed.clock[self.units].dates(self.ages + times)

    def time_in(self, spans: Any) -> Array:
        """Differences between dates, in the model's time."""
        return spans / np.timedelta64(1, "s") / self.seconds

    def at_level(self) -> Flags:
        """The units that have failed by a reading among these rows."""
        failed = self.observed.rows.found_failed | past_levels(self.observed).any(axis=1)
        return self.past_level & self.having(failed)

    def having(self, rows: Flags) -> Flags:
        """The units that have any of these rows."""
        return np.isin(self.units, self.observed.rows.unit[rows])


def believed_fleet(model: Model, records: Records, as_of: Any) -> tuple[Fleet, list[Doubt]]:
    """The units in service, less the readings that later ones contradict. Each of those gets a doubt."""
    fleet = in_service(encode_within_experience(model, records), as_of)
    failed = fleet.past_level
    uncut = fleet.observed.uncut
    if uncut and failed.any() and norms_in(model):  # what passed the failure level may have been a spike
        fleet = replace(in_service(encode_within_experience(model, uncut), as_of), past_level=failed)
    contradicted, doubts = set_aside(model, fleet.observed)
    if doubts:
        fleet = replace(fleet, observed=without(model, fleet.observed, contradicted < np.inf))
    return replace(fleet, past_level=fleet.at_level()), doubts


def in_service(observed: CodedRecords, as_of: Any) -> Fleet:
    rows = observed.rows
    lives = observed.lives
    ages, cutoff = _ages_at(observed, as_of)
    serving = cutoff >= 0
    if not serving.any():
        raise InputError("as_of is before any unit was installed")

    known = rows.age <= cutoff[rows.unit]
    ages = np.maximum(ages, 0)
    np.maximum.at(ages, rows.unit[known], rows.age[known])

    has_successor = serving[1:] & (lives.machine[1:] == lives.machine[:-1])
    serving[:-1] &= ~has_successor
    ended = serving & (lives.removed <= cutoff)
    serving &= ~ended
    units = np.flatnonzero(serving)
    past_level = np.isin(units, rows.unit[known & rows.found_failed])
    return Fleet(observed[known & serving[rows.unit]], units, ages[units], past_level, np.flatnonzero(ended))


def _ages_at(records: Records, as_of: Any) -> Array:
    """Each unit's age at `as_of`, and the greatest age whose rows count; negative before installation."""
    removed = records.lives.removed
    ages = np.tile(np.where(removed < np.inf, removed, records.rows.ends), (2, 1))
    if isinstance(as_of, Mapping):
        lives = _lives_by_name(records)
        for name, when in as_of.items():
            if str(name) not in lives:
                raise InputError(f"as_of names unit {name!r}, which is not in the records")
            named = np.array(lives[str(name)])
            ages[:, named] = records.clock[named].ages_at("as_of", when)
    elif as_of is not None:
        ages[:] = records.clock.ages_at("as_of", as_of)
    return ages


def _lives_by_name(records: Records) -> dict[str, list[int]]:
    """A machine's name stands for all its lives, and a life's own name for that one."""
    lives = defaultdict(list)
    for at, (name, machine) in enumerate(zip(records.units, records.lives.machine, strict=True)):
        lives[machine].append(at)
        lives.setdefault(name, [at])
    return lives
