"""Advice for fleets whose units already come out before they fail."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cbmlib as cbm
from cbmlib.cli import main
from cbmlib.fleet.fitting import candidates
from cbmlib.fleet.learning.learner import _sample

from ... import fleets
from ...benchmarks import practices, simulated
from ...quick_learning import learn_quickly
from ...support import SAMPLES, records_from

COSTS = cbm.Costs(1, 4)
URGENCY = {"continue": 0, "replace_after": 1, "check_records": 2, "replace_now": 3}


def without(records, unit):
    return records.select(set(records.units) - {unit})


@pytest.fixture(scope="module")
def bearings():
    return cbm.read_records(SAMPLES / "alarm-kept.csv")


@pytest.fixture(scope="module")
def kept(bearings):
    return learn_quickly(without(bearings, "WORN"), COSTS, 30)


def test_a_good_alarm_is_found_and_kept(kept):
    assert kept.findings[0].startswith("Keep what you do: replace when reading passes 8.")
    assert "let some units run longer" in " ".join(kept.findings)
    log = pd.read_csv(SAMPLES / "alarm-kept.csv").query("unit not in ['WORN', 'FINE']")
    table = kept.table
    assert table.index[-1] == "current practice"
    assert table.cost_rate.iloc[[0, -1]].tolist() == pytest.approx([practices.cost_rate(log, 4)] * 2, 0.005)
    assert table.setting["best alarm level"] == "reading ≥ 8"
    assert table.loc["run to failure", "cost_rate":"upper"].isna().all() and "cannot say" in repr(kept)


def test_the_saved_model_replaces_a_bearing_that_is_about_to_seize(kept, tmp_path, capsys):
    kept.model.save(tmp_path / "bearing.json")
    assert cbm.load_model(tmp_path / "bearing.json") == kept.model
    assert main(["advise", str(tmp_path / "bearing.json"), str(SAMPLES / "alarm-kept.csv"), "--json"]) == 0
    worn, fine = json.loads(capsys.readouterr().out)
    assert (worn["unit"], worn["action"], fine["action"], fine["note"]) == (
        "WORN",
        "replace_now",
        "continue",
        "",
    )
    assert "reading passes 8" in worn["note"] and "more worn than any" in worn["note"]
    assert worn["failure_risk"] > 0.5 > 0.01 > fine["failure_risk"]


def test_keeping_the_practice_advises_just_that(kept, bearings):
    rows = "".join(
        f"{last},{30 * age},{2 + (last - 2) * age / 20},\n" for last in (7.99, 8) for age in range(1, 21)
    )
    advice = cbm.advise(kept.policy, records_from(rows))
    assert dict(zip(advice.unit, advice.action, strict=True)) == {"8": "replace_now", "7.99": "continue"}
    table = cbm.replay(kept.policy, without(bearings, "WORN")).table
    assert table.cost_rate["policy"] == pytest.approx(table.cost_rate["current practice"])


def test_replay_gives_no_figure_for_what_was_never_seen(kept, bearings):
    lifted = kept.policy.model.replace(limits={"alone": True})
    with pytest.warns(cbm.DataWarning, match="would have kept 58 unit.*cannot be given"):
        replayed = cbm.replay(cbm.policy.with_model(kept.policy, lifted), bearings)
    assert np.isnan([replayed.cost_rate, replayed.lower, replayed.upper]).all()


def test_a_few_outlived_removals_are_priced_as_failures(kept, bearings):
    looser = kept.policy.model.replace(
        limits={"alarms": [{"sensor": "reading", "above": 8.06}], "alone": True}
    )
    ended = without(without(bearings, "WORN"), "FINE")
    with pytest.warns(cbm.DataWarning, match="each counts as failed"):
        replayed = cbm.replay(cbm.policy.with_model(kept.policy, looser), ended)
    units = ended.table().groupby("unit")
    outlived = (units.reading.max() < 8.06).sum() - 2  # two failed
    assert replayed.table.outlived["policy"] == outlived > 0
    assert replayed.cost_rate == pytest.approx((60 + 4 * (2 + outlived)) / units.time.max().sum())


@pytest.mark.filterwarnings("ignore:The earlier readings are missing")
def test_a_late_alarm_counts_down(kept):
    limits = {"alarms": [{"sensor": "reading", "above": 8, "delay": 45}], "alone": True}
    policy = cbm.policy.with_model(kept.policy, kept.model.replace(limits=limits))
    records = records_from("A,600,7.5,\nA,630,8.1,\nA,660,7.9,\nA,690,8.2,\n")
    advice = pd.concat(cbm.advise(policy, records, age) for age in (630, 660, 690))
    assert list(advice.action) == ["continue", "replace_after", "replace_now"] and advice.delay.iloc[1] == 15


@pytest.fixture(scope="module")
def never_failed():
    records = cbm.read_records(SAMPLES / "alarm-no-failures.csv")
    return records.select([*records.units[:14], "WORN", "FINE"])


def test_with_no_failure_the_log_still_shows_which_way_is_worn(never_failed, rough_chains):
    learned = learn_quickly(without(never_failed, "WORN"), COSTS, 30)
    advice = cbm.advise(learned.policy, never_failed).set_index("unit")
    assert learned.model.limits.alarms[0].above == 8 and np.isnan(learned.table.cost_rate["run to failure"])
    assert list(advice.action) == ["replace_now", "continue"] and advice.remaining_life["FINE"] < 1000


def test_the_user_can_move_the_limit_and_gets_no_figure(never_failed, rough_chains):
    learned = learn_quickly(without(never_failed, "WORN"), COSTS, 30, limit=9.7)
    actions = [cbm.advise(learned.policy, never_failed.select("WORN"), age).action[0] for age in (630, 660)]
    assert actions == ["continue", "replace_now"]  # at readings of 9.5 and 10.2
    assert np.isnan(learned.table.cost_rate["policy"]) and "No saving can be given" in learned.findings[0]


def test_the_user_can_lift_the_limit(never_failed):
    with pytest.warns(cbm.DataWarning, match="hold no failure"):
        learned = learn_quickly(without(never_failed, "WORN"), COSTS, 30, limit=False)
    assert not learned.model.limits.alarms and list(learned.table.cost_rate.dropna().index) == [
        "current practice"
    ]
    assert learned.findings[0].startswith("With its limits lifted") and not learned.model.evidence.keep
    with pytest.warns(cbm.DataWarning, match="seen no failure"):
        advice = cbm.advise(learned.policy, never_failed)
    assert list(advice.action) == ["check_records", "continue"] and advice.remaining_life.isna().all()


def test_a_failure_level_lets_the_alarm_move_out(rough_chains):
    lives = simulated.fleet("clockwork", 15, 0)[0]
    log = practices.maintain(lives, lives[lives.reading >= 0.5].groupby("unit").time.min())
    learned = learn_quickly(cbm.read_records(log, fails_above=1), COSTS, 1)
    fresh = cbm.read_records(simulated.fleet("clockwork", 200, 1)[0], fails_above=1.1)
    table = cbm.replay(learned.policy, fresh).table
    assert table.failures["policy"] == 0 and table.cost_rate["policy"] < 0.75 * practices.cost_rate(log, 4)
    assert learned.table.cost_rate["policy"] == pytest.approx(practices.cost_rate(log, 4))


@pytest.mark.filterwarnings("ignore:Little is known")
@pytest.mark.parametrize(
    ("under", "most"), [("alarm, 20% fail", 0.8), ("age, 10% fail", 0.9), ("by ear", 1.2)]
)
def test_against_the_practice_on_whole_lives(under, most, request):
    family = "sudden-onset"
    if under != "age, 10% fail":  # only this one runs units to ages where a fitted chain must stand in
        request.getfixturevalue("rough_chains")
        family = "clockwork"
    lives = simulated.fleet(family, 40, 0)[0]
    fresh = simulated.fleet(family, 200, 1)[0]
    rule = practices.PLAIN[under](lives, "reading", np.random.default_rng(0))
    log = practices.maintain(lives, rule(lives))
    learned = learn_quickly(cbm.read_records(log), COSTS, 1)
    true = cbm.replay(learned.policy, cbm.read_records(fresh)).cost_rate
    assert true < most * practices.cost_rate(practices.maintain(fresh, rule(fresh)), 4)
    assert true < learned.table.upper["policy"]
    assert learned.model.evidence.action == ("second opinion" if under == "by ear" else "change")
    assert learned.model.limits.age is None
    if under == "alarm, 20% fail":  # the policy may act before the alarm, and never after it
        lowest_removed = log.groupby("unit").reading.max()[log.unit[log.event == "suspension"]].min()
        assert [alarm.above for alarm in learned.model.limits.alarms] == pytest.approx([lowest_removed], 0.03)
    if under == "age, 10% fail":  # simulated cycles have no partner, so the two intervals are set end to end
        least = 1 - learned.table.upper["policy"] / learned.table.lower["current practice"]
        assert learned.model.evidence.saving[1] == pytest.approx(least)


@pytest.mark.filterwarnings("ignore:Little is known")
def test_an_age_limit_is_not_kept_because_its_few_failures_were_luckily_caught():
    lives = simulated.fleet("knee", 30, 6)[0]
    rule = practices.PLAIN["age, 10% fail"](lives, "reading", np.random.default_rng(0))
    learned = learn_quickly(cbm.read_records(practices.maintain(lives, rule(lives))), COSTS, 1)
    capped = learned.model.replace(limits=replace(learned.model.limits, age=rule(lives).min()))
    fresh = cbm.read_records(simulated.fleet("knee", 200, 1)[0])
    with_limit = cbm.replay(cbm.policy.with_model(learned.policy, capped), fresh).cost_rate
    assert learned.model.limits.age is None and cbm.replay(learned.policy, fresh).cost_rate < with_limit


def having_seen_no_grade_above_two(**changes):
    experience = {"oldest": 99, "trends": [{"sensor": "reading", "new": 1, "worst": 2}]}
    return cbm.solve(fleets.THREE_STAGES.replace(experience=experience, **changes), 1e-3).policy


def test_a_unit_beyond_the_records_is_as_worn_as_its_reading_alone_suggests():
    wear = fleets.THREE_STAGES.deterioration
    by_reading = wear.observation[:, -1] / wear.observation[:, -1].sum()
    advice = cbm.advise(having_seen_no_grade_above_two(), records_from("A,1,3,\n"))
    assert advice.remaining_life.item() == pytest.approx(by_reading @ wear.mean_lives)


@pytest.mark.parametrize(("margin", "action"), [(0.9, "replace_now"), (1.1, "continue")])
def test_a_unit_comes_out_once_it_is_past_the_margin_beyond_the_records(margin, action):
    policy = having_seen_no_grade_above_two(limits={"beyond_records": margin, "alone": True})
    assert cbm.advise(policy, records_from("A,1,3,\n")).action.item() == action


def test_an_alarm_on_words_is_raised_by_those_words_in_any_case():
    wear = fleets.THREE_STAGES.deterioration.replace(reading_labels=["ok", "fair", "bad"])
    limits = {"alarms": [{"sensor": "reading", "words": ["fair"]}], "alone": True}
    policy = cbm.solve(fleets.THREE_STAGES.replace(deterioration=wear, limits=limits), 1e-3).policy
    advice = cbm.advise(policy, records_from("A,1,ok,\nB,1,FAIR,\nC,1,bad,\nD,1,,\n"))
    assert list(advice.unit[advice.action == "replace_now"]) == ["B"]


@pytest.fixture(scope="module")
def pumps():
    return cbm.read_records(SAMPLES / "slow-unit.csv", columns={"reading": ["iron", "pressure"]})


@pytest.fixture(scope="module")
def from_pumps(pumps):
    return cbm.learn(without(pumps, "SLOW"), COSTS, 2, progress=False)


def test_a_slow_unit_does_not_look_healthier_with_age(pumps, from_pumps):
    advice = pd.concat(cbm.advise(from_pumps.policy, pumps.select("SLOW"), age) for age in (40, 80, 120, 156))
    assert advice.remaining_life.round().is_monotonic_decreasing and advice.action.iloc[-1] == "replace_now"
    ways = advice.note.str.extract("beyond the records: (.*) than any")[0]
    assert list(ways.dropna()) == ["older", "older", "more worn and older"]


@pytest.mark.filterwarnings("ignore:.*see the note column")
@pytest.mark.parametrize("readings", [1, 3, 100])
@pytest.mark.parametrize("case", ["forecast", "speed classes"])
def test_more_wear_never_makes_the_advice_milder(case, readings, pumps, from_pumps, bearings, kept):
    """Each history is cut at a random age, and its last few readings are raised, step by step."""
    learned, records = (from_pumps, pumps) if case == "forecast" else (kept, bearings)
    assert learned.kind == case
    policy = cbm.policy.with_model(learned.policy, learned.model.replace(limits={"beyond_records": 0}))
    sensor = records.sensors[0]
    table = records.select(records.units[:12]).table().query("event == 'inspection'")
    cuts = table.groupby("unit").time.max() * np.random.default_rng(0).uniform(0.3, 1, 12)
    table = table[table.time <= table.unit.map(cuts)]
    raised = table.groupby("unit").cumcount(ascending=False) < readings
    steps = [*np.arange(0, 9, 0.5), 20, 1000]
    copies = pd.concat(
        table.assign(unit=table.unit + f"-{at:02}", **{sensor: table[sensor] + step * raised})
        for at, step in enumerate(steps)
    )
    worse = cbm.read_records(copies, columns={"reading": records.sensors}, missing=[])
    urgency = cbm.advise(policy, worse).sort_values("unit").action.map(URGENCY).to_numpy().reshape(12, -1)
    assert (np.diff(urgency) >= 0).all() and (urgency[:, -1] == 3).all() and not urgency[:, 0].all()


def test_lifetimes_get_an_age_and_no_inspections():
    records = cbm.read_records(SAMPLES / "old-survivors.csv")
    learned = cbm.learn(records, COSTS)
    advice = cbm.advise(learned.policy, records)
    assert list(advice.unit[:3]) == ["OLD90", "OLD80", "OLD70"]
    assert list(advice.remaining_life[:3]) == pytest.approx([11, 13, 15], abs=1)  # as a Weibull fit gives
    young = advice[advice.action != "replace_now"]
    assert (young.age + young.delay).to_numpy() == pytest.approx(learned.model.limits.age)
    assert advice.next_inspection.isna().all() and learned.model.limits.age == pytest.approx(31, abs=2)
    said = " ".join([*learned.findings, *advice.note, *learned.table.index])
    assert "replacing at an age of" in said and "inspect" not in said and "alarm" not in said
    older = cbm.advise(learned.policy, records_from("".join(f"{age},{age},,\n" for age in (90, 110, 130))))
    assert older.remaining_life.is_monotonic_increasing and older.note.str.contains("older").sum() == 2


@pytest.mark.parametrize(("seed", "shape"), [(0, 1), (15, 1.15)])
def test_units_that_hardly_age_are_run_to_failure(seed, shape):
    """By luck, an age just short of the longest life costs least in the one, and beyond it in the other."""
    lives = 100 * np.random.default_rng(seed).weibull(shape, 25)
    records = cbm.read_records(pd.DataFrame({"unit": range(25), "time": lives, "event": "failure"}))
    learned = cbm.learn(records, cbm.Costs(1, 2))
    assert learned.model.evidence.keep and learned.model.limits.age is None
    assert shape > 1 or learned.table.setting["best age"] == "never"


def test_fit_warns_where_its_chain_stops_ageing():
    with pytest.warns(cbm.DataWarning, match=r"stops ageing too soon.*Weibull hazard leaves 1[01]\."):
        cbm.fit(cbm.read_records(SAMPLES / "old-survivors.csv"), 2)
    lives = pd.DataFrame({"time": np.random.default_rng(0).exponential(1, 200), "event": "failure"})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        cbm.fit(cbm.read_records(lives, layout="lifetimes"), 1)


def test_running_to_failure_is_said_to_be_cheapest():
    lives = pd.DataFrame({"time": np.random.default_rng(0).weibull(0.9, 100), "event": "failure"})
    learned = learn_quickly(cbm.read_records(lives, layout="lifetimes"), COSTS)
    assert "running to failure is cheapest" in learned.findings[0]
    assert cbm.advise(learned.policy, records_from("A,50,,\n")).action[0] == "continue"


def test_a_sample_of_a_large_fleet_keeps_its_failures():
    table = fleets.young(fleets.THREE_STAGES, 4000, 0, 3)
    records = cbm.read_records(table)
    sample = _sample(records, 400, 0)
    assert sample.rows.failed.sum() == records.rows.failed.sum() < 200 and len(sample.units) == 400
    assert sample.lives.weight.sum() == pytest.approx(4000)
    failed = 1 - cbm.filter.survival(fleets.THREE_STAGES.deterioration, [1, 0, 0], 2)
    for wear in (
        candidates.candidates_for(sample)["age alone"](sample),
        candidates.candidates_for(sample)["wear chain"](sample),
        candidates._speed_classes(sample),
    ):
        assert 1 - cbm.filter.survival(wear, wear.initial, 2) == pytest.approx(failed, 0.25)


def test_no_alarm_points_the_wrong_way(kept):
    """Here the units that failed had read lower than those that came out."""
    lives = simulated.fleet("gamma-wear", 40, 0)[0].eval("time = 30 * time")
    log = practices.maintain(lives, lives[lives.reading >= 0.8].groupby("unit").time.min())
    records = cbm.read_records(log.eval("reading = 10 * reading"))
    assert not cbm.replay(kept.policy, records, records).table.setting.str.contains("≤").any()


def test_costs_by_state_are_taken_if_they_are_all_alike(kept, rough_chains):
    lives = records_from("".join(f"{n},{20 + n},,failure\n" for n in range(12)))
    assert learn_quickly(lives, kept.model.costs).model.costs.failure[0] == 4


def test_a_limit_must_name_its_sensor(pumps):
    for limit, message in (
        (9, "must say which"),
        ({"heat": 9}, "no sensor 'heat'"),
        ({"iron": "9"}, "limit for"),
    ):
        with pytest.raises(cbm.InputError, match=message):
            cbm.learn(pumps, COSTS, 2, limit=limit)
