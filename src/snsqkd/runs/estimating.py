"""From a run's counts to its result: the estimation, and then the truth beside it."""

import logging
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from snsqkd.analysis import key_length
from snsqkd.analysis.budget import composable_epsilon, failure_budget
from snsqkd.analysis.counts import Counts, count, two_way_survivors
from snsqkd.analysis.diagnosis import why_no_key
from snsqkd.analysis.estimation import estimate, flaw_costs, greatest_tolerance
from snsqkd.analysis.methods import METHODS, Estimate
from snsqkd.analysis.own_bound import Bound, own_claims, own_methods
from snsqkd.analysis.possible import CONTRADICTIONS, withheld
from snsqkd.compute.arrays import Column, Real
from snsqkd.events.announced import Announced
from snsqkd.events.tallies import Outcome
from snsqkd.files.users_code import name_of
from snsqkd.scenarios.assumptions import broken_assumptions, hardware_in_use
from snsqkd.scenarios.drift.averaging import run_nodes
from snsqkd.scenarios.drift.outliers import OutlierCount, outlier_windows
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import CHOICES, Settings, public_settings
from snsqkd.simulator.earlier_clicks import approximations_in
from snsqkd.simulator.probabilities import OutcomeProbabilities, outcome_probabilities
from snsqkd.simulator.sampling.sampler import ExpectedValues
from snsqkd.simulator.secrecy import why_unknown
from snsqkd.simulator.tally_engine import draw_outcome
from snsqkd.simulator.tracking_error import phase_approximations

from .claims import SECRETS, figures_of, rate_of, true_values
from .conditions import is_measured
from .doubts import doubts_about
from .records import plain
from .result import Bounds, Epsilons, KeyRates, Naive, Outliers, Result, ScanBounds, Security, Truth, TwoWay

_log = logging.getLogger(__name__)
IMPOSSIBLE_SOURCES = "impossible_sources"  # the doubt of counts that no attack gives within the tolerances
SAMPLED = (
    "These drift patterns have no common cycle, so averages over the run come from a sample of its windows, "
    "good to about a thousandth of the drift's effect. The events engine is exact."
)


def counts_of(outcome: Outcome, settings: Settings) -> Counts:
    """The public part of an outcome."""
    return count(outcome.sifted, outcome.key, settings, outcome.announced)


def approximations_of(scenario: Scenario, is_sampled: bool) -> list[str]:
    """A sentence for each way in which the table of outcomes is not exact. `is_sampled` is said of its drift."""
    return [SAMPLED] * is_sampled + approximations_in(scenario) + phase_approximations(scenario)


def probabilities_of(scenario: Scenario) -> tuple[OutcomeProbabilities, list[str]]:
    """A scenario's probabilities, and their approximations. A sampled drift is also logged."""
    nodes = run_nodes(scenario)
    if nodes.sampled:
        _log.warning(SAMPLED, extra={"in_result": True})
    return outcome_probabilities(scenario, public_settings(scenario), nodes), approximations_of(scenario, nodes.sampled)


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
    counts, outliers = counts_of(outcome, settings), outlier_windows(scenario)
    result = public_result(scenario, counts, engine, outliers, doubts_about(counts, scenario))
    result = with_two_way(result, outcome, lost)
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


def with_bound(result: Result, bound: Bound | None) -> Result:
    """The same run, estimated with a user's bound. The function sees the counts and the public settings alone."""
    if bound is None:
        return result
    result = replace(result, **_estimated_fields(result.scenario, result.counts, result.doubts, bound))
    return with_greatest_tolerance(result, bound) if is_measured(result) else result


def with_greatest_tolerance(result: Result, bound: Bound | None = None) -> Result:
    """For a lab's counts. A tolerance at which no attack gives them is none that they bear."""
    least = result.least_tolerance or float(IMPOSSIBLE_SOURCES in result.doubts)
    deltas = {
        name: greatest_tolerance(result.counts, public_settings(result.scenario), name, bound) for name in METHODS
    }
    return replace(result, greatest_tolerance={m: d if (d or 0) >= least else None for m, d in deltas.items()})


def public_result(
    scenario: Scenario, counts: Counts, engine: str, outliers: OutlierCount, doubts: dict[str, str]
) -> Result:
    """Without a truth. `doubts` are those that the counts raise by themselves."""
    return Result(
        scenario=scenario,
        engine=engine,
        counts=Counts(**plain(counts)),
        announced=Announced(**plain(counts.announced)),
        truth=None,
        holds=None,
        plob_rate=plain(key_length.plob_rate(scenario.alice.transmittance * scenario.bob.transmittance)),
        outliers=Outliers(scenario.analysis.outlier_windows, None),
        broken_assumptions=broken_assumptions(scenario, outliers),
        hardware=hardware_in_use(scenario),
        aopp_flag_xor_rate=None,
        two_way=None,
        greatest_tolerance=None,
        heralded_by_photons=None,
        **_estimated_fields(scenario, counts, doubts, None),
    )


def _estimated_fields(
    scenario: Scenario, counts: Counts, doubts: dict[str, str], bound: Bound | None
) -> dict[str, Any]:
    """The fields of a result that rest on its estimate, be that the estimator's or a user's."""
    settings = public_settings(scenario)
    found, naive = estimate(counts, settings, bound=bound), estimate(counts, settings.naive())
    if IMPOSSIBLE_SOURCES in doubts:
        found = withheld(found, "sources")
    clock, own = scenario.clock_hz, own_methods(found.returned)
    budget = failure_budget(settings, paired=counts.aopp_pairs is not None)
    epsilons = {name: None if name in own else composable_epsilon(budget, settings.analysis, name) for name in METHODS}
    bits = [max(float(found.lengths[method].bits), 0.0) for method in METHODS]
    rates = [length / scenario.windows for length in bits]
    return {
        "bounds": Bounds(**plain(found.bounds)),
        "scan_bounds": ScanBounds(**plain(found.scan_bounds)),
        "secret": _secret(found),
        "naive": Naive(plain(naive.bounds["untagged_bits"]), None, _secret(naive)),
        "doubts": _with_contradictions(doubts, found),
        "uncut": _uncut(found, naive),
        "key_bits": KeyRates(*bits),
        "key_rate": KeyRates(*rates),
        "key_bits_per_second": KeyRates(*(rate * clock for rate in rates)) if clock else None,
        "no_key": why_no_key(found, counts, settings),
        "failure_budget": budget,
        "security": Security(Epsilons(**epsilons)),
        "flaw_costs": {} if own else flaw_costs(counts, settings, max(bits)),
        "bound": name_of(bound),
        "own_claims": own_claims(found.returned),
        "own_methods": list(own),
    }


def _with_contradictions(doubts: dict[str, str], found: Estimate) -> dict[str, str]:
    """This estimate's contradictions come first, in place of an earlier estimate's."""
    sentence = "no channel can give these counts, since {}. So there is no key"
    kept = {
        name: why for name, why in doubts.items() if name == IMPOSSIBLE_SOURCES or not name.startswith("impossible_")
    }
    return {f"impossible_{name}": sentence.format(CONTRADICTIONS[name]) for name in found.contradictions} | kept


def _uncut(found: Estimate, naive: Estimate) -> dict[str, float]:
    made, cut = (figures_of(found, naive, {}, cut=cut) for cut in (False, True))
    return {name: float(claim) for name, claim in made.items() if claim > cut[name]}


def _secret(found: Estimate) -> KeyRates:
    return KeyRates(*(float(found.lengths[method].secret) for method in METHODS))


def with_two_way(result: Result, outcome: Outcome, lost: Collection[str] = ()) -> Result:
    """With standard two-way post-processing, if the scenario asks for it."""
    if not result.scenario.analysis.two_way:
        return result
    settings, groups = public_settings(result.scenario), two_way_survivors(outcome.key)
    bits, errors = np.sum(groups, axis=0)
    before = np.array([result.bounds.untagged_bits, result.bounds.phase_error_rate], float)  # None becomes NaN
    after = key_length.two_way_untagged(before[0], before[1], result.counts.raw_bits)
    key = key_length.secret_bits(*after) - sum(key_length.correction_bits(*group, settings) for group in groups)
    truth: tuple[Real | None, Real | None] = None, None
    if (true := outcome.truth) and true.grouped_pairs is not None and true.grouped_errors is not None:
        truth = (
            true.grouped_pairs,
            None if "phase_error_rate" in lost else rate_of(true.grouped_errors, true.grouped_pairs),
        )
    observed = (outcome.key.grouped.sum(), bits, errors, errors / bits if bits else None)
    rate = max(float(key), 0.0) / result.scenario.windows
    return replace(result, two_way=TwoWay(*plain((*observed, *after, rate, *truth))))


def _by_photons(photons: Column) -> dict[str, list[float]]:
    """By "Alice's choice,Bob's choice": heralded events with 0, 1, 2 … photons."""
    depth = int(np.max(np.flatnonzero(photons.sum(axis=(0, 1)) > 1e-9), initial=1)) + 1
    return {f"{a},{b}": photons[i, j, :depth].tolist() for i, a in enumerate(CHOICES) for j, b in enumerate(CHOICES)}
