"""The command that makes many labelled runs: ensemble."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import snsqkd

from . import options as o
from .terminal import job, show

_SCENARIOS = "Scenario files or shipped names. Several share the runs evenly, and name each run's class."
_VARY = "Draw a setting for each run, evenly from this range. With :log after it, evenly in its logarithm. Repeatable."


def ensemble(
    scenarios: Annotated[list[str], Argument(metavar="SCENARIO...", help=_SCENARIOS)],
    output: Annotated[Path, o.output("The file to write: .h5 or .parquet.")],
    runs: Annotated[str, Option(metavar="COUNT", help="How many runs.")] = "200",
    bins: Annotated[str, Option(metavar="COUNT", help="Equal stretches of time in each run.")] = "1000",
    vary: Annotated[list[str] | None, Option(metavar="KEY=LOW:HIGH", help=_VARY)] = None,
    assignments: o.Set = None,
    seed: o.Seed = None,
    as_json: o.Json = False,
    resume: o.Resume = False,
    force: o.Force = False,
    threads: o.Threads = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Write many labelled runs, as counts in time bins."""
    with job():
        sizes: Any = o.number_from("--runs", runs), o.number_from("--bins", bins)  # the function checks them
        made = snsqkd.ensemble(
            scenarios, output=output, runs=sizes[0], bins=sizes[1], vary=o.ranges_from(vary), resume=resume,
            force=force, changes=o.changes_from(assignments, seed), threads=threads, client=scheduler, progress=True,
        )  # fmt: skip
    show(made, as_json)


COMMANDS = (ensemble,)
