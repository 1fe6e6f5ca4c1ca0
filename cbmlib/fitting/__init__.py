"""Fitting a hidden Markov model to records by maximum likelihood.

- `estimation`: `fit`, and the mathematics of the method.
- `coded`: records seen through a model, which `likelihood` and all decisions start from.
- `scores`: one measurement from several sensors, or from readings that accumulate; `bands`: its readings.
- `families`: the kinds of model that can be fitted. A new kind goes there, and `estimation` tries it.
- `search`: the climb to a maximum; `uncertainty`: standard errors at the top.
- `kinds`: the candidates of `learn`, built from `speeds` (a family), `lattice` (its likelihood), `forecasts`.
- `doubts`: warnings for records that break the model's assumptions.
- `scan`: the forward-backward algorithm on many histories at once.
"""

from .estimation import Fit, fit

__all__ = ["Fit", "fit"]
