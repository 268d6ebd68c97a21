"""Estimation on a run's counts, held against its truth."""

import logging
from dataclasses import replace

import numpy as np

from snsqkd.analysis import key_length
from snsqkd.analysis.budget import failure_budget
from snsqkd.analysis.counts import Counts, count, two_way_survivors
from snsqkd.analysis.diagnosis import why_no_key
from snsqkd.analysis.estimation import estimate, greatest_tolerance
from snsqkd.analysis.methods import METHODS, Estimate
from snsqkd.compute.arrays import Column, Real
from snsqkd.events.tallies import Outcome
from snsqkd.scenarios.assumptions import broken_assumptions, hardware_in_use
from snsqkd.scenarios.averaging import outlier_windows, run_nodes
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import CHOICES, Settings, public_settings
from snsqkd.simulator.probabilities import OutcomeProbabilities, outcome_probabilities
from snsqkd.simulator.sampler import ExpectedValues
from snsqkd.simulator.tally_engine import draw_outcome

from .records import plain
from .result import Bounds, KeyRates, Naive, Outliers, Result, Truth, TwoWay
from .truth import HELD, against_truth, flag_xor_rate, margin, true_values, untagged_in_pairs

_log = logging.getLogger(__name__)


def counts_of(outcome: Outcome, settings: Settings) -> Counts:
    """The public part of an outcome."""
    return count(outcome.sifted, outcome.key.unlabelled(), settings)


def probabilities_of(scenario: Scenario) -> OutcomeProbabilities:
    """A scenario's probabilities, with a warning when its drift could only be sampled."""
    nodes = run_nodes(scenario)
    if nodes.sampled:
        _log.warning(
            "These drift patterns have no common cycle, so averages over the run are approximate: "
            "to about a thousandth of the drift's effect. The events engine is exact."
        )
    return outcome_probabilities(scenario, public_settings(scenario), nodes)


def tallied_result(scenario: Scenario, sampler: ExpectedValues, engine: str) -> Result:
    """One throw of the tally engine, or with `ExpectedValues` the expected values."""
    outcome = draw_outcome(sampler, probabilities_of(scenario), public_settings(scenario), 1, photons=True)
    return outcome_result(scenario, outcome.trial(0), engine)


def expected_result(scenario: Scenario) -> Result:
    return tallied_result(scenario, ExpectedValues(), "expected")


def outcome_result(scenario: Scenario, outcome: Outcome, engine: str) -> Result:
    """The result of one run. Its truth is used only once the bounds are final."""
    settings = public_settings(scenario)
    counts = counts_of(outcome, settings)
    found = estimate(counts, settings)
    result = _public_result(scenario, counts, found, engine)
    if scenario.analysis.two_way:
        result = replace(result, two_way=_two_way(outcome, counts, found, settings))
    if outcome.photons is None:
        return result
    truth, outliers = true_values(outcome, settings), outlier_windows(scenario)

    def holds(target: str, bound: Real | None) -> bool:
        return bound is None or not margin(*against_truth(target, bound, truth)) < 0

    return replace(
        result,
        truth=Truth(**plain(truth)),
        holds=all(holds(name, found.bounds[name]) for name in HELD),
        naive=replace(result.naive, holds=holds("naive", result.naive.untagged_bits)),
        outliers=replace(result.outliers, true=outliers),
        broken_assumptions=broken_assumptions(scenario, outliers),
        aopp_flag_xor_rate=plain(flag_xor_rate(outcome.key.aopp)),
        heralded_by_photons=_by_photons(outcome.photons),
    )


def counts_result(scenario: Scenario, counts: Counts) -> Result:
    """The result of a lab's counts, with the greatest tolerance that they bear."""
    settings = public_settings(scenario)
    result = _public_result(scenario, counts, estimate(counts, settings), "counts")
    return replace(result, greatest_tolerance={m: greatest_tolerance(counts, settings, m) for m in METHODS})


def _public_result(scenario: Scenario, counts: Counts, found: Estimate, engine: str) -> Result:
    settings, clock = public_settings(scenario), scenario.clock_hz
    rates = [max(float(found.lengths[method].bits), 0.0) / scenario.windows for method in METHODS]
    return Result(
        scenario=scenario,
        engine=engine,
        counts=Counts(**plain(counts)),
        bounds=Bounds(**plain(found.bounds)),
        key_rate=KeyRates(*rates),
        truth=None,
        holds=None,
        naive=Naive(plain(estimate(counts, settings.naive(), ()).bounds["untagged_bits"]), None),
        key_bits_per_second=KeyRates(*(rate * clock for rate in rates)) if clock else None,
        plob_rate=plain(key_length.plob_rate(scenario.alice.transmittance * scenario.bob.transmittance)),
        no_key=why_no_key(found, counts, settings),
        failure_budget=failure_budget(settings, paired=counts.aopp_pairs is not None),
        outliers=Outliers(scenario.analysis.outlier_windows, None),
        broken_assumptions=broken_assumptions(scenario, None),
        hardware=hardware_in_use(scenario),
        aopp_flag_xor_rate=None,
        two_way=None,
        greatest_tolerance=None,
        heralded_by_photons=None,
    )


def _two_way(outcome: Outcome, counts: Counts, found: Estimate, settings: Settings) -> TwoWay:
    groups = two_way_survivors(outcome.key.unlabelled())
    bits, errors = np.sum(groups, axis=0)
    after = key_length.two_way_untagged(
        found.bounds["untagged_bits"], found.bounds["phase_error_rate"], counts.raw_bits
    )
    key = key_length.secret_bits(*after) - sum(key_length.correction_bits(*group, settings) for group in groups)
    truth = (
        (None, None) if outcome.photons is None else untagged_in_pairs(outcome.key.grouped, outcome.paired_errors[1])
    )
    observed = (outcome.key.grouped.sum(), bits, errors, errors / bits if bits else None)
    return TwoWay(*plain((*observed, *after, max(float(key), 0.0) / settings.windows, *truth)))


def _by_photons(photons: Column) -> dict[str, list[float]]:
    """By "Alice's choice,Bob's choice": heralded events with 0, 1, 2 … photons."""
    depth = int(np.max(np.flatnonzero(photons.sum(axis=(0, 1)) > 1e-9), initial=1)) + 1
    return {f"{a},{b}": photons[i, j, :depth].tolist() for i, a in enumerate(CHOICES) for j, b in enumerate(CHOICES)}
