"""The commands that ask a question of many runs: optimize, sweep, validate, stress and paper."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, cast

from typer import Option

import snsqkd
from snsqkd.files.errors import InputError
from snsqkd.files.users_code import load_function
from snsqkd.reports.formats import Look
from snsqkd.scenarios.loading.files import load_scenario

from . import certificates
from . import options as o
from .terminal import job, show

_METHOD = "original|aopp|aopp_scan"
_Method = Annotated[str | None, Option(metavar=_METHOD, help="The key rate to maximise. It sets analysis.method.")]
_QUANTITY = "Show and plot this: key_rate, key_bits_per_second, bounds.NAME, truth.NAME or margins.NAME. Repeatable."
_OBJECTIVE = "Make this greatest: the expected claim over its truth, or the probability of a failure."
_VARY = "Search this setting too. With :log after the range, in its logarithm. Repeatable."
_Budget = Annotated[float | None, Option(help="The failure probability claimed for your bounds.")]


def _hardware_loader(fix: list[str] | None) -> Any:
    from snsqkd.studies.design.hardware import load_hardware

    return lambda name, changes: load_hardware(name, changes, fix or ())


def _draw(record: Any, paths: list[Path], force: bool, look: Look, y: Sequence[str] = ()) -> None:
    if paths:
        from snsqkd.reports.plots.panels import save_overview

        save_overview(record, paths, force, y, look)


def declare(
    scenario: o.ScenarioName,
    output: Annotated[Path | None, o.output("Write the scenario with its declarations.")] = None,
    margin: Annotated[float, Option(help="The monitor's own relative error: 0.002 is 0.2%.")] = 0.002,
    method: _Method = None,
    assignments: o.Set = None,
    seed: o.Seed = None,
    as_json: o.Json = False,
    force: o.Force = False,
) -> None:
    """Find the tolerances, outliers and exclusions that cover the sources' drift and give the most key."""
    from snsqkd.reports.declaration_tables import declaration_view

    with job():
        changes, chosen = o.changes_from(assignments, seed), cast(Any, method)
        found = snsqkd.declare(scenario, margin=margin, method=chosen, output=output, changes=changes, force=force)
    show(found, as_json, declaration_view(found))


def optimize(
    scenario: o.ScenarioName,
    method: _Method = None,
    output: Annotated[Path | None, o.output("Write the best settings as a scenario.")] = None,
    fix: o.Fix = None,
    tie_decoys: o.Tie = False,
    unequal: o.Unequal = False,
    bound: o.Bound = None,
    assignments: o.Set = None,
    seed: o.Seed = None,
    as_json: o.Json = False,
    strict: o.Strict = False,
    certificate: certificates.Certificate = None,
    force: o.Force = False,
) -> None:
    """Find the source settings with the most key. The scenario needs only the hardware."""
    with job():
        link = o.scenario_from(scenario, assignments, seed, output, load=_hardware_loader(fix))
        certificates.prepare(certificate, force, link, scenario, output)
        found = snsqkd.optimize(
            link, method=cast(Any, method), fixed=fix or (), tie_decoys=tie_decoys, unequal=unequal, output=output,
            bound=o.bound_from(bound), force=force,
        )  # fmt: skip
        if as_json and not found.found_key:
            print("No key exists at any setting that the search reached.")
    show(found, as_json)
    certificates.save(found, certificate, force)
    sys.exit(int(strict and found.fails))


def sweep(
    scenario: o.ScenarioName,
    values: Annotated[str, Option(help="A list or range: 0.01,0.05 or 0:500:50 or 1e10:1e14:x10.")],
    over: Annotated[
        str, Option(metavar="KEY", help="Any numeric key, or a shorthand such as loss_db.")
    ] = "distance_km",
    method: Annotated[list[str] | None, Option(metavar=_METHOD, help="Draw this method. Repeatable.")] = None,
    for_each: o.ForEach = None,
    optimize: Annotated[bool, Option("--optimize", help="Optimise the sources at each point.")] = False,
    fix: o.Fix = None,
    tie_decoys: o.Tie = False,
    unequal: o.Unequal = False,
    output: Annotated[Path | None, o.output("Write the table: .csv, or .json for 'report'.")] = None,
    y: Annotated[list[str] | None, Option("--y", metavar="NAME", help=_QUANTITY)] = None,
    plots: o.Plots = None,
    plot_size: o.PlotSize = None,
    no_marks: o.NoMarks = False,
    no_title: o.NoTitle = False,
    bound: o.Bound = None,
    assignments: o.Set = None,
    seed: o.Seed = None,
    as_json: o.Json = False,
    resume: o.Resume = False,
    force: o.Force = False,
    threads: o.Threads = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Tabulate and plot the expected key rate, or any bound, truth or margin, over any key."""
    from snsqkd.reports.design_tables import sweep_view
    from snsqkd.reports.quantities import PER_SECOND, by_unit, missing_clock

    with job():
        by_unit(y or ())  # a wrong name is refused before the work
        load = _hardware_loader(fix) if optimize else load_scenario
        link = o.scenario_from(scenario, assignments, seed, output, *plots or (), load=load)
        drawn = o.check_plots([p for p in plots or () if o.still_to_write(p, output, resume, force)], force)
        look, series = o.look_from(plots, plot_size, no_marks, no_title), o.for_each_from(for_each)
        if PER_SECOND.name in (y or ()) and link.clock_hz is None and "clock_hz" not in (over, *series):
            raise missing_clock()
        grid = o.values_from("--values", values)
        found = snsqkd.sweep(
            link, over=over, values=grid, methods=cast(Any, method), for_each=series, optimize=optimize,
            fixed=fix or (), tie_decoys=tie_decoys, unequal=unequal, output=output, resume=resume, force=force,
            bound=o.bound_from(bound), threads=threads, client=scheduler, progress=True,
        )  # fmt: skip
        _draw(found, drawn, force, look, y or ())
    show(found, as_json, sweep_view(found, y or ()))


def validate(
    scenario: o.ScenarioName,
    trials: Annotated[str, Option(metavar="N", help="Independent runs.")] = "100000",
    rare: Annotated[bool, Option("--rare", help="Measure rare failures by importance sampling.")] = False,
    engine: o.Engine = "tally",
    curve: Annotated[str | None, Option(metavar="VALUES", help="Also try these failure probabilities.")] = None,
    for_each: o.ForEach = None,
    bound: o.Bound = None,
    budget: _Budget = None,
    eve: Annotated[str | None, Option(metavar="FILE.py:FUNCTION", help="An Eve who adapts to what she sees.")] = None,
    rounds: Annotated[str, Option(metavar="N", help="How often in each run --eve is asked.")] = "100",
    output: Annotated[Path | None, o.output("Write the result as JSON.")] = None,
    trials_output: Annotated[Path | None, Option(help="Write every trial as CSV.")] = None,
    plots: o.Plots = None,
    plot_size: o.PlotSize = None,
    no_marks: o.NoMarks = False,
    no_title: o.NoTitle = False,
    assignments: o.Set = None,
    seed: o.Seed = None,
    as_json: o.Json = False,
    strict: o.Strict = False,
    resume: o.Resume = False,
    force: o.Force = False,
    max_hours: o.MaxHours = 24,
    threads: o.Threads = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Measure how often each bound, and the key, fails."""
    with job():
        link = o.scenario_from(scenario, assignments, seed, output, trials_output, *plots or ())
        drawn = o.check_plots([p for p in plots or () if o.still_to_write(p, output, resume, force)], force)
        look = o.look_from(plots, plot_size, no_marks, no_title)
        levels = o.values_from("--curve", curve) if curve else ()
        sizes: Any = o.number_from("--trials", trials), o.number_from("--rounds", rounds)  # the function checks them
        attack = None if eve is None else load_function("eve", eve)
        found = snsqkd.validate(
            link, trials=sizes[0], engine=cast(Any, engine), rare=rare, curve=levels, bound=o.bound_from(bound),
            for_each=o.for_each_from(for_each), eve=attack, rounds=sizes[1],
            budget=budget, output=output, trials_output=trials_output, resume=resume, force=force, max_hours=max_hours,
            threads=threads, client=scheduler, progress=True,
        )  # fmt: skip
        _draw(found, drawn, force, look)
    show(found, as_json)
    sys.exit(int(strict and found.holds is False))


def stress(
    scenario: o.ScenarioName,
    output: Annotated[Path | None, o.output("A folder for the finds, as scenarios.")] = None,
    band: Annotated[float, Option(help="How far Eve may move the raw bits, as a fraction.")] = 0.25,
    patterning: Annotated[bool, Option("--patterning", help="Also search pulses that depend on the last.")] = False,
    objective: Annotated[str, Option(metavar="ratio|failure", help=_OBJECTIVE)] = "ratio",
    vary: Annotated[list[str] | None, Option(metavar="KEY=LOW:HIGH", help=_VARY)] = None,
    bound: o.Bound = None,
    budget: _Budget = None,
    plots: o.Plots = None,
    plot_size: o.PlotSize = None,
    no_marks: o.NoMarks = False,
    no_title: o.NoTitle = False,
    assignments: o.Set = None,
    seed: o.Seed = None,
    as_json: o.Json = False,
    strict: o.Strict = False,
    force: o.Force = False,
    threads: o.Threads = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Search for the worst drift and attack inside the tolerance, and for the drift that breaks the key."""
    with job():
        link, drawn = (
            o.scenario_from(scenario, assignments, seed, output, *plots or ()),
            o.check_plots(plots, force),
        )
        look = o.look_from(plots, plot_size, no_marks, no_title)
        found = snsqkd.stress(
            link,
            band=band,
            patterning=patterning,
            objective=cast(Any, objective),
            vary=o.ranges_from(vary),
            bound=o.bound_from(bound),
            budget=budget,
            output=output,
            force=force,
            threads=threads,
            client=scheduler,
            progress=True,
        )
        _draw(found, drawn, force, look)
    show(found, as_json)
    sys.exit(int(strict and found.holds is False))


def paper(
    output: Annotated[Path | None, o.output("A folder for the tables and the three figures.")] = None,
    tables_only: Annotated[bool, Option("--tables-only", help="Skip the figures, which take a minute.")] = False,
    as_json: o.Json = False,
    force: o.Force = False,
    threads: o.Threads = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Recompute the paper's Tables II and III and its key-rate figures."""
    with job():
        if not (output or tables_only):
            raise InputError("the figures need a folder. Add -o DIR, or use --tables-only.")
        found = snsqkd.paper(
            output=output, tables_only=tables_only, force=force, threads=threads, client=scheduler, progress=True
        )
    show(found, as_json)


COMMANDS = (declare, optimize, sweep, validate, stress, paper)
