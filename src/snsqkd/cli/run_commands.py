"""The commands about one run: run, simulate, analyze, fit, rate, distill and check-certificate."""

from pathlib import Path
from typing import Annotated, Any, cast

from typer import Argument, Option

import snsqkd

from .options import CHANGES, LINK, POOL, Engine, written
from .runner import Answer, command

_RECORDED = "An event file, a folder of logs, or counts as JSON, TOML or CSV."


@command(*LINK, "dense", "bound", "certificate", "strict", "resume", "force", "max_hours", *POOL)
def run(
    output: Annotated[Path | None, written("Keep the events in this HDF5 file.")] = None,
    engine: Engine = "events",
    **options: Any,
) -> Answer:
    """Simulate a run, and hold its bounds against the truth."""
    return Answer(snsqkd.run(output=output, engine=cast(Any, engine), progress=True, **options))


@command(*LINK, "dense", "resume", "force", "max_hours", *POOL)
def simulate(
    output: Annotated[Path, written("The HDF5 event file to write.")],
    engine: Annotated[str, Option(metavar="events|windows", help="How to simulate.")] = "events",
    **options: Any,
) -> Answer:
    """Simulate a run into an event file."""
    snsqkd.simulate(output=output, engine=cast(Any, engine), progress=True, **options)
    with snsqkd.EventFile(output) as events:
        rows, size, stored = len(events), events.path.stat().st_size, events.scenario
    found = {"output": str(output), "events": rows, "bytes": size, "scenario": stored.to_dict()}
    return Answer(found, f"{output}: {rows:,} events in {size / 1e6:,.1f} MB, from seed {stored.seed}.")


@command("column", *CHANGES, "bound", "certificate", "strict", "force", "threads")
def analyze(
    source: Annotated[Path, Argument(metavar="SOURCE", help=_RECORDED)],
    scenario: Annotated[str | None, Option(help="For counts or logs: the settings with which they were taken.")] = None,
    **options: Any,
) -> Answer:
    """Post-process an event file or a lab's logs, or estimate from its counts."""
    return Answer(snsqkd.analyze(source, scenario=scenario, progress=True, **options))


@command("column", *CHANGES, "force", "threads")
def fit(
    source: Annotated[Path, Argument(metavar="SOURCE", help="Counts as JSON, TOML or CSV, or a folder of logs.")],
    scenario: Annotated[str | None, Option(help="The settings with which they were taken.")] = None,
    free: Annotated[list[str] | None, Option(metavar="KEY", help="Fit only these keys. Repeatable.")] = None,
    output: Annotated[Path | None, written("Write a scenario that simulates this lab.")] = None,
    **options: Any,
) -> Answer:
    """Find the losses, misalignment, dark counts, leak and intensities that give a lab's counts."""
    options |= {"scenario": scenario, "free": free or (), "output": output}
    return Answer(snsqkd.fit(source, progress=True, **options))


@command(*LINK, "bound", "certificate", "strict", "force")
def rate(**options: Any) -> Answer:
    """The result from expected values, with no sampling."""
    return Answer(snsqkd.rate(**options))


@command(*CHANGES, "method", "bound", "certificate", "force", "threads")
def distill(
    source: Annotated[Path, Argument(metavar="SOURCE", help="An event file, or a folder of logs.")],
    output: Annotated[Path, written("The folder for the keys, the hash seeds and the summary.")],
    scenario: Annotated[str | None, Option(help="For logs: the settings, in place of their scenario.toml.")] = None,
    strict: Annotated[bool, Option("--strict", help="Exit with status 1 when there is no key, or a warning.")] = False,
    **options: Any,
) -> Answer:
    """Correct errors and amplify privacy, to two final keys.

    The keys are for study: their randomness comes from the seed, and the channel is not authenticated.
    """
    made = snsqkd.distill(source, output=output, scenario=scenario, progress=True, **options)
    problems = [*filter(None, [made.no_key]), *made.warnings]
    return Answer(made, fails=not made.verified or (strict and bool(problems)), remarks=problems)


@command()
def check_certificate(
    source: Annotated[Path, Argument(metavar="FILE", help="A file that --certificate wrote.")],
) -> Answer:
    """Verify a certificate of one of our own bounds."""
    proven = snsqkd.check_certificate(source)
    return Answer({"certificate": str(source), "proven": proven}, "\n".join(proven))
