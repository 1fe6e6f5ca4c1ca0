"""Plain rules and their exact cost rates, to set beside the optimum.

A rule pays for inspections only if it reads them, so the rules by age pay for none.
For the best policy that replaces only at inspections, use ``solve(model, inspections_only=True)``.
"""

from dataclasses import dataclass

import numpy as np

from ._plans.problem import Problem
from ._shared import checks
from ._shared.chain import move_and_stay
from ._shared.checks import Array, Indices
from ._shared.threads import one_thread
from .model import Model
from .solver import Solution, best_of, solve

__all__ = ["Baseline", "best_age", "best_interval", "replace_at_age", "replace_on_reading", "run_to_failure"]


@dataclass(frozen=True, repr=False)
class Baseline:
    """A plain rule, which :func:`cbmlib.simulate` accepts as a policy.

    Attributes:
        cost_rate: Its exact long-run cost per unit of time.
        age: It replaces at this age,
        readings: or at the first of these readings.
    """

    cost_rate: float
    age: float = np.inf
    readings: tuple[int, ...] = ()

    def __call__(self, beliefs: Array, age: float, readings: Indices) -> Array:
        return np.where(np.isin(readings, self.readings), 0, max(self.age - age, 0))

    def __repr__(self) -> str:
        rule = "Run to failure" if self.age == np.inf else f"Replace at age {self.age:.5g}"
        if self.readings:
            rule = f"Replace at the first reading {' or '.join(map(str, self.readings))}"
        return f"{rule}: cost rate {self.cost_rate:.6g}"


def _unpriced(model: Model) -> Model:
    checks.kind("model", model, Model)
    return model.replace(costs=model.costs.replace(inspection=0), intervals=None)


def _problem(model: Model) -> Problem:
    return Problem(model, accuracy=1, inspections_only=True)


def run_to_failure(model: Model) -> Baseline:
    """Never replace a working unit."""
    problem = _problem(_unpriced(model))
    return Baseline(problem.cost_rate(problem.never_replace))


def replace_at_age(model: Model, age: float) -> Baseline:
    """Replace at a fixed age, whatever the readings."""
    problem = _problem(_unpriced(model))
    age = checks.positive("age", age)
    _, stay = move_and_stay(model.deterioration.working, age)
    return Baseline(problem.cost_rate(problem.flows @ stay.T), age)


@one_thread
def best_age(model: Model) -> Baseline:
    """The best fixed age, over all ages. Runs to failure if no age does better."""
    never = run_to_failure(model)
    # By this age, survival from any state is too rare to show in a cost rate.
    horizon = 100 * model.deterioration.mean_lives.max()
    problem = Problem(_unpriced(model).replace(interval=horizon), accuracy=1e-12)
    cost_rate, age = problem.best_before_inspection()
    return replace_at_age(model, age) if cost_rate < never.cost_rate * (1 - 1e-11) else never


def replace_on_reading(model: Model, *readings: int) -> Baseline:
    """Replace at the first inspection that gives one of `readings`, numbered from 1. It inspects every L."""
    checks.kind("model", model, Model)
    problem = _problem(model.replace(intervals=None))
    wear = model.deterioration
    readings = tuple(checks.whole("reading", reading, 1, wear.readings) for reading in readings)
    quiet = np.delete(wear.observation, [reading - 1 for reading in readings], axis=1).sum(axis=1)
    plan = np.linalg.solve(np.eye(wear.states) - problem.moves[0] * quiet, problem.to_inspection[0].T).T
    return Baseline(problem.cost_rate(plan), readings=readings)


def best_interval(
    model: Model, tol: float | None = None, time_limit: float = 60, *, progress: bool = True
) -> Solution:
    """The best policy that keeps to one of the model's intervals, which is ``.policy.model.interval``.

    Each interval is solved with `tol` and `time_limit`. The lower bound holds for all of them.
    """
    checks.kind("model", model, Model)
    fixed = (model.replace(interval=interval, intervals=None) for interval in model.choices)
    return best_of([solve(each, tol, time_limit, progress=progress) for each in fixed])
