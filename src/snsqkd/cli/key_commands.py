"""The command that makes keys: distill."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import snsqkd
from snsqkd.files.errors import printable

from . import options as o
from .terminal import job, show


def distill(
    source: Annotated[Path, Argument(metavar="SOURCE", help="An event file, or a folder of logs.")],
    output: Annotated[Path, o.output("The folder for the keys, the hash seeds and the summary.")],
    method: Annotated[str | None, Option(metavar="original|aopp|aopp_scan", help="Sets analysis.method.")] = None,
    scenario: Annotated[str | None, Option(help="For logs: the settings, in place of their scenario.toml.")] = None,
    bound: o.Bound = None,
    assignments: o.Set = None,
    seed: o.Seed = None,
    as_json: o.Json = False,
    strict: Annotated[bool, Option("--strict", help="Exit with status 1 when there is no key, or a warning.")] = False,
    force: o.Force = False,
    threads: o.Threads = None,
) -> None:
    """Correct errors and amplify privacy, to two final keys.

    The keys are for study: their randomness comes from the seed, and the channel is not authenticated.
    """
    with job():
        chosen: Any = method  # the function checks it
        made = snsqkd.distill(
            source, output=output, method=chosen, scenario=scenario, changes=o.changes_from(assignments, seed),
            bound=o.bound_from(bound), force=force, threads=threads, progress=True,
        )  # fmt: skip
    show(made, as_json)
    problems = [*filter(None, [made.no_key]), *made.warnings]
    if as_json and problems:
        print(printable("\n".join(problems)), file=sys.stderr)
    sys.exit(int(not made.verified or (strict and bool(problems))))


COMMANDS = (distill,)
