"""A slip in a log is named, with its units. A clean log raises no doubt."""

import numpy as np
import pandas as pd
import pytest

import cbmlib as cbm
from cbmlib.fleet.doubts import about_history, norms_of

from ...benchmarks import simulated
from ...quick_learning import learn_quickly
from .plants import PLANTS, learned, log, read


def doubts(records):
    return about_history(records, norms_of(records))


def failures(table):
    """The first of each of the first five positions."""
    return table[table.event == "failure"][:15:3]


def entered_twice(table):
    again = failures(table)
    return pd.concat([table, again.assign(time=again.time + 1)])


def not_logged(table):
    return table.drop(failures(table).index)


def extra_digit(table):
    return table.assign(time=[*table.time[:-1], 10 * table.time.iloc[-1]])


SLIPS = {
    "entered twice": (entered_twice, {f"P{position}#2" for position in range(5)}),
    "missing from the records": (not_logged, {f"P{position}#1" for position in range(5)}),
    "mistyped": (extra_digit, {"P9"}),
}


@pytest.mark.parametrize("name", PLANTS)
@pytest.mark.parametrize("slip", SLIPS)
def test_a_slip_is_found_in_just_its_units(name, slip):
    change, units = SLIPS[slip]
    found = doubts(read(change(log(name))))
    assert {doubt.unit for doubt in found} == units
    assert all(slip in doubt.kind and doubt.rows for doubt in found)


def test_learn_and_replay_warn_of_each_slip_and_the_findings_keep_it():
    endings = log("bearings").query("event == 'failure'")
    records = read(extra_digit(entered_twice(endings).sort_values(["unit", "time"])))
    with pytest.warns(cbm.DataWarning) as warned:
        findings = learn_quickly(records, cbm.Costs(1, 4)).findings
    for slip, unit in ("entered twice", "'P4#2'"), ("mistyped", "'P9'"):
        [said] = [str(each.message) for each in warned if slip in str(each.message)]
        assert unit in said and said in findings[1:]
    with pytest.warns(cbm.DataWarning) as warned:
        cbm.replay(learned("bearings").policy, records)
    assert any("entered twice" in str(each.message) for each in warned)


def test_a_log_that_begins_in_mid_life_names_its_units():
    table = log("bearings")
    found = doubts(read(table[table.time > 10 * table.unit.str[1].astype(int)]))
    assert {doubt.unit for doubt in found} == {f"P{position}#1" for position in range(1, 10)}
    assert "late_entry=True" in found[0].cause


@pytest.mark.parametrize("kind", simulated.KINDS)
def test_a_clean_log_raises_no_doubt(kind):
    table, sensors = simulated.fleet(kind, 25, 0)
    assert not doubts(cbm.read_records(table, columns={"reading": sensors}))


@pytest.mark.parametrize("shape", [0.7, 1, 3])
def test_early_failures_and_long_lives_are_no_slips(shape):
    lives = np.random.default_rng(0).weibull(shape, (40, 5))
    table = pd.DataFrame(
        {"unit": np.arange(200) // 5, "time": lives.cumsum(axis=1).ravel(), "event": "failure"}
    )
    assert not doubts(cbm.read_records(table.assign(reading=np.nan), reused_names=True))


def test_a_log_with_no_failure_gets_no_cost_near_zero():
    table = log("bearings").query("time < 150")
    with pytest.warns(cbm.DataWarning, match="no failure"):
        costs = learn_quickly(read(table), cbm.Costs(1, 4))
    assert not (costs.table[["cost_rate", "lower", "upper"]] < 1e-6).any(axis=None)
    assert not (costs.candidates.cost_rate < 1e-6).any()
