"""The command `rate`. It stands alone so that it starts without loading the event engines and HDF5."""

from collections.abc import Mapping
from typing import Any

from snsqkd.analysis.own_bound import Bound
from snsqkd.compute.kernels import compilation_notice
from snsqkd.runs.estimating import expected_result, with_bound
from snsqkd.runs.result import Result
from snsqkd.scenarios.loading.files import ScenarioLike, load_scenario

from .arguments import with_shared_arguments


@with_shared_arguments
def rate(scenario: ScenarioLike, *, changes: Mapping[str, Any] | None = None, bound: Bound | None = None) -> Result:
    """The result from expected values, drift and Eve included, with no sampling.

    Args:

    Example:
        >>> import snsqkd
        >>> f"{snsqkd.rate('long-haul').key_rate.aopp_scan:.3e}"  # bits per window
        '2.543e-09'
    """
    with compilation_notice():
        return with_bound(expected_result(load_scenario(scenario, changes)), bound)
