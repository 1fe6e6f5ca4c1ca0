"""The advice as a workbook. Its sentences are the page's own, and its figures are numbers."""

import io
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell
from openpyxl.utils import get_column_letter

from ...errors import InputError
from ..wording import rule_name
from .page import passage
from .summary import Summary
from .table import Advice

Lines = list[list[Any]]  # of a sheet, each with its cells

_SHEET_ROWS = 2**20 - 1
_MOST_NAMED = 100  # units in one cell
_NUMBER_FORMATS = {"failure_risk": "0.0%", "risk_within": "0.0%", "due": "yyyy-mm-dd hh:mm"}
_WIDTHS = {"unit": 22, "due": 18, "note": 60}


def render(advice: Advice) -> bytes:
    summary = Summary(advice)
    book = Workbook(write_only=True)
    _add_units(book.create_sheet("Advice"), advice.table.loc[:, :"note"])
    lines = _quoted(summary, "stopped_export") + [[warning] for warning in summary.warnings]
    if summary.export_fault:
        lines = _quoted(summary, "export_fault") + lines
    opens_at_warnings = bool(lines)
    if not summary.export_fault:
        lines += _decisions(summary) + _forecast(summary) + _costs(summary)
    _add_lines(book.create_sheet("Summary"), lines)
    book.active = int(opens_at_warnings)
    if evidence := summary.model.evidence:
        # As the model holds it: for one unit, per unit of time.
        costs = [[rule, *figures] for rule, figures in zip(evidence.rules, evidence.costs, strict=True)]
        findings = [[finding] for finding in evidence.findings]
        header = ["rule", "cost_rate", "lower", "upper"]
        _add_lines(book.create_sheet("Evidence"), [header, *costs, [], *findings])
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _add_units(sheet: Any, table: pd.DataFrame) -> None:
    if len(table) > _SHEET_ROWS:
        raise InputError(f"{len(table):,} units are more than a sheet holds; write CSV instead")
    for number, name in enumerate(table.columns, 1):
        sheet.column_dimensions[get_column_letter(number)].width = _WIDTHS.get(name, 16)
    sheet.freeze_panes = "B2"
    sheet.auto_filter.ref = f"A1:{get_column_letter(table.shape[1])}{len(table) + 1}"
    sheet.append(list(table.columns))
    formats = [_NUMBER_FORMATS.get(name, "#,##0.0##") for name in table.columns]
    for row in table.itertuples(index=False):
        sheet.append([_cell(sheet, value, style) for value, style in zip(row, formats, strict=True)])


def _quoted(summary: Summary, *blocks: str) -> Lines:
    return [[text] for block in blocks if (text := passage(block, summary))]


def _decisions(summary: Summary) -> Lines:
    lines = _quoted(summary, "headline", "scope", "saving")
    if summary.saving:
        lines += [["", "Saving", "Likely from", "Likely to"], [summary.per, *summary.saving]]
    lines.append([])
    for order in summary.orders:
        lines.append(_naming(order.what, list(order.units["unit"])))
    lines += _quoted(summary, "the_rest")
    if summary.just_replaced:
        lines.append(_naming("Just replaced", summary.just_replaced))
    return lines


def _naming(what: str, units: list[str]) -> list[Any]:
    return [what, len(units), ", ".join(units[:_MOST_NAMED]) + (", ..." if units[_MOST_NAMED:] else "")]


def _forecast(summary: Summary) -> Lines:
    demand = summary.demand
    if not demand:
        return []
    rows = {
        "Replacements": demand.replacements,
        "Spares, to be safe": demand.spares,
        "Failures": demand.failures,
        "Failures, at most": demand.most_failures,
        "Budget": demand.budget,
        "Failures, if all ran to failure": demand.failures_if_left,
    }
    lines = [[name, *values] for name, values in rows.items() if values is not None]
    return [[], summary.period_headings(demand.period), *lines, *_quoted(summary, "about_forecast")]


def _costs(summary: Summary) -> Lines:
    lines: Lines = [[]]
    if summary.comparison.costs:
        lines.append(["Rule", "Cost", "Likely from", "Likely to", "Failures", "Setting"])
    for name, cost in summary.comparison.costs.items():
        rates = cost.rate, cost.lower, cost.upper, cost.failure_rate
        lines.append([rule_name(name), *(summary.scale * rate for rate in rates), cost.setting])
    return lines + _quoted(summary, "cheaper_rules", "about_costs", "method", "other_prices")


def _add_lines(sheet: Any, lines: Lines) -> None:
    for letter in "ABCDEF":
        sheet.column_dimensions[letter].width = 38 if letter == "A" else 20
    for line in lines:
        sheet.append(
            [_cell(sheet, value, "[<100]0.0#;#,##0" if isinstance(value, float) else "0") for value in line]
        )


def _cell(sheet: Any, value: Any, number_format: str) -> Any:
    """Text stays text, even if it begins with an equals sign. What is not known is left blank."""
    if not isinstance(value, str):
        cell = WriteOnlyCell(sheet, None if pd.isna(value) else value)
        cell.number_format = number_format
        return cell
    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\N{REPLACEMENT CHARACTER}", value))
    cell.data_type = "s"
    cell.number_format = "@"
    return cell
