"""The likelihood of records under a model, with late entry and failures that lie between two rows."""

from dataclasses import replace

import numpy as np

from .._shared import checks
from .._shared.checks import Array
from .._shared.threads import one_thread
from ..errors import InputError
from ..model import Deterioration
from ..records import Records
from .coding import BLANK, FAILED, FOUND_FAILED, UNKNOWN, CodedRecords, encode, likelihoods_of
from .scan import Chain, Scan

_RARE = -10.0  # below this log-probability, 1 less the chance of survival has lost too many digits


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
    left out. A unit that is found failed did work when it entered.
    """
    rows, entry = coded.rows, coded.entry
    at_entry = (rows.age <= entry[rows.unit]) & ((rows.age > 0) | rows.found_failed)
    coded = coded.ignoring(rows.failed & at_entry)
    late = rows.unit[(coded.symbols == FOUND_FAILED) & (entry[rows.unit] > 0)]
    return coded.with_alive(late, entry[late]) if len(late) else coded


def total(coded: CodedRecords) -> float:
    coded, wear = informative(coded), coded.wear
    logs = coded.filter(wanted=False)[1]
    found = coded.symbols == FOUND_FAILED  # the filter took these for survivals
    with np.errstate(divide="ignore"):
        logs[found] = np.log(-np.expm1(np.minimum(logs[found], 0)))
    if (rare := found & (logs < _RARE)).any():
        logs[rare] = Likelihood(coded).logs(wear)[rare]
    if (impossible := ~np.isfinite(logs)).any():
        raise InputError(coded.about(int(impossible.argmax())))
    entry = coded.entry[coded.entry > 0]
    return float(logs.sum() - coded.drift.carry(np.tile(wear.initial, (len(entry), 1)), entry)[1].sum())


class Likelihood:
    """The log-likelihood of `informative` rows as a function of Q and D, in a time unit of one's choice.

    Where failures lie between rows, failure joins the chain as one more state, which only they can show.
    """

    def __init__(self, coded: CodedRecords, time_scale: float = 1) -> None:
        wear = coded.wear
        self._initial = wear.initial
        self._extended = bool((coded.symbols == FOUND_FAILED).any())
        self._size = len(coded.symbols)
        symbols = wear.readings - UNKNOWN
        # A sampled fleet has a few different weights, and the units of each are scanned together.
        self._histories: list[tuple[float, Scan]] = []
        self._entries: list[tuple[float, Scan]] = []
        weights = coded.records.lives.weight
        for weight in np.unique(weights):
            part = coded[weights[coded.rows.unit] == weight]
            gaps = replace(part.rows, age=part.rows.age / time_scale).gaps
            histories = Scan(gaps, part.symbols % symbols, part.rows.first, wear.states + self._extended)
            self._histories.append((weight, histories))
            entry = coded.entry[(coded.entry > 0) & (weights == weight)] / time_scale
            if len(entry):
                blanks = np.full(len(entry), BLANK % symbols)
                self._entries.append((weight, Scan(entry, blanks, entry > 0, wear.states)))

    def _chains(self, generator: Array, observation: Array) -> tuple[Chain, Chain]:
        """The chain of the working states, and the one that the histories need."""
        working = Chain(generator[:-1, :-1], self._initial, likelihoods_of(generator, observation))
        if not self._extended:
            return working, working
        likelihoods = np.pad(working.likelihoods, ((0, 0), (0, 1)))
        likelihoods[FOUND_FAILED] = np.eye(len(generator))[-1]
        return working, Chain(generator, np.append(self._initial, 0), likelihoods)

    def logs(self, wear: Deterioration) -> Array:
        """The log-likelihood of each row, for records that were not sampled."""
        chain = self._chains(wear.generator, wear.observation)[1]
        [(_, histories)] = self._histories
        return histories.filter(chain, np.zeros(self._size, dtype=bool))[1]

    def gradient(self, generator: Array, observation: Array) -> tuple[float, Array, Array]:
        """The log-likelihood, and its derivatives by Q and by D."""
        working, chain = self._chains(generator, observation)
        states = len(observation)
        total = 0.0
        by_generator = np.zeros_like(generator)
        by_observation = np.zeros_like(observation)
        for weight, histories in self._histories:
            value, by_chain, by_likelihoods = histories.gradient(chain)
            total += weight * value
            by_generator[:states, : len(by_chain)] += weight * by_chain[:states]
            by_generator[:states, states] += weight * by_likelihoods[FAILED, :states]
            by_observation += weight * by_likelihoods[:UNKNOWN, :states].T
        for weight, entries in self._entries:
            survival, by_survival, _ = entries.gradient(working)
            total -= weight * survival
            by_generator[:states, :states] -= weight * by_survival
        return total, by_generator, by_observation
