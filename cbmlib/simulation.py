"""Simulation of the hidden chain itself. Costs are added up as they occur, with no formula of the solver."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from ._plans.problem import long_life
from ._shared import checks
from ._shared.chain import after_reading, draw
from ._shared.checks import Array, Flags, Indices
from ._shared.drift import Drift
from ._shared.summary import Progress, summary
from ._shared.threads import one_thread
from .baselines import Baseline
from .errors import InputError
from .model import Deterioration, Model, mean_life
from .policy import Policy

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["SamplePath", "Simulation", "simulate"]

Rule = Callable[[Array, float, Indices], Array]
_BATCH = 2**16  # units at a time, so that memory does not grow with the cycles
_MOST_WORK = 1e9  # inspections of one unit: a few minutes
_STEP_WORK = 5000  # the overhead of one inspection of the whole fleet, in the same measure
_PATH_WORK = 20  # the cost of writing one inspection into a kept path
_ORDINARY_LIFE = 1000  # inspections; with fewer, a long run is what the user asked for
_PILOT_UNITS = 8  # a pilot run shows, in a second or two, whether the policy cuts long lives short
_PILOT_STEPS = 10_000


@dataclass(frozen=True, eq=False)
class SamplePath:
    """One unit's life.

    Attributes:
        jump_times: 0, then the age at each change of state.
        states: The state entered at each of those ages, from 1. Failure is N + 1.
        readings: The reading at each inspection, from 1.
        end: The age at failure or replacement.
        failed: Whether it ended in failure.
        cost: All that the cycle cost.
        inspection_ages: The age at each reading: L, 2L, ..., unless the policy chose them.
    """

    jump_times: Array
    states: Indices
    readings: Indices
    end: float
    failed: bool
    cost: float
    inspection_ages: Array = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True, repr=False, eq=False)
class Simulation:
    """What :func:`simulate` measured.

    Attributes:
        model: The model that was simulated.
        cycles: The number of units.
        cost_rate: Their total cost over their total time.
        standard_error: That ratio's standard error, by the delta method.
        failure_fraction: The share of cycles that ended in failure.
        paths: The first cycles in full.
    """

    model: Model
    cycles: int
    cost_rate: float
    standard_error: float
    failure_fraction: float
    paths: tuple[SamplePath, ...]

    def table(self) -> "pd.DataFrame":
        """What an engineer would have seen of `paths`, as a table for :func:`cbmlib.read_records`."""
        import pandas as pd

        rows: list[tuple[int, float, float, str]] = []
        for unit, path in enumerate(self.paths, 1):
            seen = zip(path.inspection_ages, path.readings, strict=True)
            rows += [(unit, age, reading, "inspection") for age, reading in seen]
            rows.append((unit, path.end, np.nan, "failure" if path.failed else "suspension"))
        return pd.DataFrame(rows, columns=["unit", "time", "reading", "event"]).astype({"reading": "Int64"})

    def __repr__(self) -> str:
        rows = {
            "cost rate": f"{self.cost_rate:.5g} ± {self.standard_error:.2g} (one standard error)",
            "ended in failure": f"{self.failure_fraction:.1%}",
        }
        return summary(f"Simulation of {self.cycles:,} cycles", rows)


@one_thread
def simulate(
    model: Model,
    policy: Policy | Rule,
    cycles: int = 100_000,
    seed: int = 0,
    *,
    paths: int = 0,
    progress: bool = True,
) -> Simulation:
    """Run `cycles` new units, each until it fails or the policy replaces it.

    Args:
        model: The truth.
        policy: A :class:`Policy`, which filters with its own model, right or wrong; a baseline; or a
            function ``rule(beliefs, age, readings)``. That is called at ages 0, L, 2L, ... with a row
            for each different history and its latest reading (0 at age 0), and returns the time to
            replacement for each. A time beyond L means continue. Inspections are paid for, except by
            the baselines that never read them.
        cycles: How many units.
        seed: The seed of the random numbers.
        paths: How many of the first cycles to keep in full.
        progress: Report on standard error once a run has taken a few seconds.
    """
    checks.kind("model", model, Model)
    cycles = checks.whole("cycles", cycles, 2)
    paths = checks.whole("paths", paths, 0, cycles)
    rng = np.random.default_rng(checks.whole("seed", seed, 0))
    engineer = _engineer(model, policy)
    _refuse_endless(model, engineer, cycles, paths)
    report = Progress(progress)
    totals = np.zeros(2)
    moments = np.zeros((2, 2))
    failures = 0
    kept = []
    for done in range(0, cycles, _BATCH):
        fleet = _Fleet(model, min(_BATCH, cycles - done), max(paths - done, 0), rng)
        for running in fleet.run(engineer):
            report(f"simulating: {done + len(fleet.age) - running:,} of {cycles:,} cycles have ended")
        outcome = np.array([fleet.cost, fleet.age])
        totals += outcome.sum(axis=1)
        moments += outcome @ outcome.T
        failures += int(fleet.failed.sum())
        kept += fleet.paths()
    return Simulation(model, cycles, *_ratio(totals, moments, cycles), failures / cycles, tuple(kept))


def outcomes(model: Model, policy: "Policy | Engineer", cycles: int, seed: int) -> tuple[Array, Array, Flags]:
    """Each cycle's length and cost, and whether it failed: all that a replay needs of the paths."""
    fleet = _Fleet(model, cycles, 0, np.random.default_rng(seed))
    for _ in fleet.run(_engineer(model, policy) if isinstance(policy, Policy) else policy):
        pass
    return fleet.age, fleet.cost, fleet.failed


@dataclass(frozen=True)
class Engineer:
    """Any policy, as the fleet sees it.

    `decide(beliefs, ages, readings)` gives the delays to replacement, infinite to continue, and the times
    to the next inspection, each among `intervals` or NaN. No unit gets older than `oldest`.
    """

    believed: Deterioration
    intervals: Array
    decide: Callable[[Array, Array, Indices], tuple[Array, Array]]
    inspection_cost: float
    oldest: float = np.inf


def _engineer(model: Model, policy: Policy | Rule) -> Engineer:
    price = model.costs.inspection
    if isinstance(policy, Policy):
        own = policy.model
        same_readings = own.deterioration.readings == model.deterioration.readings
        if not same_readings or not set(own.choices) <= set(model.choices):
            made_for, run_on = ((each.choices, each.deterioration.readings) for each in (own, model))
            raise InputError(f"the policy's (intervals, readings) are {made_for}; the model's are {run_on}")
        return Engineer(own.deterioration, np.array(own.choices), lambda b, *_: policy.schedule(b), price)
    if not callable(policy):
        raise InputError(f"policy is a {type(policy).__name__}; expected a Policy or a function")

    def decide(beliefs: Array, ages: Array, readings: Indices) -> tuple[Array, Array]:
        delays = np.asarray(policy(beliefs, float(ages[0]), readings), dtype=float)
        if delays.shape not in ((), readings.shape) or not (delays >= 0).all():
            raise InputError("the policy must return a time, 0 or more, for each belief that it is given")
        waits = np.full(len(readings), model.interval)
        return np.where(delays <= waits, delays, np.inf), waits

    rule = Engineer(model.deterioration, np.array([model.interval]), decide, price)
    if isinstance(policy, Baseline):
        return replace(rule, inspection_cost=price if policy.readings else 0, oldest=policy.age)
    return rule


def _refuse_endless(model: Model, engineer: Engineer, cycles: int, paths: int) -> None:
    """Refuse a run that would take hours because lives have far too many inspections."""
    life = mean_life(model.deterioration) / float(engineer.intervals[0])
    affordable = max(_MOST_WORK / (cycles + _STEP_WORK + _PATH_WORK * paths), _ORDINARY_LIFE)
    if min(life, engineer.oldest / engineer.intervals[0]) <= affordable:
        return
    pilot = _Fleet(model, _PILOT_UNITS, 0, np.random.default_rng(0)).run(engineer)
    steps = int(min(affordable, _PILOT_STEPS))
    if next(itertools.islice(pilot, steps, None), 0):
        raise InputError(
            f"units still run after {steps:,} inspections, too long for {cycles:,} cycles. {long_life(life)}"
        )


def _ratio(totals: Array, moments: Array, cycles: int) -> tuple[float, float]:
    """Total cost over total time, and its standard error by the delta method."""
    cost, time = totals
    if not time:
        raise InputError("the policy replaces every unit at age 0, so its cost rate is infinite")
    cost_rate = float(cost / time)
    excess = np.array([1, -cost_rate])  # a cycle's cost, less what its time would cost at that rate
    variance = max(excess @ moments @ excess, 0) * cycles / (cycles - 1)
    return cost_rate, float(variance**0.5 / time)


class _Fleet:
    """Units that all start together. The first `logged` of them have their events written down."""

    def __init__(self, model: Model, size: int, logged: int, rng: np.random.Generator) -> None:
        self._model = model
        self._rng = rng
        self._logged = logged
        q = model.deterioration.generator[:-1]
        self._leaving = -q.diagonal()
        self._jumps = np.maximum(q, 0)
        self.state = self._draw(model.deterioration.initial[None], np.zeros(size, dtype=np.intp))
        self.failed = np.zeros(size, dtype=bool)
        self.age = np.zeros(size)
        self.cost = np.full(size, model.costs.installation)
        self._next_jump = rng.standard_exponential(size) / self._leaving[self.state]
        self._visited = [[(0.0, state + 1)] for state in self.state[:logged]]
        self._seen: list[list[tuple[float, int]]] = [[] for _ in self._visited]

    def _draw(self, odds: Array, rows: Indices) -> Indices:
        return draw(odds, self._rng.random(len(rows)), rows)

    def _wear(self, units: Indices, until: Array) -> None:
        """Let `units` jump from state to state until the given ages, or until they fail."""
        costs = self._model.costs
        failure = len(self._leaving)
        while len(units):
            state = self.state[units]
            end = np.minimum(self._next_jump[units], until)
            self.cost[units] += costs.operating[state] * (end - self.age[units])
            self.age[units] = end
            jumped = end < until
            units = units[jumped]
            until = until[jumped]
            state = state[jumped]
            self.state[units] = new = self._draw(self._jumps, state)
            for unit in units[units < self._logged]:
                self._visited[unit].append((self.age[unit], self.state[unit] + 1))
            self.failed[units] = failed = new == failure
            self.cost[units[failed]] += costs.failure[state[failed]]
            units = units[~failed]
            until = until[~failed]
            new = new[~failed]
            self._next_jump[units] += self._rng.standard_exponential(len(units)) / self._leaving[new]

    def run(self, engineer: Engineer) -> Iterator[int]:
        """Go from inspection to inspection, and say after each how many units are still running."""
        wear = self._model.deterioration
        believed = engineer.believed
        drift = Drift(believed.working)
        # Units with the same readings so far share one history, so it is filtered and decided on once.
        units = np.arange(len(self.age))
        history = np.zeros(len(self.age), dtype=np.intp)
        beliefs = believed.initial[None]
        latest = np.zeros(1, dtype=np.intp)
        inspection = 0
        ages: Array = np.zeros(1)
        while len(units):
            delays, waits = engineer.decide(beliefs, ages, latest)
            inspection += 1
            # With one interval, a product gives the age without the rounding errors of a running sum.
            due = ages + waits if len(engineer.intervals) > 1 else inspection * waits
            until = np.fmin(ages + delays, due)
            replacing = delays < np.inf
            going_on = self._serve(units, until[history], replacing[history])
            units = units[going_on]
            readings = self._inspect(units, engineer.inspection_cost)
            keys, history = np.unique(history[going_on] * wear.readings + readings, return_inverse=True)
            parent = keys // wear.readings
            latest = keys % wear.readings + 1
            prior, _ = drift.carry(beliefs[parent], waits[parent])
            ages = due[parent]
            beliefs, _ = after_reading(prior, believed.observation.T[latest - 1])
            yield len(units)

    def _serve(self, units: Indices, until: Array, replacing: Flags) -> Flags:
        """Run `units` until the given ages, and replace those so marked. Says which ones go on."""
        self._wear(units, until)
        working = ~self.failed[units]
        replaced = units[working & replacing]
        self.cost[replaced] -= self._model.costs.salvage[self.state[replaced]]
        return working & ~replacing

    def _inspect(self, units: Indices, price: float) -> Indices:
        readings = self._draw(self._model.deterioration.observation, self.state[units])
        self.cost[units] += price
        for unit, reading in zip(units[units < self._logged], readings, strict=False):
            self._seen[unit].append((self.age[unit], reading + 1))
        return readings

    def paths(self) -> list[SamplePath]:
        return [
            SamplePath(
                np.array([time for time, _ in visited]),
                np.array([state for _, state in visited]),
                np.array([reading for _, reading in self._seen[unit]], dtype=np.intp),
                float(self.age[unit]),
                bool(self.failed[unit]),
                float(self.cost[unit]),
                np.array([age for age, _ in self._seen[unit]]),
            )
            for unit, visited in enumerate(self._visited)
        ]
