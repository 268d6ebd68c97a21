"""From the sources' drift to what Alice and Bob declare of it."""

from collections.abc import Mapping
from typing import Any

from snsqkd.analysis.methods import MethodName, with_method
from snsqkd.compute.pool import open_pool
from snsqkd.files.errors import named
from snsqkd.files.fields import number, option, per_cent
from snsqkd.files.outputs import PathLike, check_distinct, check_output
from snsqkd.runs.result import Result
from snsqkd.scenarios.loading.files import ScenarioLike, load_scenario, save_as_typed
from snsqkd.studies.design.declaring import best_declaration

from .arguments import public


@public
def declare(
    scenario: ScenarioLike,
    *,
    margin: float = 0.002,
    method: MethodName | None = None,
    output: PathLike | None = None,
    changes: Mapping[str, Any] | None = None,
    force: bool = False,
) -> Result:
    """Find the tolerances, outlier windows and exclusions that cover the sources' drift and give the most key.

    It returns the expected result, whose `scenario` has them. They never depend on the channel's drift or on Eve.

    Args:
        scenario: The link, with its monitors' logs as traces: a file, a shipped scenario's name, nested settings or a
            `Scenario`. A source without any drift keeps its tolerance.
        margin: The monitor's own error, as a share of the nominal intensity. It is added to every reading's.
        method: The key rate to maximise: "original", "aopp" or "aopp_scan". It sets `analysis.method`.
        output: A file that gets the scenario with its declarations, or "-" for standard output.

    Example:
        >>> import snsqkd
        >>> readings = [0.01, -0.01] * 500
        >>> readings[300] = 0.09  # a glitch
        >>> found = snsqkd.declare("paper-350km", changes={"both.drift": [{"pattern": "trace", "values": readings}]})
        >>> found.scenario.alice.tolerance.mu_z, len(found.scenario.analysis.exclude)
        (0.012, 1)
    """
    margin = option(named("margin"), margin, number(0, 1, below=True, hint=per_cent))
    if output is not None:
        check_distinct(output, scenario)
        check_output(output, force=force, text=True)
    with open_pool(1):
        result = best_declaration(load_scenario(scenario, with_method(changes, method)), margin)
    if output is not None:
        save_as_typed(result.scenario, output, force=force)
    return result
