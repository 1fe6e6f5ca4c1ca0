"""Large and often-inspected models: the methods that they need, and the estimated gap."""

import dataclasses

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import linprog

import cbmlib as cbm
from cbmlib._plans.problem import Problem, values
from cbmlib.bellman import plans_of
from cbmlib.solver import branching, estimate, evaluation, growth, quick_policy, rounds
from cbmlib.solver.lower import Mixtures
from cbmlib.solver.sampling import with_state_seen
from cbmlib.solver.simplex import cheapest
from cbmlib.solver.upper import Controller

from ..support import EXPECTED, reference
from .hard_models import gradual_wear, speed_classes, with_choices
from .test_schedules import scheduled


def test_the_simplex_method_agrees_with_scipys():
    rng = np.random.default_rng(0)
    columns = np.vstack([np.eye(5), rng.dirichlet([1] * 5, 60)])
    prices, beliefs = (columns**2).sum(axis=1), rng.dirichlet([2] * 5, 40)
    basis, weights = cheapest(columns, prices, beliefs, np.ones((40, 65)), np.full(40, 1e-12))
    assert np.einsum("rb,rbn->rn", weights, columns[basis]) == pytest.approx(beliefs)
    least = [linprog(prices, A_eq=columns.T, b_eq=belief).fun for belief in beliefs]
    assert (weights * prices[basis]).sum(axis=1) == pytest.approx(least)


@pytest.mark.parametrize(("recovery", "most_at_once"), [(0, 0), (0, 2000), (0.8, 0), (0.8, 2000)])
def test_a_network_solves_its_equations(recovery, most_at_once, monkeypatch):
    monkeypatch.setattr(evaluation, "_MOST_AT_ONCE", most_at_once)
    model, rng = with_choices(gradual_wear(4, 3, 100, recovery=recovery), 0, [1, 5]), np.random.default_rng(0)
    choices, leads = rng.integers(2, size=9), rng.integers(-1, 9, (9, 3, 2))
    shares, wear, moves = rng.dirichlet([1, 1], (9, 3)), model.deterioration, np.zeros((10, 4, 10, 4))
    for node, reading, link in np.ndindex(leads.shape):
        step = expm(wear.working * model.choices[choices[node]]) * wear.observation[:, reading]
        moves[node, :, leads[node, reading, link]] += shares[node, reading, link] * step
    visits = np.linalg.inv(np.eye(36) - moves[:9, :, :9].reshape(36, 36))
    own, start = rng.random((9, 2, 4)), rng.random((9, 4))
    network = evaluation.Network(Problem(model, 1e-6), choices, leads, shares, np.inf)
    assert network.plans(own).mT.reshape(36, 2) == pytest.approx(visits @ own.mT.reshape(36, 2), rel=1e-10)
    assert network.occupancy(start).ravel() == pytest.approx(start.ravel() @ visits, rel=1e-10)


@pytest.mark.parametrize(
    "model",
    [
        speed_classes(3, 20, 30, inspections=12),
        gradual_wear(20, 8, 60, recovery=0.3),
        with_choices(gradual_wear(10, 5, 120), 0.002, [1, 2, 8]),
    ],
    ids=["classes", "long-life", "long-life-timed"],
)
def test_the_simulated_cost_lies_between_the_bounds(model):
    found = cbm.solve(model, 0.03, progress=False)
    run = cbm.simulate(model, found.policy, 20_000, progress=False)
    assert found.lower - 4 * run.standard_error < run.cost_rate < found.upper + 4 * run.standard_error
    assert 0 < found.estimated_gap <= 1 - found.lower / found.upper


def test_frequent_inspections_come_close_to_perfect_readings(paper):
    often = paper.replace(interval=0.002)
    seen = often.replace(deterioration=often.deterioration.replace(observation=np.eye(3)))
    found, ideal = cbm.solve(often, 5e-3, progress=False), cbm.solve(seen, 1e-3, progress=False)
    assert ideal.lower < found.upper < 1.01 * ideal.upper


def test_a_useful_lower_bound_comes_however_short_the_time():
    model = speed_classes(3, 20, 30)
    with pytest.warns(cbm.ConvergenceWarning, match="time limit"):
        hurried = cbm.solve(model, time_limit=1e-9)
    assert 0.9 < hurried.lower / quick_policy(model).value.cost_rate < 1
    assert hurried.estimated_gap == 1 - hurried.lower / hurried.upper and "estimated" not in repr(hurried)


def test_a_small_estimated_gap_ends_a_default_solve_without_a_warning(monkeypatch):
    monkeypatch.setattr(rounds, "_DEFAULT_TOLERANCES", ((0, 1e-6), (1, 1e-2)))
    found = cbm.solve(gradual_wear(10, 5, 80), progress=False)
    assert not found.converged and found.estimated_gap < 1e-2 < 1 - found.lower / found.upper
    assert "NOT converged" in repr(found) and "not proven" in repr(found)


def test_solving_for_the_policy_skips_only_the_estimate(monkeypatch):
    monkeypatch.setattr(rounds, "_DEFAULT_TOLERANCES", ((0, 1e-2),))
    full = cbm.solve(reference("wear-5"))
    assert full.converged and full.estimated_gap < 1 - full.lower / full.upper
    monkeypatch.delattr(rounds, "estimated_gap")
    brief = rounds.solve_for_policy(reference("wear-5"))
    assert np.array_equal(plans_of(brief.value).plans, plans_of(full.policy.value).plans)


def test_a_model_too_large_for_more_points_keeps_its_first_bound(paper, monkeypatch):
    monkeypatch.setattr(growth, "_MAX_ENTRIES", 40)
    with pytest.warns(cbm.ConvergenceWarning, match="memory"):
        found = cbm.solve(paper, 1e-6)
    assert found.lower == pytest.approx(7.859, abs=1e-3) and found.estimated_gap < 0.01


def test_a_default_solve_stops_soon_after_the_memory_is_full(monkeypatch):
    model = with_choices(gradual_wear(10, 5, 20), 0.002, [1, 2, 4])
    monkeypatch.setattr(growth, "_MAX_ENTRIES", 10 * 5 * 3 * 32)
    with pytest.warns(cbm.ConvergenceWarning, match="memory"):
        default, patient = cbm.solve(model, progress=False), cbm.solve(model, 1e-6, progress=False)
    assert 2 * len(default.history) < len(patient.history)
    assert default.upper - default.lower < 1.25 * (patient.upper - patient.lower)


@pytest.mark.parametrize(
    ("name", "price", "backups"),
    [
        ("paper", 0, 0),
        ("paper", 0.3, 3),
        ("salvage", 0, 5),
        ("paper-slow-inspection", 0, 1),
        ("wear-5", 0, 4),
    ],
)
def test_the_estimated_gap_covers_the_true_one(name, price, backups, monkeypatch):
    """Unfinished controllers, judged by the fewest paths allowed, against a proven optimum."""
    monkeypatch.setattr(estimate, "_MOST_PATHS", estimate._LEAST_PATHS)
    model = with_choices(reference(name), price / 10, [1])
    problem, optimum = Problem(model, 1e-8), cbm.solve(model, 1e-5)
    controller = Controller(problem)
    for _ in range(backups):
        controller.back_up(problem.spread(30), np.inf)
    upper, true = controller.cost_rate, 1 - optimum.lower / controller.cost_rate
    loose = dataclasses.replace(Mixtures(problem).proof, bound=optimum.lower * 0.9)
    gaps = [
        estimate.estimated_gap(problem, controller.candidates, loose, upper, np.inf, seed)
        for seed in range(100)
    ]
    assert min(gaps) >= true > 1e-4 and np.median(gaps) < 2 * true + 0.005


def unfinished(model, backups):
    """A poor controller, and the lower bound from the corners alone."""
    problem = Problem(model, 1e-8)
    controller, corners = Controller(problem), Mixtures(problem)
    for _ in range(backups):
        controller.back_up(problem.spread(30), np.inf)
    corners.solve(controller.cost_rate, 1e-3, np.inf)
    return problem, controller.candidates, corners.proof, controller.cost_rate


@pytest.mark.parametrize(
    ("name", "intervals", "backups", "width"),
    [
        ("paper", [2, 4], 1, 64),
        ("paper", [1.5, 3], 2, 64),
        ("salvage", [1, 2], 3, 64),
        ("salvage", [1, 2], 3, 1),
    ],
)
def test_the_estimated_gap_covers_the_true_one_with_a_choice_of_intervals(
    name, intervals, backups, width, monkeypatch
):
    """Where the trees are followed far enough, the estimate is also far nearer the truth than the proof."""
    monkeypatch.setattr(branching, "_WIDTH", width)
    monkeypatch.setattr(branching, "_TREES", estimate._LEAST_PATHS)
    monkeypatch.setattr(branching, "_AIM", 0)  # or the least estimate might cover the true gap unaided
    model = with_choices(reference(name), 0.01, intervals)
    problem, plans, proof, upper = unfinished(model, backups)
    true, proven = 1 - cbm.solve(model, 1e-5).lower / upper, 1 - proof.bound / upper
    gaps = [estimate.estimated_gap(problem, plans, proof, upper, np.inf, seed) for seed in range(20)]
    assert min(gaps) >= true > 1e-4
    assert np.median(gaps) < (proven if width == 1 else (true + proven) / 2)


def test_trees_that_are_too_much_work_leave_the_proven_gap(monkeypatch):
    monkeypatch.setattr(branching, "_WORK", 1)
    problem, plans, proof, upper = unfinished(scheduled("paper-timed"), 2)
    assert estimate.estimated_gap(problem, plans, proof, upper, np.inf) == 1 - proof.bound / upper


@pytest.mark.parametrize("name", ["paper", "salvage", "stiff", "wear-5"])
def test_no_plan_earns_more_than_with_the_state_seen(name):
    found = cbm.solve(reference(name), 1e-4)
    value, states = found.policy.value, np.eye(reference(name).deterioration.states)
    ceiling = values(with_state_seen(plans_of(value).problem, found.upper), found.upper)
    assert (value.branches(states).go_on <= ceiling + 1e-9).all()


@pytest.mark.parametrize("name", ["paper", "wear-10", "paper-fast-inspection", "cheap-failure"])
def test_a_quick_policy_is_nearly_optimal_and_repeats(name):
    policy, best = quick_policy(reference(name)), EXPECTED[name]["upper"]
    run = cbm.simulate(reference(name), policy, 100_000)
    assert run.cost_rate < best * 1.002 + 3 * run.standard_error
    assert best * (1 - 1e-4) < policy.value.cost_rate == quick_policy(reference(name)).value.cost_rate


@pytest.mark.parametrize("interval", [1e-11, 1e-17])
def test_a_quick_policy_for_an_endless_life_comes_at_once(paper, interval):
    assert quick_policy(paper.replace(interval=interval)).decide([1, 0, 0]).action == "continue"
