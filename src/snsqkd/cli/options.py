"""The arguments that commands share, and their conversion. Nothing here imports Numba."""

import math
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from snsqkd.files.errors import InputError
from snsqkd.files.outputs import check_distinct, check_output
from snsqkd.files.text import expanded
from snsqkd.files.users_code import load_function
from snsqkd.reports.formats import PLOT_SUFFIXES, Look, panel_size
from snsqkd.scenarios.loading.files import load_scenario
from snsqkd.scenarios.loading.overrides import parse_assignments, parse_value
from snsqkd.scenarios.model import Scenario

_MOST_VALUES = 100_000

ScenarioName = Annotated[str, Argument(metavar="SCENARIO", help="A scenario file, or a shipped scenario's name.")]
Set = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change a setting. Repeatable.")]
Seed = Annotated[int | None, Option(help="Replace the scenario's seed.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
Force = Annotated[bool, Option("--force", help="Replace an existing output.")]
Strict = Annotated[bool, Option("--strict", help="Exit with status 1 when a bound or the key fails.")]
Resume = Annotated[bool, Option("--resume", help="Continue a job that was stopped.")]
Dense = Annotated[bool, Option("--dense", help="Store silent windows too (windows engine).")]
Engine = Annotated[str, Option(metavar="events|windows|tally", help="How to simulate.")]
Threads = Annotated[int | None, Option(help="Threads to use. The default is every core, or one for a search.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Spread the work over a Dask cluster.")]
MaxHours = Annotated[float, Option(help="Refuse a job that is expected to take longer.")]
Fix = Annotated[list[str] | None, Option(metavar="KEY", help="Hold a setting fixed, as mu_z or bob.p_z. Repeatable.")]
Tie = Annotated[bool, Option("--tie-decoys", help="Tie the weak decoys by Eq. (2), as the paper does.")]
Unequal = Annotated[bool, Option("--unequal", help="Let equal arms have different settings: more key with AOPP.")]
Bound = Annotated[
    str | None, Option(metavar="FILE.py:FUNCTION", help="Use your own bounds in place of the estimator's.")
]
ForEach = Annotated[
    list[str] | None,
    Option(metavar="KEY=VALUES", help="Repeat for each value of any setting, as estimator=paper,joint. Repeatable."),
]
Plots = Annotated[list[Path] | None, Option("--plot", help="Draw a plot: .png, .svg or .pdf. Repeatable.")]
PlotSize = Annotated[str | None, Option(metavar="WxH", help="Each panel's size in inches, as 3.4x2.8 for one column.")]
NoMarks = Annotated[bool, Option("--no-marks", help="Leave marks and remarks out of the plot.")]
NoTitle = Annotated[bool, Option("--no-title", help="Leave the verdict and the titles out of the plot.")]


def output(what: str) -> Any:
    return Option("--output", "-o", help=what)


def bound_from(reference: str | None) -> Any:
    return None if reference is None else load_function("bound", reference)


def changes_from(assignments: list[str] | None, seed: int | None) -> dict[str, Any]:
    return parse_assignments(assignments or []) | ({} if seed is None else {"seed": seed})


def scenario_from(
    name: str,
    assignments: list[str] | None,
    seed: int | None,
    *outputs: Path | None,
    load: Callable[[str, dict[str, Any]], Scenario] = load_scenario,
) -> Scenario:
    """The scenario, unless one of the command's outputs would be written over it or over another."""
    for k, path in enumerate(outputs):
        check_distinct(path, name, *outputs[:k])
    return load(name, changes_from(assignments, seed))


def check_plots(paths: list[Path] | None, force: bool) -> list[Path]:
    for path in paths or []:
        if check_output(path, force=force).suffix.lower() not in PLOT_SUFFIXES:
            raise InputError(f"cannot draw {path}: end its name in one of {', '.join(PLOT_SUFFIXES)}.")
    return paths or []


def still_to_write(path: Path | None, output: Path | None, resume: bool, force: bool) -> Path | None:
    """A plot or a certificate, or None if a finished job that is now resumed has written it beside its `output`."""
    is_written = resume and not force and all(file and os.path.exists(expanded(file)) for file in (path, output))  # noqa: PTH110
    return None if is_written else path


def look_from(plots: list[Path] | None, size: str | None, no_marks: bool, no_title: bool) -> Look:
    if not plots and (size or no_marks or no_title):
        raise InputError("--plot-size, --no-marks and --no-title shape a plot, but there is none. Add --plot FILE.")
    sides = None if size is None else [number_from("--plot-size", side) for side in re.split("[xX,]", size)]
    return Look(not no_marks, not no_title, panel_size("--plot-size", sides))


def number_from(flag: str, text: str) -> float:
    """A number, exact if it is written as an integer."""
    try:
        value = int(text) if text.strip().isdecimal() else float(text)
        if math.isfinite(value):
            return value
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{flag} has {text!r}, which is not a finite number. Write it like 0.05 or 1e13.")


def values_from(flag: str, text: str) -> list[float]:
    """A list (1,2,5), a range with its end (0:500:50), or a range by a factor (1e10:1e14:x10)."""
    values: list[float] = []
    for part in text.split(","):
        if ":" not in part:
            values.append(number_from(flag, part))
            continue
        *ends, step = part.split(":")
        start, stop, *_ = (*(number_from(flag, end) for end in ends), math.nan)
        size, factor = number_from(flag, step.removeprefix("x")), step.startswith("x")
        steps = math.nan
        if factor and min(start, stop, size) > 0 and size != 1:
            steps = math.log(stop / start) / math.log(size)
        elif size and not factor:
            steps = (stop - start) / size
        if len(ends) != 2 or not 0 <= steps < _MOST_VALUES:
            raise InputError(
                f"{flag} has {part!r}, but a range is START:STOP:STEP or START:STOP:xFACTOR, and must reach its "
                f"end within {_MOST_VALUES:,} values. Write it like 0:500:50 or 1e10:1e14:x10."
            )
        exact = (start * size**k if factor else start + size * k for k in range(int(steps + 1e-9) + 1))
        values += [float(f"{value:.{6 if factor else 12}g}") for value in exact]
    return values


def ranges_from(texts: list[str] | None) -> dict[str, list[float | str]]:
    """Read KEY=LOW:HIGH texts, each perhaps with :log after it."""
    ranges: dict[str, list[float | str]] = {}
    for text in texts or []:
        key, _, limits = (part.strip() for part in text.partition("="))
        parts = [part.strip() for part in limits.split(":")]
        if not key or len(parts) < 2 or parts[2:] not in ([], ["log"]):
            raise InputError(
                f"--vary {text} is not KEY=LOW:HIGH. Write it like --vary distance_km=400:500, or like "
                "--vary windows=1e11:1e13:log."
            )
        if key in ranges:
            raise InputError(f"--vary has {key} twice. Keep one range.")
        ranges[key] = [*(number_from(f"--vary {key}", part) for part in parts[:2]), *parts[2:]]
    return ranges


def for_each_from(texts: list[str] | None) -> dict[str, list[Any]]:
    """Read KEY=VALUES texts. The values are numbers and ranges, or what --set takes, with commas between them."""
    found: dict[str, list[Any]] = {}
    for text in texts or []:
        key, _, listed = (part.strip() for part in text.partition("="))
        if key in found:
            raise InputError(f"--for-each has {key} twice. Give all its values at once, as in {key}=A,B.")
        parts = [part.strip() for part in listed.split(",")]
        has_toml = any(mark in listed for mark in "[{\"'")  # commas may then stand inside a value
        values = parse_value(f"[{listed}]") if has_toml else [v for part in parts for v in _plain_values(key, part)]
        if not key or isinstance(values, str) or not (has_toml or all(parts)):
            raise InputError(
                f"--for-each {text} is not KEY=VALUES. Write it like tolerance=0:0.06:0.02, estimator=paper,joint "
                "or 'eve.photon_pass=[1],[1,0]'. Inside brackets, text needs quotes."
            )
        found[key] = values
    return found


def _plain_values(key: str, text: str) -> list[Any]:
    is_range = ":" in text and not text[0].isalpha()
    return values_from(f"--for-each {key}", text) if is_range else [parse_value(text)]
