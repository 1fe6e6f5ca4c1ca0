"""Run the notebooks and store their outputs, which nbval compares against. With no arguments, all of them."""

import base64
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import nbformat
from nbclient import NotebookClient

BOOK = Path(__file__).parents[1] / "book"


def refresh(path):
    notebook = nbformat.read(path, as_version=4)
    resources = {"metadata": {"path": path.parent}}
    NotebookClient(
        notebook, resources=resources, record_timing=False, store_widget_state=False, coalesce_streams=True
    ).execute()
    notebook.metadata.language_info.pop("version", None)
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            # A stored widget has no kernel behind it; the picture beside it shows until the cell is run.
            output.get("data", {}).pop("application/vnd.jupyter.widget-view+json", None)
            if path.stem == "intro" and "image/png" in output.get("data", {}):  # the README's figure
                (BOOK / "policy.png").write_bytes(base64.b64decode(output.data["image/png"]))
    nbformat.write(notebook, path)
    print("refreshed", path.name)


if __name__ == "__main__":
    named = [Path(name) for name in sys.argv[1:]]
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(refresh, named or sorted([*BOOK.glob("*.ipynb"), *BOOK.glob("reference/*.ipynb")])))
