import numpy as np
import pytest

import cbmlib as cbm
from cbmlib._shared.threads import one_thread
from cbmlib.fleet.fitting import candidates, forecasts, scores
from cbmlib.fleet.fitting.coding import encode, measurements
from cbmlib.fleet.fitting.lattice import LatticeLikelihood
from cbmlib.fleet.fitting.speeds import Speeds

from ... import fleets
from ...benchmarks import simulated
from ...fleets import THREE_STAGES
from ...support import records_from


@pytest.fixture(scope="module")
def messy():
    """Late entry, censoring and both kinds of failure, all at ages that lie on the lattice."""
    table = fleets.joined_late(THREE_STAGES, 60, 0, 8, 6)
    table = table.assign(time=np.ceil(table.time * 8) / 8, entry=np.floor(table.entry * 8) / 8)
    table.loc[(table.event == "failure") & (table.unit % 2 == 0), "event"] = "found_failed"
    records = cbm.read_records(table, columns={"entry": "entry"})
    family = Speeds(2, np.geomspace(3, 1, 8), np.array([0.3, 0.7]), np.linspace(0, 1, 9), np.zeros(1))
    return records, family, LatticeLikelihood(encode(THREE_STAGES.deterioration, records), 10)


def test_the_lattice_agrees_with_the_general_likelihood(messy):
    records, family, likelihood = messy
    blocks, _ = family.blocks(family.centre)
    generator, readings, initial = blocks.as_one_chain()
    wear = cbm.Deterioration(generator / 10, readings, initial)
    densities = (records.table().event == "failure").sum() * np.log(10)
    assert likelihood.gradient(blocks)[0] - densities == pytest.approx(
        cbm.log_likelihood(wear, records), 1e-7
    )


def test_its_gradient_against_differences(messy):
    _, family, likelihood = messy
    point = family.centre + np.random.default_rng(0).normal(0, 0.1, len(family.centre))
    blocks, pull_back = family.blocks(point)
    family.blocks(family.centre)  # a later call leaves it alone
    slope = pull_back(likelihood.gradient(blocks)[1])
    steps = 1e-5 * np.eye(len(point))
    above, below = (
        np.array([likelihood.gradient(family.blocks(point + sign * step)[0])[0] for step in steps])
        for sign in (1, -1)
    )
    assert slope == pytest.approx((above - below) / 2e-5, rel=1e-4, abs=1e-5)


@one_thread
def test_speed_classes_remember_a_units_speed():
    """Two units at one level, reached slowly and quickly, have different lives ahead."""
    records = cbm.read_records(fleets.measured(40, 0, fleets.steady))
    wear = candidates.candidates_for(records)["speed classes"](records)
    rows = "".join(
        f"{life},{age},{age / life},\n" for life in (30, 55) for age in range(1, int(0.6 * life) + 1)
    )
    seen = encode(wear, records_from(rows))
    left = seen.filter(wanted=seen.rows.last)[0] @ wear.mean_lives
    assert 12 < 1.1 * left[0] < left[1] < 22  # the truths are 12 and 22; one chain gives both the same


def test_training_forecasts_never_saw_their_own_unit():
    """Sensors that only tell the units apart would otherwise seem to foretell their lives."""
    names = [f"s{i}" for i in range(15)]
    table = fleets.measured(20, 0, lambda age, life, rng: dict(zip(names, rng.normal(size=15), strict=True)))
    records = cbm.read_records(table, columns={"reading": names}, missing=[])
    sensors, unseen = forecasts.learn(scores.learn_sensors(records, None, False), records)
    target = scores.nearness_to_failure(records.rows, forecasts.HORIZON)[0]
    errors = [np.nanmean((each - target) ** 2) for each in (measurements(sensors, records), unseen)]
    assert errors[1] > 3 * errors[0]


@pytest.mark.parametrize(("kind", "least", "most"), [("clockwork", 0, 0.1), ("shocks", 0.5, 1)])
@one_thread
def test_levels_are_skipped_only_where_wear_comes_in_shocks(kind, least, most):
    records = cbm.read_records(simulated.fleet(kind, 40, 0)[0])
    rates = candidates.candidates_for(records)["speed classes"](records).working
    assert least <= np.triu(rates, 2).sum() / np.triu(rates, 1).sum() <= most


@one_thread
def test_a_falling_reading_gives_the_mirror_image_of_a_rising_one():
    table = fleets.measured(8, 0, fleets.steady)
    rising, falling = (
        candidates.candidates_for(records)["speed classes"](records)
        for records in map(cbm.read_records, [table, table.assign(reading=-table.reading)])
    )
    assert falling.generator == pytest.approx(rising.generator)
    assert falling.observation == pytest.approx(rising.observation[:, ::-1])


def test_thinning_a_long_history_keeps_the_last_time_that_it_was_seen_working():
    rows = "".join(f"A,{age},1,\n" for age in range(1, 120)) + "A,120,,found_failed\n"
    kept = candidates._thinned(encode(THREE_STAGES.deterioration, records_from(rows))).rows
    assert list(kept.age) == [*range(3, 118, 3), 119, 120]
