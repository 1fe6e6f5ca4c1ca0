"""Optimal replacement under partial observations (Makis and Jiang, 2003).

The paper, in the order of the book. "Chapter" always means a chapter of the book.

- `model`, `filter` and `reward`: the problem, the belief (Lemma 2), and what time earns (Theorem 2).
- `bellman`: the operator T of equation (25). `bisection`: Steps 1 to 4. `policy`: Theorem 3.
- `baselines`, `simulation` and `certificate`: three independent checks.

The folders go beyond the paper: `solver`, and from a log to advice, `records`, `fitting` and `decisions`.
The checks and the folders load on first use.
"""

import importlib
from typing import TYPE_CHECKING

from . import bellman, bisection, filter, reward
from .errors import ConvergenceWarning, DataWarning, InputError
from .model import Costs, Deterioration, Model, load_model, paper_example
from .policy import Decision, Policy

# What loads on first use, and its names. Editors and type checkers read the imports below instead.
_LAZY = {
    "advice": ["advise"],
    "backtest": ["Replay", "replay"],
    "baselines": [],
    "certificate": ["check_certificate"],
    "decisions": [],
    "decisions.learning": ["Learned", "learn"],
    "decisions.report": ["write_advice"],
    "fitting": ["Fit", "fit"],
    "likelihood": ["log_likelihood"],
    "pomdp": ["export_pomdp"],
    "records": ["Records", "read_records"],
    "simulation": ["SamplePath", "Simulation", "simulate"],
    "solver": ["Solution", "solve"],
}

if TYPE_CHECKING:
    from . import baselines
    from .advice import advise
    from .backtest import Replay, replay
    from .certificate import check_certificate
    from .decisions.learning import Learned, learn
    from .decisions.report import write_advice
    from .fitting import Fit, fit
    from .likelihood import log_likelihood
    from .pomdp import export_pomdp
    from .records import Records, read_records
    from .simulation import SamplePath, Simulation, simulate
    from .solver import Solution, solve
else:

    def __getattr__(name: str) -> object:
        for module, names in _LAZY.items():
            if name == module:
                return importlib.import_module(f".{module}", __name__)
            if name in names:
                globals()[name] = getattr(importlib.import_module(f".{module}", __name__), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__, *(module for module in _LAZY if module.isidentifier())})


__version__ = "1.2.0"
__all__ = [
    "ConvergenceWarning",
    "Costs",
    "DataWarning",
    "Decision",
    "Deterioration",
    "Fit",
    "InputError",
    "Learned",
    "Model",
    "Policy",
    "Records",
    "Replay",
    "SamplePath",
    "Simulation",
    "Solution",
    "advise",
    "baselines",
    "bellman",
    "bisection",
    "check_certificate",
    "export_pomdp",
    "filter",
    "fit",
    "learn",
    "load_model",
    "log_likelihood",
    "paper_example",
    "read_records",
    "replay",
    "reward",
    "simulate",
    "solve",
    "write_advice",
]
