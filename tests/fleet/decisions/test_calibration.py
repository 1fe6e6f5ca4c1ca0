from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import cbmlib as cbm
from cbmlib.fleet.backtest.cycles import Cycles
from cbmlib.fleet.learning import calibration
from cbmlib.fleet.learning.cross_validation import Outcome, Predictions, Validation
from cbmlib.fleet.practice.removals import Practice

from ...support import records_from

BUILDER = SimpleNamespace(practice=Practice())


def validation_of(model, spread, censored, size=4000):
    """Folds in which the true normal scores of the lives are `spread` times as wide as the model says."""
    rng, folds, ones = np.random.default_rng(0), [], np.ones(size)
    for _ in range(3):
        life, seen_until = spread * rng.normal(size=size), rng.normal(1, 2, size) if censored else np.inf
        failed = life < seen_until
        said = Predictions(ones > 0, ndtr(np.minimum(life, seen_until)), failed, ones, failed, ones)
        cycles = Cycles.plain(ones, ones, failed, ~failed, 0 * ones)
        folds.append(Outcome(model, cycles, cycles, np.nan * ones, ones, ones, said))
    return Validation({"age alone": folds}, None, {}, BUILDER, [None] * 3, 0)


@pytest.mark.parametrize("censored", [False, True])
@pytest.mark.parametrize("spread", [0.75, 1, 1.4])
def test_the_interval_is_stretched_until_it_holds(paper, spread, censored):
    validation = validation_of(paper, spread, censored)
    assert ndtri(calibration.life_tail(validation)) == pytest.approx(spread * ndtri(0.05), 0.03)
    assert calibration.life_coverage(validation) == pytest.approx(0.9, abs=0.01)


def test_a_fold_has_no_say_in_its_own_interval(paper):
    narrow, wide = (validation_of(paper, spread, False).outcomes["age alone"][0] for spread in (0.7, 1.9))
    held = calibration.life_coverage(
        Validation({"age alone": [narrow, wide]}, None, {}, BUILDER, [None] * 2, 0)
    )
    assert held == pytest.approx((1 + 2 * ndtr(ndtri(0.95) * 0.7 / 1.9) - 1) / 2, abs=0.02)


def test_advice_uses_the_stretched_interval():
    evidence = {"findings": [], "rules": [], "costs": [], "calibration": [], "life_tail": 0.02}
    wear = cbm.Deterioration([[-1, 1], [0, 0]], [[1]])
    policy = cbm.solve(cbm.Model(wear, cbm.Costs(1, 4), 1, evidence=evidence)).policy
    unit = cbm.advise(policy, records_from("A,1,1,\n")).iloc[0]
    assert [unit.life_low, unit.life_high] == pytest.approx(-np.log([0.98, 0.02]), 1e-4)
