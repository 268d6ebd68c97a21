"""The options that commands share. Nothing here imports Numba."""

from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Argument, Option

from .values import changes_from, for_each_from, function_from, size_from

Texts = list[str] | None  # of an option that can be repeated
CHANGES = ("changes", "seed")
LINK = ("scenario", *CHANGES)
SEARCH = ("fixed", "tie_decoys", "unequal")
PLOT = ("plots", "plot_size", "no_marks", "no_title")
POOL = ("threads", "client")
METHODS = "original|aopp|aopp_scan"
Engine = Annotated[str, Option(metavar="events|windows|tally", help="How to simulate.")]
_FOR_EACH = "Repeat for each value of any setting, as estimator=paper,joint. Repeatable."
_BOUND = "Use your own bounds in place of the estimator's."
_FIX = "Hold a setting fixed, as mu_z or bob.p_z. Repeatable."
_SIZE = "Each panel's size in inches, as 3.4x2.8 for one column."
_SET = "Change a setting. Repeatable."
_PLOT = "Draw a plot: .png, .svg or .pdf. Repeatable."


class Shared(NamedTuple):
    """Each has the name of its argument in the Python functions. A reader after the option converts its text."""

    scenario: Annotated[str, Argument(metavar="SCENARIO", help="A scenario file, or a shipped scenario's name.")]
    column: Annotated[str | None, Option(metavar="NAME", help="For a table of several runs: one's heading.")] = None
    changes: Annotated[Texts, Option("--set", metavar="KEY=VALUE", help=_SET), changes_from] = None
    seed: Annotated[int | None, Option(help="Replace the scenario's seed.")] = None
    method: Annotated[str | None, Option(metavar=METHODS, help="Whose key it is about. Sets analysis.method.")] = None
    dense: Annotated[bool, Option("--dense", help="Store silent windows too (windows engine).")] = False
    bound: Annotated[str | None, Option(metavar="FILE.py:FUNCTION", help=_BOUND), function_from] = None
    budget: Annotated[float | None, Option(help="The failure probability claimed for your bounds.")] = None
    for_each: Annotated[Texts, Option(metavar="KEY=VALUES", help=_FOR_EACH), for_each_from] = None
    fixed: Annotated[Texts, Option("--fix", metavar="KEY", help=_FIX)] = None
    tie_decoys: Annotated[bool, Option("--tie-decoys", help="Tie the weak decoys by the paper's Eq. (2).")] = False
    unequal: Annotated[bool, Option("--unequal", help="Let equal arms differ in settings, for more key.")] = False
    plots: Annotated[list[Path] | None, Option("--plot", metavar="FILE", help=_PLOT)] = None
    plot_size: Annotated[str | None, Option(metavar="WxH", help=_SIZE), size_from] = None
    no_marks: Annotated[bool, Option("--no-marks", help="Leave marks and remarks out of the plot.")] = False
    no_title: Annotated[bool, Option("--no-title", help="Leave the verdict and the titles out of the plot.")] = False
    certificate: Annotated[Path | None, Option(metavar="FILE", help="Save the key's certificate, as JSON.")] = None
    as_json: Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")] = False
    strict: Annotated[bool, Option("--strict", help="Exit with status 1 when a bound or the key fails.")] = False
    resume: Annotated[bool, Option("--resume", help="Continue a job that was stopped.")] = False
    force: Annotated[bool, Option("--force", help="Replace an existing output.")] = False
    max_hours: Annotated[float, Option(help="Refuse a job that is expected to take longer.")] = 24
    threads: Annotated[int | None, Option(help="How many. The default is every core, or one for a search.")] = None
    client: Annotated[str | None, Option("--scheduler", metavar="ADDRESS", help="Work on a Dask cluster.")] = None


def written(what: str) -> Any:
    return Option("--output", "-o", help=what)
