"""A policy that is kept as plain data decides as before, and is never used for another problem."""

import json

import numpy as np
import pytest

import cbmlib as cbm
from cbmlib.solver.keeping import pack, unpack

from ..support import reference, rescaled
from .test_schedules import scheduled


@pytest.mark.parametrize(
    ("model", "inspections_only"),
    [
        (reference("paper-slow-inspection"), False),
        (reference("paper-slow-inspection"), True),
        (rescaled(reference("salvage"), money=1e50), False),
        (scheduled("wear-10-timed"), False),
    ],
)
def test_a_kept_policy_decides_as_before(model, inspections_only, tmp_path):
    policy = cbm.solve(model, 1e-3, inspections_only=inspections_only).policy
    model.save(tmp_path / "model.json")
    kept = unpack(cbm.load_model(tmp_path / "model.json"), json.loads(json.dumps(pack(policy))))
    beliefs = np.random.default_rng(0).dirichlet(np.full(model.deterioration.states, 0.3), 1000)
    np.testing.assert_allclose(kept.schedule(beliefs), policy.schedule(beliefs))
    assert kept.value(beliefs) == pytest.approx(policy.value(beliefs), abs=1e-6 * model.costs.installation)


def test_any_edit_drops_the_policy(paper, solution):
    data, wear, costs = pack(solution.policy), paper.deterioration, paper.costs
    edits = [{"interval": 1.001}, {"intervals": [1, 2]}]
    edits += [{"costs": costs.replace(**{name: value + 1e-9})} for name, value in vars(costs).items()]
    for change in (
        {"generator": wear.generator * 1.001},
        {"observation": np.eye(3)},
        {"initial": [0.9, 0.1, 0]},
    ):
        edits.append({"deterioration": wear.replace(**change)})
    assert [unpack(paper.replace(**edit), data) for edit in edits] == [None] * 10
    damaged = [data | {key: 1} for key in data] + [{}, [], None, data | {"plans": data["plans"][4:]}]
    assert [unpack(paper, each) for each in damaged] == [None] * 9
    assert unpack(paper.replace(deterioration=wear.replace(state_labels=list("abc"))), data)
