"""Shows an explorable as one output that carries all it needs: data, style, script and a stand-in."""

import html
import json
from importlib.resources import files

import matplotlib.pyplot as plt
from IPython.display import display

from .._shared.images import as_base64
from .export import Data
from .stills import Picture

# The script draws in a shadow root. That hides the stand-in, and keeps the host page's style and its
# MathJax out. The function around it keeps several copies on a page apart.
_HTML = """<div class="explorable" data-explorable="{name}" data-lm-suppress-shortcuts="true">
<img alt="{description}" width="660" src="data:image/webp;base64,{picture}">
<p>This figure is interactive where scripts may run. In a notebook, run its cell.</p>
<script>(() => {{
"use strict";
{script}
start(mount(document.currentScript.parentNode, {style}), {data});
}})();</script></div>"""


def show(name: str, data: Data, picture: Picture) -> None:
    """Display the explorable whose script is ``web/<name>.js``."""
    page = _HTML.format(
        name=name,
        description=html.escape(picture.description),
        picture=as_base64(picture.figure, "webp", dpi=110),
        script="\n".join(_source(f"{part}.js") for part in ("machine", "drawing", name)),
        style=_literal(_source("style.css")),
        data=_literal(data),
    )
    bundle = {"text/html": page, "image/png": as_base64(picture.figure, "png")}
    plt.close(picture.figure)
    display(bundle | {"text/plain": picture.description}, raw=True)


def _source(name: str) -> str:
    return (files(__package__) / "web" / name).read_text("utf-8")


def _literal(value: object) -> str:
    """`value` as JavaScript. Without a "<", no label can end the script."""
    text = json.dumps(value, default=lambda array: array.tolist(), separators=(",", ":"))
    return text.replace("<", r"\u003c")
