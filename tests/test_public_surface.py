"""The interface that programs are written against. Add to the pinned file freely; change nothing in it."""

import dataclasses
import importlib
import inspect
import subprocess
import sys

import cbmlib
from cbmlib import cli

from .support import ROOT

MODULES = ["baselines", "bellman", "bisection", "filter", "reward", "plots", "widgets", "notebook"]


def signature(function):
    bare = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(bare))


def describe(name, thing):
    if inspect.ismodule(thing):
        return
    if not inspect.isclass(thing):
        yield name + signature(thing)
    elif issubclass(thing, Exception):
        yield f"{name}({thing.__base__.__name__})"
    else:
        built_by_users = thing in (cbmlib.Deterioration, cbmlib.Costs, cbmlib.Model, cbmlib.Policy)
        yield name + signature(thing) * built_by_users
        fields = (
            [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        )
        for member in sorted({*fields, *dir(thing)} - {"count", "index"}):
            value = getattr(thing, member, None)
            if not member.startswith("_") or member == "__call__":
                yield f"{name}.{member}" + (signature(value) if inspect.isfunction(value) else "")


def surface():
    for module in [cbmlib, *(importlib.import_module(f"cbmlib.{name}") for name in MODULES)]:
        for name in module.__all__:
            yield from describe(f"{module.__name__}.{name}", getattr(module, name))
    for name, command in cli._parser()._subparsers._group_actions[0].choices.items():
        for action in command._actions:
            yield f"$ cbmlib {name} {' '.join(action.option_strings) or action.metavar}"


def test_names_and_signatures_are_as_pinned():
    assert list(surface()) == (ROOT / "tests" / "fixtures" / "public-surface.txt").read_text().splitlines()


def test_importing_loads_no_heavy_package():
    code = "import sys, cbmlib; print(*{'matplotlib', 'pandas', 'ipywidgets', 'IPython'} & set(sys.modules))"
    assert not subprocess.check_output([sys.executable, "-c", code], text=True).strip()
