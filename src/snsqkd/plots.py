"""One function for each figure.

Each draws on `ax`, or on a new pyplot figure, and returns the axes. The verdict and any broken assumptions are the
title, and the legend goes below the axes. On axes as small as a journal's column, the text is smaller and the legend
takes a free corner. Where a result is taken, so is the path of its JSON file, and for a run
that of its event file.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from snsqkd.api.arguments import with_shared_arguments
from snsqkd.files.errors import InputError, require_choice
from snsqkd.files.outputs import PathLike
from snsqkd.reports.formats import Look, panel_size
from snsqkd.reports.plots import drift_plots, event_plots, run_plots, stress_plots, sweep_plots, validation_plots
from snsqkd.reports.plots.figures import draw_on, figure_of, panels_of
from snsqkd.reports.quantities import by_unit
from snsqkd.reports.sources import drifting, events_of, opened, record_of
from snsqkd.reports.validation_tables import claims_in
from snsqkd.reports.views import headline
from snsqkd.runs.records import Record
from snsqkd.scenarios.drift.patterns import Arm
from snsqkd.scenarios.loading.files import ScenarioLike
from snsqkd.scenarios.protocols import PROTOCOLS

__all__ = [
    "click_rate",
    "drift",
    "drift_patterns",
    "error_rates",
    "failure_curve",
    "failure_grid",
    "failures",
    "fringe",
    "key_steps",
    "margin_histogram",
    "margins",
    "overview",
    "photon_numbers",
    "secret_bits",
    "sweep",
    "worst_cases",
]


@with_shared_arguments
def margins(result: PathLike | Record, *, ax: Axes | None = None, marks: bool = True, title: bool = True) -> Axes:
    """The margin between each claim of a run and its truth.

    Args:
        result: Of `run`, `rate`, `analyze` or `optimize`.

    Example:
        >>> import snsqkd
        >>> snsqkd.plots.margins(snsqkd.rate("long-haul")).get_title()[:18]
        'Every bound holds.'
    """
    record, verdict = record_of(result, "result")
    return draw_on(ax, partial(run_plots.margins, record), verdict, Look(marks, title))


@with_shared_arguments
def secret_bits(result: PathLike | Record, *, ax: Axes | None = None, marks: bool = True, title: bool = True) -> Axes:
    """The secret bits that each method claims, beside those that Eve does not know, and the final key.

    Args:
        result: Of `run`, `rate`, `analyze` or `optimize`.

    Example:
        >>> import snsqkd
        >>> ax = snsqkd.plots.secret_bits(snsqkd.rate("overclaimed-key"))
    """
    record, verdict = record_of(result, "result")
    return draw_on(ax, partial(run_plots.secret_bits, record), verdict, Look(marks, title))


@with_shared_arguments
def photon_numbers(
    result: PathLike | Record, *, ax: Axes | None = None, marks: bool = True, title: bool = True
) -> Axes:
    """How many photons each source had emitted in the heralded windows.

    Args:
        result: Of `run`, `rate`, `analyze` or `optimize`.

    Example:
        >>> import snsqkd
        >>> ax = snsqkd.plots.photon_numbers(snsqkd.rate("long-haul"))
    """
    record, verdict = record_of(result, "result")
    return draw_on(ax, partial(run_plots.photon_numbers, record), verdict, Look(marks, title))


@with_shared_arguments
def key_steps(result: PathLike | Record, *, ax: Axes | None = None, marks: bool = True, title: bool = True) -> Axes:
    """What each step leaves, from the windows to the key bits.

    Args:
        result: Of `run`, `rate`, `analyze` or `optimize`.

    Example:
        >>> import snsqkd
        >>> ax = snsqkd.plots.key_steps(snsqkd.rate("long-haul"))
    """
    record, verdict = record_of(result, "result")
    return draw_on(ax, partial(run_plots.key_steps, record), verdict, Look(marks, title))


@with_shared_arguments
def drift(
    source: ScenarioLike | Record,
    side: Arm = "alice",
    *,
    changes: Mapping[str, Any] | None = None,
    ax: Axes | None = None,
    marks: bool = True,
    title: bool = True,
) -> Axes:
    """The true intensity error of one side's sources, beside their tolerances.

    Args:
        source: A scenario, or a simulated run.
        side: "alice" or "bob".
        changes: For a scenario, new values by dotted key, as `load_scenario` takes them.

    Example:
        >>> import snsqkd
        >>> snsqkd.plots.drift("long-haul", "bob").get_ylabel()
        "Bob's intensity error"
    """
    scenario, verdict = drifting(source, changes)
    require_choice("side", side, PROTOCOLS[scenario.protocol].senders)
    return draw_on(ax, partial(drift_plots.drift, scenario, side), verdict, Look(marks, title))


@with_shared_arguments
def click_rate(events: PathLike, *, ax: Axes | None = None, marks: bool = True, title: bool = True) -> Axes:
    """Heralded events per window over a run, with 95% intervals.

    Args:
        events: The path of an event file, or of a folder of logs.

    Example:
        >>> import snsqkd
        >>> path = snsqkd.simulate(snsqkd.load_scenario("noisy-bench", {"windows": 1e5}), output="a.h5", force=True)
        >>> ax = snsqkd.plots.click_rate(path)
    """
    timeline, _, verdict = events_of(events)
    return draw_on(ax, partial(event_plots.click_rate, timeline), verdict, Look(marks, title))


@with_shared_arguments
def error_rates(events: PathLike, *, ax: Axes | None = None, marks: bool = True, title: bool = True) -> Axes:
    """The error rates of the raw key and of the X windows over a run, with 95% intervals.

    Args:
        events: The path of an event file, or of a folder of logs.

    Example:
        >>> import snsqkd
        >>> path = snsqkd.simulate(snsqkd.load_scenario("noisy-bench", {"windows": 1e5}), output="a.h5", force=True)
        >>> ax = snsqkd.plots.error_rates(path)
    """
    timeline, result, verdict = events_of(events)
    return draw_on(ax, partial(event_plots.error_rates, timeline, result.scenario), verdict, Look(marks, title))


@with_shared_arguments
def fringe(events: PathLike, *, ax: Axes | None = None, marks: bool = True, title: bool = True) -> Axes:
    """Each detector's share of the weak decoys' clicks against their phase difference, with 95% intervals.

    Args:
        events: The path of an event file, or of a folder of logs.

    Example:
        >>> import snsqkd
        >>> path = snsqkd.simulate(snsqkd.load_scenario("noisy-bench", {"windows": 1e5}), output="a.h5", force=True)
        >>> ax = snsqkd.plots.fringe(path)
    """
    _, result, verdict = events_of(events)
    return draw_on(ax, partial(event_plots.fringe, result), verdict, Look(marks, title))


@with_shared_arguments
def sweep(
    found: PathLike | Record,
    y: str | Sequence[str] = "key_rate",
    *,
    label: str | None = None,
    ax: Axes | None = None,
    marks: bool = True,
    title: bool = True,
) -> Axes:
    """Any quantity along a sweep. Points that fail, or that break an assumption, are marked.

    Several sweeps can be drawn on the same axes. They get styles of their own, and one legend.

    Args:
        found: The result of `sweep`.
        y: A column of its `to_frame()`: "key_rate", "key_bits_per_second", "bounds.NAME", "truth.NAME",
            "margins.NAME", "secret.METHOD" or a source setting. "margins" is all of them, and a list of names of one
            unit shares the axes.
        label: Stands in the legend in place of the estimator's name.

    Example:
        >>> import snsqkd
        >>> found = snsqkd.sweep("long-haul", over="windows", values=[1e12, 1e13, 1e14])
        >>> snsqkd.plots.sweep(found, ["bounds.untagged_bits", "truth.untagged_bits"]).get_ylabel()
        'bits'
    """
    record, verdict = record_of(found, "sweep")
    groups = by_unit([y] if isinstance(y, str) else y)
    if len(groups) != 1:
        raise InputError(f"y is {y!r}, but one plot takes quantities of one unit. Use more axes, or plots.overview.")
    return draw_on(ax, sweep_plots.along_sweep(record, groups[0], label), verdict, Look(marks, title))


@with_shared_arguments
def failures(validation: PathLike | Record, *, ax: Axes | None = None, marks: bool = True, title: bool = True) -> Axes:
    """How often each claim failed, with its 95% interval, beside its budget.

    Args:
        validation: The result of `validate`.

    Example:
        >>> import snsqkd
        >>> found = snsqkd.validate("saturating-attack", trials=2000)
        >>> ax = snsqkd.plots.failures(found)
    """
    record, verdict = record_of(validation, "validation")
    return draw_on(ax, partial(validation_plots.failures, record), verdict, Look(marks, title))


@with_shared_arguments
def failure_curve(
    validation: PathLike | Record, *, ax: Axes | None = None, marks: bool = True, title: bool = True
) -> Axes:
    """The observed failure probability against the allowed one.

    Args:
        validation: The result of `validate`, best with `curve=` and `rare=True`.

    Example:
        >>> import snsqkd
        >>> found = snsqkd.validate("saturating-attack", trials=2000, curve=[0.3])
        >>> ax = snsqkd.plots.failure_curve(found)
    """
    record, verdict = record_of(validation, "validation")
    return draw_on(ax, partial(validation_plots.failure_curve, record), verdict, Look(marks, title))


@with_shared_arguments
def failure_grid(
    grid: PathLike | Record,
    claim: str = "untagged_bits",
    *,
    ax: Axes | None = None,
    marks: bool = True,
    title: bool = True,
) -> Axes:
    """One claim's failure probability beside its budget, over the values of `for_each`.

    Args:
        grid: The result of `validate` with `for_each=`.
        claim: A key of its studies' `failures`.

    Example:
        >>> import snsqkd
        >>> found = snsqkd.validate("gated-attack", trials=200, for_each={"tolerance": [0.02, 0.05]})
        >>> snsqkd.plots.failure_grid(found).get_xlabel()
        'tolerance'
    """
    record, verdict = record_of(grid, "validation_grid")
    require_choice("claim", claim, claims_in(record))
    return draw_on(ax, partial(validation_plots.failure_grid, record, claim), verdict, Look(marks, title))


@with_shared_arguments
def margin_histogram(
    validation: PathLike | Record,
    claim: str = "untagged_bits",
    *,
    ax: Axes | None = None,
    marks: bool = True,
    title: bool = True,
) -> Axes:
    """The distribution of one claim's margin over the trials.

    Args:
        validation: The result of `validate`.
        claim: A key of its `failures`.

    Example:
        >>> import snsqkd
        >>> found = snsqkd.validate("saturating-attack", trials=2000)
        >>> ax = snsqkd.plots.margin_histogram(found, "phase_error_rate")
    """
    record, verdict = record_of(validation, "validation")
    require_choice("claim", claim, record.failures)
    return draw_on(ax, partial(validation_plots.margin_histogram, record, claim), verdict, Look(marks, title))


@with_shared_arguments
def worst_cases(
    stress: PathLike | Record,
    *,
    measurements: bool = False,
    ax: Axes | None = None,
    marks: bool = True,
    title: bool = True,
) -> Axes:
    """How close the search brought each claim to its truth, inside the tolerance.

    Args:
        stress: The result of `stress`, or its folder.
        measurements: Draw the worst measurements, on the link and in an endless run, and not the drifts and filters.

    Example:
        >>> import snsqkd
        >>> ax = snsqkd.plots.worst_cases(snsqkd.stress("gated-attack"))
    """
    record, verdict = record_of(stress, "stress")
    draw = partial(stress_plots.worst_cases, record, measurements=measurements)
    return draw_on(ax, draw, verdict, Look(marks, title))


@with_shared_arguments
def drift_patterns(
    stress: PathLike | Record,
    claim: stress_plots.PatternClaim = "single_photon",
    *,
    ax: Axes | None = None,
    marks: bool = True,
    title: bool = True,
) -> Axes:
    """A claim over its truth as each drift pattern grows past the tolerance.

    Args:
        stress: The result of `stress`, or its folder.
        claim: "single_photon" for the bound on those bits, or "key" for the secret bits.

    Example:
        >>> import snsqkd
        >>> ax = snsqkd.plots.drift_patterns(snsqkd.stress("gated-attack"), "key")
    """
    record, verdict = record_of(stress, "stress")
    require_choice("claim", claim, stress_plots.PATTERN_CLAIMS)
    return draw_on(ax, partial(stress_plots.drift_patterns, record, claim), verdict, Look(marks, title))


@with_shared_arguments
def overview(
    source: PathLike | Record,
    y: str | Sequence[str] = "key_rate",
    *,
    size: tuple[float, float] | None = None,
    marks: bool = True,
    title: bool = True,
) -> Figure:
    """All the plots of a result in one new pyplot figure, as `--plot` draws them.

    Args:
        source: Any result that the other functions take.
        y: For a sweep, the quantities to draw. They may have different units.
        size: Each panel's width and height in inches, such as (3.4, 2.8) for a journal's column.
        title: False leaves out the verdict and the panels' titles.

    Example:
        >>> import snsqkd
        >>> snsqkd.plots.overview(snsqkd.rate("long-haul")).savefig("long-haul.png")
    """
    from matplotlib import pyplot

    record, timeline, _ = opened(source)
    panels = panels_of(record, timeline, [y] if isinstance(y, str) else y)
    return figure_of(panels, headline(record), Look(marks, title, panel_size("size", size)), pyplot.figure)
