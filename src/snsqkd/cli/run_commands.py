"""The commands that give one result: run, simulate, analyze and rate."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

from typer import Argument, Option

import snsqkd
from snsqkd.files.outputs import check_distinct

from . import certificates
from . import options as o
from .terminal import job, show, show_json

if TYPE_CHECKING:
    from snsqkd import Result


def _finish(result: "Result", as_json: bool, strict: bool, certificate: Path | None, force: bool) -> None:
    show(result, as_json)
    certificates.save(result, certificate, force)
    sys.exit(int(strict and result.fails))


def run(
    scenario: o.ScenarioName,
    output: Annotated[Path | None, o.output("Keep the events in this HDF5 file.")] = None,
    engine: o.Engine = "events",
    bound: o.Bound = None,
    assignments: o.Set = None,
    seed: o.Seed = None,
    as_json: o.Json = False,
    strict: o.Strict = False,
    certificate: certificates.Certificate = None,
    dense: o.Dense = False,
    resume: o.Resume = False,
    force: o.Force = False,
    max_hours: o.MaxHours = 24,
    threads: o.Threads = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Simulate a run, and hold its bounds against the truth."""
    with job():
        link = o.scenario_from(scenario, assignments, seed, output)
        check_distinct(certificate, scenario, output)
        certificate = o.still_to_write(certificate, output, resume, force)
        certificates.prepare(certificate, force, link)
        result = snsqkd.run(
            link, output=output, engine=cast(Any, engine), dense=dense, resume=resume, force=force, max_hours=max_hours,
            bound=o.bound_from(bound), threads=threads, client=scheduler, progress=True,
        )  # fmt: skip
    _finish(result, as_json, strict, certificate, force)


def simulate(
    scenario: o.ScenarioName,
    output: Annotated[Path, o.output("The HDF5 event file to write.")],
    engine: Annotated[str, Option(metavar="events|windows", help="How to simulate.")] = "events",
    assignments: o.Set = None,
    seed: o.Seed = None,
    as_json: o.Json = False,
    dense: o.Dense = False,
    resume: o.Resume = False,
    force: o.Force = False,
    max_hours: o.MaxHours = 24,
    threads: o.Threads = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Simulate a run into an event file."""
    with job():
        link = o.scenario_from(scenario, assignments, seed, output)
        snsqkd.simulate(
            link, output=output, engine=cast(Any, engine), dense=dense, resume=resume, force=force, max_hours=max_hours,
            threads=threads, client=scheduler, progress=True,
        )  # fmt: skip
        with snsqkd.EventFile(output) as events:
            rows, size, stored = len(events), events.path.stat().st_size, events.scenario
    if as_json:
        show_json({"output": str(output), "events": rows, "bytes": size, "scenario": stored.to_dict()})
    else:
        print(f"{output}: {rows:,} events in {size / 1e6:,.1f} MB, from seed {stored.seed}.")


def analyze(
    source: Annotated[
        Path, Argument(metavar="SOURCE", help="An event file, a folder of logs, or counts as JSON, TOML or CSV.")
    ],
    scenario: Annotated[str | None, Option(help="For counts or logs: the settings with which they were taken.")] = None,
    column: Annotated[str | None, Option(metavar="NAME", help="For a table of several runs: one's heading.")] = None,
    bound: o.Bound = None,
    assignments: o.Set = None,
    seed: o.Seed = None,
    as_json: o.Json = False,
    strict: o.Strict = False,
    certificate: certificates.Certificate = None,
    force: o.Force = False,
    threads: o.Threads = None,
) -> None:
    """Post-process an event file or a lab's logs, or estimate from its counts."""
    with job():
        changes = o.changes_from(assignments, seed)
        certificates.prepare(certificate, force, None, scenario, source)
        result = snsqkd.analyze(
            source,
            scenario=scenario,
            changes=changes,
            column=column,
            bound=o.bound_from(bound),
            threads=threads,
            progress=True,
        )
    _finish(result, as_json, strict, certificate, force)


def rate(
    scenario: o.ScenarioName,
    bound: o.Bound = None,
    assignments: o.Set = None,
    seed: o.Seed = None,
    as_json: o.Json = False,
    strict: o.Strict = False,
    certificate: certificates.Certificate = None,
    force: o.Force = False,
) -> None:
    """The result from expected values, with no sampling."""
    with job():
        link = o.scenario_from(scenario, assignments, seed)
        certificates.prepare(certificate, force, link, scenario)
        result = snsqkd.rate(link, bound=o.bound_from(bound))
    _finish(result, as_json, strict, certificate, force)


COMMANDS = (run, simulate, analyze, rate)
