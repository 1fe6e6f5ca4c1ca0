"""Optimal replacement under partial observations (Makis and Jiang, 2003).

The paper is `model`, `filter`, `reward`, `bellman`, `bisection` and `policy`, with `baselines` and
`simulation` to check it against. The folders go beyond it. "Chapter" always means a chapter of the book.
"""

from . import baselines, bellman, bisection, filter, reward

# Importing through the forwards keeps `cbmlib.advice` and its like reachable as attributes.
from .advice import advise
from .backtest import Replay, replay
from .certificate import check_certificate
from .decisions.learning import Learned, learn
from .decisions.report import write_advice
from .errors import ConvergenceWarning, DataWarning, InputError
from .fitting import Fit, fit
from .likelihood import log_likelihood
from .model import Costs, Deterioration, Model, load_model, paper_example
from .policy import Decision, Policy
from .pomdp import export_pomdp
from .records import Records, read_records
from .simulation import SamplePath, Simulation, simulate
from .solver import Solution, solve

__version__ = "1.1.0"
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
