"""From a run's counts to its result: the estimation, and then the truth beside it."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from snsqkd.analysis import key_length
from snsqkd.analysis.budget import failure_budget
from snsqkd.analysis.counts import Counts, count, is_forecast, two_way_survivors
from snsqkd.analysis.diagnosis import why_no_key
from snsqkd.analysis.estimation import estimate, greatest_tolerance
from snsqkd.analysis.flaw_costs import flaw_costs
from snsqkd.analysis.least_tolerance import FITS, can_be_judged, distance, least_tolerance
from snsqkd.analysis.methods import METHODS, Estimate
from snsqkd.analysis.own_bound import Bound, own_claims, own_methods
from snsqkd.analysis.possible import CONTRADICTIONS, withheld
from snsqkd.analysis.security import composable_epsilon
from snsqkd.compute.arrays import Column, Real
from snsqkd.events.announced import Z_PAIRS, Announced
from snsqkd.events.tallies import Outcome
from snsqkd.files.errors import refuse
from snsqkd.files.users_code import name_of
from snsqkd.scenarios.assumptions import broken_assumptions, hardware_in_use
from snsqkd.scenarios.drift.averaging import Nodes, run_nodes
from snsqkd.scenarios.drift.outliers import OutlierCount, outlier_windows
from snsqkd.scenarios.drift.patterning import patterned_keys
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.protocols import PROTOCOLS
from snsqkd.scenarios.settings import CHOICES, Settings, public_settings
from snsqkd.simulator.earlier_clicks import approximations_in
from snsqkd.simulator.probabilities import OutcomeProbabilities, outcome_probabilities
from snsqkd.simulator.sampling.sampler import ExpectedValues
from snsqkd.simulator.secrecy import why_unknown
from snsqkd.simulator.tally_engine import draw_outcome
from snsqkd.simulator.tracking_error import phase_approximations

from .claims import figures_of
from .conditions import is_measured, pairs_before_original
from .doubts import doubts_about, impossible_claim
from .records import plain
from .residuals import residuals_of
from .result import Bounds, Epsilons, KeyRates, Naive, Outliers, Result, ScanBounds, Security, Truth, TwoWay
from .truth import SECRETS, rate_of, true_values

_log = logging.getLogger(__name__)
_SOURCES = "impossible_sources"
SAMPLED = (
    "These drift patterns have no common cycle, so averages over the run come from a sample of its windows, "
    "good to about a thousandth of the drift's effect. The events engine is exact."
)


def counts_of(outcome: Outcome, settings: Settings) -> Counts:
    """The public part of an outcome."""
    return count(outcome.sifted, outcome.key, settings, outcome.announced)


def probabilities_of(scenario: Scenario) -> tuple[OutcomeProbabilities, list[str]]:
    """A scenario's probabilities, and a sentence for each approximation in them. A sampled drift is also logged."""
    nodes = run_nodes(scenario)
    if nodes.sampled:
        _log.warning(SAMPLED, extra={"in_result": True})
    approximations = [SAMPLED] * nodes.sampled + approximations_in(scenario) + phase_approximations(scenario)
    return outcome_probabilities(scenario, public_settings(scenario), nodes), approximations


def tallied_result(scenario: Scenario, sampler: ExpectedValues, engine: str) -> Result:
    """One trial of the tally engine, or with `ExpectedValues` the expected values."""
    probabilities, approximations = probabilities_of(scenario)
    outcome = draw_outcome(sampler, probabilities, public_settings(scenario), 1, details=True)
    return replace(outcome_result(scenario, outcome.trial(0), engine), approximations=approximations)


def expected_result(scenario: Scenario) -> Result:
    return tallied_result(scenario, ExpectedValues(), "expected")


def outcome_result(scenario: Scenario, outcome: Outcome, engine: str, lost: Mapping[str, str] = {}) -> Result:
    """The result of one run. `lost` has the reason for each true tally that its record cannot supply.

    The truth is used only once the bounds are final.
    """
    settings = public_settings(scenario)
    counts = counts_of(outcome, settings)
    found, outliers = estimate(counts, settings), outlier_windows(scenario)
    result = _public_result(scenario, counts, found, outliers, engine)
    if scenario.analysis.two_way:
        result = replace(result, two_way=_two_way(scenario, outcome, counts, found, "phase_error_rate" in lost))
    if outcome.truth is None:
        return result
    unknown = {**lost, **(dict.fromkeys(SECRETS, why) if (why := why_unknown(scenario)) else {})}
    truth = Truth(**plain(true_values(outcome.truth, settings, unknown)))
    assert outcome.truth.flag_xor_pairs is not None
    flag_xor = rate_of(outcome.truth.flag_xor_pairs, outcome.truth.untagged_pairs)
    return replace(
        result,
        truth=truth,
        unknown=unknown,
        outliers=replace(result.outliers, true=outliers.exact),
        aopp_flag_xor_rate=None if "phase_error_rate" in unknown else plain(flag_xor),
        heralded_by_photons=None if outcome.truth.photons is None else _by_photons(outcome.truth.photons),
    )


def expected_counts(scenario: Scenario, nodes: Nodes) -> Counts:
    """As `expected_result` has them, with the Z windows by who sent, and without the time that a truth takes."""
    settings = public_settings(scenario)
    probabilities = outcome_probabilities(scenario, settings, nodes, truth=False)
    return _with_z_windows(draw_outcome(ExpectedValues(), probabilities, settings, 1, details=True).trial(0), settings)


def _with_z_windows(outcome: Outcome, settings: Settings) -> Counts:
    counts, sifted = counts_of(outcome, settings), outcome.sifted
    sent, heralded = ({name: own[pair] for name, pair in Z_PAIRS.items()} for own in (sifted.sent, sifted.heralded))
    table = plain(counts.announced) | {"z_sent": sent if counts.announced.sent else {}, "z_heralded": heralded}
    return replace(counts, announced=Announced(**table))


def counts_result(scenario: Scenario, counts: Counts, origin: object = "counts", engine: str = "counts") -> Result:
    """The result of a lab's counts. No truth vouches for them, so they are held beside the scenario's expectation."""
    settings = public_settings(scenario)
    refuse(origin, filter(None, [impossible_claim(counts, settings)]))
    # A lab's scenario needs no seed. Where a walk waits for one, any seed shows whether it leaves the tolerance.
    seeded = scenario.model_copy(update={"seed": scenario.seed or 0})
    residuals = residuals_of(counts, expected_counts(seeded, run_nodes(seeded)), settings)
    least, too_small = _judged_sources(scenario, counts)
    result = _public_result(scenario, counts, estimate(counts, settings), outlier_windows(seeded), engine)
    doubts, broken = doubts_about(counts, scenario, residuals), dict(result.broken_assumptions)
    if too_small:
        doubts = {_SOURCES: too_small} | doubts
        broken["tolerance"] = "no attack gives these counts with sources that are inside it"
    if engine == "counts" and is_forecast(counts, settings):
        if METHODS[scenario.analysis.method].paired:
            broken["exact_counts"] = "the AOPP counts are a forecast from the four Z counts, and so is the key"
    elif engine == "counts" and counts.aopp_pairs:
        broken |= pairs_before_original(scenario, "the counts have aopp_pairs")
    result = replace(result, residuals=residuals, least_tolerance=least, doubts=doubts, broken_assumptions=broken)
    return _estimated_again(result, None)


def _judged_sources(scenario: Scenario, counts: Counts) -> tuple[float | None, str | None]:
    """The least tolerance, and a sentence if the declared ones are too small for these counts."""
    settings, one_source = public_settings(scenario), scenario.intensities == 3
    # A leak that the scenario has and does not declare is a broken assumption already, and does not make it impossible.
    leaks = (max(side.leak, side.leak_tolerance) for side in scenario.sides)
    alice, bob = (replace(side, leak_tolerance=leak) for side, leak in zip(settings.sides, leaks, strict=True))
    settings = replace(settings, alice=alice, bob=bob)
    if not (PROTOCOLS[scenario.protocol].twin_field and can_be_judged(settings)) or patterned_keys(scenario):
        return None, None
    least = least_tolerance(counts, settings, one_source)
    if least == 0 or (sigmas := distance(counts, settings, one_source)) <= FITS:
        return least, None
    cause = f"A source was off by {least:.1%} or more, or" if least else "No tolerance would do, so"
    return least, (
        f"no channel and no attack can give these counts with sources inside their tolerances: the nearest are "
        f"{sigmas:.0f} standard deviations away. {cause} a leak is not declared, or a setting or a count is wrong. So "
        "there is no key. 'fit' finds the intensities that an honest link would need"
    )


def records_result(scenario: Scenario, outcome: Outcome, origin: object) -> Result:
    """The same for a lab's logs, whose bits also allow two-way post-processing."""
    settings = public_settings(scenario)
    counts = _with_z_windows(outcome, settings)
    result = counts_result(scenario, counts, origin, "records")
    if scenario.analysis.two_way:
        return replace(result, two_way=_two_way(scenario, outcome, counts, estimate(counts, settings, ()), False))
    return result


def with_bound(result: Result, bound: Bound | None) -> Result:
    """The same run, estimated with a user's bound. The function sees the counts and the public settings alone."""
    return result if bound is None else replace(_estimated_again(result, bound), bound=name_of(bound))


def _estimated_again(result: Result, bound: Bound | None) -> Result:
    """What was found of the counts themselves stays. A lab's also get the greatest tolerance that they bear."""
    counts, settings = result.counts, public_settings(result.scenario)
    found = estimate(counts, settings, bound=bound)
    if _SOURCES in result.doubts:
        found = withheld(found, "sources")
    kept = {name: why for name, why in result.doubts.items() if name == _SOURCES or not name.startswith("impossible_")}
    fields = _estimated_fields(result.scenario, counts, found, estimate(counts, settings.naive()))
    result = replace(result, doubts=_impossible(found) | kept, **fields)
    if not is_measured(result):
        return result
    least = result.least_tolerance or float(_SOURCES in result.doubts)
    deltas = {method: greatest_tolerance(counts, settings, method, bound) for method in METHODS}
    return replace(result, greatest_tolerance={m: d if (d or 0) >= least else None for m, d in deltas.items()})


def _public_result(scenario: Scenario, counts: Counts, found: Estimate, outliers: OutlierCount, engine: str) -> Result:
    settings = public_settings(scenario)
    naive = estimate(counts, settings.naive())
    return Result(
        scenario=scenario,
        engine=engine,
        counts=Counts(**plain(counts)),
        announced=Announced(**plain(counts.announced)),
        truth=None,
        holds=None,
        naive=Naive(plain(naive.bounds["untagged_bits"]), None, _secret(naive)),
        plob_rate=plain(key_length.plob_rate(scenario.alice.transmittance * scenario.bob.transmittance)),
        outliers=Outliers(scenario.analysis.outlier_windows, None),
        broken_assumptions=broken_assumptions(scenario, outliers),
        hardware=hardware_in_use(scenario),
        aopp_flag_xor_rate=None,
        two_way=None,
        greatest_tolerance=None,
        heralded_by_photons=None,
        doubts=_impossible(found) | doubts_about(counts, scenario),
        **_estimated_fields(scenario, counts, found, naive),
    )


def _estimated_fields(scenario: Scenario, counts: Counts, found: Estimate, naive: Estimate) -> dict[str, Any]:
    """The fields of a result that rest on its estimate, be that the estimator's or a user's."""
    settings, clock, own = public_settings(scenario), scenario.clock_hz, own_methods(found.returned)
    budget = failure_budget(settings, paired=counts.aopp_pairs is not None)
    epsilons = {name: None if name in own else composable_epsilon(budget, settings.analysis, name) for name in METHODS}
    bits = [max(float(found.lengths[method].bits), 0.0) for method in METHODS]
    rates = [length / scenario.windows for length in bits]
    return {
        "bounds": Bounds(**plain(found.bounds)),
        "scan_bounds": ScanBounds(**plain(found.scan_bounds)),
        "secret": _secret(found),
        "uncut": _uncut(found, naive),
        "key_bits": KeyRates(*bits),
        "key_rate": KeyRates(*rates),
        "key_bits_per_second": KeyRates(*(rate * clock for rate in rates)) if clock else None,
        "no_key": why_no_key(found, counts, settings),
        "failure_budget": budget,
        "security": Security(Epsilons(**epsilons)),
        "flaw_costs": {} if own else flaw_costs(counts, settings, max(bits)),
        "own_claims": own_claims(found.returned),
        "own_methods": list(own),
    }


def _impossible(found: Estimate) -> dict[str, str]:
    outcome = "So there is no key"
    return {
        f"impossible_{name}": f"no channel can give these counts, since {CONTRADICTIONS[name]}. {outcome}"
        for name in found.contradictions
    }


def _uncut(found: Estimate, naive: Estimate) -> dict[str, float]:
    made, cut = (figures_of(found, naive, {}, cut=cut) for cut in (False, True))
    return {name: float(claim) for name, claim in made.items() if claim > cut[name]}


def _secret(found: Estimate) -> KeyRates:
    return KeyRates(*(float(found.lengths[method].secret) for method in METHODS))


def _two_way(scenario: Scenario, outcome: Outcome, counts: Counts, found: Estimate, errors_lost: bool) -> TwoWay:
    settings, groups = public_settings(scenario), two_way_survivors(outcome.key)
    bits, errors = np.sum(groups, axis=0)
    after = key_length.two_way_untagged(
        found.bounds["untagged_bits"], found.bounds["phase_error_rate"], counts.raw_bits
    )
    key = key_length.secret_bits(*after) - sum(key_length.correction_bits(*group, settings) for group in groups)
    truth: tuple[Real | None, Real | None] = None, None
    if (true := outcome.truth) and true.grouped_pairs is not None and true.grouped_errors is not None:
        truth = true.grouped_pairs, None if errors_lost else rate_of(true.grouped_errors, true.grouped_pairs)
    observed = (outcome.key.grouped.sum(), bits, errors, errors / bits if bits else None)
    return TwoWay(*plain((*observed, *after, max(float(key), 0.0) / scenario.windows, *truth)))


def _by_photons(photons: Column) -> dict[str, list[float]]:
    """By "Alice's choice,Bob's choice": heralded events with 0, 1, 2 … photons."""
    depth = int(np.max(np.flatnonzero(photons.sum(axis=(0, 1)) > 1e-9), initial=1)) + 1
    return {f"{a},{b}": photons[i, j, :depth].tolist() for i, a in enumerate(CHOICES) for j, b in enumerate(CHOICES)}
