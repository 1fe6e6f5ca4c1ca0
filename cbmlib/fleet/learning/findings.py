"""The verdict, and what else `learn` found, in a practitioner's words."""

from dataclasses import dataclass

import numpy as np

from ..._model_parts.evidence import POLICY, PRACTICE, RUN_TO_FAILURE, Action, Saving, Verdict
from ..._model_parts.limits import Alarm, Limits
from ...errors import warn_data
from ..backtest.trials import Trial
from ..fitting import association
from ..fitting.candidates import AGE_ALONE
from ..practice.removals import Practice, among
from ..records import Records
from ..wording import counted, duration, listed
from .cross_validation import Validation

_FEW_FAILURES = 10  # with fewer, even the mean life is uncertain by a third or more
_SIGNIFICANT = 0.02  # a p-value
_COVERAGE = 0.8, 0.97  # outside these, a 90% interval misleads


@dataclass(frozen=True, eq=False)
class Facts:
    records: Records
    practice: Practice
    verdict: Verdict
    validation: Validation
    trial: Trial  # of the policy
    life_coverage: float | None
    doubts: list[str]  # about the log, in words

    @property
    def failures(self) -> int:
        return int(self.records.rows.failed.sum())

    @property
    def limits(self) -> Limits:
        return self.trial.backtest.model.limits or Limits()

    def time(self, value: float) -> str:
        return duration(value, self.records.time_unit)


def in_words(facts: Facts) -> tuple[str, ...]:
    words = [
        _answer(facts),
        *facts.doubts,
        _practice(facts),
        _limits(facts),
        _overcaution(facts),
        _choice(facts),
        _few_failures(facts),
        _readings(facts),
        *(_rival(facts, name) for name in facts.verdict.savings),
        _score(facts),
        _lives(facts),
    ]
    return tuple(filter(None, words))


def _effect(saved: Saving) -> str:
    if saved.share < 0:
        return (
            f"costs {-saved.share:.0%} more, with a 95% interval of {-saved.upper:.0%} to {-saved.lower:.0%}"
        )
    return f"saves {saved.share:.0%}, with a 95% interval of {saved.lower:.0%} to {saved.upper:.0%}"


def _answer(facts: Facts) -> str:
    action = facts.verdict.action
    saved = facts.verdict.saving
    limits = facts.limits
    rule = _rule(facts, limits.alarms, limits.age)
    if action.keeps_practice:
        return f"Keep what you do: {_why_keep(facts, rule)}"
    if action is Action.RELAX_ALARM:
        return (
            f"Change the practice: let units run until {limits.alarms[0]}. That leaves room before the "
            "failure level for a greater rise than any seen. The records cannot price the longer lives, "
            "so the policy's cost is given as if it gained nothing."
        )
    if saved is None and limits == Limits(alone=True):
        return (
            "With its limits lifted, the model runs every unit to failure. The records cannot vouch for that."
        )
    if saved is None:
        return (
            "No saving can be given: the policy runs units past the point where they have always come out, "
            "and the records cannot say what happens there."
        )
    policy = f"replacing {rule}" if limits.alone and rule else "the policy"
    opening = "Change the practice:" if saved.lower > 0 else "A change is likely to pay:"
    if action is Action.OWN_LIMIT:
        opening = "With your own limit,"
    return f"{opening} {policy} {_effect(saved)}, against the current practice."


def _why_keep(facts: Facts, rule: str) -> str:
    if facts.verdict.action is Action.SECOND_OPINION:
        saved = facts.verdict.saving
        better = "does about as well as" if saved and saved.share >= 0 else "does better than"
        return (
            f"the current practice {better} any policy that these readings can vouch for. "
            "Use the advice only as a second opinion."
        )
    if facts.practice.preventive:
        return f"replace {rule}. No model was shown to cost less."
    if not facts.failures:
        return "no unit has failed or worn out yet, so the records cannot say when to replace."
    if facts.verdict.ties or facts.verdict.cheaper:
        return "run to failure. No model was shown to cost less."
    return "running to failure is cheapest. Replacing earlier was not shown to pay."


def _rule(facts: Facts, alarms: tuple[Alarm, ...], age: float | None) -> str:
    parts = [
        f"about {facts.time(each.delay)} after {each}" if each.delay else f"when {each}" for each in alarms
    ]
    if age:
        parts.append(f"at an age of {facts.time(age)}")
    return ", or ".join(parts)


def _practice(facts: Facts) -> str:
    practice = facts.practice
    if practice.by_judgement:
        rule = "units come out on signs that the readings do not fully show"
    elif practice.preventive:
        rule = f"units come out {_rule(facts, practice.alarms, practice.age)}"
    else:
        rule = "units run to failure" if facts.failures else "no rule for removals shows in the records"
    counts = {
        "failed": facts.failures,
        "came out for their condition": len(practice.for_condition),
        "came out by age": len(practice.by_age),
        "came out for no reason that the records show": len(practice.at_random),
    }
    endings = listed([f"{count:,} {ending}" for ending, count in counts.items() if count])
    said = f"Today, {rule}. Of {len(facts.records.units):,} units, {endings or 'none has ended'}."
    if practice.outdated:
        said += f" The level was different for the first {len(practice.outdated):,} units."
    if practice.at_random:
        said += " No policy prevents those last removals, so savings leave them out."
    return said


def _limits(facts: Facts) -> str:
    limits = facts.limits
    if miss_rate := facts.trial.miss_rate:
        return (
            f"The policy runs units past the age of {facts.time(facts.practice.age or 0)}, because the "
            f"readings foretold the failures. Its cost allows for missing {miss_rate.likely:.0%} of them."
        )
    if limits.alone or not (limits.alarms or limits.age):
        return ""
    return (
        f"Whatever the model believes, a unit is replaced {_rule(facts, limits.alarms, limits.age)}. "
        "The records cannot vouch for it beyond that."
    )


def _overcaution(facts: Facts) -> str:
    """A practice at its best lets a few units in a hundred fail, unless failures are very dear."""
    practice = facts.practice
    removed = len(practice.for_condition | practice.by_age)
    cautious = removed and facts.failures <= 0.05 * removed and not practice.by_judgement
    if not (cautious and facts.verdict.action.keeps_practice):
        return ""
    records = facts.records
    level_would_help = records.rows.read.any() and not (
        records.words or records.fails_above or records.fails_below
    )
    level = "give the reading at which a unit has failed, or " if level_would_help else ""
    return (
        "The practice may be more cautious than it need be, but the records cannot show that. "
        f"To settle it, {level}let some units run longer and learn again."
    )


def _choice(facts: Facts) -> str:
    costs = facts.trial.backtest.model.costs
    tried = len(facts.validation.records.units)
    among_units = f"{tried:,} of the units" if tried < len(facts.records.units) else f"all {tried:,} units"
    return (
        f'The kind of model that was chosen is "{facts.validation.kind}". '
        f"It was tested on {among_units}, each time without having seen the unit. "
        f"A replacement costs {costs.installation:,g}, and a failure {costs.failure[0]:,g} more."
    )


def _few_failures(facts: Facts) -> str:
    """Removals for condition show how units wear out too."""
    failures = facts.failures
    if not 0 < failures + len(facts.practice.for_condition) < _FEW_FAILURES:
        return ""
    said = (
        f"Little is known: with {counted(failures, 'failure')}, "
        "a kind of failure that strikes up to "
        f"{1 - 0.05 ** (1 / max(failures, 1)):.0%} of failing units could still be unseen, "
        "and every comparison is rough."
    )
    warn_data(said)
    return said


def _readings(facts: Facts) -> str:
    records = facts.records
    validation = facts.validation
    if not records.rows.read.any() or validation.helpful:
        return ""
    ended = records.rows.failed_units | among(facts.practice.for_condition, records)
    if association.best_predictor(records, ended).p_value < _SIGNIFICANT:
        return "The readings do foretell failure: at any age, units that read worse fail sooner."
    shows_wear = np.isfinite(association.worst_reading(records)).any()
    cut_short = shows_wear and facts.failures < len(records.units) / 2
    if facts.failures < 2 * _FEW_FAILURES or cut_short:
        return "Too few units have failed to show what the readings are worth."
    outcome = "so age alone decides" if validation.kind == AGE_ALONE else "though they happened to cost less"
    return f"The readings add nothing that can be shown: they foresee failure no better than age, {outcome}."


def _rival(facts: Facts, name: str) -> str:
    """A rule that cost less is always named. One that cost more is named where the chain decides."""
    verdict = facts.verdict
    setting = verdict.costs[name].setting
    saved = verdict.savings[name]
    if name in (POLICY, PRACTICE):
        return ""
    rival = "Running to failure" if name == RUN_TO_FAILURE else f"The {name} ({setting})"
    followed = "the current practice" if verdict.action.keeps_practice else "the policy"
    if name in verdict.cheaper:
        return f"{rival} does better: {followed} {_effect(saved)}."
    if name in verdict.ties:
        return f"{rival} is a tie, since the difference is within the noise: {followed} {_effect(saved)}."
    if verdict.action.keeps_practice or facts.limits.alone or not setting:
        return ""
    if saved.lower > 0:
        return f"The policy beats the {name} ({setting}): it {_effect(saved)}."
    return f"{rival} may do as well: the policy {_effect(saved)}."


def _score(facts: Facts) -> str:
    """Nobody can set an alarm on a score without its formula."""
    verdict = facts.verdict
    sensors = facts.validation.for_plain_rules[0].model.deterioration.sensors
    wanted = any(verdict.costs[name].setting.startswith("score") for name in verdict.ties + verdict.cheaper)
    if not (wanted and sensors and sensors.score) or sensors.fresh or sensors.own_baseline:
        return ""
    factors = np.divide(sensors.score.weights, sensors.score.scale)
    terms = [f"{factor:+.4g} × {name}" for factor, name in zip(factors, sensors.names, strict=True)]
    return f"In those settings, the score is {-factors @ sensors.score.centre:.4g} {' '.join(terms)}."


def _lives(facts: Facts) -> str:
    held = facts.life_coverage
    if facts.validation.builder.practice.for_condition:
        return (
            "Risks and remaining lives are cautious: they take a unit to fail soon after it would have come "
            "out, since the records cannot show how much longer it would last."
        )
    if held is None:
        return ""
    doubt = "" if _COVERAGE[0] <= held <= _COVERAGE[1] else "; do not take that interval at its word"
    return f"The 90% interval for the remaining life held in {held:.0%} of the checks{doubt}."
