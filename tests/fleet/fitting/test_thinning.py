"""Logs in which worn units are read more often."""

import numpy as np
import pandas as pd
import pytest

import cbmlib as cbm
from cbmlib.fleet.fitting.thinning import without_extra_readings

from ... import fleets
from ...quick_learning import learn_quickly


def read_at(times):
    parts = [pd.DataFrame({"unit": unit, "time": times, "reading": times}) for unit in "ABC"]
    return cbm.read_records(pd.concat(parts))


MONTHLY = np.arange(30.0, 601, 30)
WATCHED = np.r_[MONTHLY, np.arange(603, 721, 3)]


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (WATCHED, 30),
        (np.r_[MONTHLY, np.arange(601, 721)], 30),
        (np.r_[MONTHLY[:8], np.arange(243, 721, 3)], 3),
        (np.add.outer([0, 365, 730], np.arange(1, 60)).ravel(), 1),
        (np.r_[3000, 3000 + MONTHLY], 30),
    ],
    ids=["a watch list", "a daily one", "frequent for most of a life", "seasonal work", "a late start"],
)
def test_the_usual_gap(times, expected):
    assert read_at(times).rows.usual_gap() == expected


def test_a_watched_unit_keeps_one_reading_a_gap_and_its_last():
    kept = without_extra_readings(read_at(WATCHED[:-3]), 30).table()
    assert list(kept.time[kept.unit == "B"]) == [*np.arange(30, 691, 30), 711]


def test_a_short_interval_keeps_the_readings_that_it_needs():
    records = read_at(WATCHED)
    assert without_extra_readings(records, 3).table().equals(records.table())


def test_readings_that_are_only_late_early_or_missed_all_stay():
    rng = np.random.default_rng(0)
    records = read_at(np.delete(MONTHLY + rng.uniform(-6, 6, len(MONTHLY)), [3, 11, 12]))
    assert records.rows.usual_gap() == np.median(records.rows.gaps)
    assert without_extra_readings(records, 90).table().equals(records.table())


def test_a_sensor_that_is_read_the_day_after_another_stays():
    oil = pd.DataFrame({"unit": "A", "time": MONTHLY, "oil": 1.0})
    heat = pd.DataFrame({"unit": "A", "time": MONTHLY[::3] + 1, "heat": 2.0})
    records = cbm.read_records(
        pd.concat([oil, heat]).sort_values("time"), columns={"reading": ["oil", "heat"]}
    )
    assert without_extra_readings(records, 30).table().equals(records.table())


@pytest.mark.filterwarnings("ignore:Little is known")
def test_learn_sees_through_a_watch_list():
    routine = fleets.measured(8, 0, fleets.steady).query("time % 4 == 0 or event == 'failure'")
    left = routine.groupby("unit").time.transform("max") - routine.time
    watched = routine[left.between(4, 12)]
    extra = [watched.assign(time=watched.time + 0.4 * step) for step in range(1, 10)]
    records = cbm.read_records(pd.concat([routine, *extra]).sort_values(["unit", "time"]))
    learned = learn_quickly(records, cbm.Costs(1, 4))
    assert learned.model.interval == 4
    assert learned.calibration.inspections.sum() == routine.reading.count()
