"""The commands that make files for people and other programs: export, report and scenarios."""

from pathlib import Path
from typing import Annotated, Any, cast

from typer import Argument, Option

import snsqkd
from snsqkd import cli
from snsqkd.files.errors import InputError, require_choice
from snsqkd.files.outputs import write_text
from snsqkd.files.standard_output import is_standard_output
from snsqkd.scenarios.loading.files import gallery

from . import options as o
from .terminal import job, show, show_json


def export(
    source: Annotated[Path, Argument(metavar="FILE", help="An event file.")],
    output: Annotated[Path, o.output("The dataset's folder.")],
    form: Annotated[str, Option("--format", metavar="csv|parquet|npz", help="Of the tables.")] = "csv",
    start: Annotated[str, Option(metavar="WINDOW", help="The first window.")] = "0",
    stop: Annotated[str | None, Option(metavar="WINDOW", help="The window after the last.")] = None,
    tables: Annotated[list[str] | None, Option(metavar="NAME,NAME", help="Only these, as charlie_log,drift.")] = None,
    blind: Annotated[bool, Option("--blind", help="Leave out the truth, seed, drift, patterning and Eve.")] = False,
    clock_hz: Annotated[float | None, Option(help="Windows per second, for the time tags.")] = None,
    as_json: o.Json = False,
    force: o.Force = False,
    threads: o.Threads = None,
) -> None:
    """Export an event file as a dataset."""
    with job():
        span: Any = o.number_from("--start", start), None if stop is None else o.number_from("--stop", stop)
        manifest = snsqkd.export(
            source, output=output, format=cast(Any, form), start=span[0], stop=span[1], blind=blind, clock_hz=clock_hz,
            tables=tables or None, force=force, threads=threads, progress=True,
        )  # fmt: skip
    show(manifest, as_json)


def report(
    source: Annotated[
        Path, Argument(metavar="FILE", help="An event file, a result as JSON, or a folder of logs, keys or stress.")
    ],
    output: Annotated[Path, o.output("The HTML page to write.")],
    keys: Annotated[Path | None, Option(metavar="DIR", help="Add the keys that distill made of this run.")] = None,
    as_json: o.Json = False,
    force: o.Force = False,
    threads: o.Threads = None,
) -> None:
    """Write one self-contained HTML page."""
    with job():
        cli.report(source, output=output, keys=keys, force=force, threads=threads)
    if as_json:
        show_json({"output": str(output)})
    elif not is_standard_output(output):
        print(f"Open {output} in a browser.")


def scenarios(
    name: Annotated[str | None, Argument(help="Print this one. Without a name, list them all.")] = None,
    output: Annotated[Path | None, o.output("Copy it to this file, to edit.")] = None,
    as_json: o.Json = False,
    force: o.Force = False,
) -> None:
    """List the shipped scenarios, or copy one out."""
    with job():
        texts = {key: path.read_text(encoding="utf-8") for key, path in gallery().items()}
        if name is not None:
            require_choice("the scenario", name, texts)
            texts = {name: texts[name]}
            if output:
                write_text(output, texts[name], force=force)
        elif output:
            raise InputError(f"-o {output} needs a scenario's name, as in: snsqkd scenarios long-haul -o {output}")
    summaries = {key: text.partition("\n")[0].removeprefix("# ") for key, text in texts.items()}
    if as_json:
        show_json(summaries)
    elif name is None:
        print("\n".join(f"{key:<20}{summary}" for key, summary in summaries.items()))
    elif not is_standard_output(output):
        print(f"Copied {name} to {output}." if output else texts[name].rstrip())


COMMANDS = (export, report, scenarios)
