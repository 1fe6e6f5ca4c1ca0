"""Making the 90% interval for the remaining life hold 90% of the time, and checking that it does.

A fitted chain is too sure of some fleets and too unsure of others. So the interval's ends are not the model's
5% and 95% points, but the pair that held 90% of the lives of unseen units, as in conformal prediction. The
pair is described by a stretch of the normal scores of the model's probabilities; 1 leaves them as they are.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from ..._model_parts.evidence import LIFE_TAIL
from ..._shared.checks import Array
from ..backtest.cycles import Cycles, product_limit
from .cross_validation import Predictions, Selection, Validation

_SCORE = -ndtri(LIFE_TAIL)
_RISK_BANDS = 0.001, 0.01, 0.05, 0.2, 0.5, 1
_TRUST = 5  # the model's own word counts as much as this many failed units
_STRETCHES = 0.6, 2  # beyond these the fit is wrong in ways that a stretch cannot mend


def life_tail(validation: Validation) -> float:
    """The model's chance of a life beyond each end of the interval."""
    if validation.builder.practice.for_condition:  # lives were cut short, so it cannot be checked
        return LIFE_TAIL
    return float(ndtr(-_SCORE * _stretch(validation)))


def life_coverage(validation: Validation) -> float | None:
    """How often the interval held, with each fold's kind and stretch taken from the other folds."""
    if validation.builder.practice.for_condition:
        return None
    parts = []
    for outcome, others in zip(validation.nested_outcomes, validation.without_each_fold, strict=True):
        said = outcome.predictions
        parts.append(replace(said, passed=ndtr(_scores(said) / _stretch(others))))
    said = Predictions.pooled(parts)
    weights = _weights(said)
    return None if weights is None else float(weights @ (np.abs(_scores(said)) <= _SCORE))


def risk_bands(said: Predictions) -> Array:
    """For each band of risk that occurs: its top, the inspections, and failures expected and seen."""
    band = np.searchsorted(_RISK_BANDS, said.risk.clip(0, 1))
    sums = [
        np.bincount(band, said.weight * each, len(_RISK_BANDS)) for each in (1, said.risk, said.failed_soon)
    ]
    return np.transpose([_RISK_BANDS, *sums])[sums[0] > 0]


def _stretch(selection: Selection) -> float:
    said = selection.pooled[selection.kind].predictions
    if (weights := _weights(said)) is None:
        return 1
    reach = np.quantile(np.abs(_scores(said)), 1 - 2 * LIFE_TAIL, weights=weights, method="inverted_cdf")
    failures = np.count_nonzero(said.failed & said.is_last)
    return float(np.clip(reach / _SCORE, *_STRETCHES) ** (failures / (failures + _TRUST)))


def _scores(said: Predictions) -> Array:
    return ndtri(said.passed.clip(1e-12, 1 - 1e-12))


def _weights(said: Predictions) -> Array | None:
    """Product-limit weights, since of a unit that still works we know only a least life.

    None if too few units were followed for long enough to reach the interval's upper end.
    """
    cycles = Cycles.plain(said.passed, said.passed, said.failed, ~said.failed, np.zeros(len(said.passed)))
    if not said.failed.any() or (said.passed.max() < 1 - LIFE_TAIL and cycles.incomplete):
        return None
    weights = product_limit(cycles, said.weight)
    return None if weights @ cycles.censored > 4 * LIFE_TAIL else weights
