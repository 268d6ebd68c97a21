"""The bounds under test, an estimator's or a user's, in many trials at once, and how often each may fail."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from snsqkd.analysis import aopp
from snsqkd.analysis.budget import failure_budget
from snsqkd.analysis.counts import Counts
from snsqkd.analysis.estimation import estimate
from snsqkd.analysis.methods import Estimate
from snsqkd.analysis.own_bound import Bound as Bound
from snsqkd.analysis.own_bound import has_yields, own_claims, stated_claims
from snsqkd.compute.arrays import Array, Real
from snsqkd.events.tallies import Outcome
from snsqkd.runs.claims import CLAIMS, Check, check, claims_for, figures_of, true_values
from snsqkd.runs.estimating import counts_of
from snsqkd.scenarios.drift.averaging import run_nodes
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import Settings, public_settings
from snsqkd.simulator.probabilities import OutcomeProbabilities, outcome_probabilities
from snsqkd.simulator.sampling.sampler import ExpectedValues
from snsqkd.simulator.tally_engine import draw_outcome

_GREATEST_RATIO = 1e9  # stands for infinity, which JSON lacks


class Claims(NamedTuple):
    """Each value is an array over trials."""

    counts: Counts
    estimate: Estimate
    naive: Estimate
    truth: dict[str, Real]
    checks: dict[str, Check]


def claims_of(outcome: Outcome, settings: Settings, bound: Bound | None, targets: Collection[str] = CLAIMS) -> Claims:
    """For the trials of an engine."""
    assert outcome.truth is not None
    return claims_at(counts_of(outcome, settings), true_values(outcome.truth, settings), settings, bound, targets)


def claims_at(
    counts: Counts, truth: dict[str, Real], settings: Settings, bound: Bound | None, targets: Collection[str] = CLAIMS
) -> Claims:
    """Estimate from the public counts, as far as these claims need. A user's `bound` replaces what it returns."""
    rows, naive = [CLAIMS[name] for name in targets], Estimate.nothing(counts)
    found = estimate(counts, settings, [name for row in rows if not row.naive for name in row.methods], bound)
    if any(row.naive for row in rows):
        naive = estimate(counts, settings.naive(), [name for row in rows if row.naive for name in row.methods])
    figures, own = figures_of(found, naive, truth), own_claims(found.returned)
    return Claims(counts, found, naive, truth, {name: check(CLAIMS[name], figures, settings, own) for name in targets})


def probabilities_on(scenario: Scenario) -> OutcomeProbabilities:
    return outcome_probabilities(scenario, public_settings(scenario), run_nodes(scenario))


def claims_on(scenario: Scenario, bound: Bound | None, targets: Collection[str]) -> Claims:
    """From the expected values of a whole scenario."""
    settings = public_settings(scenario)
    return claims_of(draw_outcome(ExpectedValues(), probabilities_on(scenario), settings, 1), settings, bound, targets)


def ratio_of(smaller: Array, larger: Array) -> Array:
    """What must be smaller over what must be larger. It is above 1 exactly when the claim fails, and 0 for no claim."""
    with np.errstate(all="ignore"):
        ratio = np.where(larger > 0, smaller / larger, np.where(smaller > larger, np.inf, 0))
    return np.clip(np.nan_to_num(ratio), 0, _GREATEST_RATIO)


def own_targets(returned: Collection[str]) -> list[str]:
    """The claims that are the user's, when their function returned these names."""
    return [name for name in own_claims(returned) if name in CLAIMS]


def budgets(settings: Settings, returned: Collection[str] = (), own: float | None = None) -> dict[str, float]:
    """How often each claim of the protocol may fail. `own` is what a user allows each name that they `returned`."""
    allowed, naive = (failure_budget(both).bounds for both in (settings, settings.naive()))
    stated = {} if own is None else dict.fromkeys(stated_claims(returned), own)
    if own is not None and has_yields(returned):  # the pairing formulas add their own estimates to the two yields
        pairs, errors = (sum(risks.values()) for risks in aopp.risks(settings.analysis.failure_probability))
        errors += (allowed | stated).get("phase_error_rate", 0)
        allowed |= {"aopp_untagged_bits": 2 * own + pairs, "aopp_phase_error_rate": 2 * own + errors}

    def budget(name: str) -> float:
        """A claim may rest on two bounds. If one is not the user's own, its budget is paid as well as theirs."""
        bounds = CLAIMS[name].rests_on
        if CLAIMS[name].naive:
            return naive[bounds[-1]]
        users = [stated[bound] for bound in bounds if bound in stated]
        return stated.get(name, sum(users) + (len(users) < len(bounds)) * allowed[bounds[-1]])

    return {name: min(budget(name), 1.0) for name in claims_for(settings)}
