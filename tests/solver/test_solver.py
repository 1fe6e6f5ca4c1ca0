import pickle
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import cbmlib as cbm
from cbmlib._shared import deadline, summary
from cbmlib._shared.threads import one_thread
from cbmlib.solver import growth, rounds

from ..support import EXPECTED, generator, reference, rescaled


@pytest.mark.parametrize("name", EXPECTED)
def test_reference_models(name):
    expected, found = EXPECTED[name], cbm.solve(reference(name), tol=1e-4)
    assert found.converged and found.upper - found.lower <= 1e-4 * found.upper
    assert found.lower <= expected["upper"] * (1 + 1e-9)
    assert (expected["lower"] or 0) * (1 - 1e-9) <= found.upper <= expected["upper"] * 1.001
    assert found.run_to_failure == (name == "cheap-failure")


@pytest.mark.parametrize("tol", [1e-6, 1e-9])
def test_the_papers_example(paper, tol):
    found = cbm.solve(paper, tol)
    assert (
        found.converged and found.lower <= 8.184680475231 and found.upper - found.lower <= tol * found.upper
    )
    assert found.cost_rate == pytest.approx(8.1846805, abs=5e-8 + 8.2 * tol)


@pytest.mark.parametrize(
    ("interval", "any_time", "at_inspections"),
    [(1, 8.1846805, 8.1846805), (2, 8.3355000, 8.3356689), (3, 8.4628325, 8.4865458)],
)
def test_replacing_only_at_inspections(paper, interval, any_time, at_inspections):
    model = paper.replace(interval=interval)
    restricted = cbm.solve(model, 1e-8, inspections_only=True)
    assert cbm.solve(model, 1e-8).cost_rate == pytest.approx(any_time, abs=2e-7)
    assert restricted.cost_rate == pytest.approx(at_inspections, abs=2e-7)
    assert set(restricted.policy.delays(np.random.default_rng(0).dirichlet([1] * 3, 2000))) == {0, np.inf}


def test_one_state_runs_to_failure_at_its_closed_form():
    found = cbm.solve(cbm.Model(cbm.Deterioration([[-0.2, 0.2], [0, 0]], [[1]]), cbm.Costs(10, 20, 3, 4), 1))
    assert found.converged and found.cost_rate == pytest.approx(3 + 0.2 * 30, rel=1e-12)
    assert found.run_to_failure and "run to failure" in repr(found)
    assert found.policy.decide([1]).action == "continue"


def test_rounding_is_not_mistaken_for_a_saving():
    ageless = cbm.Deterioration([[-0.5, 0.3, 0.2], [0.1, -0.3, 0.2], [0, 0, 0]], [[0.7, 0.3], [0.2, 0.8]])
    found = cbm.solve(cbm.Model(ageless, cbm.Costs(10, 20, 3), 1e-6), 1e-3)
    assert found.run_to_failure and found.cost_rate == pytest.approx(9, rel=1e-9)


@pytest.mark.parametrize("interval", [0.05, 1, 3, 50, 1e6])
def test_useless_readings_give_the_best_age(interval):
    model = reference("useless-readings").replace(interval=interval)
    found = cbm.solve(model, 1e-6)
    assert found.lower <= cbm.baselines.best_age(model).cost_rate == pytest.approx(found.upper, rel=1e-6)


@pytest.mark.parametrize(("time", "money"), [(3.15e7, 1), (1, 1e-9), (1e-4, 1e12)])
def test_units_change_only_the_scale(time, money):
    model, beliefs = (
        reference("salvage").replace(interval=2),
        np.random.default_rng(0).dirichlet([1] * 3, 500),
    )
    plain, scaled = cbm.solve(model, 1e-8), cbm.solve(rescaled(model, time, money), 1e-8)
    assert scaled.cost_rate * time / money == pytest.approx(plain.cost_rate, rel=2e-8)
    assert scaled.policy.delays(beliefs) / time == pytest.approx(plain.policy.delays(beliefs), abs=1e-5)


def test_rates_of_1e_minus_6_beside_1e3():
    """A state that lasts no time at all can be left out."""
    stiff = generator([[0, 1e-6, 0, 0], [0, 0, 1e3, 0], [0, 0, 0, 1e-5], [0, 0, 0, 0]])
    short = generator([[0, 1e-6, 0], [0, 0, 1e-5], [0, 0, 0]])
    d = np.array([[0.9, 0.1], [0.5, 0.5], [0.2, 0.8]])
    pair = cbm.Deterioration(stiff, d), cbm.Deterioration(short, d[[0, 2]])
    full, reduced = (cbm.solve(cbm.Model(wear, cbm.Costs(1, 9), 5e4), 1e-6) for wear in pair)
    assert full.converged and not full.run_to_failure
    assert full.cost_rate == pytest.approx(reduced.cost_rate, rel=1e-5)


def test_the_bounds_hold_wherever_the_clock_stops(monkeypatch):
    model, expected, ticks = reference("paper-slow-inspection"), EXPECTED["paper-slow-inspection"], [0]

    def clock():
        ticks[0] += 1
        return ticks[0]

    monkeypatch.setattr(deadline.time, "monotonic", clock)
    for limit in range(1, 70, 2):
        with pytest.warns(cbm.ConvergenceWarning, match="time limit"):
            found = cbm.solve(model, 1e-12, limit, progress=False)
        assert (
            not found.converged and 0 < found.lower <= expected["upper"] and found.upper >= expected["lower"]
        )
        assert found.policy.decide([1, 0, 0]).action != "replace_now"


def test_an_unfinished_solve_does_not_say_run_to_failure(paper):
    with pytest.warns(cbm.ConvergenceWarning):
        found = cbm.solve(paper.replace(interval=1e-5), time_limit=1e-9)
    assert found.upper == pytest.approx(cbm.baselines.run_to_failure(paper).cost_rate)
    assert not found.run_to_failure and "run to failure" not in repr(found)


def test_a_wrong_time_unit_ends_early_and_is_named(paper, monkeypatch):
    monkeypatch.setattr(rounds, "_BRIEFLY", 0.1)
    with pytest.warns(cbm.ConvergenceWarning, match="5.6.e.11 intervals.*time unit"):
        found = cbm.solve(paper.replace(interval=1e-11), time_limit=np.inf)
    assert not found.run_to_failure and found.lower <= EXPECTED["paper"]["upper"]


@pytest.mark.parametrize("interval", [1e-17, 1e40])
def test_an_interval_beyond_double_precision_is_refused(paper, interval):
    with pytest.raises(cbm.InputError, match="time unit"):
        cbm.solve(paper.replace(interval=interval))


def test_a_real_saving_is_not_mistaken_for_rounding(paper):
    assert not cbm.solve(paper.replace(interval=1e15)).run_to_failure


@pytest.mark.parametrize("noise", [1e-7, 0.3])
def test_the_lower_bound_survives_wrong_mixtures(paper, monkeypatch, noise):
    rng, refine = np.random.default_rng(0), growth.GrowingMixtures.refine

    def spoil(self, *args):
        added = refine(self, *args)
        self._weights *= 1 - noise * rng.random(self._weights.shape)
        return added

    monkeypatch.setattr(growth.GrowingMixtures, "refine", spoil)
    monkeypatch.setattr(growth, "_MAX_ENTRIES", 1500)
    with pytest.warns(cbm.ConvergenceWarning, match="precision or memory"):
        assert 7.8 < cbm.solve(paper, 1e-10).lower <= EXPECTED["paper"]["upper"]


def test_the_default_tolerance_suits_the_size(paper):
    assert cbm.solve(paper).tol == 1e-6
    large = cbm.solve(reference("wear-30"), progress=False)
    assert large.converged and 1e-6 < large.tol <= 1e-2 and 1 - large.lower / large.upper <= large.tol


def test_progress_is_shown_on_long_runs_only(paper, monkeypatch, capsys):
    monkeypatch.setattr(summary.Progress, "PAUSE", np.inf)
    cbm.solve(paper)
    monkeypatch.setattr(summary.Progress, "PAUSE", 0)
    cbm.solve(paper, progress=False)
    cbm.solver.solve_for_policy(paper)  # as `learn` calls it
    assert capsys.readouterr() == ("", "")
    cbm.solve(paper)
    assert "the optimum lies between" in capsys.readouterr().err


@pytest.mark.parametrize("executor", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_answers_repeat_on_any_executor(paper, executor):
    threads, here = [pool["num_threads"] for pool in threadpool_info()], cbm.solve(paper)
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning), executor(2) as pool:
        for there in pool.map(cbm.solve, [paper] * 3):
            there = pickle.loads(pickle.dumps(there))
            assert (there.lower, there.upper) == (here.lower, here.upper)
            assert there.policy.decide([0.16, 0.83, 0.01]) == here.policy.decide([0.16, 0.83, 0.01])
    assert [pool["num_threads"] for pool in threadpool_info()] == threads


@pytest.mark.parametrize("options", [{"tol": 0}, {"tol": np.nan}, {"time_limit": -1}])
def test_bad_options_are_named(paper, options):
    with pytest.raises(cbm.InputError, match=next(iter(options))):
        cbm.solve(paper, **options)


def test_blas_is_held_in_every_thread():
    @one_thread
    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    before = threadpool_info()
    with ThreadPoolExecutor(1) as pool:
        assert counts() == pool.submit(counts).result() == counts() == {1}
    assert threadpool_info() == before


def test_the_lower_bound_grows_where_no_single_point_would_help():
    """That happens to about one of these machines in two hundred, when the readings say very little."""
    rng = np.random.default_rng(0)
    for _ in range(200):
        wears, recovers = rng.uniform(0, [0.5, 0.1])
        fails = np.sort(rng.uniform(0, [0.1, 1]))
        right = rng.uniform(0.5, 1, 2)
        rates = np.array([[0, wears, fails[0]], [recovers, 0, fails[1]], [0, 0, 0]])
        wear = cbm.Deterioration(generator(rates), [[right[0], 1 - right[0]], [1 - right[1], right[1]]])
        costs = cbm.Costs(10, rng.uniform(10, 100), [1, 3])
        assert cbm.solve(cbm.Model(wear, costs, rng.uniform(0.5, 5)), tol=1e-5).converged


def test_a_long_life_does_not_take_a_round_for_each_inspection():
    wear = cbm.Deterioration(
        generator(np.diag([0.3, 0.3, 0.3], k=1)), [[0.4, 0.35, 0.25], [0.33, 0.34, 0.33], [0.25, 0.35, 0.4]]
    )
    solution = cbm.solve(cbm.Model(wear, cbm.Costs(1, 5), 0.1), tol=1e-2)
    assert solution.converged and len(solution.history) < 8
