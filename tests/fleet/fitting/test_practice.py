import numpy as np
import pandas as pd
import pytest

import cbmlib as cbm
from cbmlib._model_parts.limits import Alarm
from cbmlib.fleet.practice.alarms import round_between
from cbmlib.fleet.practice.relaxed_alarm import relaxed_alarm, time_to_alarm
from cbmlib.fleet.practice.removals import find_practice

from ...benchmarks import practices, simulated
from ...support import SAMPLES, records_from


@pytest.fixture(scope="module")
def lives():
    return simulated.fleet("gamma-wear", 80, 0)[0]


def first_past(lives, level, sensor="reading"):
    return lives[lives[sensor] >= level].groupby("unit").time.min()


def found(lives, *removals, **options):
    """The practice in the log, and the names of the units that each kind of removal ended."""
    ages = pd.concat(removals, axis=1, keys=range(len(removals)))
    log = practices.maintain(lives, ages.min(axis=1))
    ended = ages.loc[log.unit[log.event == "suspension"]].idxmin(axis=1)
    truth = [set(map(str, ended.index[ended == kind])) for kind in ages]
    return find_practice(cbm.read_records(log, **options)), truth


@pytest.mark.parametrize("sign", [1, -1])
def test_an_alarm_is_found_whichever_way_it_points(lives, sign):
    practice, [removed] = found(lives.assign(reading=sign * lives.reading), first_past(lives, 0.7))
    expected = Alarm("reading", above=0.7) if sign > 0 else Alarm("reading", below=-0.7)
    assert practice.alarms == (expected,) and practice.for_condition == removed
    assert not practice.by_judgement and practice.age is None


def test_alarm_age_and_chance_are_told_apart(lives):
    units = lives.unit.unique()
    by_chance = pd.Series(np.random.default_rng(0).exponential(70, len(units)), units)
    practice, truth = found(lives, first_past(lives, 0.7), pd.Series(17.5, units), by_chance)
    assert min(map(len, truth)) > 8
    assert [practice.for_condition, practice.by_age, practice.at_random] == truth
    assert practice.age == 17.5 and practice.alarms[0].above == pytest.approx(0.7, abs=0.01)


@pytest.mark.parametrize(("shortest", "longest"), [(2, 2), (0.5, 0.5), (0, 3)])
def test_an_alarm_that_is_obeyed_late(lives, shortest, longest):
    due = first_past(lives, 0.5)
    practice, _ = found(lives, due + np.random.default_rng(0).uniform(shortest, longest, len(due)))
    [alarm] = practice.alarms
    assert alarm.above == pytest.approx(0.5, abs=0.03) and not practice.by_judgement
    assert alarm.delay == pytest.approx((shortest + longest) / 2, abs=0.3)


@pytest.mark.parametrize(("before", "today"), [(0.5, 0.75), (0.75, 0.5)])
def test_an_alarm_that_moved_is_found_where_it_is_today(lives, before, today):
    early = lives.unit > 40  # the dates, not the names, say which came first
    removals = pd.concat([first_past(lives[early], before), first_past(lives[~early], today)])
    log = practices.maintain(lives, removals)
    installed = pd.Timestamp("2020-01-01") - pd.to_timedelta(100 * log.unit, "D")
    log = log.assign(time=installed + pd.to_timedelta(log.time, "D"), installed=installed)
    practice = find_practice(cbm.read_records(log, columns={"installed": "installed"}))
    assert practice.alarms[0].above == pytest.approx(today, abs=0.02)
    assert len(practice.outdated ^ set(map(str, range(41, 81)))) <= 3


def test_an_alarm_on_each_of_two_sensors():
    lives, sensors = simulated.fleet("two-faults", 80, 0)
    removals = first_past(lives, 0.6, "a"), first_past(lives, 0.5, "b")
    practice, _ = found(lives, *removals, columns={"reading": sensors})
    levels = {alarm.sensor: alarm.above for alarm in practice.alarms}
    assert levels == pytest.approx({"a": 0.6, "b": 0.5}, abs=0.02) and not practice.at_random


def test_an_alarm_on_words():
    lives = simulated.fleet("grades", 60, 0)[0]
    words = lives.reading.map({1: "ok", 2: "fair", 3: "worn", 4: "bad"})
    practice, _ = found(lives.assign(reading=words), first_past(lives, 3))
    assert "worn" in practice.alarms[0].words and not {"ok", "fair"} & set(practice.alarms[0].words)


@pytest.mark.parametrize("family", ["gamma-wear", "two-faults", "useless"])
def test_removal_by_ear_is_for_condition_and_cannot_be_copied(family):
    lives, sensors = simulated.fleet(family, 60, 1)
    heard = practices.by_ear(lives, None, np.random.default_rng(0))(lives)
    practice, [removed] = found(lives, heard, columns={"reading": sensors})
    assert practice.by_judgement and len(practice.for_condition) > 0.8 * len(removed)


def test_with_two_faults_a_fitters_removals_are_told_from_random_ones():
    """No one sensor shows why these units came out."""
    lives, sensors = simulated.fleet("two-faults", 50, 329)
    heard, by_chance = (
        rules["ear or at random"](lives, sensors[0], np.random.default_rng(29))(lives)
        for rules in (practices.WITHOUT_RANDOM, practices.MESSY)
    )
    practice, [judged, _] = found(lives, heard, by_chance, columns={"reading": sensors})
    assert len(practice.for_condition ^ judged) <= 6


@pytest.mark.parametrize("seed", range(10))
def test_random_removals_show_no_rule(lives, seed):
    practice, [removed] = found(lives, practices.at_random(lives, None, np.random.default_rng(seed))(lives))
    assert practice.at_random == removed and not practice.alarms


def test_a_loose_calendar_is_not_condition(lives):
    practice, [removed] = found(
        lives, practices.by_age(0.05, 0.2)(lives, None, np.random.default_rng(0))(lives)
    )
    assert practice.by_age == removed and not practice.for_condition


def test_fit_warns_of_removals_for_condition():
    with pytest.warns(cbm.DataWarning) as caught:
        cbm.fit(cbm.read_records(SAMPLES / "alarm-kept.csv"), 1)
    said = str(caught[0].message)
    assert (
        "58 of 62 units were removed for their condition, when reading passes 8" in said and "learn" in said
    )


@pytest.mark.parametrize(
    ("low", "high", "expected"),
    [(7.98, 8.03, 8), (-0.2, 0.1, 0), (2, 3, 3), (291, 307, 300), (0.71, 0.719, 0.719)],
)
def test_levels_are_round(low, high, expected):
    assert round_between(low, high) == expected


@pytest.mark.parametrize("family", ["clockwork", "crack", "sudden-onset", "gamma-wear"])
def test_a_failure_level_moves_a_cautious_alarm_without_failures(family):
    lives = simulated.fleet(family, 60, 0)[0]
    log = practices.maintain(lives, first_past(lives, 0.3))
    alarm = relaxed_alarm(cbm.read_records(log, fails_above=1), 1, 19)
    fresh = simulated.fleet(family, 100, 1)[0]
    level = alarm.above if alarm else 0.3
    costs = [practices.cost_rate(practices.maintain(fresh, first_past(fresh, at)), 19) for at in (0.3, level)]
    assert costs[1] <= costs[0] * (0.6 if family == "clockwork" else 1)


def test_a_dearer_failure_moves_a_cautious_alarm_less():
    lives = simulated.fleet("clockwork", 30, 0)[0]
    records = cbm.read_records(practices.maintain(lives, first_past(lives, 0.3)), fails_above=1)
    cheap, dear = (relaxed_alarm(records, 2, ratio).above for ratio in (4, 2000))
    assert 0.3 < dear < cheap


def test_the_time_to_an_alarm_follows_the_latest_pace():
    slow_then_fast = "".join(f"A,{age},{max(age, 3 * age - 8)},\n" for age in range(1, 10))
    records = records_from(slow_then_fast + "B,1,20,\nB,2,30,\n")
    assert time_to_alarm(records, Alarm("reading", above=25)) == pytest.approx([(25 - 19) / 3, 0])
