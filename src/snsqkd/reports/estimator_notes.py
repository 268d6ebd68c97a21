"""What a result says of its estimator."""

from collections.abc import Collection

from snsqkd.analysis.estimation import estimator_of, more_with_joint
from snsqkd.analysis.methods import MethodName
from snsqkd.runs.result import Result
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import public_settings

from .views import shown


def estimator_notes(scenario: Scenario) -> list[str]:
    """A line when the estimator has a caveat."""
    estimator = estimator_of(public_settings(scenario))
    return [f"Estimator: {estimator.title}, which {estimator.caveat}."] if estimator.caveat else []


def more_key_notes(result: Result, methods: Collection[MethodName]) -> list[str]:
    """A line when the joint bound would make the longest key of these methods clearly longer."""
    bits = max(getattr(result.key_rate, method) for method in methods) * result.scenario.windows
    more = more_with_joint(result.counts, public_settings(result.scenario), bits, methods)
    if more is None or result.doubts:
        return []
    gain = f"{more / bits - 1:.0%} more key" if more < 2 * bits else f"a key of {shown(more)} bits"
    return [f"With analysis.estimator = joint (not peer reviewed), these counts give {gain}."]
