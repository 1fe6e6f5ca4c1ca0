"""`learn` with shorter chains, and rougher fits and solves. It takes all its usual steps, in less time.

The README's pumps, a few tests of accuracy, the book and the benchmarks use the full size.
"""

import contextlib
from unittest import mock

import numpy as np

import cbmlib as cbm
from cbmlib.fleet.backtest import trials
from cbmlib.fleet.fitting import candidates, lifetimes
from cbmlib.solver import quick, rounds


@contextlib.contextmanager
def short_chains():
    with (
        mock.patch.object(candidates, "_READING_STEPS", np.geomspace(4, 1, 22)),
        mock.patch.object(candidates, "_FORECAST_STEPS", np.ones(20)),
        mock.patch.object(candidates, "_ITERATIONS", 30),
        mock.patch.object(lifetimes, "_STATES", 50),
        mock.patch.object(trials, "_MOST_STAND_INS", 1000),
        mock.patch.multiple(quick, _SWEEPS=(40,), _TRACKERS=(30,)),
        mock.patch.object(rounds, "_DEFAULT_TOLERANCES", ((0, 0.1),)),
    ):
        yield


@short_chains()
def learn_quickly(*arguments, **options):
    return cbm.learn(*arguments, progress=False, **options)
