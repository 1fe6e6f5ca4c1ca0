"""Runs the benchmarks, all or those named, and writes the figures that the book's benchmark page shows.

A benchmark whose peer or data are absent is passed over, and keeps its last figures.
"""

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
from . import league, maintained, peers, solving, workloads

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


def on_both_cores(job):
    with ProcessPoolExecutor(int(os.environ.get("PROCESSES", 2)), get_context("spawn")) as pool:
        return job(pool)


def records_file(rows, length):
    folder = ROOT / "_build" / "benchmarks"
    folder.mkdir(parents=True, exist_ok=True)
    return workloads.write_records(folder, rows, length)


def scaling():
    jobs = {"simulation": lambda size: alone(workloads.simulate, size)}
    jobs["reading a CSV file"] = lambda size: alone(workloads.read, records_file(size, 10))
    for job in workloads.likelihood, workloads.advise:
        for shape, length in ("many short histories", 10), ("one long history", None):
            jobs[f"{job.__name__}, {shape}"] = lambda size, job=job, length=length: alone(
                job, records_file(size, length or size), "paper"
            )
    return {name: [run(size) for size in (10**5, 10**6)] for name, run in jobs.items()}


def learning_times():
    cases = [("gamma-wear", 50), ("gamma-wear", 500), *[("engines", 50)] * SHARED_DATA.is_dir()]
    return [alone(league.learning_time, *case) for case in cases]


BENCHMARKS = {
    "solve": lambda: [
        {"model": name, "tol": tol, **alone(workloads.solve, name, tol)} for name, tol in SOLVES
    ],
    "sarsop": lambda: [alone(peers.sarsop, *case) for case in SOLVES[:-1]],
    "sarsop_check": lambda: alone(peers.sarsop_check),
    "paper_algorithm": lambda: alone(workloads.paper_algorithm),
    "harder": solving.rows,
    "worst": solving.worst,
    "everyday": workloads.everyday,
    "time_limit": lambda: [alone(workloads.overrun, *case) for case in [("wear-30", 0.5), ("wear-100", 2)]],
    "scaling": scaling,
    "advise_30": lambda: alone(workloads.advise, records_file(10**6, 10), "wear-30"),
    "advise_large": lambda: alone(workloads.advise_large),
    "import": lambda: alone(workloads.import_time),
    "fit_cav": lambda: alone(workloads.fit_cav),
    "fit_filters": lambda: alone(workloads.fit_filters),
    "msm": lambda: alone(peers.msm),
    "league": lambda: on_both_cores(league.our_standings),
    "maintained": lambda: on_both_cores(maintained.outside_results),
    "maintained_simulated": lambda: on_both_cores(maintained.simulated_results),
    "rivals": lambda: on_both_cores(league.rival_standings),
    "ten_filters": lambda: on_both_cores(league.from_ten_filters),
    "learning_time": learning_times,
}


def lacks(name):
    if name.startswith("sarsop") and not shutil.which("pomdpsol"):
        return "SARSOP"
    needs_outside_data = ("everyday", "fit_cav", "fit_filters", "msm", "ten_filters", "maintained")
    if name in needs_outside_data and not SHARED_DATA.is_dir():
        return "the outside data"
    return "R's msm" if name == "msm" and not peers.has_msm() else None


def store(name, result):
    results = json.loads(RESULTS.read_text())
    if name in ("league", "rivals"):  # tasks whose data are absent keep their figures
        result = results.get(name, {}) | result
    results |= {"hardware": hardware(), name: result}
    rounded = json.loads(json.dumps(results), parse_float=lambda text: float(f"{float(text):.8g}"))
    RESULTS.write_text("{\n" + ",\n".join(f' "{k}": {json.dumps(v)}' for k, v in rounded.items()) + "\n}\n")


def main():
    if sys.platform != "linux":
        sys.exit("the benchmarks read peak memory in a way that only Linux has")
    if unknown := set(sys.argv[1:]) - BENCHMARKS.keys():
        sys.exit(f"there is no benchmark {min(unknown)}; expected some of {', '.join(BENCHMARKS)}")
    for name in sys.argv[1:] or BENCHMARKS:
        if absent := lacks(name):
            print(f"{name} needs {absent}, and keeps its last figures")
        else:
            store(name, BENCHMARKS[name]())
    print(f"wrote {RESULTS.relative_to(ROOT)}; `make refresh` updates the page")


if __name__ == "__main__":
    main()
