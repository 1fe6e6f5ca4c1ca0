import json
import re

import openpyxl
import pytest

import cbmlib as cbm

from ..support import records_from

ROWS = "=1+1,1,3,\n=1+1,2,3,\n<i>B\x07,1,1,\n"
EVIDENCE = {
    "findings": ["=bad <b>"],
    "rules": ["policy"],
    "costs": [[2, 1, 3]],
    "calibration": [[1, 9, 2.5, 3]],
}


@pytest.fixture(scope="module")
def policy(paper):
    return cbm.solve(paper.replace(evidence=EVIDENCE)).policy


def test_a_workbook_holds_the_table_and_text_stays_text(policy, tmp_path):
    table = cbm.write_advice(policy, records_from(ROWS), tmp_path / "advice.xlsx")
    book = openpyxl.load_workbook(tmp_path / "advice.xlsx")
    header, first, second = book["Advice"].iter_rows()
    assert (first[0].value, first[0].data_type, second[0].value) == ("=1+1", "s", "<i>B\ufffd")
    assert [cell.value for cell in header] == list(table.loc[:, :"note"]) and second[3].value is None
    assert first[5].value == pytest.approx(table.failure_risk[0]) and book["Evidence"]["A4"].data_type == "s"


def test_the_failures_to_expect_add_up(paper, policy, tmp_path):
    table = cbm.write_advice(
        policy, records_from("".join(f"{n},1,1,\n" for n in range(500))), tmp_path / "a.html"
    )
    expected = re.findall(
        r"<td>([\d.]+)</td><td>(\d+) to (\d+)</td>", (tmp_path / "a.html").read_text("utf-8")
    )
    belief = cbm.filter.track(paper, [1])[-1]
    risks = [table.failure_risk[0], *(1 - cbm.filter.survival(paper.deterioration, belief, [1, 3, 10]))]
    for (mean, low, high), risk in zip(expected[:4], risks, strict=True):
        assert float(mean) == pytest.approx(500 * risk, abs=0.051)
        assert int(high) - int(low) == pytest.approx(3.29 * (500 * risk * (1 - risk)) ** 0.5, 0.15)


@pytest.mark.parametrize("name", ["a.html", "a.xlsx", "a.csv"])
@pytest.mark.parametrize("rows", ["A,1,,failure\n", "A,0,,\n"], ids=["none in service", "no reading"])
def test_thin_records_still_give_a_file(policy, tmp_path, name, rows):
    cbm.write_advice(policy, records_from(rows), tmp_path / name)
    assert (tmp_path / name).stat().st_size and b">nan" not in (tmp_path / name).read_bytes()


def test_a_kind_of_file_that_cannot_be_written_is_named(policy, tmp_path):
    with pytest.raises(cbm.InputError, match=r"as \.pdf"):
        cbm.write_advice(policy, records_from(ROWS), tmp_path / "advice.pdf")


def test_json(policy, tmp_path):
    table = cbm.write_advice(policy, records_from(ROWS), tmp_path / "advice.json")
    first, _ = json.loads((tmp_path / "advice.json").read_text())
    assert first["unit"] == "=1+1" and first["failure_risk"] == pytest.approx(table.failure_risk[0])


def test_the_records_own_file_is_never_replaced(policy, tmp_path, monkeypatch):
    text = "unit,time,reading,event\n" + ROWS
    path = tmp_path / "log.csv"
    path.write_text(text)
    (tmp_path / "link.csv").symlink_to(path)
    monkeypatch.chdir(tmp_path)
    with open(path) as file:
        read = [cbm.read_records(source).select(["=1+1"]) for source in ("log.csv", file, "lo*.csv")]
    monkeypatch.chdir(tmp_path.parent)
    for records in read:
        for output in path, tmp_path / "link.csv":
            with pytest.raises(cbm.InputError, match="is an input"):
                cbm.write_advice(policy, records, output)
    assert path.read_text() == text
