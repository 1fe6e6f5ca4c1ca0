"""A decision for every unit in service."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._shared import checks
from ..._shared.checks import Array, Flags
from ..._shared.threads import one_thread
from ...errors import data_warnings, warn_data
from ...model import Model
from ...policy import Policy
from ..doubts import Doubt
from ..fitting import diagnostics
from ..fitting.no_failures import saw_no_failure
from ..records import Records
from ..rules.limits import is_inspected
from .in_service import Fleet, believed_fleet
from .notes import more_worn, notes_on
from .prognosis import Prognosis
from .review import review

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["advise"]

_ACTIONS = ("replace_now", "check_records", "replace_after", "continue")  # most urgent first


@one_thread
def advise(
    policy: Policy, records: Records, as_of: Any = None, *, horizon: float | None = None
) -> "pd.DataFrame":
    """What to do with each unit in service, most urgent first.

    Inspections are taken to fall due every L after a unit's last reading, or when a timed policy asks for
    them. Times are in the model's unit. A unit that has passed a failure level is to be replaced now,
    and so is one that has reached the model's ``limits``.

    Args:
        policy: From :func:`solve`.
        records: From :func:`read_records`.
        as_of: When the advice is for, as the records' ``time`` column would give it: a date or a number,
            or a mapping from units to these. Later rows are not used; a date with no time includes that
            day's rows. By default, each unit's last row.
        horizon: A time, the same for all units, for the column ``risk_within``.

    Returns:
        A row for each unit, with these columns.

        - ``unit`` and its ``age``.
        - ``action``: ``replace_now``, ``replace_after``, ``continue``, or ``check_records`` where a doubt
          about the unit's records could change the decision. If most units look wrong at once, all get that.
        - ``delay``: the time until the replacement, and ``next_inspection``: the time until that is due.
          None is planned for a unit to be replaced now, nor by a timed policy for any that it replaces.
          A model from a table of lifetimes plans none at all, and gives every unit its ``delay``.
        - ``due``, for dated records: the date of the replacement, or else of the next inspection. It is in
          UTC if the records have time zones.
        - ``failure_risk``: the probability of failing before the next inspection would fall due (within L,
          if there is no such time), if left running.
        - ``risk_within``, if there is a `horizon`: the probability of failing within it, if left running.
        - ``remaining_life``: the mean time to failure; ``life_low`` and ``life_high`` are its 5% and 95%
          points. They take the model as exact, except that a model from :func:`learn` widens or narrows the
          interval so that it held 90% of the time on unseen units. All three are NaN, as are the risks, if
          the model has seen no failure.
        - ``note``: what to check, why the unit is to be replaced, whether it is beyond the records that the
          model was learnt from, and any reading that was set aside. Doubts also raise a :class:`DataWarning`.
        - ``state_1``, ``state_2``, ...: the probability of each working state.
    """
    return assess(policy, records, as_of, horizon).table.reset_index(drop=True)


@dataclass(frozen=True, eq=False)
class Advice:
    """The table, and what a report needs besides."""

    policy: Policy
    as_of: Any
    horizon: float | None
    fleet: Fleet
    prognosis: Prognosis
    table: "pd.DataFrame"  # its index is each unit's place in the fleet
    # Those from reading the records, and tonight's. `doubts.summaries` words them for the top of a page.
    doubts: tuple[Doubt, ...]
    export_fault: Doubt | None  # why the export is wrong as a whole; every unit is then to be checked

    @property
    def model(self) -> Model:
        return self.policy.model


def assess(policy: Policy, records: Records, as_of: Any, horizon: float | None = None) -> Advice:
    from ..._shared.frames import TextFrame

    checks.kind("policy", policy, Policy)
    if horizon is not None:
        horizon = checks.positive("horizon", horizon)
    model = policy.model
    with data_warnings() as warned:
        fleet, set_aside = believed_fleet(model, records, as_of)
        diagnostics.about_sensors(fleet.observed)
        if saw_no_failure(model):
            warn_data(
                "the model has seen no failure, so it can give no risk. Fit it to records with failures, "
                "or name the level that counts as one with fails_above=... or fails_below=..."
            )

    prognosis = Prognosis(policy, fleet)
    delay, wait = _times_from_now(prognosis)
    reviewed = review(policy, fleet, prognosis.last, set_aside, due=delay == 0, clocked=as_of is None)

    columns = _decisions(prognosis, delay, wait, reviewed.to_check)
    columns["failure_risk"] = prognosis.risk_within(np.nan_to_num(wait, nan=model.interval))
    if horizon is not None:
        columns["risk_within"] = prognosis.risk_within(horizon)
    columns |= prognosis.lives()
    columns["note"] = notes_on(prognosis, columns["action"], reviewed)
    columns |= {f"state_{number}": column for number, column in enumerate(prognosis.beliefs.T, 1)}
    table = by_urgency(TextFrame(columns), "failure_risk", model.interval)
    if fault := reviewed.export_fault:
        table.attrs["export_fault"] = fault.cause
    doubts = (*records.doubts, *map(Doubt, warned), *reviewed.found)
    return Advice(policy, as_of, horizon, fleet, prognosis, table, doubts, fault)


def by_urgency(table: "pd.DataFrame", risk: str, interval: float) -> "pd.DataFrame":
    """By action, delay and a column of risks. Rounded first, so that rounding errors cannot decide."""
    ranks = np.argmax([table["action"] == action for action in _ACTIONS], axis=0)
    delays = table["delay"].fillna(0) / interval
    return table.iloc[np.lexsort((-table[risk].round(12), delays.round(9), ranks))]


def _times_from_now(prognosis: Prognosis) -> tuple[Array, Array]:
    """Until each unit's replacement, infinite if none is set; and until its next inspection, or NaN."""
    model = prognosis.model
    fleet = prognosis.fleet
    plan = prognosis.plan
    delay = np.where(fleet.past_level, 0, np.maximum(plan.removal - fleet.ages, 0))
    wait = prognosis.inspected.age + plan.wait - fleet.ages
    if is_inspected(model):  # a removal that falls after the next inspection can wait to be decided then
        delay[delay > wait] = np.inf
    wait[(model.timed & (delay < np.inf)) | (not is_inspected(model))] = np.nan
    return delay, wait


def _decisions(prognosis: Prognosis, delay: Array, wait: Array, doubtful: Flags) -> dict[str, Any]:
    model = prognosis.model
    fleet = prognosis.fleet
    if prognosis.blind:  # the chain would call anything healthy
        doubtful = doubtful | (more_worn(model, fleet) & (delay == np.inf))
    soon = delay < (np.inf if is_inspected(model) else model.interval)
    action = np.select(
        [doubtful, delay == 0, soon], ["check_records", "replace_now", "replace_after"], "continue"
    )
    delay = np.where(doubtful | (delay == np.inf), np.nan, delay)
    columns = {
        "unit": fleet.observed.lives.machine[fleet.units],
        "age": fleet.ages,
        "action": action.astype(object),
        "delay": delay,
        "next_inspection": np.where(action == "replace_now", np.nan, wait),
    }
    if fleet.dated:
        until = np.where(np.isnan(delay), wait, delay)
        columns["due"] = fleet.dates_after(np.nan_to_num(until))
        columns["due"][np.isnan(until) & (action == "continue")] = "NaT"
    return columns
