"""The commands that search Eve's measurements: attack and audit."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import snsqkd

from .options import CHANGES, PLOT, POOL, Texts, written
from .runner import Answer, command

_SOURCE = "A scenario, or with --scenario a lab's counts. An event file or a folder of logs will also do."
_READS = "Eve must match all that is announced, or only what the estimators read."


@command(*CHANGES, "bound", "budget", *PLOT, "strict", "force")
def attack(
    source: Annotated[str, Argument(metavar="SOURCE", help=_SOURCE)],
    scenario: Annotated[str | None, Option(help="For counts or logs: the settings with which they were taken.")] = None,
    reads: Annotated[str, Option(metavar="all|classes", help=_READS)] = "all",
    claims: Annotated[Texts, Option("--claim", metavar="NAME", help="Find only this limit. Repeatable.")] = None,
    column: Annotated[str | None, Option(metavar="NAME", help="For a table of several runs: one's heading.")] = None,
    output: Annotated[Path | None, written("A folder for the attacks, as scenarios.")] = None,
    **options: Any,
) -> Answer:
    """Find the worst attack that fits the counts, and how near each bound comes to the limit that it sets."""
    options |= {"reads": reads}
    found = snsqkd.attack(source, scenario=scenario, claims=claims, column=column, output=output, **options)
    return Answer(found, fails=found.holds is False)


@command("changes", "bound", "budget", *PLOT, "strict", "force", *POOL)
def audit(
    estimator: Annotated[str | None, Option(metavar="NAME", help="Audit a built-in estimator.")] = None,
    links: Annotated[Texts, Option("--link", metavar="NAME", help="Try only this link. Repeatable.")] = None,
    output: Annotated[Path | None, written("A folder for the failures, as scenarios.")] = None,
    **options: Any,
) -> Answer:
    """Find out whether a bound is wrong, by the worst attacks on a fixed set of links."""
    options |= {"estimator": estimator}
    found = snsqkd.audit(links=links, output=output, progress=True, **options)
    return Answer(found, fails=found.holds is False)


COMMANDS = (attack, audit)
