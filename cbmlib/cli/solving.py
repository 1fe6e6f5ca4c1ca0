"""`cbmlib solve`: a model's bounds, found by the solver or proved by a certificate."""

import argparse
import decimal
import json
import warnings

from .. import InputError, Model, check_certificate, load_model, solve
from .._shared.files import check_output, read_json, write_atomic
from .._shared.summary import summary
from ..solver import about_limits

_LARGEST_CERTIFICATE = 300 * 10**6  # bytes


def run(args: argparse.Namespace) -> str:
    if args.certificate is not None:
        check_output(args.certificate, [args.model])
    model = load_model(args.model, encoding=args.encoding)
    return _solve(model, args) if args.check is None else _check(model, args)


def _solve(model: Model, args: argparse.Namespace) -> str:
    solution = solve(model, args.tol, args.time_limit)
    if args.certificate is not None:
        write_atomic(args.certificate, json.dumps(solution.certificate) + "\n")
    if args.json:
        names = "cost_rate", "lower", "upper", "converged", "run_to_failure", "estimated_gap"
        return _as_json(model, {name: getattr(solution, name) for name in names})
    return repr(solution) if args.certificate is None else f"{solution!r}\nWrote {args.certificate}"


def _check(model: Model, args: argparse.Namespace) -> str:
    if args.tol is not None:
        raise InputError("--check solves nothing, so it takes no --tol")
    certificate = read_json("certificate", args.check, _LARGEST_CERTIFICATE, args.encoding)
    lower, upper = check_certificate(model, certificate)
    least = certificate["lower"]["price"]
    most = certificate["upper"]["price"]
    as_claimed = lower >= least * (1 - 1e-4) and upper <= most * (1 + 1e-6)
    if not as_claimed:
        warnings.warn(
            f"the certificate proves less than the {least:.8g} to {most:.8g} that it claims; "
            "it may have been altered, or made for another model",
            stacklevel=1,
        )
    restricted = certificate["inspections_only"]
    if args.json:
        facts = {"lower": lower, "upper": upper, "as_claimed": as_claimed, "inspections_only": restricted}
        return _as_json(model, facts)
    rows = {  # rounded outwards, so that the printed bounds are true too
        "at least": decimal.Context(8, decimal.ROUND_FLOOR).create_decimal(lower),
        "at most": decimal.Context(8, decimal.ROUND_CEILING).create_decimal(upper),
        "among": "policies that replace at inspections only" if restricted else None,
        "limits": about_limits(model),
    }
    return summary("The certificate proves that the optimal cost rate is", rows)


def _as_json(model: Model, facts: dict[str, object]) -> str:
    return json.dumps(facts | {"limits_left_out": model.limits is not None})
