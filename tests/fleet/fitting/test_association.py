import numpy as np
import pandas as pd
import pytest

import cbmlib as cbm
from cbmlib.fleet.fitting import association
from cbmlib.fleet.fitting.experience import experience_of

from ...benchmarks import simulated
from ...fleets import THREE_STAGES
from ...quick_learning import learn_quickly
from ...support import fleet_table


def test_the_score_test_against_a_loop():
    lives = simulated.fleet("gamma-wear", 25, 0)[0]
    rows = cbm.read_records(lives).rows
    table = lives.assign(rank=lambda part: part.reading.rank())
    ends = table.groupby("unit").time.max()
    excess = variance = 0
    for unit, age in ends.items():
        at_risk = table[(table.time <= age) & table.unit.isin(ends.index[ends >= age])]
        latest = at_risk.groupby("unit")["rank"].last()
        excess += latest[unit] - latest.mean()
        variance += latest.var(ddof=0)
    z = association.association(rows, rows.values[:, 0], np.ones(25, dtype=bool)).z
    assert z == pytest.approx(excess / np.sqrt(variance))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("family", "shows"), [("gamma-wear", 1), ("weak-sensor", 1), ("useless", 0)])
def test_the_worn_direction_of_a_sensor(family, shows, sign):
    """The weak sensor has no trend, but units that read worse fail sooner."""
    rows = cbm.read_records(simulated.fleet(family, 50, 100)[0]).rows
    assert association.worn_direction(rows, sign * rows.values[:, 0]) == sign * shows


def test_the_worn_direction_of_a_chain(paper):
    wear = paper.deterioration
    readings = wear.observation, wear.observation[:, ::-1], np.full((3, 3), 1 / 3)
    found = [association.worn_direction_of_chain(wear.replace(observation=each)) for each in readings]
    assert found == [1, -1, 0]


def test_grades_that_foretell_death_are_not_called_useless():
    """The fleet is too small for any chain to forecast clearly better than age alone."""
    wear = THREE_STAGES.deterioration
    blurred = THREE_STAGES.replace(deterioration=wear.replace(observation=0.4 * wear.observation + 0.2))
    records = cbm.read_records(fleet_table(blurred, 25, 2))
    said = " ".join(learn_quickly(records, cbm.Costs(1, 4)).findings)
    assert "readings do foretell failure" in said and "add nothing" not in said


def test_a_trifling_association_counts_for_nothing_in_a_large_fleet(paper):
    rows = cbm.read_records(fleet_table(paper, 3000)).rows
    stages = rows.values[:, 0] + np.random.default_rng(0).normal(0, 2, len(rows.age))
    found = association.association(rows, stages, rows.failed[rows.last])
    assert found.z > 3 and found.p_value == 1


@pytest.mark.parametrize(("ending", "watched"), [("failure", ["falls", "jumps"]), ("inspection", ["falls"])])
def test_experience_keeps_the_sensors_that_trend_or_showed_a_fault(ending, watched):
    ages = np.arange(1, 11)
    table = pd.DataFrame({"unit": np.repeat([1, 2, 3], 10), "time": np.tile(ages, 3), "event": "inspection"})
    table["falls"] = 50 - table.time * table.unit
    table["jumps"] = np.r_[np.resize([1, 2, 3], 29), 40]
    table = pd.concat([table, pd.DataFrame({"unit": [3], "time": 11, "event": ending})])
    records = cbm.read_records(table, columns={"reading": ["falls", "jumps"]})
    trends = experience_of(records, removals_as_failures=False).trends
    assert [trend.sensor for trend in trends] == watched
    assert (trends[0].new, trends[0].worst) == (48, 20)
