import concurrent.futures
import contextlib
import errno
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from unittest import mock

import pytest

import cbmlib as cbm
from cbmlib._shared.workers import run_all

from . import fleets
from .quick_learning import learn_quickly
from .support import ROOT

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has workers")

ON_THREE_CORES = """
import os, time
from cbmlib._shared.workers import run_all
os.environ.pop("CBMLIB_WORKERS", None)
os.sched_getaffinity = lambda _: range(3)
"""
SAY_WHO_WORKED = ON_THREE_CORES + "print('parent' if os.getpid() in run_all([os.getpid] * 4) else 'workers')"
WORK_FOR_EVER = (
    ON_THREE_CORES
    + """
def job():
    os.write(1, b"working\\n")
    time.sleep(600)
list(run_all([job] * 6))
"""
)


@pytest.fixture(autouse=True)
def three_cores(monkeypatch):
    monkeypatch.delenv("CBMLIB_WORKERS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(3))
    monkeypatch.setenv("PYTHONPATH", str(ROOT))


def in_this_process():
    return set(run_all([os.getpid] * 4)) == {os.getpid()}


def test_learn_gives_the_same_answer_for_any_number_of_workers(monkeypatch):
    records = cbm.read_records(
        fleets.measured(12, 0, fleets.steady).query("time % 4 == 0 or event == 'failure'")
    )
    forks = mock.Mock(wraps=os.fork)
    monkeypatch.setattr(os, "fork", forks)
    answers = []
    for workers in "1", "3":
        monkeypatch.setenv("CBMLIB_WORKERS", workers)
        with warnings.catch_warnings(action="ignore", category=cbm.DataWarning):
            learned = learn_quickly(records, cbm.Costs(1, 4))
        assert forks.called == (workers == "3")
        answers.append((learned.model, learned.table.to_csv(), learned.candidates.to_csv(), learned.findings))
    assert answers[0] == answers[1]
    assert learned.kind != "age alone" and len(learned.candidates) > 2  # the readings were really fitted


def test_results_come_in_the_order_of_the_jobs():
    second_is_done = multiprocessing.get_context("fork").Event()
    jobs = [lambda: second_is_done.wait(60) and "first", lambda: second_is_done.set() or "second"]
    assert list(run_all(jobs)) == ["first", "second"]


@pytest.mark.parametrize("workers", ["1", "3"])
def test_errors_reach_the_caller_and_warnings_do_not(monkeypatch, workers):
    monkeypatch.setenv("CBMLIB_WORKERS", workers)
    assert list(run_all([lambda: warnings.warn("odd", cbm.DataWarning, stacklevel=1)] * 2)) == [None, None]
    with pytest.raises(cbm.InputError, match="installation"):
        list(run_all([os.getpid, lambda: cbm.Costs(-1, 4)]))
    assert not multiprocessing.active_children()


def test_waiting_jobs_are_dropped_without_a_second_error(monkeypatch):
    stray = []
    monkeypatch.setattr(threading, "excepthook", stray.append)
    for _ in range(20):  # the fault that this guards against is a race
        with pytest.raises(ZeroDivisionError):
            list(run_all([lambda: 1 / 0] + [lambda: time.sleep(60)] * 14))
    assert not stray


def test_a_browser_needs_no_processes(monkeypatch):
    monkeypatch.setattr(sys, "platform", "emscripten")
    monkeypatch.delattr(os, "sched_getaffinity")
    monkeypatch.delattr(os, "fork")
    assert in_this_process()


def test_nor_does_a_system_with_no_semaphores(monkeypatch):
    def refuse(*_):
        raise OSError(38, "Function not implemented")

    monkeypatch.setattr(concurrent.futures, "ProcessPoolExecutor", refuse)
    assert in_this_process()


def test_nor_does_a_daemon_that_multiprocessing_did_not_start(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)  # as in Celery's workers
    assert in_this_process()


@pytest.mark.parametrize("allowed", [0, 1])
def test_after_a_refused_fork_this_process_does_the_work(monkeypatch, allowed):
    forks = [os.fork] * allowed

    def fork():
        if not forks:
            raise BlockingIOError(errno.EAGAIN, "Resource temporarily unavailable")
        return forks.pop()()

    monkeypatch.setattr(os, "fork", fork)
    assert in_this_process() and not multiprocessing.active_children()


def test_so_it_does_after_a_refused_thread(monkeypatch):
    parent, start = os.getpid(), threading.Thread.start

    def refuse_in_the_parent(thread):
        if os.getpid() == parent:
            raise RuntimeError("can't start new thread")
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", refuse_in_the_parent)
    assert in_this_process() and not multiprocessing.active_children()


def test_after_a_worker_is_killed_this_process_does_what_is_left():
    parent = os.getpid()
    first_is_in = multiprocessing.get_context("fork").Event()

    def fatal_for_a_worker():
        if os.getpid() != parent and first_is_in.wait(60):
            os.kill(os.getpid(), signal.SIGKILL)
        return "second"

    results = run_all([os.getpid, fatal_for_a_worker, lambda: "third"])
    assert next(results) != parent
    first_is_in.set()
    assert list(results) == ["second", "third"] and not multiprocessing.active_children()


def test_a_jobs_own_error_is_not_taken_for_a_lost_worker(tmp_path):
    with pytest.raises(FileNotFoundError):
        list(run_all([os.getpid, (tmp_path / "absent").read_text]))


def test_a_worker_starts_no_workers():
    assert list(run_all([in_this_process] * 2)) == [True, True]


def test_a_script_with_no_main_guard_runs_once(tmp_path):
    script = tmp_path / "script.py"
    script.write_text("print('begun')" + SAY_WHO_WORKED)
    assert subprocess.check_output([sys.executable, script], text=True).split() == ["begun", "workers"]


def test_in_a_notebook():
    nbclient = pytest.importorskip("nbclient")
    nbformat = pytest.importorskip("nbformat")
    cell = nbformat.v4.new_code_cell(SAY_WHO_WORKED)
    nbclient.execute(nbformat.v4.new_notebook(cells=[cell]), timeout=120)
    assert [output.text for output in cell.outputs] == ["workers\n"]


@pytest.mark.parametrize(
    ("send", "number", "tracebacks"),
    [(os.killpg, signal.SIGINT, 1), (os.kill, signal.SIGINT, 1), (os.kill, signal.SIGKILL, 0)],
    ids=["Ctrl-C", "an interrupt for the parent alone", "the parent is killed"],
)
def test_workers_stop_with_their_parent(send, number, tracebacks):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", WORK_FOR_EVER], start_new_session=True, **pipes) as parent:
        try:
            assert [parent.stdout.readline() for _ in range(3)] == ["working\n"] * 3
            send(parent.pid, number)
            errors = parent.communicate(timeout=60)[1]  # the pipes close only when every worker has ended
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(parent.pid, signal.SIGKILL)
    assert parent.returncode == -number
    assert errors.count("Traceback") == tracebacks
