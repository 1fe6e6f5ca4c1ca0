import numpy as np
import pytest

from cbmlib._shared.chain import after_reading, draw


def test_bayes_rule_ignores_an_impossible_reading():
    priors = np.array([[0.5, 0.5, 0], [0.25, 0.75, 0]])
    beliefs, chances = after_reading(priors, np.array([[0.2, 0.6, 0.9], [0, 0, 1]]))
    assert beliefs == pytest.approx(np.array([[0.25, 0.75, 0], [0.25, 0.75, 0]]))
    assert chances == pytest.approx([0.4, 0])


def test_draws_are_in_proportion_and_never_impossible():
    odds = np.array([[0, 1, 3, 0], [2e-300, 0, 0, 2e-300]])
    evenly = (np.arange(1000) + 0.5) / 1000
    for row, counts in enumerate([[0, 250, 750, 0], [500, 0, 0, 500]]):
        assert list(np.bincount(draw(odds, evenly, np.full(1000, row)), minlength=4)) == counts
    assert list(draw(odds, np.zeros(2))) == [1, 0]
    assert list(draw(odds, np.full(2, np.nextafter(1, 0)))) == [2, 3]
    assert list(draw(np.array([[0.0, 0], [1, 0]]), np.full(2, 0.5))) == [1, 0]
