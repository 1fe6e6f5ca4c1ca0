"""What the explorables refuse. What they show is tested in a browser."""

import pytest

import cbmlib as cbm
from cbmlib import explorables

from .support import reference


def test_models_that_cannot_be_drawn_are_refused(paper):
    two_states = reference("two-states")
    for show, model, message in [
        (explorables.follow_the_belief, two_states, "needs 3"),
        (explorables.iterate_the_value, paper, "needs 2"),
        (explorables.follow_the_belief, paper.replace(intervals=[1, 2]), "several intervals"),
        (explorables.close_the_bounds, two_states.replace(interval=0.001), "β is"),
        (explorables.bet_on_surprise, paper.replace(interval=0.001), "β is"),
        (explorables.run_a_gearbox, paper, "Policy"),
    ]:
        with pytest.raises(cbm.InputError, match=message):
            show(model)
