import io
import json
import pickle

import numpy as np
import pandas as pd
import pytest

import cbmlib as cbm
from cbmlib.fleet.backtest.cycles import Cycles
from cbmlib.fleet.learning.building import Builder
from cbmlib.fleet.learning.cross_validation import Outcome, Predictions, Selection

from ... import fleets
from ...benchmarks import simulated
from ...fleets import THREE_STAGES
from ...quick_learning import learn_quickly
from ...support import SAMPLES, fleet_table, records_from

COSTS = cbm.Costs(1, 4)


def made_up(kind, size, seed):
    table, sensors = simulated.fleet(kind, size, seed)
    return cbm.read_records(
        table[(table.time % 4 == 0) | (table.event == "failure")], columns={"reading": sensors}
    )


@pytest.fixture(scope="module")
def training():
    """Two faults with a sensor each, seen with gaps, a constant, a copy and wild values."""
    table, sensors = simulated.fleet("two-faults", 40, 0)
    read = (table.event == "inspection").to_numpy()
    table = table.assign(copy=table.b, fixed=np.where(read, 3.0, np.nan))
    table.loc[table.index[read][::9], "b"], table.loc[table.index[read][::200], "noise"] = np.nan, 1e6
    return cbm.read_records(table, columns={"reading": [*sensors, "copy", "fixed"]}, missing=[])


@pytest.fixture(scope="module")
def learned(training):
    return cbm.learn(training, COSTS, 1, progress=False)


@pytest.fixture(scope="module")
def fresh():
    table, sensors = simulated.fleet("two-faults", 200, 1)
    table = table.assign(copy=table.b, fixed=table.b * 0 + 3)
    return table, {"columns": {"reading": [*sensors, "copy", "fixed"]}}


def test_the_evidence_holds_on_fresh_units(learned, training, fresh):
    table, options = fresh
    costs = cbm.replay(learned.policy, cbm.read_records(table, **options), training).table.cost_rate
    claimed = learned.table.loc["policy"]
    assert 0.95 * claimed.lower < costs["policy"] < claimed.upper
    assert costs["policy"] < 0.93 * costs["best alarm level"]
    plain_rules = ["run to failure", "best age", "best alarm level", "best sloped alarm"]
    assert list(learned.table.index) == ["policy", *plain_rules, "current practice"]
    assert "beats the best age" in repr(learned) and 0.75 < learned.life_coverage < 0.98
    assert learned.calibration.expected.sum() == pytest.approx(learned.calibration.seen.sum(), 0.3)


def test_the_saved_model_is_plain_data_and_gives_the_same_advice(learned, fresh, tmp_path):
    table, options = fresh
    learned.model.save(tmp_path / "model.json")
    model, records = cbm.load_model(tmp_path / "model.json"), cbm.read_records(table, **options)
    assert model == learned.model == learned.policy.model == pickle.loads(pickle.dumps(learned)).model
    assert model.evidence.findings == learned.findings and model.replace(interval=2).evidence is None
    ours, theirs = (cbm.advise(policy, records, 15) for policy in (learned.policy, cbm.solve(model).policy))
    assert ours.equals(theirs) and ours.action.nunique() > 1


def test_no_decision_changes_when_later_rows_are_removed(learned, fresh):
    table, options = fresh
    whole = cbm.advise(learned.policy, cbm.read_records(table, **options), 14).set_index("unit")
    cut = cbm.advise(learned.policy, cbm.read_records(table[table.time <= 14], **options), 14).set_index(
        "unit"
    )
    pd.testing.assert_frame_equal(whole, cut)
    alone = cbm.advise(
        learned.policy, cbm.read_records(table[table.unit == int(whole.index[0])], **options), 14
    )
    assert alone.remaining_life[0] == pytest.approx(whole.remaining_life.iloc[0])


def test_absent_blank_and_wild_sensors_are_named(learned, fresh):
    table, options = fresh
    with pytest.raises(cbm.InputError, match="needs the sensor 'load'"):
        cbm.advise(
            learned.policy,
            cbm.read_records(table, columns={"reading": ["a", "b", "noise", "copy", "fixed"]}),
            9,
        )
    with pytest.warns(cbm.DataWarning, match="'load' is blank throughout"):
        cbm.advise(learned.policy, cbm.read_records(table.assign(load=np.nan), **options), 9)
    with pytest.warns(cbm.DataWarning, match="unit '1': a read 500 .* set aside"):
        cbm.advise(
            learned.policy,
            cbm.read_records(table.assign(a=table.a.mask(table.index == 0, 500)), **options),
            9,
        )


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data["sensors"]["score"]["weights"].pop(), "score weights has shape"),
        (lambda data: data["sensors"]["names"].pop(), "sensors has 5 names"),
        (lambda data: data["sensors"].update(code="print(1)"), "sensors has the key 'code'"),
        (lambda data: data["sensors"]["forecast"].update(life="long"), "forecast life"),
        (lambda data: data["evidence"].update(findings=[1]), "evidence findings"),
        (lambda data: data["evidence"].update(life_tail=0.5), "evidence life_tail"),
    ],
)
def test_a_spoilt_file_is_refused_by_name(learned, tmp_path, spoil, message):
    learned.model.save(tmp_path / "model.json")
    data = json.loads((tmp_path / "model.json").read_text())
    spoil(data)
    with pytest.raises(cbm.InputError, match=message):
        cbm.load_model(io.StringIO(json.dumps(data)))


def test_useless_readings_are_called_so():
    records = made_up("useless", 40, 0)
    learned = learn_quickly(records, COSTS, 4)
    assert "readings add nothing" in " ".join(learned.findings) and "beats the best age" not in " ".join(
        learned.findings
    )
    table = cbm.replay(learned.policy, made_up("useless", 500, 1), records).table
    assert table.cost_rate["policy"] < 1.06 * table.cost_rate["best age"]


@pytest.mark.filterwarnings("ignore:.*no unit reached", "ignore:the records are too sparse")
def test_words_late_entry_censoring_and_a_price():
    table = fleets.joined_late(THREE_STAGES, 200, 0, 6, 12)
    table["reading"] = table.reading.map({1: "ok", 2: "fair", 3: "bad"})
    costs = COSTS.replace(inspection=0.03)
    learned = learn_quickly(cbm.read_records(table, columns={"entry": "entry"}), costs, 1, [1, 2])
    wear, truth = learned.model.deterioration, THREE_STAGES.replace(costs=costs, intervals=[1, 2])
    assert wear.reading_labels == ("ok", "fair", "bad") and learned.model.intervals == (1, 2)
    assert cbm.simulate(truth, learned.policy, 20_000).cost_rate < 1.06 * cbm.solve(truth, 1e-3).cost_rate


def test_few_lifetimes_say_how_little_is_known():
    with pytest.warns(cbm.DataWarning, match="Little is known: with 5 failure"):
        learned = learn_quickly(
            records_from("".join(f"{n},{20 + n},,failure\n" for n in range(5))), COSTS, 10
        )
    assert (
        learned.kind == "age alone"
        and learned.table.upper["policy"] > 1.5 * learned.table.cost_rate["policy"]
    )


def test_records_with_no_failure_teach_nothing():
    with pytest.warns(cbm.DataWarning) as caught:
        learned = learn_quickly(cbm.read_records(SAMPLES / "threshold.csv"), COSTS, 100)
    assert (
        "hold no failure" in str(caught[0].message) and fleets.mean_life(learned.model.deterioration) > 1e10
    )


def outcome(model, costs, error=1):
    none, ones = np.zeros(len(costs), dtype=bool), np.ones(len(costs))
    cycles = Cycles.plain(ones, costs, none, none, 0 * ones)
    said = Predictions(none, ones, none, ones, none, ones)
    return Outcome(model, cycles, cycles, np.nan * ones, error * ones, ones, said)


def test_each_unit_is_kept_out_of_one_folds_fit(monkeypatch):
    fitted = []
    fit = Builder.model

    def watched(builder, kind, records, *others):
        fitted.append(set(records.units))
        return fit(builder, kind, records, *others)

    monkeypatch.setenv("CBMLIB_WORKERS", "1")
    monkeypatch.setattr(Builder, "model", watched)
    records = records_from("".join(f"{n},{20 + n},,failure\n" for n in range(12)))
    learn_quickly(records, COSTS, 10)
    *folds, final = fitted
    assert sorted(unit for fold in folds for unit in final - fold) == sorted(records.units)


def test_luck_in_one_fold_does_not_flatter_the_figure(paper):
    """Each kind is cheap in one fold alone. Whichever wins overall, the honest figure gets no such luck."""
    kinds = {
        name: [outcome(paper, np.full(4, 1 if fold == at else 2)) for fold in range(3)]
        for at, name in enumerate(["age alone", "b", "c"])
    }
    selection = Selection(kinds)
    assert selection.pooled[selection.kind].cost == pytest.approx(5 / 3)
    assert [each.cycles.cost[0] for each in selection.nested_outcomes] == [2, 2, 2]


@pytest.mark.parametrize(
    ("saving", "noise", "error", "winner"),
    [
        pytest.param(0.02, 0.01, 0.5, "rich", id="small but steady"),
        pytest.param(0.02, 0.5, 0.5, "simple", id="small and by luck"),
        pytest.param(-0.02, 0.01, 0.5, "simple", id="none"),
        pytest.param(0.5, 3, 0.5, "rich", id="too large to risk"),
    ],
)
def test_kinds_are_compared_unit_by_unit(paper, saving, noise, error, winner):
    def outcomes(cost, error):
        return [outcome(paper, np.full(100, cost), error)]

    luck = noise * np.tile([1, -1], 50)
    kinds = {
        "age alone": outcomes(9, 1),
        "simple": outcomes(5, 0.5),
        "rich": outcomes(5 - saving + luck, error),
    }
    assert Selection(kinds).kind == winner


def test_bad_requests_are_named(paper):
    records = cbm.read_records(fleet_table(paper, 10))
    for arguments, message in [
        ((records, paper.costs, 1), "costs differ by state"),
        ((records, (1, 4), 1), "costs is a tuple"),
        ((records, COSTS, 0), "interval is 0"),
        ((records, COSTS, 1e-6), "time unit"),
        ((records.select([1, 2]), COSTS, 1), "at least 3 units"),
    ]:
        with pytest.raises(cbm.InputError, match=message):
            cbm.learn(*arguments)
