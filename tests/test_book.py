"""What nbval and Sphinx do not check about the book."""

import importlib
import json
import operator
import re

import pytest

import cbmlib

from .support import ROOT
from .test_public_surface import surface

BOOK = ROOT / "book"


@pytest.mark.parametrize(
    "path", sorted([*BOOK.glob("*.ipynb"), *BOOK.glob("reference/*.ipynb")]), ids=lambda path: path.stem
)
def test_outputs_are_stored_and_hold_no_dead_widget(path):
    cells = [cell for cell in json.loads(path.read_text("utf-8"))["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1)), "run `make refresh`"
    assert "widget-view" not in json.dumps(cells), "run `make refresh`"


def test_the_map_of_the_paper_is_complete_and_points_at_real_things():
    text = (BOOK / "reference" / "paper-map.md").read_text("utf-8")
    first_column = " ".join(line.split("|")[1] for line in text.splitlines() if line.startswith("|"))
    spans = [range(int(a), int(b or a) + 1) for a, b in re.findall(r"\((\d+)\)(?:–\((\d+)\))?", first_column)]
    assert {number for span in spans for number in span} == set(range(1, 28))
    for kind, count in ("Assumption", 4), ("Lemma", 4), ("Theorem", 3), ("Remark", 4), ("Figure", 3):
        assert all(f"{kind} {number}" in first_column for number in range(1, count + 1))
    importlib.import_module("cbmlib.plots")
    for name in re.findall(r"\{py:obj\}`~?cbmlib\.([\w.]+)`", text):
        assert operator.attrgetter(name)(cbmlib)
    tests = re.findall(r"`(test_\w+\.py)` `(test_\w+)`", text)
    assert len(tests) > 15
    for file, test in tests:
        assert f"def {test}(" in (ROOT / "tests" / file).read_text("utf-8")


def test_every_public_name_and_flag_is_documented():
    api, flags = ((BOOK / "reference" / name).read_text("utf-8") for name in ("api.md", "command-line.md"))
    for line in surface():
        if line.startswith("$"):
            assert line.split()[-1] in flags
        else:
            name = line.split("(")[0].split(".")[1]
            assert re.search(rf"auto\w+:: cbmlib\.{name}$", api, re.MULTILINE), name


def test_the_readmes_code_runs_and_says_what_it_prints(capsys):
    code = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[1]
    exec(code)
    printed, promised = (
        capsys.readouterr().out.splitlines(),
        re.findall(r"  # (.*?)(?:\.\.\.)?$", code, re.MULTILINE),
    )
    assert printed and all(line.startswith(start) for line, start in zip(printed, promised, strict=True))
