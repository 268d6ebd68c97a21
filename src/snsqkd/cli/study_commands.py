"""The commands that search or repeat: declare, optimize, sweep, validate, stress, paper, attack and audit."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import snsqkd
from snsqkd.files.errors import InputError

from .options import CHANGES, LINK, METHODS, PLOT, POOL, SEARCH, Engine, Texts, written
from .runner import Answer, command
from .values import function_from, number_from, ranges_from, values_from

_QUANTITY = "Show and plot this: key_rate, key_bits_per_second, bounds.NAME, truth.NAME or margins.NAME. Repeatable."
_OBJECTIVE = "Make this greatest: the expected claim over its truth, or the probability of a failure."
_SOURCE = "A scenario, or with --scenario a lab's counts. An event file or a folder of logs will also do."
_READS = "Eve must match all that is announced, or only what the estimators read."
_VARY = "Search this setting too. With :log after the range, in its logarithm. Repeatable."


@command(*CHANGES, "method", "force")
def declare(
    scenario: Annotated[str, Argument(metavar="SCENARIO", help="A scenario file, or a shipped scenario's name.")],
    output: Annotated[Path | None, written("Write the scenario with its declarations.")] = None,
    margin: Annotated[float, Option(help="The monitor's own relative error: 0.002 is 0.2%.")] = 0.002,
    **options: Any,
) -> Answer:
    """Find the tolerances, outliers and exclusions that cover the sources' drift and give the most key."""
    from snsqkd.reports.declaration_tables import declaration_view

    found = snsqkd.declare(scenario, margin=margin, output=output, **options)
    return Answer(found, declaration_view(found))


@command(*LINK, "method", *SEARCH, "bound", "certificate", "strict", "force")
def optimize(
    output: Annotated[Path | None, written("Write the best settings as a scenario.")] = None, **options: Any
) -> Answer:
    """Find the source settings with the most key. The scenario needs only the hardware."""
    found = snsqkd.optimize(output=output, **options)
    remarks = [] if found.found_key else ["No key exists at any setting that the search reached."]
    return Answer(found, remarks=remarks)


@command(*LINK, "for_each", *SEARCH, *PLOT, "bound", "resume", "force", *POOL)
def sweep(
    values: Annotated[str, Option(help="A list or range: 0.01,0.05 or 0:500:50 or 1e10:1e14:x10.")],
    over: Annotated[str, Option(metavar="KEY", help="Any numeric key, or a shorthand: loss_db.")] = "distance_km",
    methods: Annotated[Texts, Option("--method", metavar=METHODS, help="Draw this method. Repeatable.")] = None,
    optimize: Annotated[bool, Option("--optimize", help="Optimise the sources at each point.")] = False,
    limit: Annotated[bool, Option("--limit", help="Add the most key that any sound bound could give.")] = False,
    output: Annotated[Path | None, written("Write the table: .csv, or .json for 'report'.")] = None,
    y: Annotated[Texts, Option("--y", metavar="NAME", help=_QUANTITY)] = None,
    **options: Any,
) -> Answer:
    """Tabulate and plot the expected key rate, or any bound, truth or margin, over any key."""
    from snsqkd.reports.design_tables import sweep_view
    from snsqkd.reports.quantities import LIMIT, PER_SECOND, by_unit, missing_clock

    by_unit(y := y or [])  # a wrong name is refused before the work
    has_clock = options["scenario"].clock_hz or "clock_hz" in (over, *options.get("for_each", ()))
    if PER_SECOND.name in y and not has_clock:
        raise missing_clock()
    options |= {"values": values_from("--values", values), "methods": methods, "limit": limit or LIMIT.name in y}
    found = snsqkd.sweep(over=over, optimize=optimize, output=output, progress=True, **options)
    return Answer(found, sweep_view(found, y))


@command(*LINK, "for_each", "bound", "budget", *PLOT, "strict", "resume", "force", "max_hours", *POOL)
def validate(
    trials: Annotated[str, Option(metavar="N", help="Independent runs.")] = "100000",
    rare: Annotated[bool, Option("--rare", help="Measure rare failures by importance sampling.")] = False,
    engine: Engine = "tally",
    curve: Annotated[str | None, Option(metavar="VALUES", help="Also try these failure probabilities.")] = None,
    eve: Annotated[str | None, Option(metavar="FILE.py:FUNCTION", help="An Eve who adapts to what she sees.")] = None,
    rounds: Annotated[str, Option(metavar="N", help="How often in each run --eve is asked.")] = "100",
    output: Annotated[Path | None, written("Write the result as JSON.")] = None,
    trials_output: Annotated[Path | None, Option(help="Write every trial as CSV.")] = None,
    **options: Any,
) -> Answer:
    """Measure how often each bound, and the key, fails."""
    options |= {"trials": number_from("--trials", trials), "rounds": number_from("--rounds", rounds), "engine": engine}
    options |= {"curve": values_from("--curve", curve) if curve else (), "eve": eve and function_from("--eve", eve)}
    return Answer(snsqkd.validate(rare=rare, output=output, trials_output=trials_output, progress=True, **options))


@command(*LINK, "bound", "budget", *PLOT, "strict", "force", *POOL)
def stress(
    output: Annotated[Path | None, written("A folder for the finds, as scenarios.")] = None,
    band: Annotated[float, Option(help="How far Eve may move the raw bits, as a fraction.")] = 0.25,
    patterning: Annotated[bool, Option("--patterning", help="Also search pulses that depend on the last.")] = False,
    objective: Annotated[str, Option(metavar="ratio|failure", help=_OBJECTIVE)] = "ratio",
    vary: Annotated[Texts, Option(metavar="KEY=LOW:HIGH", help=_VARY)] = None,
    **options: Any,
) -> Answer:
    """Search for the worst drift and attack inside the tolerance, and for the drift that breaks the key."""
    options |= {"objective": objective, "vary": ranges_from(vary or [])}
    return Answer(snsqkd.stress(band=band, patterning=patterning, output=output, progress=True, **options))


@command("force", *POOL)
def paper(
    output: Annotated[Path | None, written("A folder for the tables and the three figures.")] = None,
    tables_only: Annotated[bool, Option("--tables-only", help="Skip the figures, which take a minute.")] = False,
    **options: Any,
) -> Answer:
    """Recompute the paper's Tables II and III and its key-rate figures."""
    if not (output or tables_only):
        raise InputError("the figures need a folder. Add -o DIR, or use --tables-only.")
    return Answer(snsqkd.paper(output=output, tables_only=tables_only, progress=True, **options))


@command("column", *CHANGES, "bound", "budget", *PLOT, "strict", "force")
def attack(
    source: Annotated[str, Argument(metavar="SOURCE", help=_SOURCE)],
    scenario: Annotated[str | None, Option(help="For counts or logs: the settings with which they were taken.")] = None,
    reads: Annotated[str, Option(metavar="all|classes", help=_READS)] = "all",
    claims: Annotated[Texts, Option("--claim", metavar="NAME", help="Find only this limit. Repeatable.")] = None,
    output: Annotated[Path | None, written("A folder for the attacks, as scenarios.")] = None,
    **options: Any,
) -> Answer:
    """Find the worst attack that fits the counts, and how near each bound comes to the limit that it sets."""
    options |= {"reads": reads}
    return Answer(snsqkd.attack(source, scenario=scenario, claims=claims, output=output, **options))


@command("changes", "bound", "budget", *PLOT, "strict", "force", *POOL)
def audit(
    estimator: Annotated[str | None, Option(metavar="NAME", help="Audit a built-in estimator.")] = None,
    links: Annotated[Texts, Option("--link", metavar="NAME", help="Try only this link. Repeatable.")] = None,
    output: Annotated[Path | None, written("A folder for the failures, as scenarios.")] = None,
    **options: Any,
) -> Answer:
    """Find out whether a bound is wrong, by the worst attacks on a fixed set of links."""
    options |= {"estimator": estimator}
    return Answer(snsqkd.audit(links=links, output=output, progress=True, **options))
