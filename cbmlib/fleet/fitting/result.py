"""A fitted chain, and how far to trust it."""

from dataclasses import dataclass

from ..._shared.checks import Array
from ..._shared.summary import summary
from ...model import Deterioration, mean_life
from ..wording import duration


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """What :func:`fit` found.

    Attributes:
        deterioration: The fitted chain, with the rule that turns the records' readings into its own.
        log_likelihood: Its log-likelihood on the records.
        converged: Whether the search ended at a local maximum.
        identified: Whether the records pin down every state's rates and readings.
        generator_error: The standard error of each entry of Q, from the observed information.
        observation_error: The same for D. Both are rough for an estimate at zero.
        parameters: The number of free parameters.
        bic: The Bayesian information criterion of each number of states that was tried. Lower is better.
    """

    deterioration: Deterioration
    log_likelihood: float
    converged: bool
    identified: bool
    generator_error: Array
    observation_error: Array
    parameters: int
    bic: dict[int, float]

    def __repr__(self) -> str:
        wear = self.deterioration
        rows = {
            "log-likelihood": f"{self.log_likelihood:.1f}",
            "free parameters": self.parameters,
            "mean life": duration(mean_life(wear), wear.time_unit),
            "reading": wear.sensors,
            "converged": "yes" if self.converged else "NO",
            "identified": "yes" if self.identified else "NO",
        }
        return summary(f"Fit: {wear.states} working states, {wear.readings} readings", rows)
