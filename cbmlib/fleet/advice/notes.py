"""The note beside each unit's advice."""

from typing import Any

import numpy as np

from ..._model_parts.limits import Limits
from ..._shared.checks import Flags
from ...model import Model
from .. import wording
from ..fitting.association import worn_direction_of_chain
from ..rules import AlarmRule, raised_ages
from ..rules.limits import is_inspected
from ..rules.monotone import beyond_records
from .conditions import LastReadings
from .in_service import Fleet
from .prognosis import Prognosis
from .review import Review

_ANCIENT = 20  # mean lives; even an exponential life lasts this long only twice in a billion
_CALLED_FOR = "Its earlier records already called for a replacement."
_EXPORT = "The export looks wrong as a whole."
_UNEXPLAINED = 0.01  # the chance of so worn a reading, by a belief that has already taken it in


def notes_on(prognosis: Prognosis, action: Any, review: Review) -> Any:
    """What must be checked comes first; then why a unit comes out, and any other remarks and doubts."""
    model = prognosis.model
    within = wording.duration(model.interval, model.deterioration.time_unit)
    reason = f"running on would cost more than replacing: its risk of failing within {within} is "
    risks = prognosis.risk_within(model.interval)
    before_limits = prognosis.plan.removal < prognosis.last.by_limits
    by_chain = before_limits & np.isin(action, ["replace_now", "replace_after"])
    remarks = _remarks(prognosis, action)
    notes = np.empty(len(action), dtype=object)
    for at, doubts in enumerate(review.by_unit):
        said = [reason + wording.chance(risks[at])] if by_chain[at] else []
        said += [remark for remark, which in remarks.items() if which[at]]
        remark = "already past the failure level" if prognosis.fleet.past_level[at] else "; ".join(said)
        before = [_CALLED_FOR] if review.called_for[at] else []
        before += [_EXPORT] if review.export_fault else []
        before += [doubt.cause for doubt in doubts if doubt.check]
        after = [doubt.cause for doubt in doubts if not doubt.check]
        if remark and (before or after):
            remark = f"{remark[0].upper() if before else remark[0]}{remark[1:]}."
        notes[at] = " ".join(filter(None, [*before, remark, *after]))
    return notes


def _remarks(prognosis: Prognosis, action: Any) -> dict[str, Flags]:
    """Gravest first. Each comes with the units that it is true of."""
    model = prognosis.model
    ages = prognosis.fleet.ages
    limits = model.limits or Limits()
    out_by_age = prognosis.plan.removal == limits.age
    said = {"nearly at its replacement age": out_by_age & (action == "replace_after")}
    for alarm in limits.alarms:
        said[f"at its limit: {alarm}"] = prognosis.last.condition.raised_at[AlarmRule(alarm)] < np.inf
    said["at its replacement age"] = ages >= (limits.age or np.inf)
    worn = more_worn(model, prognosis.fleet)
    older = ages > (model.experience.oldest if model.experience else np.inf) * (1 + 1e-9)
    longest = _ANCIENT * model.deterioration.mean_lives.max()
    return said | {
        "beyond the records: more worn and older than any unit before it": worn & older,
        "beyond the records: more worn than any unit before it": worn & ~older,
        "beyond the records: older than any unit before it": older & ~worn,
        "far older than the model expects; check the time unit": ages > longest,
        "the model has seen no failure": np.full(len(ages), prognosis.blind),
        "a sudden change for the worse, which the risk does not reflect; inspect it again": (
            _too_sudden(model, prognosis.last) & (action != "replace_now")
        ),
        "an inspection is due or was missed": prognosis.missed & is_inspected(model),
    }


def more_worn(model: Model, fleet: Fleet) -> Any:
    """The units that have read worse than any in the model's records. Just False if it holds none."""
    raised = raised_ages(beyond_records(model, 0), fleet.observed)
    return np.any([ages[fleet.units] < np.inf for ages in raised.values()], axis=0)


def _too_sudden(model: Model, last: LastReadings) -> Flags | bool:
    """A learned chain wears by small steps, so it takes a leap in the last reading for an error."""
    wear = model.deterioration
    if not model.experience or wear.reading_edges is None:
        return False
    direction = worn_direction_of_chain(wear)
    as_worn = direction * np.arange(wear.readings) >= direction * last.symbols[:, None]
    chances = (last.condition.beliefs @ wear.observation * as_worn).sum(axis=1)
    return (last.symbols >= 0) & (chances < _UNEXPLAINED)
