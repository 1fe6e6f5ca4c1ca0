"""The planner's page: one file of HTML. Every piece of a user's text passes through `escape`."""

from collections.abc import Iterable, Mapping
from html import escape
from importlib.resources import files
from typing import Any

import numpy as np

from .._model_parts.evidence import Evidence
from .._shared.checks import Array
from .._shared.drift import Drift
from .advice import Advice
from .pictures import Pictures

_ACTIONS = {
    "replace_now": "Replace now",
    "check_records": "Check the records",
    "replace_after": "Replace soon",
    "continue": "Continue",
}
_GROUP = 100  # rows; a browser does no work for a folded group, so 10,000 units still open at once
_MOST_UNFOLDED = 1000
_HORIZONS = 1, 3, 10  # intervals
_DRAWS = 500


def render(advice: Advice, as_of: Any) -> str:
    style, script = (files(__package__).joinpath(f"page.{kind}").read_text("utf-8") for kind in ("css", "js"))
    table, evidence = advice.table, advice.model.evidence
    parts = ["<h1>Replacement advice</h1>", f"<p>{escape(_scope(advice, as_of))}</p>"]
    if len(table):
        parts += [_counts(advice), _failures(advice), _units(advice)]
    parts.append(_evidence(evidence) if evidence else "")
    parts.append("<footer>Made by cbmlib. Risks and remaining lives take the model as exact.</footer>")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>Replacement advice</title><style>{style}</style></head>\n"
        f"<body><main>{''.join(parts)}</main><script>{script}</script></body></html>\n"
    )


def _figure(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}".replace("1e+03", "1,000")


def _time(value: float, interval: float) -> str:
    """To about a tenth of an interval, since no more is known."""
    return _figure(value) if value > 1e9 else f"{value:,.{max(0, 1 - int(np.floor(np.log10(interval))))}f}"


def _share(value: float) -> str:
    return "&lt;0.1%" if value < 0.001 else f"{value:.1%}" if value < 0.1 else f"{value:.0%}"


def _table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    """Cells are HTML already."""
    body = "".join("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>" for row in rows)
    head = "".join(f"<th>{name}</th>" for name in header)
    return f'<table class="figures"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>'


def _scope(advice: Advice, as_of: Any) -> str:
    when = (
        "each unit's last row"
        if as_of is None
        else "a time for each unit"
        if isinstance(as_of, Mapping)
        else as_of
    )
    if isinstance(as_of, str) and as_of == "today":
        when = np.datetime64("today")
    unit = (
        advice.model.deterioration.time_unit or advice.observed.records.time_unit or "the unit of the records"
    )
    return f"{len(advice.table):,} unit(s) in service, as of {when}. Times are in {unit}."


def _counts(advice: Advice) -> str:
    counts = advice.table["action"].value_counts()
    tiles = (
        f'<li class="{action}"><b>{counts.get(action, 0):,}</b> {name}</li>'
        for action, name in _ACTIONS.items()
        if action in counts or action != "check_records"
    )
    return f'<ul class="tiles">{"".join(tiles)}</ul>'


def _failures(advice: Advice) -> str:
    table, wear, interval = advice.table, advice.model.deterioration, advice.model.interval
    table = table[table["remaining_life"] > 0]  # the others are past their failure level already
    beliefs, drift = table.loc[:, "state_1":].to_numpy(dtype=float), Drift(wear.working)
    cases = {
        "Following this advice, until each unit's replacement or next inspection": np.nan_to_num(
            table["delay"].fillna(table["next_inspection"]).to_numpy(dtype=float)
        )
    }
    for count in _HORIZONS:
        span = f"{_figure(count * interval)} {(wear.time_unit or 'time units').removesuffix('s')}(s)"
        cases[f"Replacing nothing, within {span}"] = np.full(len(table), count * interval)
    risks = {name: -np.expm1(np.minimum(drift.carry(beliefs, times)[1], 0)) for name, times in cases.items()}
    rows = ([name, f"{risk.sum() + 0:,.1f}", _likely_range(risk)] for name, risk in risks.items())
    return "<h2>Failures to expect</h2>" + _table(["", "Expected", "9 times in 10"], rows)


def _likely_range(risks: Array) -> str:
    rng = np.random.default_rng(0)
    counts = [np.count_nonzero(rng.random(len(risks)) < risks) for _ in range(_DRAWS)]
    low, high = np.quantile(counts, [0.05, 0.95], method="nearest")
    return f"{low:,} to {high:,}" if low < high else f"{low:,}"


def _units(advice: Advice) -> str:
    table, pictures = advice.table, Pictures(advice)
    timing = "Due" if "due" in table else "Due in"
    header = "Unit", "Action", timing, "Age", "Risk", "Remaining life", "Readings and remaining life"
    head = "<thead><tr>" + "".join(f"<th>{name}</th>" for name in header) + "</tr></thead>"
    hourly = "due" in table and advice.model.choices[0] * _seconds(advice) < 86400
    rows = [
        _row(unit, picture, hourly, advice.model.choices[0])
        for unit, picture in zip(table.loc[:, :"note"].itertuples(), pictures, strict=True)
    ]
    groups = []
    for at in range(0, len(rows), _GROUP):
        actions = table["action"].iloc[at : at + _GROUP]
        unfolded = at == 0 or (actions.iloc[0] != "continue" and at < _MOST_UNFOLDED)
        holds = ", ".join(
            f"{_ACTIONS[str(action)].lower()}: {count}"
            for action, count in actions.value_counts(sort=False).items()
        )
        groups.append(
            f"<details{' open' * unfolded}>"
            f"<summary>Units {at + 1:,} to {at + len(actions):,} ({holds})</summary>"
            f'<table class="units">{head}<tbody>{"".join(rows[at : at + _GROUP])}</tbody></table></details>'
        )
    key = (
        f"Risk is the chance of failing before the next inspection, if left running. In each picture, "
        f"age runs from 0 to {_figure(pictures.end)}. The line shows {escape(pictures.subject)}, from "
        f"{pictures.low:.4g} to {pictures.high:.4g}; the dashes mark now; "
        "and the bar is where failure falls 9 times in 10."
    )
    tools = (
        '<p class="tools" hidden><label>Find a unit <input type="search"></label> '
        '<button type="button">Unfold all, to print them</button> <output aria-live="polite"></output></p>'
    )
    return f'<h2>Units, most urgent first</h2><p class="key">{key}</p>{tools}{"".join(groups)}'


def _seconds(advice: Advice) -> float:
    """In one unit of the model's time."""
    return advice.observed.records.clock.seconds / advice.observed.time_factor


def _row(unit: Any, picture: str, hourly: bool, interval: float) -> str:
    wait = unit.next_inspection if np.isnan(unit.delay) else unit.delay
    if hasattr(unit, "due"):
        due = f"{unit.due:%Y-%m-%d %H:%M}" if hourly else f"{unit.due:%Y-%m-%d}"
    else:
        due = _time(wait, interval) if wait > 0 else "now"
    note = f"<small>{escape(unit.note)}</small>" if unit.note else ""
    then = "<small>inspect</small>" if unit.action == "continue" else ""
    mean, low, high = (_time(life, interval) for life in (unit.remaining_life, unit.life_low, unit.life_high))
    life = f"{mean}<small>{low} to {high}</small>"
    risk = (
        f'{_share(unit.failure_risk)}<span class="risk"><i style="width:{unit.failure_risk:.0%}"></i></span>'
    )
    return (
        f'<tr class="{unit.action}"><th scope="row"><bdi>{escape(unit.unit)}</bdi></th>'
        f"<td><b>{_ACTIONS[unit.action]}</b>{note}</td><td>{due}{then}</td>"
        f"<td>{_time(unit.age, interval)}</td><td>{risk}</td><td>{life}</td><td>{picture}</td></tr>\n"
    )


def _evidence(evidence: Evidence) -> str:
    costs = (
        [escape(rule.capitalize()), _figure(rate), f"{_figure(lower)} to {_figure(upper)}"]
        for rule, (rate, lower, upper) in zip(evidence.rules, evidence.costs, strict=True)
    )
    risks = (
        [f"up to {_share(top)}", f"{count:,.0f}", f"{expected:,.1f}", f"{seen:,.0f}"]
        for top, count, expected, seen in evidence.calibration
    )
    return (
        '<section class="evidence"><h2>Why trust this model?</h2>'
        f"<ul>{''.join(f'<li>{escape(text)}</li>' for text in evidence.findings)}</ul>"
        + _table(["Rule", "Cost per unit of time", "95% interval"], costs)
        + _table(["Stated risk", "Inspections", "Failures expected", "Failures seen"], risks)
        + "</section>"
    )
