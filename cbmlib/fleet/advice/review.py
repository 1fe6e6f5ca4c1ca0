"""Which units must be checked before anyone acts, and whether the export is wrong as a whole."""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from ..._shared.checks import Array, Flags
from ...policy import Policy
from ..doubts import IMPOSSIBLE, LEAP, ONLY_HIDING, Doubt, about_readings, about_rows, warn_of
from .conditions import LastReadings, at_last_readings
from .in_service import Fleet

_A_FEW = 2  # so many odd units say nothing about the export, however small the fleet


@dataclass(frozen=True, eq=False)
class Review:
    found: list[Doubt]  # tonight, as against in reading the records
    by_unit: list[list[Doubt]]  # both kinds
    called_for: Flags  # a replacement, by the rows before a doubt that could change the decision
    to_check: Flags
    export_fault: Doubt | None


def review(
    policy: Policy, fleet: Fleet, last: LastReadings, set_aside: list[Doubt], *, due: Flags, clocked: bool
) -> Review:
    """`due` flags the units that the rule would replace now. If `clocked`, the export tells the time."""
    model = policy.model
    observed = fleet.observed
    waits = np.nan_to_num(last.plan.wait, posinf=model.interval)
    ages = _ages_tonight(fleet) if clocked and fleet.dated else fleet.ages
    found = [
        *about_readings(model, observed, fleet.units, ages, waits),
        *about_rows(model, observed, last.impossible_rows),
        *set_aside,
    ]
    by_name = defaultdict(list)
    for doubt in (*observed.doubts, *found):
        by_name[doubt.unit].append(doubt)
    by_unit = [by_name[observed.units[unit]] for unit in fleet.units]
    grave = [[doubt for doubt in doubts if doubt.check] for doubts in by_unit]
    doubted = np.array(list(map(bool, grave)), dtype=bool)

    called_for = doubted & _due_before(policy, fleet, grave) if doubted.any() else doubted
    # A chain that was not learnt is taken at its word about a unit that has gone unread.
    hidden_wear = _only((LEAP, *ONLY_HIDING), grave) & due & (called_for | (model.experience is None))
    at_limit = fleet.past_level | (last.by_limits <= fleet.ages)
    stands = hidden_wear | (_only((IMPOSSIBLE, *ONLY_HIDING), grave) & at_limit)

    # A unit that was due to come out anyway may be left unread. Many leaps at once are not wear.
    odd = [[doubt for doubt in doubts if doubt.check or doubt.kind == LEAP] for doubts in by_unit]
    odd = list(filter(None, compress(odd, ~(stands & called_for))))
    fault = next((doubt for doubt in by_name[None] if doubt.check), _fault_of_most(odd, len(grave)))
    to_check = (doubted & ~stands) | bool(fault)
    if not model.experience:  # such a chain allows for missing readings, so a note is enough
        checked = {observed.units[unit] for unit in fleet.units[to_check]}
        found = [doubt for doubt in found if doubt.unit in checked or doubt.kind not in ONLY_HIDING]
    if fault and fault not in observed.doubts:
        found.insert(0, fault)
    warn_of(found, " For each unit, see the note column.")
    return Review(found, by_unit, called_for, to_check, fault)


def _ages_tonight(fleet: Fleet) -> Array:
    """A unit's last row may be long before the others'. A mistyped date or two must not move the clock."""
    dates = fleet.dates_after(0)
    if len(dates) <= _A_FEW:
        return fleet.ages
    behind = fleet.time_in(np.sort(dates)[-1 - _A_FEW] - dates)
    return fleet.ages + np.maximum(behind, 0)


def _only(kinds: tuple[str, ...], by_unit: list[list[Doubt]]) -> Flags:
    return np.array([all(doubt.kind in kinds for doubt in doubts) for doubts in by_unit], dtype=bool)


def _due_before(policy: Policy, fleet: Fleet, by_unit: list[list[Doubt]]) -> Flags:
    """The units that would be out by now, on their rows before these doubts."""
    observed = fleet.observed
    since = np.zeros(len(observed.units))
    since[fleet.units] = [min((doubt.since for doubt in doubts), default=0) for doubts in by_unit]
    earlier = replace(fleet, observed=observed[observed.rows.age < since[observed.rows.unit]])
    plan = at_last_readings(earlier, policy).plan
    return (plan.removal <= fleet.ages) | earlier.at_level()


def _fault_of_most(odd: list[list[Doubt]], units: int) -> Doubt | None:
    if len(odd) <= max(_A_FEW, units / 2):
        return None
    [(kind, count)] = Counter(doubt.kind for doubts in odd for doubt in doubts).most_common(1)
    cause = (
        f"{len(odd):,} of {units:,} units look wrong at once, so the export is probably at fault, and no "
        f"decision is given. {kind} in {count:,} of them. Check that the export is complete and up to date."
    )
    return Doubt(cause, check=True)
