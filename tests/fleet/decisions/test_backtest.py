import io
import sys

import numpy as np
import pandas as pd
import pytest

import cbmlib as cbm
from cbmlib.fleet.backtest.completion import complete
from cbmlib.fleet.fitting.coding import encode
from cbmlib.notebook import example_file

from ... import fleets
from ...fleets import THREE_STAGES
from ...support import fleet_table, generator, outside_data, records_from, reference


def policy_for(name, **costs):
    return cbm.solve(reference(name).replace(costs=cbm.Costs(**costs))).policy


@pytest.fixture(scope="module")
def on_worn():
    """With perfect readings and dear failures: replace at reading 2 or 3."""
    policy = policy_for("perfect-readings", installation=10, failure=50, operating=1)
    assert list(policy.delays(np.eye(3))) == [np.inf, 0, 0]
    return policy


def test_by_hand(on_worn):
    records = records_from("A,1,1,\nA,2,3,\nA,3,3,\nA,3.5,,failure\nB,1,1,\nB,1.5,,failure\nC,1,1,\n")
    replayed = cbm.replay(on_worn, records)
    assert replayed.units == 3 and replayed.cost_rate == pytest.approx((10 + 60 + 3.5) / 3.5)
    assert replayed.table.cost_rate["run to failure"] == pytest.approx((120 + 5) / 5)
    assert 12 / 2 <= replayed.lower < replayed.cost_rate < replayed.upper <= 61.5 / 1.5
    assert "1 censored (33%)" in repr(replayed)


def test_salvage_is_earned_by_a_replacement_and_not_by_a_failure():
    policy = policy_for("perfect-readings", installation=10, failure=50, salvage=4)
    replayed = cbm.replay(policy, records_from("A,1,3,\nA,1.5,,failure\nB,0.5,,failure\n"))
    assert replayed.cost_rate == pytest.approx((10 - 4 + 60) / (1 + 0.5))


def test_a_censored_unit_passes_its_weight_on(on_worn):
    records = records_from("A,0.5,,failure\nB,0.7,,suspension\nC,1,3,\nC,1.9,,failure\n")
    replayed = cbm.replay(on_worn, records)
    assert replayed.table.censored["policy"] == 1
    assert replayed.cost_rate == pytest.approx((60.5 + 2 * 11) / (0.5 + 2 * 1))


def test_the_policy_keeps_deciding_when_inspections_are_missed():
    policy = policy_for("useless-readings", installation=10, failure=[10, 25, 30], operating=[2, 4, 6])
    replayed = cbm.replay(policy, records_from("A,30,,failure\n"))
    assert replayed.table.failures["policy"] == 0 and 5 < replayed.cost_rate < 6


@pytest.mark.parametrize("name", ["paper", "salvage", "paper-slow-inspection"])
def test_agrees_with_the_solver_on_simulated_lives(name):
    model = reference(name)
    found = cbm.solve(model)
    table = cbm.replay(found.policy, cbm.read_records(fleet_table(model, 20_000))).table
    for row, exact in ("policy", found), ("run to failure", cbm.baselines.run_to_failure(model)):
        assert (
            abs(table.cost_rate[row] - exact.cost_rate)
            < table.upper[row] - table.lower[row]
            < 0.03 * exact.cost_rate
        )


def test_random_suspensions_do_not_bias_it(paper, solution):
    table = fleet_table(paper, 20_000)
    removed = np.random.default_rng(1).exponential(8, 20_000)[table.unit - 1]
    cut = table[table.time > removed].assign(
        time=removed[table.time > removed], reading=None, event="suspension"
    )
    table.loc[cut.index] = cut
    assert cbm.replay(solution.policy, cbm.read_records(table)).cost_rate == pytest.approx(
        solution.cost_rate, 0.025
    )


@pytest.mark.parametrize(("sign", "setting"), [(1, "reading ≥ 5"), (-1, "reading ≤ -5")])
def test_baselines_are_chosen_on_the_training_units(paper, sign, setting):
    model = cbm.Model(paper.deterioration.replace(reading_edges=[0, 3]), cbm.Costs(1, 100), 1)
    training = records_from(
        f"A,1,{sign},\nA,2,{5 * sign},\nA,2.5,,failure\nB,1,{2 * sign},\nB,3,{6 * sign},\nB,4,,failure\n"
    )
    unseen = records_from(f"C,1,{4 * sign},\nC,2,,failure\n")
    table = cbm.replay(cbm.solve(model).policy, unseen, training).table
    assert (table.setting.iloc[3], table.cost_rate.iloc[3]) == (setting, pytest.approx(101 / 2))
    age = float(table.setting.iloc[2].removeprefix("age "))
    assert age < 2 and table.cost_rate.iloc[2] == pytest.approx(
        1 / age, 1e-3
    )  # well short of the first failure


def test_readings_that_the_model_does_not_know_are_flagged(on_worn):
    with pytest.warns(cbm.DataWarning, match="unit 'A', row 2: reading 1.5"):
        cbm.replay(on_worn, records_from("A,1,1.5,\nA,2,,failure\n"))


def test_the_policy_passes_over_an_impossible_reading(on_worn):
    with pytest.warns(cbm.DataWarning, match="ignores 1 such row"):
        replayed = cbm.replay(on_worn, records_from("A,1,1,\nA,1.01,7,\nA,2,3,\nA,3.5,,failure\n"))
    assert replayed.cost_rate == pytest.approx((10 + 2) / 2)


def test_an_impossible_reading_has_no_say_in_a_drawn_past():
    table = fleets.joined_late(THREE_STAGES, 200, 0, 8, 30)
    spoilt = table.reading.notna() & (table.groupby("unit").cumcount() == 1)
    pasts = []
    for reading in 7, np.nan:
        changed = table.assign(reading=table.reading.mask(spoilt, reading))
        coded = encode(THREE_STAGES.deterioration, cbm.read_records(changed, columns={"entry": "entry"}))
        whole = complete(
            coded, THREE_STAGES, np.zeros(len(coded.lives.entry), dtype=bool), np.random.default_rng(0)
        )
        pasts.append(list(whole.symbols[whole.rows.age < whole.lives.entry[whole.rows.unit]]))
    assert pasts[0] == pasts[1] and {0, 1, 2} <= set(pasts[0])


def test_the_flag_names_the_right_unit_when_others_are_in_service(on_worn):
    with pytest.warns(cbm.DataWarning, match="unit 'B', row 3: reading 1.5"):
        cbm.replay(on_worn, records_from("A,1,1,\nB,1,1.5,\nB,2,,failure\n"))


def test_no_finished_history_is_named(on_worn):
    with pytest.raises(cbm.InputError, match="no finished history"):
        cbm.replay(on_worn, records_from("A,1,1,\n"))


@pytest.mark.filterwarnings("ignore::cbmlib.DataWarning", "ignore::cbmlib.ConvergenceWarning")
@pytest.mark.parametrize(("states", "splits"), [(20, 3), (None, 1)])
def test_measured_filters_on_unseen_units(states, splits):
    records, rates = cbm.read_records(outside_data("filters.csv")), 0
    for seed in range(splits):
        seen, unseen = map(
            records.select, np.split(np.random.default_rng(seed).permutation(records.units), 2)
        )
        model = cbm.Model(cbm.fit(seen, states).deterioration, cbm.Costs(1, 4), 10)
        rates += cbm.replay(cbm.solve(model).policy, unseen, seen).table.cost_rate
    assert rates["policy"] <= min(0.6 * rates["best age"], 1.03 * rates["best alarm level"])


def test_the_books_gearboxes_cover_the_optimum(solution):
    replayed = cbm.replay(solution.policy, cbm.read_records(example_file("gearboxes.csv")))
    assert replayed.lower < solution.cost_rate < replayed.upper < 1.2 * replayed.lower


@pytest.mark.parametrize("costs", [{"salvage": [8, 3, 0]}, {"operating": [0, 10, 30]}])
def test_costs_are_priced_at_the_moment_of_replacement(paper, costs):
    found = cbm.solve(paper.replace(interval=3, costs=paper.costs.replace(**costs)))
    replayed = cbm.replay(found.policy, cbm.read_records(fleet_table(found.policy.model, 20_000)))
    assert replayed.cost_rate == pytest.approx(found.cost_rate, 0.01)


@pytest.fixture(scope="module")
def staged():
    return cbm.solve(THREE_STAGES)


def test_a_young_fleet_says_what_it_cannot_know(staged):
    with pytest.warns(cbm.DataWarning, match="ages that no unit reached"):
        replayed = cbm.replay(staged.policy, cbm.read_records(fleets.young(THREE_STAGES, 5000, 0, 8)))
    assert replayed.cost_rate == pytest.approx(staged.cost_rate, 0.04) and "% simulated" in repr(replayed)


@pytest.mark.parametrize("options", [{"columns": {"entry": "entry"}}, {"late_entry": True}])
@pytest.mark.filterwarnings("ignore:.*no unit reached")  # by first rows, none is seen before age 1
def test_late_entry(staged, options):
    records = cbm.read_records(fleets.joined_late(THREE_STAGES, 20_000, 0, 20, 5), **options)
    table = cbm.replay(staged.policy, records).table
    exact = [staged.cost_rate, cbm.baselines.run_to_failure(THREE_STAGES).cost_rate]
    assert list(table.cost_rate) == pytest.approx([*exact, exact[1]], 0.03)


def test_failures_found_at_inspections():
    found = cbm.solve(THREE_STAGES.replace(interval=3))
    table = cbm.replay(
        found.policy, cbm.read_records(fleets.found_at_inspections(found.policy.model, 10_000, 0))
    ).table
    exact = [found.cost_rate, cbm.baselines.run_to_failure(THREE_STAGES).cost_rate]
    assert list(table.cost_rate) == pytest.approx([*exact, exact[1]], 0.025)


def test_the_interval_covers_the_truth_when_failures_are_rare():
    model = cbm.Model(cbm.Deterioration(generator(np.eye(5, k=1)), np.eye(4)), cbm.Costs(1, 20), 0.5)
    found, records = cbm.solve(model), cbm.read_records(fleet_table(model, 120 * 40))
    replays = [
        cbm.replay(found.policy, records.select(units)) for units in np.reshape(records.units, (120, 40))
    ]
    assert np.mean([each.table.failures["policy"] == 0 for each in replays]) > 0.05
    assert 0.9 <= np.mean([each.lower <= found.cost_rate <= each.upper for each in replays]) < 1


def test_hours_for_years_is_quick_and_flagged(solution):
    lives = pd.DataFrame({"unit": np.arange(5000), "time": 2000.0 + np.arange(5000), "event": "failure"})
    never = cbm.solve(reference("cheap-failure")).policy
    for policy in solution.policy, never:
        with pytest.warns(cbm.DataWarning, match="same time unit"):
            cbm.replay(policy, cbm.read_records(lives))


@pytest.fixture(scope="module")
def timed(paper):
    return cbm.solve(paper.replace(costs=paper.costs.replace(inspection=0.3), intervals=[0.5, 1, 2, 4]), 1e-3)


def test_a_timed_policy_pays_for_the_rows_that_it_asks_for(paper, timed):
    records = cbm.read_records(fleet_table(paper.replace(interval=0.25), 10_000, seed=1))
    table = cbm.replay(timed.policy, records, records).table
    priced = timed.policy.model.replace(intervals=None)
    exact = (
        timed,
        cbm.baselines.run_to_failure(paper),
        cbm.baselines.best_age(paper),
        cbm.baselines.replace_on_reading(priced, 3),
    )
    assert list(table.cost_rate[:4]) == pytest.approx([each.cost_rate for each in exact], 0.02)
    assert table.cost_rate["current practice"] == pytest.approx(exact[1].cost_rate + 0.3 / 0.25, 0.02)


def test_records_too_sparse_for_a_timed_policy(paper, timed):
    with pytest.warns(cbm.DataWarning, match="too sparse"):
        cbm.replay(timed.policy, cbm.read_records(fleet_table(paper.replace(interval=3), 200)))


def test_the_alarm_keeps_clear_of_the_cliff():
    training, fresh = (cbm.read_records(fleets.measured(40, seed, fleets.steady)) for seed in (0, 1))
    blind = cbm.Model(
        cbm.Deterioration([[-0.025, 0.025], [0, 0]], [[1]], reading_edges=[]), cbm.Costs(1, 20), 1
    )
    setting = cbm.replay(cbm.solve(blind).policy, fresh, training).table.setting["best alarm level"]
    lowest_peak = training.table().groupby("unit").reading.max().min()
    assert 0.8 < float(setting.split()[-1]) < lowest_peak - 0.01


def test_a_sloped_alarm_replaces_between_inspections():
    """Wear is a straight line to 1, read without noise. Extending it leaves almost no life unused."""
    training, fresh = (cbm.read_records(fleets.measured(40, seed, fleets.exact)) for seed in (0, 1))
    wear = cbm.Deterioration([[-0.025, 0.025], [0, 0]], [[1]], reading_edges=[])
    table = cbm.replay(cbm.solve(cbm.Model(wear, cbm.Costs(1, 4), 1)).policy, fresh, training).table
    foresight = table.cost_rate["run to failure"] / 5
    assert (
        table.cost_rate["best sloped alarm"] < 1.005 * foresight < 0.99 * table.cost_rate["best alarm level"]
    )
    assert "own slope" in table.setting["best sloped alarm"]


def test_results_print_in_any_code_page(solution, monkeypatch):
    records = records_from("A,1,3,\nA,1.1,,failure\nB,1,1,\nB,9,3,\nB,9.1,,failure\nНасос,1,1,\n")
    replayed = cbm.replay(solution.policy, records, records)
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    print(
        replayed,
        replayed.table,
        solution,
        solution.policy,
        solution.policy.value,
        records.table(),
        flush=True,
    )
    assert b"reading >= 3" in sys.stdout.buffer.getvalue()


def test_one_unit_gives_no_interval(on_worn):
    replayed = cbm.replay(on_worn, records_from("A,1,,failure\n"))
    assert (replayed.lower, replayed.cost_rate, replayed.upper) == (0, 61, np.inf)
