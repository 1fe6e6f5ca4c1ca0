"""The likelihood of records under a model, with late entry and failures that lie between two rows."""

import numpy as np

from ..._shared import checks
from ..._shared.chain import log
from ..._shared.checks import Array
from ..._shared.drift import Drift
from ..._shared.threads import one_thread
from ...errors import InputError
from ...model import Deterioration
from ..records import Records
from .coding import FAILED, FOUND_FAILED, UNKNOWN, CodedRecords, encode, likelihoods_of
from .forward_backward import Chain, ForwardBackward


@one_thread
def log_likelihood(deterioration: Deterioration, records: Records) -> float:
    """The log-likelihood of the records: readings, failures, and survival to each last row.

    A measurement counts by the probability of its band. A unit that entered late counts given that it
    survived until then. A row that cannot happen raises an error.
    """
    checks.kind("deterioration", deterioration, Deterioration)
    return total(encode(deterioration, records))


def informative(coded: CodedRecords) -> CodedRecords:
    """The rows that a likelihood runs over.

    A failure at the moment of entry, or found after no time at all, had no chance to be otherwise, and is
    left out. A unit that is found failed did work when it entered, so some row comes before that one.
    """
    rows = coded.rows
    entry = coded.entry_by_row
    at_entry = (rows.age <= entry) & ((rows.age > 0) | rows.found_failed)
    coded = coded.ignoring(rows.failed & at_entry)
    unseen = (coded.symbols == FOUND_FAILED) & ((entry > 0) | rows.first)
    return coded.with_alive(rows.unit[unseen], entry[unseen])


def likelihood_terms(coded: CodedRecords) -> tuple[CodedRecords, Array]:
    """The histories whose log-likelihoods are added up, and the weight of each.

    Surviving until a late entry is a history of one blank row. Its negative weight divides by its chance.
    """
    lives = coded.lives
    late = lives.entry > 0
    entries = informative(coded).with_alive(len(late) + np.arange(late.sum()), lives.entry[late])
    return entries, np.r_[lives.weight, -lives.weight[late]]


def total(coded: CodedRecords) -> float:
    """The log-likelihood of coded rows under their own chain."""
    coded, weights = likelihood_terms(coded)
    found = coded.symbols == FOUND_FAILED
    last_known, logs = coded.filter(wanted=np.roll(found, -1))
    # The filter took these for survivals. One less that chance would lose the digits of a rare failure.
    with_failed_state = Drift(coded.wear.generator)
    at_end, _ = with_failed_state.carry(np.pad(last_known, ((0, 0), (0, 1))), coded.rows.gaps[found])
    logs[found] = log(at_end[:, -1])
    impossible = np.flatnonzero(~np.isfinite(logs))
    if len(impossible):
        raise InputError(coded.about(impossible[0]))
    return float(logs @ weights[coded.rows.unit])


class Likelihood:
    """The log-likelihood of some records as a function of Q and D, in a time unit of one's choice.

    Where failures lie between rows, failure joins the chain as one more state, which only they can show.
    """

    def __init__(self, coded: CodedRecords, time_scale: float) -> None:
        coded, weights = likelihood_terms(coded)
        rows = coded.rows
        self._initial = coded.wear.initial
        self._with_failed_state = FOUND_FAILED in coded.symbols
        self._weights = weights[rows.unit]
        self._histories = ForwardBackward(
            rows.gaps / time_scale, coded.symbols, rows.first, coded.wear.states
        )
        # A failure at a known time counts by a density, which depends on the unit of time.
        self.log_time_units = np.count_nonzero(coded.symbols == FAILED) * np.log(time_scale)

    def gradient(self, generator: Array, observation: Array) -> tuple[float, Array, Array]:
        """The log-likelihood, and its derivatives by Q and by D."""
        likelihoods = likelihoods_of(generator, observation)
        chain = Chain(generator[:-1, :-1], self._initial, likelihoods)
        if self._with_failed_state:
            chain = Chain(generator, np.append(self._initial, 0), np.pad(likelihoods, ((0, 0), (0, 1))))
            chain.likelihoods[FOUND_FAILED] = np.eye(len(generator))[-1]
        value, by_chain, by_likelihoods = self._histories.gradient(chain, self._weights)
        states = len(observation)
        by_generator = np.zeros_like(generator)
        by_generator[:states, : len(by_chain)] = by_chain[:states]
        by_generator[:states, states] += by_likelihoods[FAILED, :states]
        return value, by_generator, by_likelihoods[:UNKNOWN, :states].T
