"""Change the current practice, or keep it? The policy that `learn` hands over, and what it is claimed to cost."""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
from scipy.special import betaincinv

from .._model_parts.limits import Alarm, Limits
from ..baselines import best_age
from ..fitting.candidates import Candidate
from ..fitting.diagnostics import saw_no_failure
from ..fitting.experience import bolder_alarm, time_to_reach
from ..fitting.practice import Practice, among
from ..model import Model
from ..policy import Policy, with_model
from ..records import Records
from ..solver import quick_policy, solve_for_policy
from .backtest import Doubt, Trial, cycle_costs_of, priced, trial_of, typical_failure_cost
from .cycles import Cycles, chance_of_saving, cost_rate
from .model_selection import Validation, near_misses
from .recipe import Recipe, loosens
from .schedules import follow_calendar, within_limits

_CONVINCING = 0.75  # the chance of a saving that is needed to change a practice which prevents failures


class Course(Enum):
    CHANGE = auto()  # follow the chain, within the limits
    KEEP = auto()  # follow the practice's own rule
    BACKSTOP = auto()  # the practice does better, and cannot be copied; the chain is the next best
    BOLDER = auto()  # a failure level lets the alarm move further out
    OWN = auto()  # follow the user's own limit


@dataclass(frozen=True, eq=False)
class Verdict:
    course: Course
    policy: Policy
    trial: Trial  # the policy on unseen units
    today: Cycles  # the practice on the same units, without the removals that no rule could prevent


def decide(
    validation: Validation,
    kind: Candidate,
    records: Records,
    recipe: Recipe,
    own: tuple[Alarm, ...],
    seed: int,
) -> Verdict:
    """`own` holds the alarms, if the user has set any."""
    practice = recipe.practice
    by_chain = Cycles.pooled([outcome.cycles for outcome in validation.honest_outcomes()])
    copy = replace(recipe.limits, alarms=practice.alarms, alone=True)
    today = _by_rule(validation, copy, practice, seed, as_logged=True)

    def alone(course: Course, limits: Limits, cycles: Cycles, further: Alarm | None = None) -> Verdict:
        extra = time_to_reach(records, further) if further else 0
        model = recipe.model(kind, records, extra).replace(limits=limits)
        policy = quick_policy(model)  # its plans are not used
        return Verdict(course, policy, trial_of(policy, cycles), today)

    if own:
        limits = replace(copy, alarms=own, beyond_records=None)
        cycles = _by_rule(validation, limits, practice, seed, as_logged=False)
        looser = loosens(own, practice)
        if looser or chance_of_saving(by_chain, cycles) < _CONVINCING:
            return alone(Course.OWN, limits, cycles, looser)
    elif practice.preventive and not practice.by_judgement and not _worth_it(validation, by_chain, today):
        if bolder := _bolder(records, recipe):
            others = tuple(alarm for alarm in practice.alarms if alarm.sensor != bolder.sensor)
            return alone(Course.BOLDER, Limits((bolder, *others), alone=True), today, bolder)
        return alone(Course.KEEP, copy, today)

    model = recipe.model(kind, records)
    solution = solve_for_policy(model)
    policy = solution.policy
    if (
        not practice.preventive
        and not own
        and _failure_is_cheapest(model, solution.run_to_failure, by_chain, today)
    ):
        policy = _with_limits(policy, Limits(alone=True))
        return Verdict(Course.KEEP, policy, trial_of(policy, today), today)
    if not records.rows.read.any():
        policy = _with_limits(policy, _replacement_age(model, practice))
    verdict = Verdict(Course.CHANGE, policy, trial_of(policy, by_chain), today)
    if practice.by_judgement and not _worth_it(validation, by_chain, today):
        return replace(verdict, course=Course.BACKSTOP)
    if practice.age and not practice.by_judgement and records.rows.read.any():
        return _past_the_age(verdict, validation, seed)
    return verdict


def _with_limits(policy: Policy, limits: Limits) -> Policy:
    return with_model(policy, policy.model.replace(limits=limits))


def _by_rule(
    validation: Validation, limits: Limits, practice: Practice, seed: int, *, as_logged: bool
) -> Cycles:
    """The cycles under some limits alone, in the order of the folds.

    With `as_logged`, units that ran under today's practice end as they really did, whatever the limits say.
    """
    parts = []
    for outcome, held_out in zip(validation.honest_outcomes(), validation.held_out(), strict=True):
        model = outcome.model.replace(limits=limits)
        ledger = cycle_costs_of(model, held_out, practice, seed)
        walk = within_limits(model, ledger.histories, follow_calendar(model, ledger.histories))
        planned = walk.planned
        if as_logged:
            removed = among(practice.for_condition | practice.by_age, held_out)
            logged = np.where(removed, ledger.histories.ends, np.inf)
            earlier = np.minimum(planned, logged)
            planned = np.where(among(practice.outdated, held_out), earlier, logged)
        parts.append(ledger.cycles(planned, walk))
    return Cycles.pooled(parts)


def _worth_it(validation: Validation, by_chain: Cycles, today: Cycles) -> bool:
    model = validation.honest_outcomes()[0].model
    return (
        not saw_no_failure(model.deterioration, model.interval)
        and chance_of_saving(by_chain, today) >= _CONVINCING
    )


def _bolder(records: Records, recipe: Recipe) -> Alarm | None:
    """Only where no unit has reached the failure level, and the practice watches the same sensor or none."""
    if records.rows.found_failed.any():
        return None
    alarm = bolder_alarm(records, recipe.interval)
    if alarm is None or recipe.practice.alarms and not loosens((alarm,), recipe.practice):
        return None
    return alarm


def _failure_is_cheapest(model: Model, by_model: bool, by_chain: Cycles, today: Cycles) -> bool:
    """By the model, or by its record on unseen units."""
    if by_model or saw_no_failure(model.deterioration, model.interval):
        return True
    return bool(cost_rate(by_chain) > cost_rate(today)) and not today.incomplete


def _replacement_age(model: Model, practice: Practice) -> Limits:
    age = min(best_age(model).age, practice.age or np.inf)
    return Limits(age=age if age < np.inf else None, alone=True)


def _past_the_age(verdict: Verdict, validation: Validation, seed: int) -> Verdict:
    """Lift the practice's age limit, if the readings foretold its failures well enough to rely on.

    Every unit will then wear out, and the policy must catch it. Its chance of missing one is Laplace's
    estimate, from the failures that it was tried on.
    """
    outcomes = validation.honest_outcomes()
    cycles = Cycles.pooled([outcome.ageless for outcome in outcomes if outcome.ageless])
    spare = np.concatenate([outcome.spare_life for outcome in outcomes])
    close_calls = near_misses(spare).sum()
    missed = np.count_nonzero(cycles.failed) + close_calls
    caught = np.count_nonzero(~np.isnan(spare)) - close_calls
    doubt = Doubt((missed + 1) / (missed + caught + 2), float(betaincinv(missed + 1, caught + 1, 0.95)))
    limits = verdict.policy.model.limits or Limits()
    policy = _with_limits(verdict.policy, replace(limits, age=None))
    trial = replace(trial_of(policy, cycles), doubt=doubt)
    # The failures before the age limit are as hard to catch as those after it.
    capped = verdict.trial.cycles
    unseen = max(doubt.likely * (missed + caught) - missed, 0) / capped.weight.sum()
    capped = replace(capped, cost=capped.cost + unseen * typical_failure_cost(policy.model))
    if priced(trial, seed).cost_rate < cost_rate(capped):
        return replace(verdict, policy=policy, trial=trial)
    return verdict
