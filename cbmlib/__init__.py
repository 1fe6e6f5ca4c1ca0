from .errors import *
from .model import *
from ._modelfile import load_model
from .solver import *
from .simulation import *
from .pomdp import export_pomdp
from . import baselines, bellman, bisection, filter, reward
