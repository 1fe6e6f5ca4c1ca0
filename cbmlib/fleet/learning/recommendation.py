"""Change the current practice, or keep it? The policy that `learn` hands over, and its trial."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import betaincinv

from ..._model_parts.evidence import Action
from ..._model_parts.limits import Alarm, Limits
from ..._shared.checks import Array
from ...baselines import best_age, run_to_failure
from ...model import Model
from ...policy import Policy
from ...solver import quick_policy, solve_for_policy
from ..backtest.cycle_costs import typical_failure_cost
from ..backtest.cycles import Cycles, chance_of_saving, cost_rate
from ..backtest.trials import Backtest, MissRate, Trial
from ..fitting.no_failures import saw_no_failure
from ..practice.relaxed_alarm import relaxed_alarm, time_to_alarm
from ..practice.removals import Practice, among
from ..records import Records
from ..rules import AgeRule, rule_of
from ..rules.limits import alarms_or_age
from .building import loosens, with_limits, without_age
from .cross_validation import Validation

_CONVINCING = 0.75  # the chance of a saving that is needed to change a practice which prevents failures
_TRIFLE = 1e-3  # a smaller saving by the model is none; without this, lucky folds pass it for a change
# A second opinion beside a fitter's judgement may come after so many of the fitter's removals,
_OUTLIVED = 0.2
_LONGEST_PF = 0.1  # and may take a removed unit to have had this share of a life left


@dataclass(frozen=True, eq=False)
class Recommendation:
    action: Action
    policy: Policy
    trial: Trial  # of the policy, on unseen units
    today: Trial  # of the practice, on the same units


@dataclass(frozen=True, eq=False)
class Contest:
    """The chosen kind of model against the practice, on units that the model had not seen."""

    validation: Validation
    records: Records  # that the final model is fitted to

    @property
    def practice(self) -> Practice:
        return self.validation.builder.practice

    @property
    def by_chain(self) -> Cycles:
        return self.validation.unseen.cycles

    @cached_property
    def today(self) -> Cycles:
        return self.validation.under_practice(self.practice)

    def model(self, more_life: Array | float = 0) -> Model:
        validation = self.validation
        return validation.builder.model(validation.candidates[validation.kind], self.records, more_life)

    def recommend(self, action: Action, policy: Policy, cycles: Cycles) -> Recommendation:
        validation = self.validation
        backtest = Backtest(policy.model, validation.records, self.practice, validation.seed)
        today = practice_trial(backtest, self.today)
        limits = policy.model.limits or Limits()
        setting = _setting(limits, "" if limits.alone else "by the model")
        if cycles is self.today:
            return Recommendation(action, policy, replace(today, setting=setting), today)
        missed = float(validation.unseen.missed_inspections.mean())
        return Recommendation(
            action, policy, Trial(backtest, rule_of(policy), cycles, setting, missed), today
        )

    def by_limits(
        self, action: Action, limits: Limits, cycles: Cycles, further: Alarm | None = None
    ) -> Recommendation:
        """The limits are the whole policy. Its chain gives risks, so it must last until a `further` alarm."""
        model = self.model(time_to_alarm(self.records, further) if further else 0)
        return self.recommend(action, quick_policy(model.replace(limits=limits)), cycles)


def practice_trial(backtest: Backtest, cycles: Cycles) -> Trial:
    practice = backtest.practice
    setting = _setting(practice, "by judgement" if practice.by_judgement else "")
    return backtest.practice_trial(cycles, setting)


def _setting(limits: Limits | Practice, other_cause: str) -> str:
    """When units come out, in a few words."""
    causes = [other_cause]
    causes += [f"{alarm.delay:.3g} after {alarm}" if alarm.delay else str(alarm) for alarm in limits.alarms]
    if limits.age:
        causes.append(str(AgeRule(limits.age)))
    return ", or ".join(filter(None, causes)) or "never"


def recommend(contest: Contest, own: tuple[Alarm, ...]) -> Recommendation:
    """`own` holds the alarms, if the user has set any."""
    practice = contest.practice
    todays_rule = replace(contest.validation.builder.limits, alarms=practice.alarms, alone=True)
    if own:
        return _with_own_limits(contest, replace(todays_rule, alarms=own, beyond_records=None))
    if not practice.preventive:
        return _without_practice(contest)
    blind = saw_no_failure(contest.validation.unseen.model)
    if not blind and chance_of_saving(contest.by_chain, contest.today) >= _CONVINCING:
        change = _change(contest, solve_for_policy(contest.model()))
        if not _is_dearer(change):
            return change
    if practice.by_judgement:
        return _second_opinion(contest)
    if relaxed := _relaxed(contest):
        others = tuple(alarm for alarm in practice.alarms if alarm.sensor != relaxed.sensor)
        limits = Limits((relaxed, *others), alone=True)
        return contest.by_limits(Action.RELAX_ALARM, limits, contest.today, relaxed)
    return contest.by_limits(Action.KEEP, todays_rule, contest.today)


def _is_dearer(change: Recommendation) -> bool:
    return change.trial.cost.rate >= change.today.cost.rate


def _with_own_limits(contest: Contest, limits: Limits) -> Recommendation:
    cycles = contest.validation.under(alarms_or_age(limits, contest.validation.builder.interval))
    looser = loosens(limits.alarms, contest.practice)
    if looser or chance_of_saving(contest.by_chain, cycles) < _CONVINCING:
        return contest.by_limits(Action.OWN_LIMIT, limits, cycles, looser)
    return replace(_change(contest, solve_for_policy(contest.model())), action=Action.OWN_LIMIT)


def _without_practice(contest: Contest) -> Recommendation:
    """Units run to failure today. That stays if it is cheapest, by the model or on unseen units."""
    model = contest.model()
    policy = solve_for_policy(model)
    trifling = policy.value.cost_rate > (1 - _TRIFLE) * run_to_failure(model).cost_rate
    if not trifling and not saw_no_failure(model):
        change = _change(contest, policy)
        if not _is_dearer(change):
            return change
    return contest.recommend(Action.KEEP, with_limits(policy, Limits(alone=True)), contest.today)


def _change(contest: Contest, policy: Policy) -> Recommendation:
    practice = contest.practice
    if not contest.records.rows.read.any():
        age = min(best_age(policy.model).age, practice.age or np.inf)
        policy = with_limits(policy, Limits(age=age if age < np.inf else None, alone=True))
    elif practice.age and not practice.by_judgement:
        return _past_the_age(contest, policy)
    return contest.recommend(Action.CHANGE, policy, contest.by_chain)


def _second_opinion(contest: Contest) -> Recommendation:
    """The chain, for use beside a fitter's judgement.

    It takes the scatter of that judgement for a scatter of failures, so with the usual P-F interval it would
    act long before the fitter. Its cost still counts a failure wherever it acts after the fitter.
    """
    validation = contest.validation
    judged = np.concatenate(
        [among(contest.practice.for_condition, fold.held_out) for fold in validation.splits]
    )
    removed_at = contest.today.time[judged]
    earlier_by = removed_at - contest.by_chain.time[judged]
    extra = min(float(np.quantile(earlier_by, _OUTLIVED)), _LONGEST_PF * float(removed_at.mean()))
    cycles = validation.with_longer_pf_interval(extra) if extra > 0 else contest.by_chain
    return contest.recommend(Action.SECOND_OPINION, solve_for_policy(contest.model(extra)), cycles)


def _relaxed(contest: Contest) -> Alarm | None:
    """Only where no unit has reached the failure level, and the practice watches the same sensor or none."""
    if contest.records.rows.found_failed.any():
        return None
    builder = contest.validation.builder
    alarm = relaxed_alarm(
        contest.records, builder.interval, float(builder.costs.failure / builder.costs.installation)
    )
    if alarm and contest.practice.alarms:
        return loosens((alarm,), contest.practice)
    return alarm


def _past_the_age(contest: Contest, policy: Policy) -> Recommendation:
    """Lift the practice's age limit, if the readings foretold its failures well enough to rely on.

    Without this, the readings of a fleet that is replaced by age could never earn it a longer life.
    Every unit will then wear out, and the policy must catch it. Its chance of missing one is Laplace's
    estimate, from the failures that it was tried on.
    """
    unseen = contest.validation.unseen
    close_calls = unseen.near_misses.sum()
    missed = np.count_nonzero(unseen.ageless.failed) + close_calls
    caught = np.count_nonzero(~np.isnan(unseen.spare_life)) - close_calls
    likely = (missed + 1) / (missed + caught + 2)
    miss_rate = MissRate(likely, at_most=float(betaincinv(missed + 1, caught + 1, 0.95)))
    lifted = contest.recommend(Action.CHANGE, without_age(policy), unseen.ageless)
    lifted = replace(lifted, trial=replace(lifted.trial, miss_rate=miss_rate))

    # The failures before the age limit are as hard to catch as those after it.
    capped = unseen.cycles
    more_failures = max(likely * (missed + caught) - missed, 0) / capped.weight.sum()
    if lifted.trial.cost.rate < cost_rate(capped.plus(more_failures * typical_failure_cost(policy.model))):
        return lifted
    return contest.recommend(Action.CHANGE, policy, capped)
