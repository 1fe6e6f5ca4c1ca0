"""A decision for every unit in service."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._model_parts.evidence import LIFE_TAIL
from .._shared import checks
from .._shared.checks import Array, Flags, Indices
from .._shared.drift import Drift
from .._shared.threads import one_thread
from ..errors import InputError, warn_data
from ..fitting import diagnostics, scores
from ..fitting.coding import UNKNOWN, CodedRecords
from ..model import Model
from ..policy import Policy
from ..records import Records
from . import monotone, safeguards

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["advise"]

_ACTIONS = ("replace_now", "check_records", "replace_after", "continue")  # most urgent first
_NOW, _CHECK, _LATER, _CONTINUE = range(4)
_ROUNDING = 1e-9  # of an interval
_PATIENCE = 32  # missed inspections that a timed policy is followed through; then it decides afresh
_ANCIENT = 20  # mean lives; even an exponential life lasts this long only twice in a billion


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
        - ``action``: ``replace_now``, ``replace_after``, ``continue``, or ``check_records`` where a reading
          is impossible under the model. The numbers then leave that reading out.
        - ``delay``: the time until the replacement, and ``next_inspection``: the time until that is due.
          A timed policy plans none for a unit that it replaces. A model from a table of lifetimes plans none
          at all, and gives every unit its ``delay``.
        - ``due``, for dated records: the date of the replacement, or else of the next inspection. It is in
          UTC if the records have time zones.
        - ``failure_risk``: the probability of failing before the next inspection (within L, if none is
          planned), if left running.
        - ``risk_within``, if there is a `horizon`: the probability of failing within it, if left running.
        - ``remaining_life``: the mean time to failure; ``life_low`` and ``life_high`` are its 5% and 95%
          points. They take the model as exact, except that a model from :func:`learn` widens or narrows the
          interval so that it held 90% of the time on unseen units. All three are NaN, as are the risks, if
          the model has seen no failure.
        - ``note``: a limit that the unit has reached, whether it is beyond the records that the model was
          learnt from, and anything odd about its own.
        - ``state_1``, ``state_2``, ...: the probability of each working state.
    """
    return assess(policy, records, as_of, horizon).table


@dataclass(frozen=True, eq=False)
class Advice:
    """The table, with what a report needs besides: its rows' units, and their readings so far."""

    policy: Policy
    table: "pd.DataFrame"
    units: Indices
    observed: CodedRecords
    horizon: float | None

    @property
    def model(self) -> Model:
        return self.policy.model


def assess(policy: Policy, records: Records, as_of: Any, horizon: float | None = None) -> Advice:
    from .._shared.frames import TextFrame

    checks.kind("policy", policy, Policy)
    if horizon is not None:
        horizon = checks.positive("horizon", horizon)
    observed = monotone.encode_within_experience(policy.model, records)
    fleet = _in_service(observed, as_of)
    diagnostics.about_sensors(fleet.observed)
    present = _filter_to_now(fleet, policy)
    action, delay = _decide(present)
    table = _decisions(present, action, delay) | _outlook(present, horizon) | {"note": present.notes}
    table |= {f"state_{i}": column for i, column in enumerate(present.beliefs.T, 1)}
    risk = table["failure_risk"].round(12)  # so that rounding errors cannot decide the order
    order = np.lexsort((-risk, np.nan_to_num(delay / policy.model.interval).round(9), action))
    frame = TextFrame({name: column[order] for name, column in table.items()})
    return Advice(policy, frame, fleet.units[order], fleet.observed, horizon)


@dataclass(frozen=True)
class _Fleet:
    """The units in service, their ages now, and their rows so far."""

    observed: CodedRecords
    units: Indices
    now: Array
    past_level: Flags  # failed by its reading, and not yet taken out


@dataclass(frozen=True)
class _Plan:
    """What the policy decided at each unit's `epoch`: its last inspection, made or missed."""

    epoch: Array
    beliefs: Array
    delay: Array
    wait: Array  # until the next inspection; NaN if a timed policy plans none


@dataclass(frozen=True)
class _Present:
    fleet: _Fleet
    plan: _Plan
    beliefs: Array
    model: Model
    notes: NDArray[np.object_]
    impossible: Flags


def _in_service(observed: CodedRecords, as_of: Any) -> _Fleet:
    rows, lives = observed.rows, observed.records.lives
    now, cutoff = _ages_at(observed.records, as_of) * observed.time_factor
    serving, now = cutoff >= 0, np.maximum(now, 0)
    if not serving.any():
        raise InputError("as_of is before any unit was installed")
    known = rows.age <= cutoff[rows.unit]
    np.maximum.at(now, rows.unit[known], rows.age[known])
    serving[:-1] &= ~(serving[1:] & (lives.machine[1:] == lives.machine[:-1]))  # its successor is in place
    serving &= lives.removed * observed.time_factor > cutoff
    past_level = np.isin(np.arange(len(now)), rows.unit[known & rows.found_failed])
    return _Fleet(
        observed[known & serving[rows.unit]], np.flatnonzero(serving), now[serving], past_level[serving]
    )


def _ages_at(records: Records, as_of: Any) -> Array:
    """Each unit's age at `as_of`, and the greatest age whose rows count; negative before installation."""
    ends, removed = records.rows.age[records.rows.last], records.lives.removed
    ages = np.tile(np.where(removed < np.inf, removed, ends), (2, 1))
    if isinstance(as_of, Mapping):
        lives = defaultdict(list)
        for at, (name, machine) in enumerate(zip(records.units, records.lives.machine, strict=True)):
            lives[machine].append(at)
            lives.setdefault(name, [at])
        for name, when in as_of.items():
            if str(name) not in lives:
                raise InputError(f"as_of names unit {name!r}, which is not in the records")
            ages[:, lives[str(name)]] = records.clock[np.array(lives[str(name)])].ages_at("as_of", when)
    elif as_of is not None:
        ages[:] = records.clock.ages_at("as_of", as_of)
    return ages


def _filter_to_now(fleet: _Fleet, policy: Policy) -> _Present:
    seen, wear = fleet.observed, fleet.observed.wear
    unheard_of = (seen.symbols == UNKNOWN) & (seen.records.words is not None)
    read = np.flatnonzero(~np.isnan(seen.measured))
    latest = np.zeros(len(seen.symbols), dtype=bool)
    latest[read[np.diff(seen.rows.unit[read], append=-1) != 0]] = True
    at = np.searchsorted(fleet.units, seen.rows.unit[latest])
    beliefs, last_read = np.tile(wear.initial, (len(fleet.units), 1)), np.zeros(len(fleet.units))
    last_read[at] = seen.rows.age[latest]
    beliefs[at], logs = seen.ignoring(unheard_of).filter(latest, monotone.credit_for(policy.model))
    margin = policy.model.limits and policy.model.limits.beyond_records
    beyond = safeguards.more_worn(policy.model, seen, margin or 0)[fleet.units]
    beliefs = monotone.at_least_worn(policy.model, beliefs, beyond)
    drift = Drift(wear.working)
    plan = _plan(policy, drift, beliefs, last_read, fleet)
    faults = {
        "is far outside the model's readings, and counts as the nearest": _far_out(seen),
        "has a wild value, which was not taken as it stands": _wild(seen),
        "is not among the model's words, and was left out": unheard_of,
        "is impossible under the model, and was left out": ~np.isfinite(logs),
    }
    notes = _notes(fleet, plan.epoch > last_read, faults, policy.model)
    impossible = np.isin(fleet.units, seen.rows.unit[~np.isfinite(logs)])
    beliefs = drift.carry(plan.beliefs, fleet.now - plan.epoch)[0]
    return _Present(fleet, plan, beliefs, policy.model, notes, impossible)


def _inspected(model: Model) -> bool:
    return model.experience is None or model.experience.inspected


def _plan(policy: Policy, drift: Drift, beliefs: Array, last_read: Array, fleet: _Fleet) -> _Plan:
    """What the chain says, overridden by the model's limits."""
    model = policy.model
    alone = model.limits is not None and model.limits.alone
    if model.timed and not alone:
        plan = _timed_plan(policy, drift, beliefs, last_read, fleet.now)
    else:
        plan = _regular_plan(policy, drift, beliefs, last_read, fleet.now)
    by_chain = np.full(len(last_read), np.inf) if alone else plan.delay
    by_limit = np.maximum(safeguards.latest_ages(model, fleet.observed)[fleet.units] - plan.epoch, 0)
    if not _inspected(model):
        return replace(plan, delay=np.minimum(by_chain, by_limit), wait=np.full(len(last_read), np.nan))
    # A limit that falls after the next inspection can wait to be decided then.
    delay = np.minimum(by_chain, np.where(by_limit > plan.wait, np.inf, by_limit))
    return replace(plan, delay=delay, wait=np.where(model.timed & (delay < np.inf), np.nan, plan.wait))


def _regular_plan(policy: Policy, drift: Drift, beliefs: Array, last_read: Array, now: Array) -> _Plan:
    """The policy decides at inspections. A missed one counts as an inspection with no reading."""
    interval = policy.model.interval
    epoch = np.minimum(last_read + np.floor((now - last_read) / interval + _ROUNDING) * interval, now)
    beliefs = drift.carry(beliefs, epoch - last_read)[0]
    return _Plan(epoch, beliefs, policy.delays(beliefs), np.full(len(now), interval))


def _timed_plan(policy: Policy, drift: Drift, beliefs: Array, last_read: Array, now: Array) -> _Plan:
    """Follow the policy through the inspections that it asked for and did not get."""
    plan, misses = _Plan(last_read.copy(), beliefs, *policy.schedule(beliefs)), 0
    while len(late := np.flatnonzero(plan.epoch + plan.wait * (1 - _ROUNDING) <= now)):
        misses += 1
        epoch = np.minimum(plan.epoch[late] + plan.wait[late], now[late]) if misses < _PATIENCE else now[late]
        plan.beliefs[late] = drift.carry(plan.beliefs[late], epoch - plan.epoch[late])[0]
        plan.epoch[late] = epoch
        plan.delay[late], plan.wait[late] = policy.schedule(plan.beliefs[late])
    return plan


def _notes(fleet: _Fleet, missed: Flags, faults: Mapping[str, Flags], model: Model) -> NDArray[np.object_]:
    """The gravest oddity of each unit. Those that put the advice in doubt also raise a warning."""
    seen = fleet.observed
    notes = np.where(missed & _inspected(model), "an inspection is due or was missed", "").astype(object)
    ancient = fleet.now > _ANCIENT * seen.wear.mean_lives.max()
    notes[ancient] = "far older than the model expects; check the time unit"
    for fault, odd in faults.items():
        firsts = np.flatnonzero(odd)[np.unique(seen.rows.unit[odd], return_index=True)[1]]
        said = [seen.about(row, fault) for row in firsts]
        notes[np.searchsorted(fleet.units, seen.rows.unit[firsts])] = said
        if said:
            warn_data(f"{said[0]}; see the note column ({odd.sum()} such row(s) in all)")
    remarks = safeguards.remarks(model, seen, fleet.units, fleet.now)
    if diagnostics.saw_no_failure(seen.wear, model.interval):
        remarks["the model has seen no failure"] = np.ones(len(notes), dtype=bool)
        warn_data(
            "the model has seen no failure, so it can give no risk. Fit it to records with failures, "
            "or name the level that counts as one with fails_above=... or fails_below=..."
        )
    for remark, which in reversed(remarks.items()):
        notes[which] = [f"{remark}; {note}" if note else remark for note in notes[which]]
    notes[fleet.past_level] = "already past the failure level"
    return notes


def _decide(present: _Present) -> tuple[Indices, Array]:
    """Each unit's action, and the time from now to its replacement, if one is planned."""
    fleet = present.fleet
    model = present.model
    delay = np.maximum(present.plan.delay - (fleet.now - present.plan.epoch), 0)
    delay[fleet.past_level] = 0
    forced = fleet.past_level | (safeguards.latest_ages(model, fleet.observed)[fleet.units] <= fleet.now)
    doubtful = present.impossible & ~forced
    if diagnostics.saw_no_failure(
        model.deterioration, model.interval
    ):  # the chain would call anything healthy
        doubtful |= safeguards.more_worn(model, fleet.observed)[fleet.units] & (delay == np.inf)
    soon = delay < (np.inf if _inspected(model) else model.interval)
    action = np.select([doubtful, delay == 0, soon], [_CHECK, _NOW, _LATER], _CONTINUE)
    return action, np.where(doubtful | (delay == np.inf), np.nan, delay)


def _decisions(present: _Present, action: Indices, delay: Array) -> dict[str, Any]:
    fleet = present.fleet
    records = fleet.observed.records
    wait = present.plan.epoch + present.plan.wait - fleet.now
    table: dict[str, Any] = {
        "unit": records.lives.machine[fleet.units],
        "age": fleet.now,
        "action": np.array(_ACTIONS, dtype=object)[action],
        "delay": delay,
        "next_inspection": wait,
    }
    if records.clock.dated:
        until = np.where(np.isnan(delay), wait, delay)
        due = records.clock[fleet.units].dates(
            (fleet.now + np.nan_to_num(until)) / fleet.observed.time_factor
        )
        table["due"] = np.where(np.isnan(until) & (action == _CONTINUE), np.datetime64("NaT"), due)
    return table


def _outlook(present: _Present, horizon: float | None) -> dict[str, Array]:
    """Risks and remaining lives."""
    model = present.model
    wear = model.deterioration
    beliefs = present.beliefs
    drift = Drift(wear.working)
    wait = present.plan.epoch + present.plan.wait - present.fleet.now
    spans = {"failure_risk": np.nan_to_num(wait, nan=model.interval)}
    if horizon is not None:
        spans["risk_within"] = np.full(len(wait), horizon)
    table = {name: -np.expm1(np.minimum(drift.carry(beliefs, span)[1], 0)) for name, span in spans.items()}
    table["remaining_life"] = beliefs @ wear.mean_lives
    tail = model.evidence.life_tail if model.evidence else LIFE_TAIL
    for name, share in ("life_low", tail), ("life_high", 1 - tail):
        longest = wear.mean_lives.max() / (1 - share)  # Markov's inequality
        table[name] = drift.time_until(beliefs, np.log1p(-share), longest)
    blind = diagnostics.saw_no_failure(wear, model.interval)
    for name, column in table.items():
        failed = 1 if name in spans else 0
        table[name] = np.where(present.fleet.past_level, failed, np.nan if blind else column + 0)
    return table


def _far_out(observed: CodedRecords) -> Flags:
    """Values that lie further from all the edges than the edges do from each other, such as a code 999."""
    edges, values = observed.wear.reading_edges, observed.measured
    sensors = observed.wear.sensors
    if observed.records.words or edges is None or len(edges) < 2 or (sensors and sensors.forecast):
        return np.zeros(len(values), dtype=bool)
    far = (values < 2 * edges[0] - edges[-1]) | (values > 2 * edges[-1] - edges[0])
    return far & ~observed.rows.beyond.any(axis=1)


def _wild(observed: CodedRecords) -> Flags:
    """Rows in which a sensor that the score uses is far outside all that it was learnt from."""
    sensors, rows = observed.wear.sensors, observed.rows
    if not sensors or not sensors.score:
        return np.zeros(len(rows.age), dtype=bool)
    values, low, high = (
        scores.prepared(sensors, rows, observed.entry),
        np.array(sensors.score.low),
        np.array(sensors.score.high),
    )
    return np.asarray((((values < low) | (values > high)) & (low < high)).any(axis=1))
