import contextlib
import os

import matplotlib
import pytest

import cbmlib as cbm
from cbmlib.cli.keeping import kept_policy

from .example_fleet import run_readme_commands

matplotlib.use("agg")


def pytest_configure(config):
    """Pytest's workers already fill the cores. They inherit these, and so start no workers or threads."""
    if config.getoption("numprocesses", None):
        os.environ.update(CBMLIB_WORKERS="1", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")


@pytest.fixture(scope="session")
def paper():
    return cbm.paper_example()


@pytest.fixture(scope="session")
def solution(paper):
    return cbm.solve(paper, tol=1e-8)


@pytest.fixture(scope="session")
def readme_folder(tmp_path_factory, worker_id):
    """Where the README's commands have learnt `pumps.json` and written `advice.html`. Only read it."""
    own = tmp_path_factory.getbasetemp()
    folder = (own if worker_id == "master" else own.parent) / "readme"  # pytest's workers share it
    if not folder.exists():
        draft = tmp_path_factory.mktemp("draft")
        assert run_readme_commands(draft) == [0, 0]
        with contextlib.suppress(OSError):  # another worker may have finished first
            draft.rename(folder)
    return folder


@pytest.fixture(scope="session")
def pump_policy(readme_folder):
    """The policy that was learnt for the example's pumps. Its `model` holds the evidence."""
    path = readme_folder / "pumps.json"
    return kept_policy(cbm.load_model(path), str(path))
