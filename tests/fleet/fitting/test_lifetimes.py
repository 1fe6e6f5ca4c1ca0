import numpy as np
import pandas as pd
import pytest
from scipy.stats import weibull_min

import cbmlib as cbm
from cbmlib.fleet.fitting.coding import encode
from cbmlib.fleet.fitting.lifetimes import ageing_chain


def lifetimes(lives, seen_until):
    event = np.where(lives <= seen_until, "failure", "in service")
    table = pd.DataFrame({"unit": range(len(lives)), "time": np.minimum(lives, seen_until), "event": event})
    return cbm.read_records(table)


def survival(records, ages):
    generator = ageing_chain(encode(cbm.Deterioration([[-1, 1], [0, 0]], [[1]]), records))
    wear = cbm.Deterioration(generator, np.ones((len(generator) - 1, 1)))
    return cbm.filter.survival(wear, wear.initial, ages)


@pytest.mark.parametrize(
    "truth", [weibull_min(0.8), weibull_min(1), weibull_min(3), weibull_min(8), weibull_min(1.8, loc=1)]
)
def test_the_ageing_chain_recovers_a_known_distribution(truth):
    rng = np.random.default_rng(0)
    records = lifetimes(truth.rvs(1000, random_state=rng), rng.uniform(0, truth.ppf(0.99) * 1.5, 1000))
    shares = np.array([0.9, 0.5, 0.1])
    assert survival(records, truth.isf(shares)) == pytest.approx(shares, abs=0.035)


def test_the_ageing_chain_finds_early_failures():
    rng = np.random.default_rng(0)
    lives = np.minimum(rng.weibull(6, 1000), 30 * rng.weibull(0.6, 1000))
    ages = np.array([0.1, 0.5, 0.9, 1.1])
    assert survival(lifetimes(lives, np.inf), ages) == pytest.approx(
        (lives[:, None] > ages).mean(axis=0), abs=0.03
    )


@pytest.mark.parametrize("fault", ["late entry", "found failed"])
def test_the_ageing_chain_allows_for_what_was_not_seen(fault):
    rng = np.random.default_rng(0)
    truth = weibull_min(2)
    table = pd.DataFrame({"unit": range(1000), "time": truth.rvs(1000, random_state=rng), "event": "failure"})
    if fault == "late entry":
        table = table.assign(entry=rng.uniform(0, 1, 1000)).query("time > entry")
        records = cbm.read_records(table, columns={"entry": "entry"})
    else:
        found = table.assign(time=np.ceil(2 * table.time) / 2, event="found_failed")
        last_seen = found.assign(time=found.time - 0.5, event="inspection")
        records = cbm.read_records(pd.concat([last_seen, found]))
    shares = np.array([0.8, 0.5, 0.1])
    assert survival(records, truth.isf(shares)) == pytest.approx(shares, abs=0.05)
