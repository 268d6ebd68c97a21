"""The commands that simulate a single run."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from snsqkd.analysis.own_bound import Bound
from snsqkd.compute.pool import open_pool
from snsqkd.files.errors import InputError, flag, require_choice
from snsqkd.files.outputs import PathLike, check_distinct
from snsqkd.files.text import expanded
from snsqkd.runs import running
from snsqkd.runs.estimating import with_bound
from snsqkd.runs.result import Result
from snsqkd.runs.storage import Request
from snsqkd.scenarios.loading.files import ScenarioLike

from .arguments import ENGINES, EngineName, public, with_seed


@public
def run(
    scenario: ScenarioLike,
    *,
    output: PathLike | None = None,
    engine: EngineName = "events",
    seed: int | None = None,
    dense: bool = False,
    changes: Mapping[str, Any] | None = None,
    bound: Bound | None = None,
    resume: bool = False,
    force: bool = False,
    max_hours: float = 24,
    threads: int | None = None,
    client: Any = None,
    progress: bool = False,
) -> Result:
    """Simulate a run, post-process it as Alice and Bob would, and hold their bounds against the truth.

    Args:
        output: An HDF5 file in which to keep the events. Without it, no file is left.
        engine: "events" jumps from click to click. "windows" simulates every pulse pair, and is far slower. "tally"
            draws only the totals, so it takes any number of windows and has no events to keep.
        resume: Continue the `output` of a run that was stopped.

    Example:
        >>> import snsqkd
        >>> result = snsqkd.run("gated-attack", engine="tally")
        >>> result.holds, result.naive.holds  # the robust bounds survive, and those that ignore drift do not
        (True, False)
    """
    require_choice("engine", engine, ENGINES)
    check_distinct(output, scenario)
    if output is None and (dense or resume):
        raise InputError(
            f"{flag('dense' if dense else 'resume')} is about the event file, and there is none. "
            f"Add {flag('output', 'run.h5')}."
        )
    loaded = with_seed(scenario, seed, changes)
    with open_pool(threads, client, progress) as pool:
        if output is None:
            return with_bound(running.run_unstored(loaded, engine, pool, max_hours), bound)
        request = Request(loaded, engine, dense, expanded(output), resume, force, max_hours)
        return with_bound(running.run_to_file(request, pool), bound)


@public
def simulate(
    scenario: ScenarioLike,
    *,
    output: PathLike,
    engine: Literal["events", "windows"] = "events",
    seed: int | None = None,
    dense: bool = False,
    changes: Mapping[str, Any] | None = None,
    resume: bool = False,
    force: bool = False,
    max_hours: float = 24,
    threads: int | None = None,
    client: Any = None,
    progress: bool = False,
) -> Path:
    """Simulate a run into an event file, and return its path. `analyze` is the other half of `run`.

    Args:
        output: The HDF5 file to write. Until it is complete, its name ends in .partial.
        engine: "events" jumps from click to click. "windows" simulates every pulse pair, and is far slower.
        resume: Continue a run that was stopped. A run that has not begun starts, and a finished one is left alone.

    Example:
        >>> import snsqkd
        >>> link = snsqkd.load_scenario("long-haul", {"windows": 1e9})
        >>> snsqkd.simulate(link, output="run.h5").name
        'run.h5'
    """
    require_choice("engine", engine, ENGINES)
    check_distinct(output, scenario)
    request = Request(with_seed(scenario, seed, changes), engine, dense, expanded(output), resume, force, max_hours)
    with open_pool(threads, client, progress) as pool:
        running.simulate_to_file(request, pool)
    return request.output
