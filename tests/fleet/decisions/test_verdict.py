"""The words, the table, the saved evidence and the page never disagree."""

import collections
import html
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import cbmlib as cbm

from ...benchmarks import practices, simulated
from ...quick_learning import learn_quickly
from ...support import ROOT

FAMILIES = ["gamma-wear", "clockwork", "useless", "knee", "sudden-onset"]
PRACTICES = [None, practices.by_ear, *practices.PLAIN.values(), practices.MESSY["alarm or at random"]]


def small_fleet(seed):
    """Its records, its costs and the options of `learn`."""
    rng = np.random.default_rng(seed)
    lives = simulated.fleet(FAMILIES[seed % len(FAMILIES)], rng.integers(14, 25), seed)[0]
    lives = lives[(lives.time % 3 == 0) | (lives.event == "failure")]
    practice = PRACTICES[seed % len(PRACTICES)]
    log = practices.maintain(lives, practice(lives, "reading", rng)(lives)) if practice else lives
    if seed % 3 == 0:  # some units are still in service
        log = log[(log.time <= 3) | (log.time < log.unit.map(dict(enumerate(rng.uniform(0, 50, 30)))))]
    options = {}
    if seed % 7 == 6:
        options["limit"] = False if seed % 2 else float(log.reading.quantile(0.7))
    costs = cbm.Costs(1, rng.choice([0.5, 4, 19]), salvage=rng.choice([0, 0.3]))
    return cbm.read_records(log), costs, options


def percent_said(sentence):
    """The saving that a sentence states, in percent."""
    found = re.search(r"saves (\d+)%|costs (\d+)% more", sentence)
    return found and (int(found[1]) if found[1] else -int(found[2]))


def assert_consistent(learned, records, folder):
    table = learned.table
    rates = table.cost_rate.dropna()
    answer = learned.findings[0]
    learned.model.save(folder / "model.json")
    evidence = cbm.load_model(folder / "model.json").evidence
    assert evidence.findings == learned.findings
    assert dict(zip(evidence.rules, np.array(evidence.costs)[:, 0], strict=True)) == rates.to_dict()
    assert list(evidence.settings) == list(table.setting[rates.index])
    assert evidence.keep == answer.startswith("Keep what you do")

    cbm.write_advice(learned.policy, records, folder / "page.html", 2)
    page = " ".join(html.unescape(re.sub(r"<[^>]+>", " ", (folder / "page.html").read_text("utf-8"))).split())
    if evidence.saving:
        share = 1 - rates["policy"] / rates["current practice"]
        assert evidence.saving[0] == pytest.approx(share) and evidence.saving[1] <= evidence.saving[2]
    if evidence.action == "change":
        assert rates["policy"] < rates["current practice"]
        assert percent_said(answer) == round(100 * share)
        assert f"{share:.0%} of what the current practice costs" in page
    else:
        assert "A change is likely" not in answer
        assert evidence.action == "own limit" or "advice saves" not in page

    followed = rates.get("current practice" if evidence.keep else "policy", np.nan)
    for name, rate in rates.drop(["policy", "current practice"], errors="ignore").items():
        subject = "Running to failure" if name == "run to failure" else f"The {name} ("
        said = [finding for finding in learned.findings if finding.startswith(subject)]
        cheaper = rate < followed * (1 - 1e-9)
        assert any(re.search("is a tie|does better", finding) for finding in said) == cheaper
        if cheaper:
            assert table.setting[name] in said[0] and table.setting[name] in page
            assert percent_said(said[0]) == round(100 * (1 - followed / rate))
    return [evidence.action, *re.findall("is a tie|does better:", " ".join(learned.findings))]


def test_small_fleets(rough_chains, tmp_path):
    seen = collections.Counter()
    for seed in range(24):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cbm.DataWarning)
            records, costs, options = small_fleet(seed)
            learned = learn_quickly(records, costs, 3, **options)
            seen.update(assert_consistent(learned, records, tmp_path))
    assert {"change", "keep", "second opinion", "own limit", "unpriced", "is a tie", "does better:"} <= set(
        seen
    )


@pytest.mark.filterwarnings("ignore::cbmlib.DataWarning")
def test_an_age_that_costs_more_on_unseen_units_is_not_recommended(tmp_path):
    """The fitted model favours an age here, and many units are still in service."""
    rng = np.random.default_rng(1)
    life, seen = 100 * rng.weibull(1.3, 40), rng.uniform(0, 200, 40)
    rows = pd.DataFrame(
        {"time": np.minimum(life, seen), "event": np.where(life < seen, "failure", "suspension")}
    )
    records = cbm.read_records(rows, layout="lifetimes")
    learned = learn_quickly(records, cbm.Costs(1, 4))
    assert assert_consistent(learned, records, tmp_path)[0] == "keep"
    assert learned.model.limits.age is None


@pytest.mark.parametrize(
    ("spoilt", "message"),
    [
        ({"action": "wait"}, "action is 'wait'"),
        ({"settings": []}, "settings has shape"),
        ({"savings": [[1]]}, "savings has shape"),
    ],
)
def test_a_spoilt_verdict_is_refused_by_name(paper, spoilt, message):
    evidence = {"findings": [], "rules": ["policy"], "costs": [[2, 1, 3]], "calibration": []}
    with pytest.raises(cbm.InputError, match=message):
        paper.replace(evidence=evidence | spoilt)


def test_an_alarm_on_a_score_can_be_set_from_the_findings(pump_policy):
    """Set by hand from the formula, it takes out the worn pumps and leaves the new ones."""
    evidence = pump_policy.model.evidence
    level = float(evidence.settings[evidence.rules.index("best alarm level")].removeprefix("score ≥ "))
    formula = next(said for said in evidence.findings if "the score is" in said).partition("score is ")[2]
    readings = pd.read_csv(ROOT / "book" / "data" / "pumps" / "readings.csv")
    raised = readings.eval(formula.replace("×", "*").removesuffix(".")) >= level
    assert (
        raised[readings.Vibration > 7.1].mean() > 0.9
        and not raised[readings.eval("Vibration < 4 and Temperature < 65")].any()
    )
