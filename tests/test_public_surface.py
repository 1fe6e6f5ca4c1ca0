"""The interface that programs are written against. Add to the pinned file freely; change nothing in it."""

import ast
import dataclasses
import importlib
import inspect
import subprocess
import sys

import pytest

import cbmlib
from cbmlib.cli import arguments

from .support import ROOT

MODULES = [
    "baselines",
    "bellman",
    "bisection",
    "filter",
    "reward",
    "plots",
    "widgets",
    "notebook",
    "explorables",
]
# Every module of release 1.0 that had no underscore, and the names that it offered.
RELEASED_MODULES = {
    "advice": "advise",
    "backtest": "Replay replay",
    "baselines": "Baseline best_age replace_at_age replace_on_reading run_to_failure",
    "bellman": "Branches ValueFunction iterates modulus operator value_function",
    "bisection": "Trial paper_algorithm",
    "cli": "main",
    "errors": "ConvergenceWarning DataWarning InputError",
    "filter": "predict survival track update",
    "fitting": "Fit fit",
    "likelihood": "log_likelihood",
    "model": "Costs Deterioration Model paper_example",
    "notebook": "example_file glue table",
    "plots": "diagnostics regions triangle use_style",
    "policy": "Decision Policy",
    "pomdp": "export_pomdp",
    "records": "Records read_records",
    "reward": "integral net_installation rate",
    "simulation": "SamplePath Simulation simulate",
    "solver": "Solution solve",
    "widgets": "explore",
}
# The other folders read these; the API page leaves them out, and they are not promised.
FOR_THE_LIBRARY = {
    f"cbmlib.Records.{name}"
    for name in [
        "rows",
        "options",
        "doubts",
        "uncut",
        "lives",
        "words",
        "clock",
        "places",
        "entry_stated",
        "fails_above",
        "fails_below",
        "column",
        "entry_by_row",
        "watched_gaps",
        "in_time_unit",
        "with_sensors",
        "limits_as_numbers",
    ]
}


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
            if (
                not member.startswith("_") or member == "__call__"
            ) and f"{name}.{member}" not in FOR_THE_LIBRARY:
                yield f"{name}.{member}" + (signature(value) if inspect.isfunction(value) else "")


def surface():
    for module in [cbmlib, *(importlib.import_module(f"cbmlib.{name}") for name in MODULES)]:
        for name in module.__all__:
            yield from describe(f"{module.__name__}.{name}", getattr(module, name))
    for name, command in arguments.parser()._subparsers._group_actions[0].choices.items():
        for action in command._actions:
            yield f"$ cbmlib {name} {' '.join(action.option_strings) or action.metavar}"


def test_names_and_signatures_are_as_pinned():
    assert list(surface()) == (ROOT / "tests" / "fixtures" / "public-surface.txt").read_text().splitlines()


@pytest.mark.parametrize("name", RELEASED_MODULES)
def test_released_import_paths_still_work(name):
    module = importlib.import_module(f"cbmlib.{name}")
    for member in RELEASED_MODULES[name].split():
        assert member in module.__all__ and getattr(module, member) is getattr(
            cbmlib, member, vars(module)[member]
        )


def test_importing_loads_no_heavy_package():
    code = "import sys, cbmlib; print(*{'matplotlib', 'pandas', 'ipywidgets', 'IPython'} & set(sys.modules))"
    assert not subprocess.check_output([sys.executable, "-c", code], text=True).strip()


def loaded_by(program):
    """The library's top-level modules and folders that a fresh Python has loaded after `program`."""
    names = "{name.split('.')[1] for name in sys.modules if name.startswith('cbmlib.')}"
    code = f"import sys, cbmlib as cbm; {program}; print(*{names})"
    return set(subprocess.check_output([sys.executable, "-c", code], text=True).split())


def test_the_paper_loads_nothing_beyond_it():
    beyond = {"solver", "fleet", "simulation", "baselines", "certificate"}
    beyond.add("_model_parts")
    assert not beyond & loaded_by("cbm.bisection.paper_algorithm(cbm.paper_example(), 1, points=10)")
    assert beyond & loaded_by("cbm.solve(cbm.paper_example())") == {"solver"}


def test_the_books_figures_load_no_fleet_code():
    assert "fleet" not in loaded_by("from cbmlib import explorables, notebook, plots, widgets")


def test_lazy_names_are_reachable_and_complete():
    modules = set(RELEASED_MODULES) - {"cli", "notebook", "plots", "widgets"}
    wanted = sorted({*modules, *cbmlib.__all__})
    program = f"assert set({wanted}) <= set(dir(cbm)); [getattr(cbm, name) for name in {wanted}]"
    assert modules <= loaded_by(program)
    assert not hasattr(cbmlib, "sovle")


def test_type_checkers_see_every_public_name():
    imports = [
        node for node in ast.walk(ast.parse(inspect.getsource(cbmlib))) if type(node) is ast.ImportFrom
    ]
    assert {alias.name for node in imports if node.level for alias in node.names} == set(cbmlib.__all__)
