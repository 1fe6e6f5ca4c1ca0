"""Runs every benchmark and writes the figures that the book's benchmark page shows."""

import json
import os
import platform
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import scipy

from ..support import ROOT, SHARED_DATA
from . import peers, workloads

RESULTS = ROOT / "book" / "reference" / "benchmarks.json"
SOLVES = [
    ("paper", 1e-6),
    ("paper", 1e-9),
    ("paper-fast-inspection", 1e-4),
    ("wear-5", 1e-4),
    ("wear-10", 1e-3),
    ("wear-30", 1e-3),
    ("wear-100", 1e-2),
]


def alone(job, *args):
    """Run a job in a fresh process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        result = pool.submit(workloads.with_peak_memory, job, *args).result()
    print(job.__name__, *args, {k: v for k, v in result.items() if k != "trace"}, flush=True)
    return result


def hardware():
    info = Path("/proc/cpuinfo").read_text().splitlines()
    processor = next((line.split(": ")[1] for line in info if "model name" in line), platform.machine())
    versions = f"Python {platform.python_version()}, NumPy {np.__version__}, SciPy {scipy.__version__}"
    return f"{os.cpu_count()} cores of {processor}, Linux; {versions}"


def solving(sarsop):
    rows = []
    for name, tol in SOLVES:
        rows.append({"model": name, "tol": tol, **alone(workloads.solve, name, tol)})
        if sarsop and name != "wear-100":
            rows[-1]["sarsop"] = alone(peers.sarsop, name, tol)
    return rows


def scaling(folder):
    jobs = {"simulation": lambda size: alone(workloads.simulate, size)}
    for job in workloads.likelihood, workloads.advise:
        for shape, length in ("many short histories", 10), ("one long history", None):
            jobs[f"{job.__name__}, {shape}"] = lambda size, job=job, length=length: alone(
                job, workloads.write_records(folder, size, length or size), "paper"
            )
    return {name: [run(size) for size in (10**5, 10**6)] for name, run in jobs.items()}


def main():
    if sys.platform != "linux":
        sys.exit("the benchmarks read peak memory in a way that only Linux has")
    present = {
        "SARSOP": bool(shutil.which("pomdpsol")),
        "msm": peers.has_msm(),
        "outside data": SHARED_DATA.is_dir(),
    }
    absent = [name for name, found in present.items() if not found]
    print("absent:", ", ".join(absent) or "nothing")
    folder = ROOT / "_build" / "benchmarks"
    folder.mkdir(parents=True, exist_ok=True)
    results = {
        "hardware": hardware(),
        "absent": absent,
        "solve": solving(present["SARSOP"]),
        "paper_algorithm": alone(workloads.paper_algorithm),
        "time_limit": [
            alone(workloads.overrun, *case) for case in [("wear-30", 0.5), ("wear-30", 5), ("wear-100", 2)]
        ],
        "scaling": scaling(folder),
        "advise_30": alone(workloads.advise, workloads.write_records(folder, 10**6, 10), "wear-30"),
        "import": alone(workloads.import_time),
    }
    if present["SARSOP"]:
        results["sarsop_check"] = alone(peers.sarsop_check)
    if present["outside data"]:
        results |= {"fit_cav": alone(workloads.fit_cav), "fit_filters": alone(workloads.fit_filters)}
        if present["msm"]:
            results["msm"] = alone(peers.msm)
    results["replay"] = []
    with ProcessPoolExecutor(2) as pool:
        for data in ["engines", "filters"][: 1 + present["outside data"]]:
            for states in 20, None:
                splits = list(pool.map(workloads.replay_split, [data] * 20, [states] * 20, range(20)))
                results["replay"].append({"data": data, "states": states, "splits": splits})
                print("replay", data, states, np.mean(splits, axis=0), flush=True)
    rounded = json.loads(json.dumps(results), parse_float=lambda text: float(f"{float(text):.8g}"))
    RESULTS.write_text("{\n" + ",\n".join(f' "{k}": {json.dumps(v)}' for k, v in rounded.items()) + "\n}\n")
    print(f"wrote {RESULTS.relative_to(ROOT)}; `make refresh` updates the page")


if __name__ == "__main__":
    main()
