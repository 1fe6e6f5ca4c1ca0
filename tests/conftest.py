import matplotlib
import pytest

import cbmlib as cbm

matplotlib.use("agg")


@pytest.fixture(scope="session")
def paper():
    return cbm.paper_example()


@pytest.fixture(scope="session")
def solution(paper):
    return cbm.solve(paper, tol=1e-8)
