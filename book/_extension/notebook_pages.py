"""Lets one notebook read well both in Jupyter and in the book.

Jupyter shows MyST's roles and directives as raw text. So the notebooks use HTML that it does render, and
this turns that HTML into MyST as Sphinx reads them.
"""

import json
import os
import re

from sphinx.application import Sphinx

_TO_MYST = {
    r'<span data-glue="(\w+)">.*?</span>': r"{glue:text}`\1`",
    r'<cite data-key="(\w+)">\(.*?</cite>': r"{cite:p}`\1`",
    r'<cite data-key="(\w+)">.*?</cite>': r"{cite:t}`\1`",
    r"<details><summary>(.*?)</summary>": r":::{admonition} \1\n:class: dropdown",
    r"</details>": ":::",
}


def _translate(app: Sphinx, name: str, source: list[str]) -> None:
    if not str(app.env.doc2path(name)).endswith(".ipynb"):
        return
    notebook = json.loads(source[0])
    for cell in notebook["cells"]:
        if cell["cell_type"] == "markdown":
            for pattern, myst in _TO_MYST.items():
                cell["source"] = re.sub(pattern, myst, "".join(cell["source"]))
    source[0] = json.dumps(notebook)


def setup(app: Sphinx) -> dict[str, bool]:
    os.environ["CBMLIB_STATIC"] = "1"  # the site has no kernel, so sliders draw every frame
    app.connect("source-read", _translate)
    return {"parallel_read_safe": True}
