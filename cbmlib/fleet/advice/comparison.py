"""What the advice costs beside other rules, and how that depends on the price of a failure."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ... import reward
from ..._model_parts.evidence import POLICY, PRACTICE, RUN_TO_FAILURE, Action, RuleCost, Saving, Verdict
from ..._shared.checks import Array
from ...baselines import run_to_failure
from ...model import Costs, Model, mean_life
from ...policy import Policy
from ...simulation import outcomes
from ..fitting.no_failures import saw_no_failure

_PRICE_FACTORS = np.geomspace(0.25, 4, 17)  # times the price of a failure that was given
_MOST_INSPECTIONS = 300  # in a life that is simulated
_WORK = 10**6  # lives, times inspections, times states


class BreakEven(NamedTuple):
    factor: float | None  # at which two rules cost the same; None if one is cheaper at every price
    cheaper_if_dear: bool  # the first rule wins at the highest price


@dataclass(frozen=True)
class Comparison:
    costs: dict[str, RuleCost] = field(default_factory=dict)
    # The part of a rule's cost rate that goes on failures, for the rule to follow and for one rival.
    on_failures: dict[str, float] = field(default_factory=dict)
    saving: Saving | None = None
    against: str = PRACTICE

    def at_other_prices(self, rule: str) -> Array:
        """Its cost rate if the price of a failure changes, and the rule stays as it is."""
        return self.costs[rule].rate + (_PRICE_FACTORS - 1) * self.on_failures[rule]

    def upper_at_other_prices(self, rule: str) -> Array:
        """To be cautious, the doubt grows with the price of a failure, and never shrinks with it."""
        cost = self.costs[rule]
        return self.at_other_prices(rule) + _PRICE_FACTORS.clip(1) * (cost.upper - cost.rate)

    def break_even(self) -> BreakEven:
        ours, rival = self.on_failures
        saved = self.at_other_prices(rival) - self.at_other_prices(ours)
        if (saved[0] > 0) == (saved[-1] > 0):
            return BreakEven(None, saved[-1] > 0)
        gap = self.costs[ours].rate - self.costs[rival].rate
        return BreakEven(1 + gap / (self.on_failures[rival] - self.on_failures[ours]), saved[-1] > 0)


def overstates_failures(model: Model) -> bool:
    return model.experience is not None and model.experience.removals_as_failures


def by_evidence(verdict: Verdict, model: Model) -> Comparison:
    costs = verdict.costs
    wanted = [POLICY, PRACTICE, RUN_TO_FAILURE, "best age"]
    if verdict.action is Action.KEEP and PRACTICE in costs:
        wanted.remove(POLICY)  # it is the practice
    counted = [name for name in wanted if name in costs and np.isfinite(costs[name].failure_rate)]
    on_failures = {name: costs[name].failure_rate * model.costs.failure[0] for name in counted[:2]}
    in_order = {name: costs[name] for name in (POLICY, PRACTICE, *costs) if name in costs}
    return Comparison(in_order, on_failures, None if verdict.action.keeps_practice else verdict.saving)


def by_model(policy: Policy) -> Comparison:
    """Nothing where the model's own figures would mislead, or take long to simulate."""
    model = policy.model
    wear = model.deterioration
    life = mean_life(wear)
    inspections = max(life / model.choices[0], 1)
    misleading = model.limits or overstates_failures(model) or saw_no_failure(model)
    # λ is the policy's own cost rate only where a new unit is worth what it costs, less its salvage value.
    solved = np.isclose(policy.value(wear.initial), reward.net_installation(model), rtol=0.01)
    if misleading or not solved or inspections > _MOST_INSPECTIONS:
        return Comparison()

    only_failures = Model(wear, Costs(1, model.costs.failure), model.interval, model.intervals)
    left = RuleCost(run_to_failure(model).cost_rate, failure_rate=1 / life)
    costs = {RUN_TO_FAILURE: left}
    on_failures = {RUN_TO_FAILURE: run_to_failure(only_failures).cost_rate - 1 / life}

    lives = int(np.clip(_WORK / inspections / wear.states, 500, 10_000))
    time, cost, failed = outcomes(only_failures, policy, lives, seed=0)
    if failed.all() or not time.any():
        return Comparison(costs, on_failures)
    costs = {POLICY: RuleCost(policy.value.cost_rate, failure_rate=failed.sum() / time.sum())} | costs
    on_failures = {POLICY: (cost - 1).sum() / time.sum()} | on_failures
    share = 1 - policy.value.cost_rate / left.rate
    saving = Saving(share, np.nan, np.nan) if share > 0 else None
    return Comparison(costs, on_failures, saving, against=RUN_TO_FAILURE)
