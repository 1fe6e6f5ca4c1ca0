from functools import partial

import numpy as np
import pytest

import cbmlib as cbm
from cbmlib.fleet.learning import learner

from ...support import generator

STAGES = 8


def rough_chain(records, bands):
    """Equal stages that add up to the mean life, each with the readings of its share of the lives."""
    rows = records.rows
    ends = rows.age[rows.last]
    mean_life = ends.sum() / max(rows.failed.sum(), 1)
    readings = rows.values[rows.read, 0]
    edges = np.unique(np.quantile(readings, np.arange(1, bands) / bands)) if len(readings) else []
    stage = (STAGES * rows.age / ends[rows.unit])[rows.read].astype(int).clip(max=STAGES - 1)
    counts = np.full((STAGES, len(edges) + 1), 0.1)
    np.add.at(counts, (stage, np.searchsorted(edges, readings, side="right")), 1)
    rates = generator(np.eye(STAGES + 1, k=1) * STAGES / mean_life)
    return cbm.Deterioration(rates, counts / counts.sum(axis=1, keepdims=True), reading_edges=edges)


@pytest.fixture
def rough_chains(monkeypatch):
    """For tests of what `learn` does with its chains, and not of how it fits them, which is slow."""
    kinds = {"age alone": partial(rough_chain, bands=1), "rough": partial(rough_chain, bands=8)}
    monkeypatch.setattr(learner, "candidates_for", lambda records: kinds)
