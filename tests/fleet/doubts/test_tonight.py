"""A fault in tonight's export changes no decision in silence."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cbmlib as cbm
from cbmlib.cli import main
from cbmlib.fleet.advice.table import assess
from cbmlib.fleet.backtest.trials import Backtest
from cbmlib.fleet.doubts import norms_of
from cbmlib.fleet.practice.removals import Practice
from cbmlib.fleet.rules import rule_of
from cbmlib.policy import with_model

from ...fleets import THREE_STAGES
from ...support import ROOT, fleet_table
from .plants import PLANTS, in_service, learned, life, log, read

pytestmark = pytest.mark.filterwarnings("ignore::cbmlib.DataWarning")
MEASURED = ["bearings", "walls", "gearboxes"]


def advise(policy, units, as_of=None, **options):
    return cbm.advise(policy, read(pd.concat(units), **options), as_of).set_index("unit")


def overwritten(rows, which, value):
    rows = rows.copy()
    rows.iloc[which, 3] = value
    return rows


def swapped(rows, name):
    before, _ = life(name, np.random.default_rng(len(rows)), rows.unit.iloc[0])
    return pd.concat([before, rows.assign(time=rows.time + before.time.max())])


def bearing(values, unit="X"):
    times = 10 * np.arange(1, len(values) + 1)
    return pd.DataFrame({"unit": unit, "time": times, "event": "inspection", "vibration": values})


def with_experience(policy, **changes):
    return with_model(policy, policy.model.replace(experience=replace(policy.model.experience, **changes)))


DAMAGE = {
    "stopped": lambda rows, name: overwritten(rows, slice(-2, None), 0),
    "stuck": lambda rows, name: overwritten(rows, slice(-6, None), rows.iloc[-7, 3]),
    "in inches": lambda rows, name: overwritten(rows, slice(-3, None), rows.iloc[-3:, 3] / 25.4),
    "blank": lambda rows, name: overwritten(rows, slice(-4, None), np.nan),
    "swapped": swapped,
    "an extra digit": lambda rows, name: rows.assign(time=[*rows.time[:-1], 10 * rows.time.iloc[-1]]),
}
NEW = [2.1, 1.9, 2.2, 2.0, 1.8, 2.1]
WORN = [*NEW, 3.1, 4.5, 6.0, 7.4, 9.0, 10.3, 11.7]


@pytest.mark.parametrize("name", PLANTS)
@pytest.mark.filterwarnings("error::cbmlib.DataWarning")
def test_sound_units_raise_no_doubt_and_each_replacement_has_its_reason(name):
    advice = advise(learned(name).policy, in_service(name))
    assert {"replace_now", "continue"} <= set(advice.action) and "check_records" not in set(advice.action)
    assert advice.note[advice.action != "continue"].str.contains("its risk|its limit|more worn").all()


@pytest.mark.parametrize(
    ("name", "damage"),
    [(name, damage) for name in MEASURED for damage in DAMAGE] + [("belts", "blank"), ("belts", "swapped")],
)
def test_damage_changes_a_decision_only_to_a_check_and_spares_the_other_units(name, damage):
    policy, units = learned(name).policy, in_service(name)
    sound = advise(policy, units)
    advice = advise(policy, [DAMAGE[damage](rows, name) for rows in units[:12]] + units[12:])
    hit = [f"U{number}" for number in range(12)]
    checked = advice.action[hit] == "check_records"
    assert (checked | (advice.action[hit] == sound.action[hit])).all() and checked.sum() >= 6
    assert advice.note[hit][checked].str.len().all()
    pd.testing.assert_frame_equal(advice.drop(hit), sound.drop(hit))


@pytest.mark.parametrize("name", PLANTS)
def test_an_old_spike_counts_as_a_blank(name):
    policy, units = learned(name).policy, in_service(name)
    spiked = advise(policy, [overwritten(rows, 3, PLANTS[name].spike) for rows in units])
    blank = advise(policy, [overwritten(rows, 3, np.nan) for rows in units])
    pd.testing.assert_frame_equal(spiked.drop(columns="note"), blank.drop(columns="note"))
    assert spiked.note.str.contains("set aside").all()


@pytest.mark.parametrize("name", MEASURED)
def test_a_leap_is_a_replacement_until_a_later_reading_contradicts_it(name):
    rows = overwritten(in_service(name)[0][:7], 5, PLANTS[name].spike)
    actions = [advise(learned(name).policy, [rows], as_of).action.item() for as_of in (50, 60, 70)]
    assert actions == ["continue", "replace_now", "continue"]


@pytest.mark.parametrize(
    ("values", "action", "words"),
    [
        ([*NEW, 0], "check_records", "^vibration read 0 .*running"),
        ([*NEW, 0, 0, 2.1], "continue", "set aside"),
        ([*NEW, 51, 49], "replace_now", "unit of measure"),
        ([*WORN, 0, 0], "check_records", "^[^.]*already called for a replacement"),
        ([*WORN, *NEW], "check_records", "^[^.]*already called for a replacement.*from 11.7"),
        ([*WORN, *[11.7] * 5], "replace_now", "^[^.]*already called for a replacement.*exactly 11.7"),
        ([*WORN[:9], 11.7, *NEW], "check_records", "improved from 11.7"),  # a peak before a swap is no spike
        ([*NEW, *[np.nan] * 3], "check_records", "has not been read"),
        ([*WORN, 19, 25], "replace_now", "more worn"),
        ([*[np.nan] * 12, 3.1, 4.5], "check_records", "begin only at an age of 130"),
    ],
)
def test_what_the_planner_is_told(values, action, words):
    advice = advise(learned("bearings").policy, [bearing(values)])
    assert advice.action.item() == action and advice.note.str.contains(words).item()


def test_a_stuck_sensor_that_jumps_towards_wear_counts_as_blank_meanwhile():
    policy = learned("bearings").policy
    mended = advise(policy, [bearing([*NEW, *[2.3] * 7, 10.5])])
    blank = advise(policy, [bearing([*NEW, 2.3, *[np.nan] * 6, 10.5])])
    pd.testing.assert_frame_equal(mended.drop(columns="note"), blank.drop(columns="note"))
    assert mended.action.item() != "continue" and mended.note.item().count("set aside") == 1


def test_a_stuck_sensor_does_not_spare_a_unit_that_has_reached_a_limit():
    policy = learned("gearboxes").policy
    limits = {"alarms": [{"sensor": "heat", "above": 75}]}
    policy = with_model(policy, policy.model.replace(limits=limits))
    rows = in_service("gearboxes")[1][:10]
    stuck = overwritten(rows, slice(-6, None), 17.3)
    assert advise(policy, [stuck]).action.item() == "check_records"
    heat = np.linspace(60, 76, len(rows)).round()
    assert advise(policy, [stuck.assign(heat=heat)]).action.item() == "replace_now"


def test_a_doubt_has_its_unit_its_date_and_its_rows():
    rows = bearing([np.nan, *NEW, *[3.1] * 6]).assign(
        time=pd.date_range("2025-01-03", periods=13, freq="10D")
    )
    with pytest.warns(cbm.DataWarning, match="stuck.*'X'"):
        [doubt] = assess(learned("bearings").policy, read(rows), None).doubts
    assert doubt.cause == "vibration has read exactly 3.1 since 14 Mar 2025. Check the sensor."
    assert (doubt.unit, doubt.rows) == ("X", (9, 10, 11, 12, 13))


def test_a_service_explains_an_improvement():
    rows = bearing([*WORN[:9], *NEW])
    policy = learned("bearings").policy
    assert advise(policy, [rows]).action.item() == "check_records"
    rows.loc[8, "event"] = "service"
    assert advise(policy, [rows]).action.item() != "check_records"


def test_late_entry_gets_a_note_and_no_check():
    advice = advise(learned("bearings").policy, [bearing([*NEW, *NEW])[-3:]], late_entry=True)
    assert advice.action.item() == "continue" and "begin only" in advice.note.item()


def test_an_unknown_word_is_checked_while_it_is_the_latest():
    rows = overwritten(in_service("belts")[0][:6], 4, "seized")
    actions = [advise(learned("belts").policy, [rows], as_of).action.item() for as_of in (50, 60)]
    assert actions == ["check_records", "continue"]


@pytest.mark.parametrize(
    ("values", "action"),
    [([*NEW, 35, 2.0, 2.2], "continue"), ([*NEW, 35], "replace_now"), ([*WORN, 13, 2.0], "check_records")],
)
def test_what_passed_the_failure_level_is_doubted_too(values, action):
    advice = advise(learned("bearings").policy, [bearing(values)], fails_above=12.5)
    assert advice.action.item() == action and (action != "continue" or advice.failure_risk.item() < 0.1)


def test_thresholds_are_saved_and_a_model_without_them_gets_the_checks_that_need_none(tmp_path):
    policy = learned("bearings").policy
    policy.model.replace(evidence=None).save(path := tmp_path / "model.json")
    saved = json.loads(path.read_text())
    assert saved["format"] == 4 and cbm.load_model(path).experience == policy.model.experience
    units = [bearing([*NEW, *[2.1] * 6], "stuck"), bearing([*NEW, *[np.nan] * 4], "unread")]
    older = advise(with_experience(policy, norms=None), units)
    assert older.action.to_dict() == {"stuck": "continue", "unread": "check_records"}
    for key, bad in ("sign", 2), ("step", -1), ("flat", [[1]]), ("service_helps", "yes"), ("words", "good"):
        norm = saved["experience"]["norms"][0] | {key: bad}
        path.write_text(json.dumps(saved | {"experience": saved["experience"] | {"norms": [norm]}}))
        with pytest.raises(cbm.InputError, match=f"norm {key}"):
            cbm.load_model(path)


def test_thresholds_ignore_the_damage_in_their_own_log():
    table = log("bearings").copy()
    [clean] = norms_of(read(table))
    readings = table.index[table.event == "inspection"]
    table.loc[readings[5::40], "vibration"] = 35
    table.loc[[*readings[20::150], *readings[21::150]], "vibration"] = 0
    table.loc[readings[2:9], "vibration"] = 2.05
    [norm] = norms_of(read(table.drop(table.index[table.event == "failure"][::6])))
    for name in "low", "high", "step", "unmoved", "unread":
        assert getattr(norm, name) == pytest.approx(getattr(clean, name), rel=0.15)


@pytest.mark.parametrize(("odd", "fleet", "at_fault"), [(2, 3, False), (3, 6, False), (3, 5, True)])
def test_the_export_is_at_fault_once_most_units_look_wrong(odd, fleet, at_fault):
    units = [bearing([*NEW, 0 if number < odd else 2.0], number) for number in range(fleet)]
    advice = assess(learned("bearings").policy, read(pd.concat(units)), None)
    assert (advice.table.action == "check_records").sum() == (fleet if at_fault else odd)
    assert bool(advice.export_fault) == at_fault == (advice.export_fault in advice.doubts)


@pytest.fixture
def export(tmp_path):
    return shutil.copytree(ROOT / "book" / "data" / "pumps", tmp_path / "export")


def edit(path, change):
    change(pd.read_csv(path)).to_csv(path, index=False)


@pytest.mark.parametrize(
    ("file", "change", "flags", "words"),
    [
        ("work-orders.csv", lambda rows: rows[:0], [], "work-orders.csv has no rows"),
        ("work-orders.csv", lambda rows: rows.drop_duplicates("Asset"), [], "replacement or a service"),
        (
            "readings.csv",
            lambda rows: rows.assign(Vibration=rows.Vibration / 25.4),
            [],
            "unlike any on record",
        ),
        ("readings.csv", lambda rows: rows.assign(Vibration=rows.Vibration * 25.4), [], "has leapt"),
        ("readings.csv", lambda rows: rows, ["--as-of", "2030-01-01"], "Readings have stopped"),
    ],
)
def test_a_faulty_export_gives_checks_a_page_and_an_error(
    readme_folder, export, capsys, file, change, flags, words
):
    edit(export / file, change)
    page = export.parent / "advice.html"
    assert (
        main(["advise", str(readme_folder / "pumps.json"), str(export), "--json", "-o", str(page), *flags])
        == 1
    )
    printed = capsys.readouterr()
    assert [unit["action"] for unit in json.loads(printed.out)] == ["check_records"] * 40
    assert words in printed.err.splitlines()[-1] and "export" in page.read_text("utf-8")


@pytest.mark.parametrize(
    ("unit", "work", "words"),
    [
        ("P-118", "Realigned", "'Realigned'"),
        ("P-999", "Failed", "only date"),
        ("P-118", "Installed", "before"),
    ],
)
def test_one_odd_unit_stops_learning_but_not_the_advice(pump_policy, export, unit, work, words):
    sound = cbm.advise(pump_policy, cbm.read_records(export, like=pump_policy.model)).set_index("unit")
    with open(export / "work-orders.csv", "a") as file:
        file.write(f"WO-1,{pd.read_csv(export / 'readings.csv').Date.max()},{unit},{work}\n")
    records = cbm.read_records(export, like=pump_policy.model)
    advice = cbm.advise(pump_policy, records).set_index("unit")
    assert advice.action[unit] == "check_records" and words in advice.note[unit]
    assert advice.action.drop(unit).equals(sound.action.drop(unit, errors="ignore"))
    with pytest.raises(cbm.InputError, match=words):
        cbm.learn(records, cbm.Costs(1, 4))


def test_a_unit_whose_rows_stop_long_before_the_others_is_checked(pump_policy, export):
    edit(export / "readings.csv", lambda rows: rows.drop(rows.index[rows.Asset == "P-118"][-5:]))
    advice = cbm.advise(pump_policy, cbm.read_records(export, like=pump_policy.model)).set_index("unit")
    assert advice.index[advice.action == "check_records"].tolist() == ["P-118"]


def replayed(policy, table):
    return Backtest(policy.model, read(table), Practice(), 0).run(rule_of(policy)).cycles.time


def by_nightly_advice(policy, table):
    """When each unit ends, if every check ends in the rule's own decision. Readings are never missed."""
    ends = table.groupby("unit").time.max()
    times = table.time[table.event == "inspection"].sort_values().unique()
    for time in times:
        advice = assess(policy, read(table[table.time <= time]), time)
        units = advice.table.sort_index().unit.to_numpy().astype(int)
        removal = rule_of(policy).plan(advice.prognosis.inspected).removal
        due = np.where(removal <= time + times[0], np.maximum(removal, time), np.inf)
        ends[units] = np.minimum(ends[units], due)
    return ends.to_numpy()


@pytest.mark.parametrize(
    "limits", [None, {"alarms": [{"sensor": "reading", "above": 3, "delay": 2.5}], "alone": True}]
)
def test_replay_sets_a_spike_aside_just_when_nightly_advice_would(limits):
    norm = {"sensor": "reading", "sign": 1, "low": 0, "high": 4, "change": 2, "step": 0.5}
    model = THREE_STAGES.replace(
        costs=cbm.Costs(1, 1.2), limits=limits, experience={"oldest": 99, "norms": [norm]}
    )
    policy = cbm.solve(model, 1e-3).policy
    table = fleet_table(THREE_STAGES, 60, 1)[["unit", "time", "event", "reading"]]
    table.loc[(table.time == 2) & (table.event == "inspection"), "reading"] = 3
    ends = replayed(policy, table)
    assert ends == pytest.approx(by_nightly_advice(policy, table))
    assert (ends != replayed(with_experience(policy, norms=None), table)).any()


@pytest.mark.parametrize("name", PLANTS)
def test_a_clean_log_costs_the_same_with_thresholds_as_without(name):
    policy, table = learned(name).policy, log(name, seed=2)
    assert (replayed(policy, table) == replayed(with_experience(policy, norms=None), table)).all()
