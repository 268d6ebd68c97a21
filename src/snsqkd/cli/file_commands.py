"""The commands that make files for people and other programs: ensemble, export, report and scenarios."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import snsqkd
from snsqkd.files.errors import InputError, require_choice
from snsqkd.files.outputs import write_text
from snsqkd.files.standard_output import is_standard_output
from snsqkd.scenarios.loading.files import gallery

from .options import CHANGES, POOL, Texts, written
from .runner import Answer, command
from .values import number_from, ranges_from

_SCENARIOS = "Scenario files or shipped names. Several share the runs evenly, and name each run's class."
_VARY = "Draw a setting for each run, evenly from this range. With :log after it, evenly in its logarithm. Repeatable."
_REPORTED = "An event file, a result as JSON, or a folder of logs, keys or stress."


@command(*CHANGES, "resume", "force", *POOL)
def ensemble(
    scenarios: Annotated[list[str], Argument(metavar="SCENARIO...", help=_SCENARIOS)],
    output: Annotated[Path, written("The file to write: .h5 or .parquet.")],
    runs: Annotated[str, Option(metavar="COUNT", help="How many runs.")] = "200",
    bins: Annotated[str, Option(metavar="COUNT", help="Equal stretches of time in each run.")] = "1000",
    vary: Annotated[Texts, Option(metavar="[CLASS/]KEY=LOW:HIGH", help=_VARY)] = None,
    blind: Annotated[bool, Option("--blind", help="Shuffle the runs, and write only their counts.")] = False,
    labels: Annotated[Path | None, Option(metavar="FILE", help="With --blind, the file for the labels.")] = None,
    **options: Any,
) -> Answer:
    """Write many labelled runs, as counts in time bins."""
    options |= {"runs": number_from("--runs", runs), "bins": number_from("--bins", bins)}
    options |= {"vary": ranges_from(vary or []), "blind": blind, "labels": labels}
    return Answer(snsqkd.ensemble(scenarios, output=output, progress=True, **options))


@command("force", "threads")
def export(
    source: Annotated[Path, Argument(metavar="FILE", help="An event file.")],
    output: Annotated[Path, written("The dataset's folder.")],
    form: Annotated[str, Option("--format", metavar="csv|parquet|npz", help="Of the tables.")] = "csv",
    start: Annotated[str, Option(metavar="WINDOW", help="The first window.")] = "0",
    stop: Annotated[str | None, Option(metavar="WINDOW", help="The window after the last.")] = None,
    tables: Annotated[Texts, Option(metavar="NAME,NAME", help="Only these, as charlie_log,drift.")] = None,
    blind: Annotated[bool, Option("--blind", help="Leave out the truth, seed, drift, patterning and Eve.")] = False,
    clock_hz: Annotated[float | None, Option(help="Windows per second, for the time tags.")] = None,
    **options: Any,
) -> Answer:
    """Export an event file as a dataset."""
    options |= {"start": number_from("--start", start), "stop": None if stop is None else number_from("--stop", stop)}
    options |= {"format": form, "tables": tables, "blind": blind, "clock_hz": clock_hz}
    return Answer(snsqkd.export(source, output=output, progress=True, **options))


@command("force", "threads")
def report(
    source: Annotated[Path, Argument(metavar="FILE", help=_REPORTED)],
    output: Annotated[Path, written("The HTML page to write.")],
    keys: Annotated[Path | None, Option(metavar="DIR", help="Add the keys that distill made of this run.")] = None,
    **options: Any,
) -> Answer:
    """Write one self-contained HTML page."""
    snsqkd.report(source, output=output, keys=keys, **options)
    return Answer({"output": str(output)}, "" if is_standard_output(output) else f"Open {output} in a browser.")


@command("force")
def scenarios(
    name: Annotated[str | None, Argument(help="Print this one. Without a name, list them all.")] = None,
    output: Annotated[Path | None, written("Copy it to this file, to edit.")] = None,
    **options: Any,
) -> Answer:
    """List the shipped scenarios, or copy one out."""
    texts = {key: path.read_text(encoding="utf-8") for key, path in gallery().items()}
    summaries = {key: text.partition("\n")[0].removeprefix("# ") for key, text in texts.items()}
    if name is None:
        if output:
            raise InputError(f"-o {output} needs a scenario's name, as in: snsqkd scenarios long-haul -o {output}")
        return Answer(summaries, "\n".join(f"{key:<20}{summary}" for key, summary in summaries.items()))
    require_choice("the scenario", name, texts)
    if output is None:
        return Answer({name: summaries[name]}, texts[name].rstrip())
    write_text(output, texts[name], **options)
    return Answer({name: summaries[name]}, "" if is_standard_output(output) else f"Copied {name} to {output}.")
