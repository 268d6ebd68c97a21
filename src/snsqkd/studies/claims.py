"""The bounds under test, the paper's or a user's, against the truth of many trials at once."""

from collections.abc import Collection
from typing import NamedTuple

from snsqkd.analysis import aopp
from snsqkd.analysis.budget import failure_budget
from snsqkd.analysis.counts import Counts
from snsqkd.analysis.estimation import estimate
from snsqkd.analysis.methods import METHODS, Estimate, MethodName
from snsqkd.analysis.own_bound import Bound as Bound
from snsqkd.analysis.own_bound import has_yields, own_claims, stated_claims
from snsqkd.compute.arrays import Array, Real
from snsqkd.events.tallies import Outcome
from snsqkd.runs.estimating import counts_of
from snsqkd.runs.truth import TARGETS, against_truth, claimed_values, true_values
from snsqkd.scenarios.settings import Settings


class Claims(NamedTuple):
    """Each value is an array over trials. `sides` has, for each target, what must be smaller and larger."""

    counts: Counts
    estimate: Estimate
    naive: Estimate
    truth: dict[str, Real]
    sides: dict[str, tuple[Array, Array]]
    replaced: list[str]  # the names that the user's function returned


def claims_of(outcome: Outcome, settings: Settings, bound: Bound | None, targets: Collection[str] = TARGETS) -> Claims:
    """Estimate from the public counts, as far as these targets need. A user's `bound` replaces what it returns."""
    assert outcome.truth is not None
    counts, wanted = counts_of(outcome, settings), [TARGETS[name] for name in targets]

    def methods(naive: bool) -> list[MethodName]:
        claims = {target.claim for target in wanted if target.naive == naive}
        return [name for name, method in METHODS.items() if method.secret_bits in claims]

    found, naive = estimate(counts, settings, methods(False), bound), Estimate.nothing(counts)
    if any(target.naive for target in wanted):
        naive = estimate(counts, settings.naive(), methods(True))
    truth = true_values(outcome.truth, settings)
    claimed = {False: claimed_values(found), True: claimed_values(naive)}
    sides = {
        name: against_truth(name, claimed[t.naive][t.claim], truth) for name, t in zip(targets, wanted, strict=True)
    }
    return Claims(counts, found, naive, truth, sides, found.returned)


def own_targets(replaced: Collection[str]) -> list[str]:
    """The targets that are the user's, when their function returned the names in `replaced`."""
    claims = own_claims(replaced)
    return [name for name in TARGETS if name in claims]


def budgets(settings: Settings, replaced: Collection[str] = (), own: float | None = None) -> dict[str, float]:
    """How often each target that the protocol has may fail. `own` is the user's claim for each name in `replaced`."""
    allowed = {False: failure_budget(settings).bounds, True: failure_budget(settings.naive()).bounds}
    found = {name: allowed[t.naive][t.risk] for name, t in TARGETS.items() if t.risk in allowed[t.naive]}
    if own is None:
        return found
    stated = dict.fromkeys(stated_claims(replaced), own)
    phase_error = stated.get("phase_error_rate", found.get("phase_error_rate", 0))
    carried = _carried_budgets(settings, own, phase_error) if has_yields(replaced) else {}
    for method in METHODS.values():
        # Secret bits rest on two bounds. If one is not the user's own, its budget is paid as well as theirs.
        users = sum(name in replaced for name in (method.untagged_bits, method.phase_error_rate))
        if users or method.phase_error_rate in carried:
            rest = (allowed[False] | carried).get(method.phase_error_rate, 0)
            stated.setdefault(method.secret_bits, users * own + (users < 2) * rest)
    stated = carried | stated
    return {name: min(stated.get(name, budget), 1.0) for name, budget in found.items()}


def _carried_budgets(settings: Settings, own: float, phase_error: float) -> dict[str, float]:
    """Of the bounds after pairing, when they come from a user's two yields and the pairing formulas' own estimates."""
    pairs, errors = (sum(risks.values()) for risks in aopp.risks(settings.analysis.failure_probability))
    return {"aopp_untagged_bits": 2 * own + pairs, "aopp_phase_error_rate": 2 * own + phase_error + errors}
