"""What a chapter needs besides mathematics, so that it runs wherever cbmlib is installed."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from IPython.display import display

from .errors import InputError

__all__ = ["example_file", "glue", "table"]


def glue(**texts: object) -> None:
    """Hand computed values to the prose, which quotes them by name. Shows nothing, and needs no Sphinx."""
    prefix = "application/papermill.record/"
    for name, text in texts.items():
        metadata = {"scrapbook": {"name": name, "mime_prefix": prefix}}
        display({prefix + "text/plain": str(text)}, raw=True, metadata=metadata)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Show a table whose cells are Markdown, and so may hold mathematics."""
    lines = [header, ["---"] * len(header), *rows]
    text = "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
    display({"text/markdown": text, "text/plain": text}, raw=True)


def example_file(name: str) -> Path:
    """The path of some example records: ``"engines.csv"``, ``"gearboxes.csv"`` or the folder ``"pumps"``."""
    package = Path(__file__).parent
    for folder in package / "data", package.parent / "book" / "data":  # installed, or in a checkout
        if name and (folder / name).exists():
            return folder / name
    raise InputError(f"there is no example file {name!r}; expected engines.csv, gearboxes.csv or pumps")
