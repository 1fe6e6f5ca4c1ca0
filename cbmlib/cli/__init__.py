"""The command line, for scheduled use.

- `arguments`: the flags. `console`: the printing.
- `solving`: the command `solve`. `keeping`: a policy in a file, which `advise` uses again.
"""

import argparse
import json
import os
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from numpy.linalg import LinAlgError

from .. import (
    Costs,
    InputError,
    Model,
    Policy,
    advise,
    fit,
    learn,
    load_model,
    read_records,
    solve,
    write_advice,
)
from .._shared.files import check_output
from ..fleet.advice import report
from ..fleet.fitting.no_failures import saw_no_failure
from ..fleet.rules.limits import limits_alone
from ..model import mean_life
from ..solver import quick_policy, solve_for_policy
from . import arguments, console, solving
from .keeping import keep_policy, kept_policy

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["main"]

_OTHER_UNIT = 20  # a start whose interval is off the records' by this factor is in another time unit


def _record_files(args: argparse.Namespace) -> list[Path]:
    from ..fleet.records.sources import files_named  # loads pandas

    return [file for name in args.records for file in files_named(name)]


def _model_file(args: argparse.Namespace) -> str:
    from ..fleet.records.sources import stem

    first = Path(os.path.abspath(args.records[0]))
    is_pattern = not first.exists() and re.search(r"[*?[]", first.name)
    output = args.output or f"{first.parent.name if is_pattern else stem(first)}.json"
    check_output(output, _record_files(args))
    if args.output is None and os.path.exists(output):
        raise InputError(f"{output} exists; name it with --output to replace it")
    return output


def _costs(args: argparse.Namespace, start: Model | None) -> Costs:
    names = "installation", "failure", "inspection"
    given = {name: cost for name in names if (cost := getattr(args, name)) is not None}
    return (start.costs if start else Costs(installation=1, failure=4)).replace(**given)


def _save(model: Model, output: str, *, placeholders: bool) -> str:
    model.save(output)
    if placeholders:
        warnings.warn(f"{output} holds placeholder costs; set --installation and --failure", stacklevel=1)
    if model.experience and not model.experience.inspected:
        return f"Wrote {output}"
    every = " or ".join(f"{choice:g}" for choice in model.choices)
    return f"Wrote {output}, with inspections every {every} {model.deterioration.time_unit or ''}".strip()


def _fit(args: argparse.Namespace) -> str:
    start = load_model(args.start, encoding=args.encoding) if args.start else None
    output = _model_file(args)
    costs = _costs(args, start)
    options = arguments.record_options(args)
    sensors = start and start.deterioration.sensors
    if sensors and len(sensors.names) > 1:
        options["columns"].setdefault("reading", sensors.names)
    records = read_records(args.records, **options)
    result = fit(
        records,
        args.states,
        start=start.deterioration if start else None,
        accumulating=arguments.names(args.accumulating),
        own_baseline=args.own_baseline,
    )
    interval = args.interval
    if interval is None:
        interval = start.interval if start else records.rows.usual_gap()
    intervals = args.intervals or (start.intervals if start else None)
    model = Model(result.deterioration, costs, interval, intervals)
    if start and args.interval is None:
        _refuse_other_time_unit(start, model)
    wrote = _save(model, output, placeholders=not start and None in (args.installation, args.failure))
    if not args.json:
        return f"{result}\n{wrote}"
    facts = {name: getattr(result, name) for name in ("log_likelihood", "converged", "identified")}
    return json.dumps({"model": output, "states": result.deterioration.states, **facts})


def _learn(args: argparse.Namespace) -> str:
    if None in (args.installation, args.failure):
        raise InputError("learn compares models by their costs; give --installation and --failure")
    output = _model_file(args)
    records = read_records(args.records, **arguments.record_options(args))
    learned = learn(records, _costs(args, None), args.interval, args.intervals, limit=arguments.limit(args))
    wrote = _save(learned.model, output, placeholders=False)
    if not limits_alone(learned.model):
        keep_policy(learned.policy, output)
    if not args.json:
        return f"{learned}\n{wrote}"
    facts = {name: getattr(learned, name) for name in ("kind", "life_coverage", "findings")}
    return json.dumps({"model": output, **facts, "table": json.loads(learned.table.to_json(orient="index"))})


def _refuse_other_time_unit(start: Model, fitted: Model) -> None:
    before = mean_life(start.deterioration)
    after = mean_life(fitted.deterioration)
    alike = 1 / _OTHER_UNIT < after / before < _OTHER_UNIT
    if not alike and not saw_no_failure(fitted):
        raise InputError(
            f"the mean life is {before:.3g} in --start and {after:.3g} in the records, so its interval of "
            f"{start.interval:g} may be in another time unit; give --interval in the records' unit"
        )


def _policy(model: Model, args: argparse.Namespace) -> Policy:
    """The policy that `solve` gives, with as little solving as will do."""
    if args.tol is not None:
        return solve(model, args.tol, args.time_limit).policy
    if limits_alone(model):
        return quick_policy(model)  # its plans are not used
    if policy := kept_policy(model, args.model):
        return policy
    policy = solve_for_policy(model, args.time_limit, progress=True)
    keep_policy(policy, args.model)
    return policy


def _advise(args: argparse.Namespace) -> str:
    if args.output:
        report.check_destination(args.output, [*_record_files(args), args.model])
    model = load_model(args.model, encoding=args.encoding)
    records = read_records(args.records, like=model, **arguments.record_options(args))
    as_of = args.as_of
    if not records.clock.dated and re.fullmatch(r"\d+\.?\d*(e[+-]?\d+)?", as_of or ""):
        as_of = float(as_of)
    policy = _policy(model, args)
    if args.output:
        table = write_advice(policy, records, args.output, as_of, horizon=args.horizon)
    else:
        table = advise(policy, records, as_of, horizon=args.horizon)
    text = _as_text(table, args)
    if fault := table.attrs.get("export_fault"):
        console.show(text, data=args.json or args.csv)
        raise InputError(fault)
    return text


def _as_text(table: "pd.DataFrame", args: argparse.Namespace) -> str:
    from .._shared.frames import spreadsheet_csv

    if args.json:
        return report.as_json(table)
    if args.csv:
        return spreadsheet_csv(table).removesuffix("\n")
    if table.empty:
        return "No unit is in service."
    # Notes can be long, so they follow the other columns and do not widen every line.
    shown = table.loc[:, :"note"].drop(columns="note")
    lines = shown.to_string(index=False, na_rep="", float_format="{:.4g}".format).split("\n")
    notes = ["note", *table["note"]]
    return "\n".join(
        console.one_line(f"{line}  {note}").rstrip() for line, note in zip(lines, notes, strict=True)
    )


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status: 0, 1 for bad input, or 130 after Ctrl-C."""
    args = arguments.parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: console.say("warning", message)
            text = {"solve": solving.run, "fit": _fit, "learn": _learn, "advise": _advise}[args.command](args)
        console.show(text, data=args.json or getattr(args, "csv", False))
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, OSError, MemoryError) as error:
        console.say("error", str(error) or "out of memory")
        return 1
    except LinAlgError:
        console.say(
            "error", "a matrix of the model is singular; check its rates, and its sensors' correlation"
        )
        return 1
    except KeyboardInterrupt:
        console.say("error", "interrupted")
        return 130
    return 0
