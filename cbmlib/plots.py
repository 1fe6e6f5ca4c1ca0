"""The book's figure style, and the plots that more than one reader will want."""

from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from IPython import get_ipython
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Polygon

from . import filter, reward
from ._shared.checks import Array
from .errors import InputError
from .model import Deterioration
from .policy import Policy

if TYPE_CHECKING:
    from .fleet.fitting.coding import CodedRecords
    from .fleet.records import Records

__all__ = ["diagnostics", "regions", "triangle", "use_style"]

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = ["#0072B2", "#E69F00", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#555555"]
_REGIONS = {
    "Continue": "#CFE6F5",
    "Region 1: replace now": "#F6D294",
    "Region 2: replace after a delay": "#7A1F5C",
}


def use_style() -> None:
    """Give every later figure the book's style."""
    style: dict[Any, Any] = {
        "figure.figsize": (6, 3.5),
        "figure.dpi": 110,
        "figure.constrained_layout.use": True,
        "font.size": 10.5,
        "axes.titlesize": "medium",
        "axes.prop_cycle": plt.cycler(color=_COLOURS),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "image.cmap": "cividis",
        "legend.frameon": False,
        "legend.fontsize": 9.5,
        "lines.linewidth": 1.8,
    }
    plt.rcParams.update(style)
    if shell := get_ipython():  # twice the pixels, for print and for sharp screens
        shell.run_line_magic("config", "InlineBackend.figure_formats = ['retina']")


def triangle(ax: Axes) -> Polygon:
    """Draw the beliefs over three states as the paper does: P(1) across, P(2) up. Returns the outline."""
    outline = Polygon([(0, 0), (1, 0), (0, 1)], fill=False, edgecolor="0.3", linewidth=1, zorder=3)
    ax.add_patch(outline)
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), xlabel="P(1)", ylabel="P(2)", aspect="equal")
    return outline


def regions(
    policy: Policy,
    ax: Axes,
    *,
    window: tuple[float, float, float, float] | None = None,
    delays: tuple[float, ...] = (),
    legend: bool = True,
) -> None:
    """Colour the triangle by a three-state policy's decisions.

    Args:
        policy: The policy.
        ax: Where to draw.
        window: The part to show, as (left, right, bottom, top).
        delays: Delays to draw as lines in Region 2.
        legend: Whether to name the colours.
    """
    if (states := policy.model.deterioration.states) != 3:
        raise InputError(f"the policy has {states} working states; the triangle needs 3")
    left, right, bottom, top = window or (0, 1, 0, 1)
    x, y = np.meshgrid(np.linspace(left, right, 240), np.linspace(bottom, top, 240))
    # Points beyond the long edge are pulled onto it, so that contours run cleanly up to the edge.
    beliefs = np.maximum(np.stack([x, y, 1 - x - y], axis=-1), 0)
    beliefs /= beliefs.sum(axis=-1, keepdims=True)
    margin, delay = region_heights(policy, beliefs)
    running, now, later = _REGIONS.values()
    layers = [ax.contourf(x, y, delay, [-1e300, 0, 1e300], colors=[now, later], zorder=1)]
    in_region = (margin < 0) & (x + y <= 1)
    for level in delays:
        as_late = in_region & (delay >= level)
        if not as_late.any():
            continue
        layers.append(ax.contour(x, y, delay, [level], colors="white", linewidths=0.9, zorder=1.1))
        top_end = np.argmax(y * as_late)
        place = x.flat[top_end], y.flat[top_end]
        ax.annotate(f"{level:g}", place, (0, 4), textcoords="offset points", rotation=50, fontsize=8.5)
    layers.append(ax.contourf(x, y, margin, [0, 1e300], colors=[running], zorder=1.2))
    outline = triangle(ax)
    for layer in layers:
        layer.set_clip_path(outline)
    if window:
        ax.set(xlim=(left, right), ylim=(bottom, top), aspect="auto")
    if legend:
        ax.legend(handles=[Patch(color=colour, label=name) for name, colour in _REGIONS.items()], loc=1)


def region_heights(policy: Policy, beliefs: Array) -> tuple[Array, Array]:
    """Two smooth heights: one above 0 where the policy continues, and one where a delay would pay."""
    model = policy.model
    stop, delay, go_on = policy.value.branches(beliefs)
    # A delay of 0 is carried on below 0, to when the reward rate crossed zero.
    r = reward.rate(model, policy.value.cost_rate)
    decline = np.abs(beliefs @ model.deterioration.working @ r)
    crossed = beliefs @ r / (decline + 1e-100)
    delay = np.where(delay > 0, delay, np.minimum(crossed, -1e-100))
    return go_on - stop + 1e-9 * model.costs.installation, delay


def diagnostics(deterioration: Deterioration, records: "Records") -> Figure:
    """Check a model against records: survival beside Kaplan–Meier, and readings expected beside seen.

    Readings are expected from the units' ages alone, with no help from their earlier readings.
    """
    from .fleet.fitting.coding import encode  # the other plots work without the fleet part

    observed = encode(deterioration, records)
    rows = observed.rows
    symbols = observed.symbols
    figure, (life, counts) = plt.subplots(2, 1, figsize=(6, 5.5), layout="constrained")
    ages = np.linspace(0, rows.age.max(), 400)
    life.step(ages, _product_limit(observed, ages), _COLOURS[1], where="post", label="Kaplan–Meier")
    life.plot(ages, filter.survival(deterioration, deterioration.initial, ages), _COLOURS[0], label="model")
    unit = f" ({deterioration.time_unit})" if deterioration.time_unit else ""
    life.set(xlabel=f"Age{unit}", ylabel="Share still working", ylim=(0, 1.03))
    life.legend()

    read = symbols >= 0
    by_age = observed.ignoring(read)[read].filter()[0]
    readings = np.arange(1, deterioration.readings + 1)
    seen = np.bincount(symbols[read], minlength=len(readings))
    counts.bar(readings, seen, color=_COLOURS[1], label="seen")
    expected = by_age.sum(axis=0) @ deterioration.observation
    counts.plot(readings, expected, "o", c=_COLOURS[0], label="expected")
    names = deterioration.reading_labels or [str(reading) for reading in readings]
    every = len(readings) // 16 + 1
    counts.set_xticks(readings[::every], names[::every], parse_math=False)
    counts.set(xlabel="Reading", ylabel="Inspections")
    counts.margins(y=0.25)
    counts.legend(ncols=2, loc="upper right")
    return figure


def _product_limit(observed: "CodedRecords", ages: Array) -> Array:
    """Survival to `ages`, which span the records, with late entry. A failure in a gap is put halfway."""
    from .fleet.backtest.cycles import Cycles, product_limit

    ends = observed.rows.likely_ends
    failed = observed.rows.failed_units
    ended = product_limit(Cycles.plain(ends, ends, failed, ~failed, observed.lives.entry)) * failed
    since_previous_age = np.bincount(np.searchsorted(ages, ends), ended, len(ages))
    return 1 - since_previous_age.cumsum()
