"""The one run of the notebooks, which nbval checks and the book shows, in a book of a few cells."""

import os
import runpy
import shutil
import subprocess
import sys

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from .support import ROOT

CONFIGURATION = """
import sys
sys.path.insert(0, "book/_extension")
extensions = ["myst_nb", "notebook_runs"]
include_patterns = ["index.md", "book/09-*"]
suppress_warnings = ["toc.not_included"]
nb_execution_mode = "force"
"""
USE_THE_FLEET = "import cbmlib\nassert cbmlib.read_records"
# It counts its runs in a file, and fails unless it is in an empty folder.
COUNT = """
import os, pathlib
assert not os.listdir()
with pathlib.Path(os.environ["RUNS"]).open("a+") as runs:
    print("run", runs.tell() + runs.write("x"))
"""


def write(path, *cells):
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
    nbformat.write(new_notebook(cells=[new_markdown_cell("# Title"), *cells], metadata=kernel), path)


def run(project, *command):
    environment = os.environ | {"RUNS": str(project / "runs.txt"), "PYTHONPATH": str(ROOT)}
    environment.pop("PYTEST_ADDOPTS", None)
    command = [sys.executable, "-m", *command]
    return subprocess.run(command, cwd=project, env=environment, capture_output=True, text=True)


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    project = tmp_path_factory.mktemp("project")
    book = project / "book"
    shutil.copytree(ROOT / "book" / "_extension", book / "_extension")
    shutil.copy(ROOT / "book" / "conftest.py", book)
    (project / "conf.py").write_text(CONFIGURATION)
    (project / "index.md").write_text("# Book\n\n```{toctree}\nbook/09-estimation\n```")
    stale = new_output("stream", text="stale\n")
    write(book / "09-estimation.ipynb", new_code_cell(USE_THE_FLEET), new_code_cell(COUNT))
    write(
        book / "08-theory.ipynb",
        new_code_cell(USE_THE_FLEET),
        new_code_cell("print(1)", execution_count=2, outputs=[stale]),
    )
    return project


@pytest.fixture(scope="module")
def nbval(project):
    return run(project, "pytest", "--nbval", "--nbval-current-env", "-rA", "book").stdout


def test_the_theory_cannot_import_the_fleet_part_and_a_later_chapter_can(nbval):
    assert "FAILED book/08-theory.ipynb::Cell 0" in nbval and "cbmlib.fleet" in nbval
    assert "PASSED book/09-estimation.ipynb::Cell 0" in nbval


def test_a_stale_output_fails_and_the_run_is_not_kept(project, nbval):
    assert "FAILED book/08-theory.ipynb::Cell 1" in nbval
    assert [path.name for path in (project / "_build/runs/book").iterdir()] == ["09-estimation.json"]


def test_the_book_shows_nbvals_run(project, nbval):
    assert run(project, "sphinx", "-qW", ".", "_build/html").returncode == 0
    assert "run 1" in (project / "_build/html/book/09-estimation.html").read_text("utf-8")


def test_a_notebook_runs_again_once_the_library_changes_and_stops_at_an_error(project, nbval, monkeypatch):
    monkeypatch.setenv("RUNS", str(project / "runs.txt"))
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    chapter = project / "book/09-estimation.ipynb"
    (project / "cbmlib").mkdir()
    (project / "cbmlib" / "new.py").write_text("")
    runs = runpy.run_path(project / "book/_extension/notebook_runs.py")["Runs"](project)
    runs.bring_up_to_date([chapter], 60)
    assert runs.outputs(chapter)[1][0]["text"] == "run 2\n"

    write(chapter, new_code_cell("1 / 0"))
    with pytest.raises(RuntimeError, match="(?s)09-estimation.ipynb failed.*ZeroDivision"):
        runs.bring_up_to_date([chapter], 60)
