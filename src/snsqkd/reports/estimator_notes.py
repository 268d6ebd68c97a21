"""What a result says of its estimator, and of the conditions of its proof."""

from collections.abc import Collection

from snsqkd.analysis.estimation import better_estimator, estimator_of
from snsqkd.runs.conditions import conditions_of, is_measured
from snsqkd.runs.result import Result
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import public_settings

from .views import listed, shown


def estimator_notes(scenario: Scenario) -> list[str]:
    """A line when the estimator has a caveat."""
    estimator = estimator_of(public_settings(scenario))
    return [f"Estimator: {estimator.title}, which {estimator.caveat}."] if estimator.caveat else []


def own_notes(bound: str | None, own_claims: Collection[str]) -> list[str]:
    """A line that names the user's function and its claims."""
    return [f"From your bound {bound}: {listed(own_claims)}. Any other claim is the estimator's."] if bound else []


def more_key_notes(result: Result) -> list[str]:
    """A line when another estimator would make the run's key clearly longer."""
    method = result.scenario.analysis.method
    bits = getattr(result.key_rate, method) * result.scenario.windows
    better = better_estimator(result.counts, public_settings(result.scenario), bits, [method])
    if better is None or result.doubts or result.bound:
        return []
    name, more = better
    gain = f"{more / bits - 1:.0%} more key" if more < 2 * bits else f"a key of {shown(more)} bits"
    note = f"With analysis.estimator = {name} (not peer reviewed), these counts give {gain}."
    return [
        note + " That is for the next run: an estimator must be fixed before the data are seen." * is_measured(result)
    ]


def condition_notes(result: Result) -> list[str]:
    """A line for each state of the proof's conditions. Those that are not met have their reasons elsewhere."""
    names: dict[str, list[str]] = {"not met": [], "not checked": [], "met": []}
    for name, (_, state, remark) in conditions_of(result).items():
        names[state].append(f"{name} ({remark})" if remark and state != "not met" else name)
    return [f"Conditions {state}: {', '.join(own)}." for state, own in names.items() if own]


def flaw_cost_notes(result: Result) -> list[str]:
    """A line with the share of the key that each declared flaw costs."""
    costs = [f"{name} {share:.1%}" for name, share in result.flaw_costs.items() if share is not None]
    return [f"On these counts, the declared flaws cost this much of the key: {', '.join(costs)}."] if costs else []
