"""Other people's programs on the same problems: SARSOP's pomdpsol, and R's msm."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import cbmlib as cbm

from ..support import SHARED_DATA, reference

SARSOP_SECONDS = 30
MSM = """
rows <- read.csv(commandArgs(TRUE)[1]); rows$reading[rows$event == "failure"] <- 4
q <- matrix(c({q}), 4, byrow = TRUE); e <- matrix(c({e}), 4, byrow = TRUE); library(msm)
for (run in 1:3) {{
  took <- system.time(
    fit <- msm(reading ~ time, subject = unit, data = rows, qmatrix = q, ematrix = e, deathexact = 4))
  cat(took[["elapsed"]], format(fit$minus2loglik, digits = 12), "\\n")
}}
"""


def _pomdpsol(model, cost_rate, precision):
    """Rows of (seconds, lower value, gap in the value) as SARSOP reports them, by its own clock."""
    with tempfile.TemporaryDirectory() as folder:
        cbm.export_pomdp(model, cost_rate, Path(folder) / "model.pomdp")
        command = [
            "pomdpsol",
            "model.pomdp",
            "--precision",
            f"{precision:.15f}",
            "--timeout",
            str(SARSOP_SECONDS),
        ]
        printed = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
    rows = [line.split() for line in printed.splitlines() if re.fullmatch(r"( +-?\d[\d.e+-]*){8} *", line)]
    return np.array(rows, dtype=float)[:, [0, 3, 5]]


def sarsop(name, tol):
    """SARSOP is handed λ*. Its gap in the value, over the cost of a cycle, is a relative gap in λ."""
    model = reference(name)
    found = cbm.solve(model, tol)
    cycle = np.mean([path.cost for path in cbm.simulate(model, found.policy, 20_000, paths=20_000).paths])
    seconds, _, gap = _pomdpsol(model, found.cost_rate, tol * cycle).T
    some = np.unique(np.geomspace(1, len(gap), 25).round().astype(int)) - 1
    return {
        "seconds": seconds[-1],
        "gap": gap[-1] / cycle,
        "trace": np.c_[seconds, gap / cycle][some].tolist(),
    }


def sarsop_check():
    """What SARSOP says a new unit is worth, at our optimum and at the paper's."""
    model = cbm.paper_example()
    rates = cbm.solve(model, 1e-9).cost_rate, 8.4219
    return {"values": [[rate, *_pomdpsol(model, rate, 2e-4)[-1, 1:]] for rate in rates]}


def has_msm():
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(["Rscript", "-e", "library(msm)"], capture_output=True).returncode
    )


def msm():
    start = cbm.load_model(SHARED_DATA / "cav-start.json").deterioration
    errors = np.pad(start.observation - np.diag(start.observation.diagonal()), (0, 1))
    script = MSM.format(q=", ".join(map(str, start.generator.flat)), e=", ".join(map(str, errors.flat)))
    printed = subprocess.check_output(["Rscript", "-e", script, SHARED_DATA / "cav.csv"], text=True)
    seconds, deviance = np.median(np.loadtxt(printed.splitlines()), axis=0)
    return {"seconds": seconds, "deviance": deviance}
