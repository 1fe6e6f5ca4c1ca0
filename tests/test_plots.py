import matplotlib.pyplot as plt
import numpy as np
import pytest

import cbmlib as cbm
from cbmlib import plots, widgets

from .support import records_from, reference


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_diagnostics_show_the_right_numbers_and_keep_labels_as_text(paper):
    wear = paper.deterioration.replace(reading_labels=[r"$\oops$", "$5", "c"])
    figure = plots.diagnostics(
        wear, records_from("A,1,$5,\nA,2,,failure\nB,3,,suspension\nC,1,c,\nC,4,,failure\n")
    )
    figure.canvas.draw()  # would raise if the first label were read as mathematics
    life, counts = figure.axes
    assert np.interp([1, 2.5, 3.5], *life.lines[0].get_data()) == pytest.approx([1, 2 / 3, 2 / 3])
    assert [bar.get_height() for bar in counts.patches] == [0, 1, 1]
    assert counts.lines[0].get_ydata() == pytest.approx(
        2 * cbm.filter.predict(wear, [1, 0, 0], 1) @ wear.observation
    )


def test_regions_have_the_colour_of_the_decision():
    policy = cbm.solve(reference("paper-slow-inspection")).policy
    figure, ax = plt.subplots()
    plots.regions(policy, ax, legend=False)
    figure.canvas.draw()
    pixels, colours = np.asarray(figure.canvas.buffer_rgba())[::-1], {}
    for belief in [0.9, 0.05, 0.05], [0.1, 0.1, 0.8], [0.3, 0.6, 0.1]:
        x, y = ax.transData.transform(belief[:2]).astype(int)
        colours[policy.decide(belief).action] = bytes(pixels[y, x, :3]).hex()
    assert colours == {"continue": "cfe6f5", "replace_now": "f6d294", "replace_after": "7a1f5c"}


def test_the_triangle_needs_three_states():
    with pytest.raises(cbm.InputError, match="needs 3"):
        plots.regions(cbm.solve(reference("two-states")).policy, plt.gca())


@pytest.mark.parametrize("static", ["1", ""])
def test_explore_draws_every_frame_only_for_the_site(monkeypatch, static):
    drawn, shown = [], {}
    monkeypatch.setenv("CBMLIB_STATIC", static)
    monkeypatch.setattr(widgets, "display", lambda bundle, raw: shown.update(bundle))
    widgets.explore(lambda x: (drawn.append(x), plt.plot([x])), "<i>x</i>", [1, 2, 3], 2, 'A "<b>" caption')
    assert sorted(drawn) == ([1, 2, 3] if static else [2]) and not plt.get_fignums()
    assert ("application/vnd.jupyter.widget-view+json" in shown) != bool(static)
    if static:
        assert shown["text/html"].count("<img") == 3
        assert "<b>" not in shown["text/html"] and "<i>" not in shown["text/html"]
