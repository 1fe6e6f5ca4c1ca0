"""From records to a policy in one call, with the evidence for it."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..._model_parts.evidence import POLICY, PRACTICE, RUN_TO_FAILURE, Action
from ..._shared import checks
from ..._shared.summary import Progress, printable, summary
from ..._shared.threads import one_thread
from ...errors import InputError, data_warnings, warn_data
from ...model import Costs, Model
from ...policy import Policy, with_model
from ..backtest.replaying import describe, tabulate, warn_if_ill_covered
from ..backtest.trials import Trial
from ..doubts import about_history, norms_of, summaries, warn_of
from ..fitting import diagnostics
from ..fitting.candidates import AGE_ALONE, Candidate, candidates_for, never_failing
from ..fitting.thinning import without_extra_readings
from ..practice.diagnostics import about_unexplained_removals
from ..practice.removals import Practice, among, find_practice, is_past, names_of
from ..records import Records
from ..rules import AgeRule
from . import calibration, findings
from .building import Builder, limits_under, own_alarms
from .cross_validation import Validation, cross_validate
from .recommendation import Contest, Recommendation, practice_trial, recommend
from .verdict import as_evidence, verdict_of

if TYPE_CHECKING:
    import pandas as pd

_PF_INTERVAL = 0.75  # of the gap between readings
_FEWEST_UNITS = 3  # one to try on, and two to fit to
# A larger fleet is sampled, since more units would change little.
_MOST_TRIED = 1000
_MOST_FITTED = 5000


@dataclass(frozen=True, repr=False, eq=False)
class Learned:
    """What :func:`learn` found. Every figure is from units that the model, or the rule, had not seen.

    Attributes:
        model: An ordinary model, fitted to all the units. Saving it keeps the evidence too.
        policy: Its optimal policy within ``model.limits``, or those limits alone if the practice stays.
        kind: The kind of model that was chosen.
        table: The cross-validated costs of the policy and the plain rules, laid out as in :class:`Replay`.
            The choice of kind is itself made afresh for each fold, without that fold's results.
            Like the other rows, the practice's leaves out removals at random, which no rule could prevent.
        candidates: A row for each kind that was tried: its ``cost_rate``, with near misses counted as part of
            a failure, and the ``error`` of its forecasts as a share of that of age alone.
        life_coverage: How often the 90% interval for the remaining life held. None if no life is long enough.
        calibration: A row for each band of ``failure_risk``: the ``inspections`` in it, and the failures
            ``expected`` and ``seen`` before the next.
        findings: All this in words. The first says whether to change the current practice or to keep it.
    """

    model: Model
    policy: Policy
    kind: str
    table: "pd.DataFrame"
    candidates: "pd.DataFrame"
    life_coverage: float | None
    calibration: "pd.DataFrame"
    findings: tuple[str, ...]

    def __repr__(self) -> str:
        costs = summary("Cross-validated cost rate (95% interval)", describe(self.table))
        return "\n\n".join([costs, *(printable(textwrap.fill(text, 78)) for text in self.findings)])


@one_thread
def learn(
    records: Records,
    costs: Costs,
    interval: float | None = None,
    intervals: ArrayLike | None = None,
    *,
    seed: int = 0,
    progress: bool = True,
    limit: float | Mapping[str, float] | Literal[False] | None = None,
) -> Learned:
    """Find the current practice, fit a few kinds of model, and say whether any of them would do better.

    The kinds are age alone; speed classes, on the reading or on a score of several sensors; a chain on a
    forecast from age and the readings so far; and, for grades and words, a wear chain as in `fit`. They are
    compared on units that they did not see. Where units were removed for their condition, the policy may act
    earlier than that practice, and not later.

    Args:
        records: From :func:`read_records`.
        costs: What things cost, the same in every state.
        interval: The time between inspections, in the records' unit; by default the usual gap between
            readings. Extra readings, as of worn units on a watch list, are thinned to that gap, or to a
            shorter interval. For lifetimes it is only the time that a risk refers to.
        intervals: Times to the next inspection, for the policy to choose from.
        seed: The seed of the resampling.
        progress: Report on standard error once a run has taken a few seconds.
        limit: Your own reading at which units must come out, in place of the practice's; with several
            sensors, a mapping from their names to levels. False lifts the practice's limits, and takes every
            removal to have had nothing to do with condition. The records cannot price a looser limit.
    """
    seed = checks.whole("seed", seed, 0)
    report = Progress(progress)
    _check_records(records)
    costs = _one_number_each(costs)
    interval = _usual_interval(records) if interval is None else checks.positive("interval", interval)
    shortest = min(checks.intervals(intervals) or [interval])
    norms = norms_of(records)
    with data_warnings() as warned:
        diagnostics.about_interval(records, shortest)
        warn_of(about_history(records, norms))
        practice = find_practice(records)
        about_unexplained_removals(records, practice)
    useful = without_extra_readings(_without_stricter_past(records, practice), shortest)
    heeded = Practice() if limit is False else practice
    own = () if limit is None or limit is False else own_alarms(limit, records, practice)
    limits = limits_under(heeded, own)
    pf_interval = _PF_INTERVAL * useful.rows.usual_gap()
    builder = Builder(costs, interval, intervals, heeded, limits, pf_interval, norms)

    tried = _sample(useful, _MOST_TRIED, seed)
    validation = cross_validate(tried, _candidates(builder.cautious(tried)), builder, seed, report)
    report(f"learning: {validation.kind}, on all the units")
    chosen = recommend(Contest(validation, _sample(useful, _MOST_FITTED, seed)), own)

    action = chosen.action
    trials = _trials(chosen, validation)
    if limit is False and practice.preventive:
        action = Action.OWN_LIMIT
        trials = _against_real_practice(trials, validation, practice)
    table = tabulate(trials, report)
    warn_if_ill_covered(trials[POLICY])
    verdict = verdict_of(action, trials)
    doubts = [*summaries(records.doubts), *warned]
    coverage = calibration.life_coverage(validation)
    facts = findings.Facts(records, practice, verdict, validation, chosen.trial, coverage, doubts)
    return _learned(facts, chosen.policy, table)


def _check_records(records: Records) -> None:
    checks.kind("records", records, Records)
    if np.count_nonzero(records.rows.ends) < _FEWEST_UNITS:
        raise InputError(
            f"learn needs at least {_FEWEST_UNITS} units with time in service; with fewer, use fit"
        )


def _one_number_each(costs: Costs) -> Costs:
    checks.kind("costs", costs, Costs)
    by_state = {name: np.unique(getattr(costs, name)) for name in ("failure", "operating", "salvage")}
    if any(len(values) != 1 for values in by_state.values()):
        raise InputError("costs differ by state, but learn chooses the states; expected one number for each")
    return costs.replace(**{name: values[0] for name, values in by_state.items()})


def _usual_interval(records: Records) -> float:
    """For lifetimes, a power of ten near a twentieth of a life."""
    rows = records.rows
    if rows.read.any():
        return rows.usual_gap()
    ends = rows.ends
    return float(10 ** np.round(np.log10(np.median(ends[ends > 0]) / 20)))


def _without_stricter_past(records: Records, practice: Practice) -> Records:
    """Units that came out under an earlier, stricter alarm would make today's seem dearer than it is."""
    if not practice.outdated:
        return records
    alarm = practice.alarms[0]
    past = is_past(alarm, records.column(alarm.sensor), records)
    reached = np.bincount(records.rows.unit, past) > 0
    if reached[among(practice.outdated & practice.for_condition, records)].mean() > 0.9:
        return records
    return records.select(names_of(~among(practice.outdated, records), records))


def _sample(records: Records, most: int, seed: int) -> Records:
    """At most so many units, weighted to stand for all. Failures fill up to half of the places."""
    if len(records.units) <= most:
        return records
    rng = np.random.default_rng(seed)
    failed = records.rows.failed_units
    others = int(np.count_nonzero(~failed))
    failures = min(len(failed) - others, max(most // 2, most - others))
    weight = np.zeros(len(failed))
    for group, places in (failed, failures), (~failed, most - failures):
        if places:
            weight[rng.choice(np.flatnonzero(group), places, replace=False)] = group.sum() / places
    weight /= weight[weight > 0].min()
    weighted = replace(records, lives=replace(records.lives, weight=weight))
    return weighted.select(names_of(weight > 0, records))


def _candidates(records: Records) -> dict[str, Candidate]:
    if records.rows.failed.any():
        return candidates_for(records)
    warn_data(
        "the records hold no failure, so nothing can be learnt about when units fail. If a unit has failed "
        "once its reading passes a level, say so with fails_above=... or fails_below=..."
    )
    return {AGE_ALONE: never_failing}


def _trials(chosen: Recommendation, validation: Validation) -> dict[str, Trial]:
    to_failure = Trial(chosen.trial.backtest, AgeRule(), validation.under(AgeRule()))
    return {
        POLICY: chosen.trial,
        RUN_TO_FAILURE: to_failure,
        **validation.plain_rules(),
        PRACTICE: chosen.today,
    }


def _against_real_practice(
    trials: dict[str, Trial], validation: Validation, practice: Practice
) -> dict[str, Trial]:
    """The user has had the practice ignored. If it went by condition, the other costs rest on a pretence."""
    backtest = replace(trials[POLICY].backtest, practice=practice)
    if practice.for_condition:
        trials = {name: replace(trial, priced=False) for name, trial in trials.items()}
    return trials | {PRACTICE: practice_trial(backtest, validation.under_practice(practice))}


def _learned(facts: findings.Facts, policy: Policy, table: "pd.DataFrame") -> Learned:
    from ..._shared.frames import TextFrame

    validation = facts.validation
    bands = calibration.risk_bands(validation.unseen.predictions)
    evidence = replace(
        as_evidence(facts.verdict, findings.in_words(facts)),
        calibration=tuple(bands),
        life_coverage=facts.life_coverage,
        life_tail=calibration.life_tail(validation),
    )
    model = policy.model.replace(evidence=evidence)
    by_age = validation.pooled[AGE_ALONE].errors.sum() or 1
    candidates = [(outcome.cost, outcome.errors.sum() / by_age) for outcome in validation.pooled.values()]
    risks = TextFrame(bands, columns=["risk_up_to", "inspections", "expected", "seen"])
    return Learned(
        model=model,
        policy=with_model(policy, model),
        kind=validation.kind,
        table=table,
        candidates=TextFrame(candidates, list(validation.pooled), ["cost_rate", "error"]),
        life_coverage=facts.life_coverage,
        calibration=risks.astype({"inspections": int, "seen": int}),
        findings=evidence.findings,
    )
