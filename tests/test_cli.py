import csv
import json
import subprocess
import sys

import pytest

import cbmlib as cbm
from cbmlib import cli

from .support import fleet_table, reference


@pytest.fixture
def run(paper, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    paper.save("paper.json")
    fleet_table(reference("two-states"), 200).to_csv("fleet.csv", index=False)
    (tmp_path / "now.csv").write_text("unit,time,reading\n=1+1,1,1\nB,3,3\nB,4,3\n")
    return lambda line: (cli.main(line.split()), *capsys.readouterr())


def test_solve(run):
    command = [sys.executable, "-m", "cbmlib", "solve", "paper.json", "--json"]
    answer = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert answer["converged"] is True and answer["lower"] <= answer["cost_rate"] == answer["upper"]
    assert answer["cost_rate"] == pytest.approx(8.1846805) and "8.18468" in run("solve paper.json")[1]


@pytest.mark.filterwarnings("default::cbmlib.ConvergenceWarning")
def test_a_time_limit_warns_in_one_line(run):
    status, out, err = run("solve paper.json --json --time-limit 1e-9")
    assert status == 0 and json.loads(out)["converged"] is False
    assert err.startswith("cbmlib: warning: stopped") and err.count("\n") == 1


def test_fit_writes_a_model(run):
    status, out, err = run("fit fleet.csv --states 2 --installation 10 --failure 40 --json")
    model = cbm.load_model(json.loads(out)["model"])
    assert (status, err, model.interval, model.costs.installation) == (0, "", 2, 10)
    assert cbm.solve(model).cost_rate == pytest.approx(
        cbm.solve(model.replace(deterioration=reference("two-states").deterioration)).cost_rate, 0.15
    )
    assert "fleet.json exists" in run("fit fleet.csv")[2]
    assert "placeholder costs" in run("fit fleet.csv --states 1 -o other.json")[2]


def test_advice_in_three_forms(run):
    assert [row["action"] for row in json.loads(run("advise paper.json now.csv --json")[1])] == [
        "replace_now",
        "continue",
    ]
    assert "=1+1" in run("advise paper.json now.csv --as-of 4.5")[1]
    printed = run("advise paper.json now.csv --csv -o advice.csv")[1]
    with open("advice.csv", encoding="utf-8-sig", newline="") as file:
        saved = list(csv.DictReader(file))
    assert saved == list(csv.DictReader(printed.splitlines())) and [row["unit"] for row in saved] == [
        "B",
        "'=1+1",
    ]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve absent.json", "absent.json"),
        ("solve now.csv", "not valid JSON"),
        ("solve paper.json --tol 0", "tol is 0"),
        ("advise paper.json now.csv --column unit=Pump", "--column 'unit=its name'"),
        ("advise paper.json now.csv --as-of yesterday", "as_of"),
        ("advise paper.json now.csv -o now.csv", "is an input"),
        ("fit fleet.csv -o fleet.csv", "is an input"),
    ],
)
def test_errors_take_one_line(run, line, message):
    status, out, err = run(line)
    assert (status, out, err.count("\n")) == (1, "", 1) and message in err


def test_ctrl_c(run, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(cli, "solve", interrupt)
    assert run("solve paper.json") == (130, "", "cbmlib: error: interrupted\n")
