"""Tells the notebooks that Sphinx runs to draw every frame of a slider, since the site has no kernel."""

import os

from sphinx.application import Sphinx


def setup(app: Sphinx) -> dict[str, bool]:
    os.environ["CBMLIB_STATIC"] = "1"
    return {"parallel_read_safe": True}
