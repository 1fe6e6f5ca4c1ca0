"""What a policy would have cost on past histories, beside plain rules."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..._model_parts.evidence import POLICY, PRACTICE, RUN_TO_FAILURE
from ..._shared import checks
from ..._shared.summary import Progress, summary
from ..._shared.threads import one_thread
from ...errors import InputError, warn_data
from ...policy import Policy
from ..doubts import about_history, norms_of, warn_of
from ..fitting import diagnostics
from ..fitting.coding import CodedRecords
from ..practice.removals import find_practice
from ..records import Records
from ..rules import AgeRule, rule_of
from .trials import Backtest, Trial
from .tuning import best_plain_rules

if TYPE_CHECKING:
    import pandas as pd

_NOTABLE = 0.05  # if the model supplies a greater share of the cycles, the interval may be too narrow
_LINE = 62  # characters, beside the names of the rules
_SPARSE = 0.1  # records are sparse if they lack this share of a timed policy's inspections


@dataclass(frozen=True, repr=False, eq=False)
class Replay:
    """What :func:`replay` measured.

    Attributes:
        cost_rate: The policy's long-run cost per unit of time.
        lower: The lower end of a 95% interval for it, from resampling units.
        upper: The upper end.
        units: The number of histories that were replayed.
        table: A row for each rule: ``cost_rate``, ``lower``, ``upper``; how many units ended in ``failures``
            or were ``censored`` before the rule acted; its ``setting``; and ``unreached``, the share of its
            cycles that end at ages which no unit covers. The model supplies those. ``outlived`` counts the
            units that it would have kept past a removal for condition: each is priced as a failure, and if
            they are over a quarter of all, the costs are NaN. ``failure_rate`` is the failures per unit of
            time that the cost rests on. The last row is the ``current practice``.
        late: How many units entered late. Their readings before entry are drawn from the model.
    """

    cost_rate: float
    lower: float
    upper: float
    units: int
    table: "pd.DataFrame"
    late: int = 0

    def __repr__(self) -> str:
        rows = describe(self.table, self.units)
        if self.late:
            rows["entered late"] = f"{self.late}, with their earlier readings drawn from the model"
        return summary(f"Replay of {self.units} histories: cost rate (95% interval)", rows)


def describe(table: "pd.DataFrame", units: int | None = None) -> dict[str, str]:
    """A line of text for each rule of a table."""
    lines = {}
    for name, row in table.iterrows():
        if np.isnan(row["cost_rate"]):
            lines[str(name)] = "the records cannot say"
            continue
        parts = [
            f"{row['cost_rate']:.3g} ({row['lower']:.3g} to {row['upper']:.3g})",
            f"{row['failures']} failed",
        ]
        if row["outlived"]:
            parts.append(f"{row['outlived']} more counted as failed")
        if row["censored"]:
            share = f" ({row['censored'] / units:.0%})" if units else ""
            parts.append(f"{row['censored']} censored{share}")
        if row["unreached"] >= 0.005:
            parts.append(f"{row['unreached']:.0%} simulated")
        parts.append(row["setting"].replace("≥", ">=").replace("≤", "<="))
        # Lines break between the parts, and not within one.
        unbroken = ", ".join(part.replace(" ", "\0") for part in parts if part)
        lines[str(name)] = textwrap.fill(unbroken, _LINE, break_long_words=False).replace("\0", " ")
    return lines


@one_thread
def replay(
    policy: Policy, records: Records, training: Records | None = None, *, seed: int = 0, progress: bool = True
) -> Replay:
    """Run a policy along past histories. Each decision sees only the rows before it.

    A unit that is in service, or was suspended, before a rule would have replaced it is censored: as in
    Kaplan and Meier's estimate, its weight passes to the units that ran longer. A unit that came out for its
    condition is not: a rule that would have kept it is charged with its failure. A unit that entered late
    counts from then on. Costs that depend on the hidden state are averaged over the filter's belief. With
    priced or timed inspections, a rule pays for those that it asks for, and sees no others.

    Args:
        policy: From :func:`solve`. Its model supplies the costs.
        records: The histories to replay, ideally ones that the fit never saw.
        training: The histories that the model was fitted to. If given, the best age and the best
            alarms are chosen on them, and replayed beside the policy.
        seed: The seed of the bootstrap, and of what is drawn from the model.
        progress: Report on standard error once a run has taken a few seconds.
    """
    checks.kind("policy", policy, Policy)
    seed = checks.whole("seed", seed, 0)
    checks.kind("records", records, Records)
    report = Progress(progress)
    backtest = Backtest(policy.model, records, find_practice(records), seed)
    warn_of(about_history(records, norms_of(records)))
    _warn_about_misfit(backtest.histories)
    tried = backtest.run(rule_of(policy), report)
    if tried.cycles.censored.all() and not np.isfinite(records.lives.removed).any():
        raise InputError(
            "records holds no finished history, and the policy would end none; expected older units"
        )
    trials = {POLICY: tried, RUN_TO_FAILURE: backtest.run(AgeRule())}
    if training is not None:
        report("choosing the best age and alarm level")
        checks.kind("training", training, Records)
        earlier = Backtest(policy.model, training, find_practice(training), seed)
        read = training.rows.read.any() or records.rows.read.any()
        for name, rule in best_plain_rules(earlier, with_alarms=bool(read)).items():
            trials[name] = replace(backtest.run(rule), setting=str(rule))
    trials[PRACTICE] = backtest.as_logged()
    table = tabulate(trials, report)
    _warn_if_outlived(tried)
    warn_if_ill_covered(tried)
    late = int(np.count_nonzero(records.lives.entry))
    return Replay(tried.cost.rate, tried.cost.lower, tried.cost.upper, len(records.units), table, late)


def _warn_about_misfit(coded: CodedRecords) -> None:
    diagnostics.about_time_unit(coded)
    diagnostics.about_sensors(coded)
    if not coded.likelihoods()[np.unique(coded.symbols)].all():
        odd = np.flatnonzero(~np.isfinite(coded.filter(wanted=False)[1]))
        if len(odd):
            warn_data(f"{coded.about(odd[0])}; the policy ignores {len(odd)} such row(s)")


def _warn_if_outlived(trial: Trial) -> None:
    if count := np.count_nonzero(trial.cycles.outlived & trial.cycles.met):
        outcome = "its cost cannot be given" if np.isnan(trial.cost.rate) else "each counts as failed"
        warn_data(
            f"the policy would have kept {count} unit(s) that were removed for their condition. The records "
            f"cannot say how long those would have lasted, so {outcome}"
        )


def warn_if_ill_covered(trial: Trial) -> None:
    """Where the records lack the readings that a policy asks for, or the ages that it runs to."""
    if trial.backtest.model.timed and trial.missed_inspections > _SPARSE:
        warn_data(
            f"the records are too sparse for this policy: {trial.missed_inspections:.0%} of the inspections "
            "that it asks for have no reading near their time. It pays for those and learns nothing, so its "
            "cost is overstated"
        )
    share = trial.cost.unreached
    # A miss rate already allows for the model being wrong.
    if share > _NOTABLE and not np.isnan(trial.cost.rate) and not trial.miss_rate:
        past = trial.backtest.histories
        warn_data(
            f"{share:.0%} of the policy's cycles end at ages that no unit reached in the records, which "
            f"cover ages {past.lives.entry.min():.4g} to {past.ends.max():.4g}. That part of the cost rate "
            "rests on the model, and the interval does not allow for the model being wrong"
        )


def tabulate(trials: Mapping[str, Trial], report: Progress) -> "pd.DataFrame":
    from ..._shared.frames import TextFrame

    rows = []
    for name, trial in trials.items():
        report(f"resampling the costs of: {name}")
        cycles = trial.cycles[trial.cycles.met]
        cost = trial.cost
        rows.append(
            {
                "cost_rate": cost.rate,
                "lower": cost.lower,
                "upper": cost.upper,
                "failures": np.count_nonzero(cycles.failed & ~cycles.outlived),
                "censored": np.count_nonzero(cycles.censored),
                "setting": cost.setting,
                "unreached": cost.unreached,
                "outlived": np.count_nonzero(cycles.outlived),
                "failure_rate": cost.failure_rate,
            }
        )
    return TextFrame(rows, index=list(trials))
