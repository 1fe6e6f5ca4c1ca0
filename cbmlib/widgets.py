"""One figure, one slider: live in Jupyter, and still moving in the built book, where there is no kernel."""

import html
import os
from collections.abc import Callable, Sequence
from typing import Any

import ipywidgets
import matplotlib.pyplot as plt
from IPython.display import display

from ._shared.images import as_base64
from .errors import InputError

__all__ = ["explore"]

# The slider stays hidden unless the script that makes it work has run.
_STATIC = """<figure class="explore">{frames}
<label hidden>{label} <input type="range" min="0" max="{last}" value="{start}" autocomplete="off">
<output></output></label>
<figcaption>{caption}</figcaption>
<script>{{
const figure = document.currentScript.parentNode, slider = figure.querySelector("input");
const frames = figure.querySelectorAll("img");
slider.oninput = () => {{
  frames.forEach((frame, i) => frame.hidden = i != slider.value);
  figure.querySelector("output").value = slider.ariaValueText = frames[slider.value].dataset.value;
}};
slider.oninput();
slider.parentNode.hidden = false;
}}</script></figure>"""


def explore(
    draw: Callable[[Any], object], label: str, values: Sequence[Any], start: Any, caption: str
) -> None:
    """Show the figure that ``draw(value)`` makes, with a slider over `values` that begins at `start`.

    In Jupyter, each move calls `draw` again. While the book is built (``CBMLIB_STATIC`` is set), every
    frame is drawn at once and the page switches between them. `caption` is also the alt text.
    """
    values = list(values)
    if start not in values:
        raise InputError(f"start is {start!r}; expected one of the slider's values")
    names = [f"{value:g}" if isinstance(value, float) else str(value) for value in values]
    at = values.index(start)

    def picture(index: int) -> Any:
        draw(values[index])
        figure = plt.gcf()
        plt.close(figure)
        return figure

    def frame(index: int, hidden: bool = False) -> str:
        data = as_base64(first if index == at else picture(index), "webp")
        alt = html.escape(f"{caption} {label}: {names[index]}.")
        value = html.escape(names[index])
        source = f"data:image/webp;base64,{data}"
        return f'<img alt="{alt}" data-value="{value}" width="660" src="{source}"{" hidden" * hidden}>'

    first = picture(at)
    text = html.escape(caption)
    # The picture serves in print, and before a first run.
    bundle = {"image/png": as_base64(first, "png"), "text/plain": caption}
    if os.environ.get("CBMLIB_STATIC"):
        frames = "".join(frame(index, hidden=index != at) for index in range(len(values)))
        bundle["text/html"] = _STATIC.format(
            frames=frames, label=html.escape(label), last=len(values) - 1, start=at, caption=text
        )
    else:
        bundle = _live(frame, label, names, at, text)._repr_mimebundle_() | bundle
    display(bundle, raw=True)


def _live(frame: Callable[[int], str], label: str, names: list[str], at: int, caption: str) -> Any:
    slider = ipywidgets.SelectionSlider(
        options=[(name, index) for index, name in enumerate(names)],
        value=at,
        description=label,
        style={"description_width": "initial"},
        layout={"width": "min(95%, 32em)"},
    )
    view = ipywidgets.HTML(frame(at))

    def move(change: Any) -> None:
        try:
            view.value = frame(change.new)
        except Exception as error:  # Jupyter would only log it, and the slider would seem dead
            view.value = f"<pre>{html.escape(repr(error))}</pre>"
            raise

    slider.observe(move, "value")
    return ipywidgets.VBox([view, slider, ipywidgets.HTML(caption)])
