"""The expected key of many candidate settings at once."""

from typing import NamedTuple

import numpy as np

from snsqkd.analysis import decoy
from snsqkd.analysis.counts import Counts
from snsqkd.analysis.estimation import estimate
from snsqkd.analysis.methods import METHODS, MethodName
from snsqkd.analysis.own_bound import Bound
from snsqkd.compute.arrays import Array, Column, Real
from snsqkd.events.tallies import BIT_CODES, BOB_BIT
from snsqkd.files.errors import InputError
from snsqkd.runs.estimating import counts_of
from snsqkd.scenarios.drift.averaging import coarse, run_nodes
from snsqkd.scenarios.drift.variables import tolerances
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.protocols import PROTOCOLS
from snsqkd.scenarios.settings import Settings
from snsqkd.simulator.probabilities import outcome_probabilities
from snsqkd.simulator.sampling.sampler import ExpectedValues
from snsqkd.simulator.tally_engine import draw_outcome

_BOBS_ONES = np.arange(BIT_CODES) & BOB_BIT > 0


class Heights(NamedTuple):
    """By candidate, the key in bits, which is negative where there is none.

    `promise` is the secret bits over their cost: above 1 with a key, and a slope towards one where there is none.
    Without a secret bit, it is minus the phase error rate. Each row of `ridges` is 0 where the key has a kink.
    """

    bits: Array
    promise: Array
    ridges: Array

    @property
    def merit(self) -> Array:
        """Ranks any key above no key."""
        return np.where(self.bits > 0, key_merit(np.maximum(self.bits, 0)), self.promise)


def key_merit(bits: Real) -> Real:
    return 1 + np.log1p(bits)


def require_key_rate(scenario: Scenario, verb: str) -> None:
    if not PROTOCOLS[scenario.protocol].twin_field:
        raise InputError(f"protocol is {scenario.protocol}, which has no key rate to {verb}. Use protocol sns.")


class Landscape:
    """One link and one method, by the estimator or a user's bound, on a coarse average of the drift."""

    def __init__(self, scenario: Scenario, method: MethodName, bound: Bound | None = None) -> None:
        self._scenario, self._method, self._bound = scenario, method, bound
        self._nodes = coarse(run_nodes(scenario), tolerances(scenario))

    def heights(self, settings: Settings, candidates: int) -> Heights:
        probabilities = outcome_probabilities(self._scenario, settings, self._nodes, truth=False)
        outcome = draw_outcome(ExpectedValues(), probabilities, settings, candidates)
        counts = counts_of(outcome, settings)
        found = estimate(counts, settings, [self._method], self._bound)
        length, error = found.lengths[self._method], np.nan_to_num(found.bounds["phase_error_rate"], nan=1)
        with np.errstate(all="ignore"):
            ratios = _source_ratios(settings)
            ratios += _bit_ratios(counts, outcome.key.bits, settings) if METHODS[self._method].paired else []
            ridges = np.log([np.broadcast_to(ratio, candidates) for ratio in ratios])
        promise = np.where(length.secret > 0, length.bits / length.cost + 1, -error)
        # No scenario may have its decoys out of order. A user's formula would seldom notice, and then claims too much.
        in_order = (settings.alice.mu_1 < settings.alice.mu_2) & (settings.bob.mu_1 < settings.bob.mu_2)
        bits, promise = np.where(in_order, length.bits, -length.cost), np.where(in_order, promise, -1)
        return Heights(bits, promise, np.where(np.isfinite(ridges), ridges, np.nan))


def _source_ratios(settings: Settings) -> list[Array]:
    """The two sides of Eq. (2), and for each signal its single-photon share at the two ends of its range."""
    alice, bob = (np.asarray(side.keep * share) for side, share in zip(settings.sides, settings.balance, strict=True))
    ranges = (side.virtual_range(side.mu_z, side.tolerance_z) for side in settings.sides)
    return [alice / bob, *(np.divide(high, low) * np.exp(low - high) for low, high in ranges)]


def _bit_ratios(counts: Counts, raw: Column, settings: Settings) -> list[Array]:
    """Ones over zeros, among the untagged bits and among all of Bob's. The scarcer value limits AOPP.

    The vacuum takes nearly as much from either side. Its lower end is used, which exists without vacuum windows.
    """
    rates = decoy.rate_intervals(counts, settings)
    found = decoy.yields(rates._replace(vacuum_high=rates.vacuum_low), settings)
    alice, bob = decoy.untagged_pulses(settings)
    return [np.divide(alice * found.s10, bob * found.s01), raw[_BOBS_ONES].sum(axis=0) / raw[~_BOBS_ONES].sum(axis=0)]
