import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import cbmlib as cbm
from cbmlib import cli

from .quick_learning import short_chains
from .solver.hard_models import gradual_wear
from .support import ROOT, SAMPLES, fleet_table, outside_data, reference


@pytest.fixture(scope="module")
def fleet_csv():
    return fleet_table(reference("two-states"), 200).to_csv(index=False)


@pytest.fixture
def run(paper, fleet_csv, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    paper.save("paper.json")
    (tmp_path / "fleet.csv").write_text(fleet_csv)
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


OPTIMUM = 8.1846805
PROOF = (ROOT / "tests" / "fixtures" / "certificate-1.json").read_text()


def test_a_certificate_is_written_and_checked(run, monkeypatch):
    assert run("solve paper.json --certificate proof.json")[1].endswith("Wrote proof.json\n")
    solved = json.loads(run("solve paper.json --certificate proof.json --json")[1])
    monkeypatch.delattr(cli.solving, "solve")
    status, out, err = run("solve paper.json --check proof.json --json")
    proved = json.loads(out)
    assert (status, err, proved["as_claimed"], proved["inspections_only"]) == (0, "", True, False)
    assert (proved["lower"], proved["upper"]) == pytest.approx((solved["lower"], solved["upper"]), rel=1e-7)
    least, most = (
        float(line.split()[-1]) for line in run("solve paper.json --check proof.json")[1].splitlines()[1:]
    )
    assert OPTIMUM - 1e-5 < least <= proved["lower"] and proved["upper"] <= most < OPTIMUM + 1e-5


@pytest.mark.parametrize(
    ("output", "message"),
    [("absent/a.json", "no such folder"), (".", "a folder"), ("paper.json", "an input")],
)
def test_the_certificates_path_is_checked_before_the_work(run, monkeypatch, output, message):
    monkeypatch.delattr(cli.solving, "solve")
    status, _, err = run(f"solve paper.json --certificate {output}")
    assert status == 1 and message in err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_certificate_that_was_saved_again_proves_the_same(run, encoding):
    Path("proof.json").write_text(PROOF)
    again = json.dumps(json.loads(PROOF, parse_int=float), indent=1, sort_keys=True)
    Path("again.json").write_text(again, encoding, newline="\r\n")
    assert run("solve paper.json --check again.json") == run("solve paper.json --check proof.json")
    assert run("solve paper.json --check again.json")[::2] == (0, "")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PROOF[:-50], "certificate file is not valid JSON"),
        ("[]", "format is missing"),
        ('{"format": 2}', "format is 2"),
        ('{"format": true}', "format is True"),
        ('{"format": 1, "format": 1}', "twice in the certificate file"),
        ('{"format": 1, "interval": 1}', "inspections_only is missing"),
    ],
    ids=range(6),
)
def test_a_damaged_certificate_is_named(run, text, message):
    Path("proof.json").write_text(text)
    status, out, err = run("solve paper.json --check proof.json")
    assert (status, out, err.count("\n")) == (1, "", 1) and message in err


def test_a_boast_or_another_models_certificate_gives_true_bounds_and_a_warning(run, paper):
    boast = json.loads(PROOF)
    boast["lower"]["price"] = 8.4219
    Path("boast.json").write_text(json.dumps(boast))
    paper.replace(costs=paper.costs.replace(installation=9)).save("other.json")
    run("solve other.json --certificate foreign.json")
    for name in "boast", "foreign":
        status, out, err = run(f"solve paper.json --check {name}.json --json")
        proved = json.loads(out)
        assert status == 0 and proved["lower"] < OPTIMUM < proved["upper"]
        assert not proved["as_claimed"] and "proves less" in err


def test_a_restricted_certificate_says_so(run, paper):
    Path("proof.json").write_text(json.dumps(cbm.solve(paper, 1e-3, inspections_only=True).certificate))
    assert "at inspections only" in run("solve paper.json --check proof.json")[1]


@pytest.mark.parametrize(("alone", "said"), [(False, "may cost more"), (True, "follows only them")])
def test_bounds_say_that_they_leave_the_limits_out(run, paper, alone, said):
    paper.replace(limits={"age": 0.5, "alone": alone}).save("limited.json")
    for flag in "--certificate", "--check":
        assert said in run(f"solve limited.json {flag} proof.json")[1]
        assert json.loads(run(f"solve limited.json {flag} proof.json --json")[1])["limits_left_out"]
        assert "limits" not in run(f"solve paper.json {flag} proof.json")[1]


def test_advice_solves_a_model_once_and_again_after_an_edit(run, monkeypatch):
    model = gradual_wear(11, 3, 3)
    cheap_failure = model.replace(costs=model.costs.replace(failure=0))
    line = "advise wear.json now.csv --json"
    delays = []
    for each in model, cheap_failure:
        each.save("wear.json")
        first = run(line)
        with monkeypatch.context() as patch:
            patch.delattr(cli, "solve_for_policy")
            assert run(line) == first
        expected = cbm.advise(cbm.solve(each).policy, cbm.read_records("now.csv"))
        assert first[1].strip() == cli.report.as_json(expected)
        delays.append([unit["delay"] for unit in json.loads(first[1])])
    assert delays[0] != delays[1]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("option", ["--time-limit 1e-9", "--tol 0.5"])
def test_a_rough_policy_is_not_kept_even_with_warnings_switched_off(run, option):
    gradual_wear(11, 3, 3).save("wear.json")
    assert run(f"advise wear.json now.csv {option}")[0] == 0 and not Path("wear.json.policy").exists()


def test_limits_alone_need_no_solve(run, paper, monkeypatch):
    model = paper.replace(limits={"age": 1.5, "alone": True})
    model.save("limited.json")
    monkeypatch.delattr(cli, "solve_for_policy")
    expected = cbm.advise(cbm.solve(model).policy, cbm.read_records("now.csv"))
    assert run("advise limited.json now.csv --json")[1].strip() == cli.report.as_json(expected)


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
        ("solve paper.json --check absent.json", "absent.json"),
        ("solve paper.json --check proof.json --tol 0.1", "no --tol"),
        ("advise paper.json now.csv --column unit=Pump", "--column 'unit=its name'"),
        ("advise paper.json now.csv --as-of yesterday", "as_of"),
        ("advise paper.json now.csv -o now.csv", "is an input"),
        ("fit fleet.csv -o fleet.csv", "is an input"),
    ],
)
def test_errors_take_one_line(run, line, message):
    status, out, err = run(line)
    assert (status, out, err.count("\n")) == (1, "", 1) and message in err


@pytest.mark.parametrize(("mode", "kept"), [("a", "last night\n"), ("w", "")], ids=[">>", ">"])
def test_an_output_to_stdout_goes_into_the_log_and_erases_nothing(run, mode, kept):
    log = Path("log.txt")
    log.write_text("last night\n")
    usual = os.dup(1)
    with log.open(mode) as file:
        os.dup2(file.fileno(), 1)
    try:
        status, printed, _ = run("advise paper.json now.csv --csv -o /dev/stdout")
        os.write(1, b"afterwards\n")
    finally:
        os.dup2(usual, 1)
        os.close(usual)
    assert status == 0 and log.read_text("utf-8") == f"{kept}\ufeff{printed}afterwards\n"


def test_control_characters_in_a_name_never_reach_the_terminal(run):
    Path("odd.csv").write_text("unit,time,reading\nA\x1b[2J,1,1\n")
    status, out, _ = run("advise paper.json odd.csv")
    assert status == 0 and "A [2J" in out and "\x1b" not in out


def test_no_name_can_run_as_a_formula(run):
    names = ["=a", "+b", "-c", "@d"]
    Path("odd.csv").write_text("unit,time,reading\n" + "".join(f"{name},1,1\n" for name in names))
    rows = csv.DictReader(run("advise paper.json odd.csv --csv")[1].splitlines())
    assert {row["unit"] for row in rows} == {f"'{name}" for name in names}


def test_ctrl_c(run, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(cli.solving, "solve", interrupt)
    assert run("solve paper.json") == (130, "", "cbmlib: error: interrupted\n")


ROUGH = pytest.mark.filterwarnings("default::cbmlib.DataWarning", "default::cbmlib.ConvergenceWarning")


@ROUGH
def test_virkler_goes_from_the_file_to_a_fit(run):
    columns = "--column unit=specimen --column time=kilocycles --column reading=crack_mm"
    assert run(f"fit {outside_data('virkler.csv')} {columns} --fails-above 25 --states 30")[0] == 0
    wear = cbm.load_model("virkler.json").deterioration
    assert wear.mean_lives[0] == pytest.approx(189.3, 0.05)


@ROUGH
def test_two_sensors_are_both_used_and_remembered(run):
    path = SAMPLES / "two-sensors.csv"
    assert run(f"fit {path} --column reading=iron --column reading=copper --states 1 -o two.json")[0] == 0
    assert cbm.load_model("two.json").deterioration.sensors.names == ("iron", "copper")
    assert run(f"advise two.json {path} --as-of 2")[0] == 0


@ROUGH
@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("flag01.csv --column event=failed", "--event 'its code=failure'"),
        ("date-serials.xlsx", "--serial-dates if they are, or --no-serial-dates"),
        ("threshold.csv", "--fails-above ..."),
    ],
)
def test_messages_name_flags(run, line, said):
    assert said in run(f"fit {SAMPLES}/{line} --states 1")[2]


@ROUGH
@pytest.mark.parametrize(
    ("line", "life"),
    [
        ("flag01.csv --column event=failed --event 1=failure --event 0=inspection", 5),
        (f"second-file-readings.csv {SAMPLES}/second-file-events.csv --missing -999", 4.8),
        (f"second-file-readings.csv {SAMPLES}/second-file-events.csv --late-entry", 2.8),
        ("lifetimes.csv --event 1=failure --event 0=suspension --layout lifetimes", 23),
        ("reused-id.csv --reused-names yes", 181),
    ],
)
def test_layouts_on_the_command_line(run, line, life):
    assert run(f"fit {SAMPLES}/{line} --states 1 -o one.json")[0] == 0
    assert cbm.load_model("one.json").deterioration.mean_lives[0] == pytest.approx(life, 1e-3)


@ROUGH
def test_a_start_in_another_time_unit_does_not_lend_its_interval(run):
    table = fleet_table(cbm.paper_example(), 100)
    table.assign(time=table.time * 8766).to_csv("hours.csv", index=False)
    status, _, err = run("fit hours.csv --start paper.json")
    assert status == 1 and "give --interval" in err
    assert run("fit hours.csv --start paper.json --interval 8766")[0] == 0


def test_timed_inspections_and_shortened_flags(run):
    assert run("fit fleet.csv --states 2 --ins 10 --fail 40 --inspection 0.5 --intervals 2,4")[0] == 0
    model = cbm.load_model("fleet.json")
    assert (model.intervals, model.costs.inspection, model.costs.installation) == ((2, 4), 0.5, 10)


@pytest.mark.parametrize("style", [["--csv"], []])
def test_names_stay_whole_under_a_legacy_code_page(run, style):
    command = [sys.executable, "-m", "cbmlib", "advise", "paper.json", SAMPLES / "cyrillic-name.csv", *style]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"}).decode()
    assert "Насос 1" in printed and "Pümpe" in printed


@ROUGH
@short_chains()
def test_learn_then_a_page_with_its_evidence(run):
    assert "give --installation and --failure" in run("learn fleet.csv")[2]
    fleet_table(reference("two-states"), 40)[["unit", "time", "event"]].to_csv("lives.csv", index=False)
    status, out, _ = run("learn lives.csv --installation 10 --failure 40 --json")
    assert status == 0 and json.loads(out)["kind"] == "age alone" and "best age" in json.loads(out)["table"]
    assert run("advise lives.json now.csv -o advice.html")[0] == 0
    with open("advice.html", encoding="utf-8") as page:
        assert "chosen is &#34;age alone&#34;" in page.read()


@ROUGH
@pytest.mark.parametrize(
    ("line", "life"),
    [
        ("counts.csv", 382_750 / 7),
        ("hour-meter.csv --column installed=installed --fails-above 10", 870),
        ("start-stop.csv --layout start_stop", 10_803 / 12),
        ("no-header.txt --header unit,time,reading --last-row failure", 917.5),
    ],
)
def test_exports_on_the_command_line(run, line, life):
    assert run(f"fit {SAMPLES}/{line} --states 1 --interval 30 -o one.json")[0] == 0
    assert cbm.load_model("one.json").deterioration.mean_lives[0] == pytest.approx(life, 0.01)


@ROUGH
@pytest.mark.parametrize("command", ["fit --states 1", "learn"])
@short_chains()
def test_advice_needs_no_option(run, command, tmp_path):
    rows = "".join(f"P{n};{10 + n % 7};{'F' if n % 5 else 'OK'}\n" for n in range(30))
    (tmp_path / "export.csv").write_text("Pump;Hours;Code\n" + rows)
    options = (
        "--column unit=Pump --column time=Hours --column event=Code --event F=failure --event OK=inspection"
    )
    assert run(f"{command} export.csv {options} --installation 1 --failure 4 --interval 1")[0] == 0
    assert bool(cbm.load_model("export.json").evidence) == (command == "learn")
    short = run("advise export.json export.csv --json -o advice.json")
    assert short == run(f"advise export.json export.csv --json {options}") and len(json.loads(short[1])) == 6
    assert (tmp_path / "advice.json").read_text() == short[1]
    (tmp_path / "plain.csv").write_text("unit,time,reading\nQ,3,\n")
    status, out, err = run("advise export.json plain.csv --json")
    assert (status, err, json.loads(out)[0]["unit"]) == (0, "", "Q")


@pytest.mark.parametrize(
    "command", ["learn fleet.csv --installation 1 --failure 4", "fit .", "advise paper.json *.csv"]
)
@pytest.mark.parametrize(
    ("output", "message"),
    [
        ("absent/a.json", "no such folder"),
        (".", "a folder"),
        ("locked", "read-only"),
        ("fleet.csv", "is an input"),
    ],
)
def test_the_output_is_checked_before_the_work(run, monkeypatch, tmp_path, command, output, message):
    (tmp_path / "locked").touch(0o444)
    monkeypatch.delattr(cli, "read_records")
    status, _, err = run(f"{command} -o {output}")
    assert status == 1 and message in err


def test_help_shows_no_default_for_a_required_cost(capsys):
    for command, shown in ("learn", False), ("fit", True):
        with pytest.raises(SystemExit):
            cli.main([command, "--he"])
        assert ("default 4" in capsys.readouterr().out) == shown


def test_risk_within_a_horizon(run, paper):
    units = json.loads(run("advise paper.json now.csv --horizon 3 --json")[1])
    for unit in units:
        belief = [unit[f"state_{state}"] for state in (1, 2, 3)]
        assert unit["risk_within"] == pytest.approx(1 - cbm.filter.survival(paper.deterioration, belief, 3))
    assert len(units) == 2 and "risk_within" not in run("advise paper.json now.csv --json")[1]
    assert "horizon is 0" in run("advise paper.json now.csv --horizon 0")[2]


@pytest.mark.filterwarnings("default::cbmlib.DataWarning")
@short_chains()
def test_the_limit_can_be_lifted_or_misspelt(run):
    line = f"learn {SAMPLES / 'alarm-no-failures.csv'} --installation 1 --failure 4 -o bearing.json"
    assert "--limit is 'high'" in run(f"{line} --limit high")[2]
    assert run(f"{line} --no-limit")[0] == 0 and not cbm.load_model("bearing.json").limits.alarms
