"""Cross-validation over whole units: how each kind of model does on units that it was not fitted to."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product

import numpy as np
from scipy.special import ndtr

from ..._model_parts.limits import Limits
from ..._shared.checks import Array, Flags
from ..._shared.columns import Columns
from ..._shared.summary import Progress
from ..._shared.workers import run_all
from ...model import Model
from ...solver.quick import quick_policy
from ..backtest.completion import Histories, recorded
from ..backtest.cycle_costs import typical_failure_cost
from ..backtest.cycles import Cycles, cost_rate, product_limit
from ..backtest.trials import Backtest, Trial
from ..backtest.tuning import bandwidth, best_plain_rules
from ..fitting import forecasts, scores
from ..fitting.candidates import AGE_ALONE, Candidate
from ..practice.removals import Practice, among
from ..records import Records
from ..rules import Rule, rule_of
from ..rules.limits import alarms_or_age
from ..rules.monotone import outlier_screen
from .building import Builder, without_age

FOLDS = 5
_CLEAR = 2  # standard errors
_CONSISTENT = 5.5  # standard errors of the saving and of the gain in forecasts, together
_UNSURE = 0.05  # a surviving unit's row is scored once its nearness to failure is known to be under this


@dataclass(frozen=True, eq=False)
class Predictions(Columns):
    """What a model said at each real reading, and what came of it."""

    is_last: Flags  # of its unit
    passed: Array  # the predicted chance of failing by the end of the unit's history
    failed: Flags  # whether that end was a failure
    risk: Array  # the predicted chance of failing within the interval, or until the history ends
    failed_soon: Flags
    weight: Array  # how many rows it stands for


@dataclass(frozen=True, eq=False)
class Outcome(Columns):
    """One kind's results on the units of one fold, or of several."""

    model: Model  # of the first of those folds
    cycles: Cycles
    ageless: Cycles  # the same without the practice's age limit
    spare_life: Array  # that each unit had left when replaced; NaN if it failed first, or never did
    errors: Array  # each unit's squared errors in its nearness to failure, where that is known
    missed_inspections: Array  # in each fold, the share that found no reading
    predictions: Predictions

    @property
    def near_misses(self) -> Array:
        """The chance that each unit would have failed, had its spare life been off by a typical amount."""
        known = ~np.isnan(self.spare_life)
        chances = np.zeros(len(known))
        if width := bandwidth(self.spare_life[known]):
            chances[known] = ndtr(-self.spare_life[known] / width)
        return chances

    @property
    def smoothed(self) -> Cycles:
        """The cycles, with each near miss priced as part of a failure.

        With dozens of units, one failure more or less would otherwise decide between the kinds.
        """
        return self.cycles.plus(typical_failure_cost(self.model) * self.near_misses)

    @property
    def cost(self) -> float:
        return float(cost_rate(self.smoothed))

    def beats(self, other: "Outcome") -> bool:
        """By a saving too large to risk losing, or by costs and forecasts that are better unit after unit.

        If the cheapest kind always won, a lucky forecast could be trusted at ages that no unit has reached.
        If the simplest did, a fleet with two kinds of fault would be served by a chain that sees one.
        """

        def net_costs(cycles: Cycles) -> Array:
            """What each unit cost, less what its time in service was worth."""
            return product_limit(cycles) * (cycles.cost - self.cost * cycles.time)

        savings = net_costs(other.smoothed) - net_costs(self.smoothed)
        one_failure = typical_failure_cost(self.model) / self.cycles.weight.sum()
        consistency = _z_score(savings) + _z_score(other.errors - self.errors)
        return bool(savings.sum() > one_failure or consistency > _CONSISTENT)


@dataclass(frozen=True, eq=False)
class Split:
    training: Records
    held_out: Records


@dataclass(frozen=True, eq=False)
class Selection:
    """The choice among the kinds, by their results on some folds."""

    outcomes: dict[str, list[Outcome]]  # by kind, simplest first, and then by fold

    @cached_property
    def pooled(self) -> dict[str, Outcome]:
        return {kind: Outcome.pooled(parts) for kind, parts in self.outcomes.items()}

    def gains(self, kind: str) -> Array:
        """How much smaller each unit's errors are than those of age alone."""
        return self.pooled[AGE_ALONE].errors - self.pooled[kind].errors

    def cheapest(self, kinds: list[str]) -> str:
        return min(kinds, key=lambda kind: self.pooled[kind].cost, default=AGE_ALONE)

    @property
    def helpful(self) -> list[str]:
        """The kinds that foresee failure clearly better than age alone. That is far steadier than a cost."""
        return [kind for kind in self.outcomes if _z_score(self.gains(kind)) > _CLEAR]

    @property
    def for_plain_rules(self) -> list[Outcome]:
        """Those of the cheapest kind that uses the readings. Its score is one that an alarm may watch."""
        return self.outcomes[self.cheapest([kind for kind in self.outcomes if kind != AGE_ALONE])]

    @cached_property
    def kind(self) -> str:
        """The simplest kind whose readings help, unless the cheapest beats it.

        If no kind's readings clearly help, the cheapest wins of those that foresee failure as well as age.
        """
        harmless = [kind for kind in self.outcomes if self.gains(kind).sum() >= 0]
        cheapest = self.cheapest(self.helpful or harmless)
        unbeaten = (kind for kind in self.helpful if not self.pooled[cheapest].beats(self.pooled[kind]))
        return next(unbeaten, cheapest)

    @cached_property
    def without_each_fold(self) -> list["Selection"]:
        return [
            Selection({kind: parts[:fold] + parts[fold + 1 :] for kind, parts in self.outcomes.items()})
            for fold in range(len(self.outcomes[AGE_ALONE]))
        ]

    @property
    def nested_outcomes(self) -> list[Outcome]:
        """For each fold, that of the kind which the other folds choose, so that luck flatters none."""
        return [self.outcomes[others.kind][fold] for fold, others in enumerate(self.without_each_fold)]

    @cached_property
    def unseen(self) -> Outcome:
        """What to expect of the chosen kind on new units."""
        return Outcome.pooled(self.nested_outcomes)


@dataclass(frozen=True, eq=False)
class Validation(Selection):
    """The results on all the folds, and other rules tried on the same folds."""

    records: Records
    candidates: dict[str, Candidate]  # by kind
    builder: Builder
    splits: list[Split]
    seed: int

    def _backtest(self, outcome: Outcome, records: Records) -> Backtest:
        return Backtest(outcome.model, records, self.builder.practice, self.seed)

    @cached_property
    def _held_out(self) -> list[Backtest]:
        pairs = zip(self.nested_outcomes, self.splits, strict=True)
        return [self._backtest(outcome, split.held_out) for outcome, split in pairs]

    def under(self, rule: Rule) -> Cycles:
        """The cycles under a rule that needs no fit, in the order of the folds."""
        return Cycles.pooled([fold.run(rule).cycles for fold in self._held_out])

    def under_practice(self, practice: Practice) -> Cycles:
        """Units end as they really did, except that no rule is charged with the removals at random.

        Those from before the alarm was moved come out by today's rule, if that is sooner.
        """
        rule = alarms_or_age(Limits(practice.alarms, practice.age), self.builder.interval)
        parts = []
        for fold in self._held_out:
            removed = among(practice.for_condition | practice.by_age, fold.records)
            planned = np.where(removed, fold.histories.ends, np.inf)
            outdated = among(practice.outdated, fold.records)
            planned[outdated] = np.minimum(planned, fold.schedule(rule).planned)[outdated]
            parts.append(fold.cycles(planned, fold.calendar))
        return Cycles.pooled(parts)

    def plain_rules(self) -> dict[str, Trial]:
        """The best age and alarms, as set on all the units. Each fold is run as the other folds set them."""
        outcomes = self.for_plain_rules
        tuned = partial(best_plain_rules, with_alarms=bool(self.records.rows.read.any()))
        folds = []
        for outcome, split in zip(outcomes, self.splits, strict=True):
            held_out = self._backtest(outcome, split.held_out)
            rules = tuned(self._backtest(outcome, split.training))
            folds.append({name: held_out.run(rule).cycles for name, rule in rules.items()})
        whole = self._backtest(outcomes[0], self.records)
        return {
            name: Trial(whole, rule, Cycles.pooled([fold[name] for fold in folds]), str(rule))
            for name, rule in tuned(whole).items()
        }

    def with_longer_pf_interval(self, extra: float) -> Cycles:
        builder = replace(self.builder, pf_interval=self.builder.pf_interval + extra)
        chosen = {self.kind: self.candidates[self.kind]}
        again = cross_validate(self.records, chosen, builder, self.seed, Progress(False))
        return again.pooled[self.kind].cycles


def _z_score(gains: Array) -> float:
    return float(gains.mean() * np.sqrt(len(gains)) / (gains.std() + 1e-300))


def cross_validate(
    records: Records, candidates: dict[str, Candidate], builder: Builder, seed: int, report: Progress
) -> Validation:
    names = np.array(records.units, dtype=object)
    fold = forecasts.assign_folds(records.rows, FOLDS)
    splits = [
        Split(records.select(names[fold != at]), records.select(names[fold == at])) for at in np.unique(fold)
    ]
    horizon = forecasts.HORIZON * scores.typical_life(builder.cautious(records).rows)
    tasks = list(product(reversed(candidates), splits))  # the quickest kind goes last
    jobs = [partial(_outcome, candidates[kind], builder, split, horizon, seed) for kind, split in tasks]
    outcomes: dict[str, list[Outcome]] = {kind: [] for kind in candidates}
    for done, outcome in enumerate(run_all(jobs)):
        kind, _ = tasks[done]
        outcomes[kind].append(outcome)
        report(f"learning: {done + 1} of {len(jobs)} fits are done")
    return Validation(outcomes, records, candidates, builder, splits, seed)


def _outcome(candidate: Candidate, builder: Builder, split: Split, horizon: float, seed: int) -> Outcome:
    model = builder.model(candidate, split.training)
    backtest = Backtest(model, split.held_out, builder.practice, seed)
    policy = quick_policy(model)
    trial = backtest.run(rule_of(policy))
    ageless = backtest.run(rule_of(without_age(policy))) if builder.limits.age else trial
    past = backtest.histories
    spare = np.where(past.failed & ~trial.cycles.failed, past.ends - trial.cycles.time, np.nan)
    predictions, errors = _predictions(model, past, horizon, builder.pf_interval)
    missed = np.array([trial.missed_inspections])
    return Outcome(model, trial.cycles, ageless.cycles, spare, errors, missed, predictions)


def _predictions(
    model: Model, past: Histories, horizon: float, pf_interval: float
) -> tuple[Predictions, Array]:
    """The second result has each unit's errors. Nearness to failure is exp(-remaining life / `horizon`)."""
    wear = model.deterioration
    rows = past.rows
    asked = rows.read & recorded(past)
    asked |= rows.first & ~np.isin(rows.unit, rows.unit[asked]) & (past.entry_by_row == 0)
    beliefs, _ = past.filter(asked, outlier_screen(model))
    unit = rows.unit[asked]
    left = past.ends[unit] - rows.age[asked]
    failed = past.failed[unit]
    soon = np.where(failed, model.interval, np.minimum(left, model.interval))
    said = Predictions(
        is_last=rows[asked].last,
        passed=past.drift.risk(beliefs, left),
        failed=failed,
        risk=past.drift.risk(beliefs, soon),
        failed_soon=failed & (left <= model.interval),
        weight=past.lives.weight[unit],
    )

    expected = beliefs @ np.linalg.solve(np.eye(wear.states) / horizon - wear.working, wear.failure_rates)
    nearness = np.exp(-(left + pf_interval * past.for_condition[unit]) / horizon)
    known = past.worn_out[unit] | (nearness < _UNSURE)
    errors: Array = np.zeros(len(past.ends))
    np.add.at(errors, unit, known * said.weight * (expected - nearness) ** 2)
    return said, errors
