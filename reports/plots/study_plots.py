"""The plots of sweeps, validations and stress searches."""

from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from snsqkd.reports.design_tables import curve_label
from snsqkd.reports.views import TITLES
from snsqkd.studies.design.sweeping import LENGTH_KEYS, Curve, Sweep
from snsqkd.studies.stress.findings import Stress, inside_tolerance
from snsqkd.studies.validation.result import Margin, Validation

from .figures import COLOURS, HATCHES, MARKERS, Plot, line_style, literal, save_figure, say
from .run_plots import margin_bars

_AXIS_NAMES = {
    "distance_km": "total distance (km)",
    "tolerance": r"tolerance $\delta$",
    "windows": "windows $N$",
}


def study_plots(record: Sweep | Validation | Stress) -> list[Plot]:
    if isinstance(record, Sweep):
        caption = "A circle marks the crossing with the absolute PLOB bound, and a triangle the greatest distance."
        return [
            Plot(
                "Key rate",
                caption if record.over in LENGTH_KEYS else "From expected values.",
                partial(_rates, record),
            )
        ]
    if isinstance(record, Stress):
        margins = {name: 1 - found.ratio for name, found in inside_tolerance(record).items() if found.ratio}
        caption = "The bound over the real single-photon bits. Above 1 it claims bits that do not exist."
        return [
            Plot("Smallest margins found", "A hatched bar is a failure.", partial(margin_bars, margins)),
            Plot("Drift past the tolerance", caption, partial(_overdrive, record)),
        ]
    caption = "Plain trials by their margin. Hatched bars, left of zero, are failures."
    plots = [
        Plot(TITLES.get(name, name), caption, partial(_histogram, found.margin))
        for name, found in record.failures.items()
    ]
    caption = "With 95% intervals. A point above the diagonal exceeds its budget; an arrow is an upper limit."
    return [Plot("Observed against allowed", caption, partial(_observed, record)), *plots]


def save_overview(record: Sweep | Validation | Stress, paths: list[Path], force: bool) -> None:
    save_figure(study_plots(record), paths, force)


def _rates(sweep: Sweep, axes: Axes) -> None:
    keyed = [point.key_rate for curve in sweep.curves for point in curve.points + curve.between if point.key_rate]
    if not keyed:
        return say(axes, "No point gives a key.")
    floor = min(keyed) / 2
    for order, curve in enumerate(sweep.curves):
        _curve(axes, curve, order, floor)
    bounds = {tuple((p.value, p.plob_rate or np.nan) for p in curve.points) for curve in sweep.curves}
    for k, points in enumerate(sorted(bounds)):
        axes.plot(
            *np.array(sorted(points)).T,
            color="0.55",
            linewidth=2.2,
            zorder=1,
            label=None if k else "absolute PLOB bound",
        )
    values = [point.value for point in sweep.curves[0].points]
    plob = [rate for points in bounds for _, rate in points if rate > 0]
    top = 3 * max(*keyed, min(max(plob, default=0), 100 * max(keyed)))
    axes.set(yscale="log", ylim=(floor, top), ylabel="key rate (bits per window)")
    axes.set_xscale("log" if 0 < 100 * min(values) <= max(values) and sweep.over not in LENGTH_KEYS else "linear")
    axes.set_xlabel(_AXIS_NAMES.get(sweep.over) or literal(sweep.over))
    axes.grid(color="0.92")
    axes.set_axisbelow(True)
    axes.legend(loc="lower left" if sweep.over in LENGTH_KEYS else "best", handlelength=3, fontsize=8)


def _curve(axes: Axes, curve: Curve, order: int, floor: float) -> None:
    crossing, reach, style, label = (
        curve.plob_crossing,
        curve.greatest_distance,
        line_style(order),
        curve_label(curve),
    )
    points = sorted(curve.points + curve.between, key=lambda point: point.value)
    if reach:
        label += f": to {reach.distance_km:.0f} km"
        axes.plot(reach.value, floor, "^", color=style["color"], markersize=6, clip_on=False, zorder=5)
    if crossing:
        label += f"{',' if reach else ':'} past PLOB at {crossing.distance_km:.0f}{'' if reach else ' km'}"
        axes.plot(
            crossing.value,
            crossing.key_rate,
            "o",
            color=style["color"],
            markerfacecolor="white",
            markersize=6,
            zorder=5,
        )
    if not any(point.key_rate for point in points):
        label += ": no key"
    rates = [point.key_rate or np.nan for point in points]
    axes.plot([point.value for point in points], rates, marker="" if reach else ".", label=literal(label), **style)


def _histogram(margin: Margin | None, axes: Axes) -> None:
    if margin is None:
        return say(axes, "The bound never said anything.")
    edges, counts = np.array(margin.edges), np.array(margin.counts)
    for failing in (False, True):
        if (part := counts * ((edges[:-1] < 0) == failing)).any():
            axes.stairs(part, edges, fill=True, facecolor=COLOURS[failing], hatch=HATCHES[failing], edgecolor="white")
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set(yscale="log", ylim=(0.5, 2 * counts.max()), xlabel="margin to the truth", ylabel="trials")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.locator_params(axis="x", nbins=6)


def _observed(record: Validation, axes: Axes) -> None:
    levels, smallest = [record.failures, *(level.failures for level in record.curve)], 1.0
    for order, name in enumerate(record.failures):
        found = sorted((level[name] for level in levels), key=lambda failure: failure.budget)
        budget, seen, low, high = np.array([(max(f.budget, 1e-300), f.probability, *f.interval) for f in found]).T
        smallest, style, unseen = min(smallest, budget.min()), line_style(order), seen == 0
        errors = np.maximum([seen - low, high - seen], 0)
        axes.errorbar(
            budget,
            np.where(unseen, np.nan, seen),
            errors,
            marker=MARKERS[order],
            label=TITLES.get(name),
            **style,
        )
        axes.plot(
            budget[unseen],
            high[unseen],
            marker=r"$\downarrow$",
            markersize=8,
            linestyle="",
            color=style["color"],
        )
    axes.plot(
        [smallest / 100, 1],
        [smallest / 100, 1],
        color="0.55",
        linewidth=2.2,
        zorder=1,
        label="observed = allowed",
    )
    axes.set(
        xscale="log",
        yscale="log",
        xlabel="allowed failure probability",
        ylabel="observed failure probability",
    )
    axes.legend(fontsize=7.5)


def _overdrive(record: Stress, axes: Axes) -> None:
    for order, name in enumerate(dict.fromkeys(found.pattern for found in record.patterns)):
        points = np.array([(f.amplitude, f.single_photon or np.nan) for f in record.patterns if f.pattern == name])
        axes.plot(*points.T, label=literal(name), marker=MARKERS[order % len(MARKERS)], **line_style(order))
    axes.axhline(1, color="black", linewidth=0.8)
    tolerance = max(value for side in record.scenario.sides for _, value in side.tolerance)
    axes.axvspan(0, tolerance, color="0.5", alpha=0.2, linewidth=0)
    axes.set(xlim=(0, None), xlabel="drift amplitude (tolerance shaded)", ylabel="bound / single-photon bits")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.locator_params(axis="x", nbins=4)
    axes.legend(ncols=2, fontsize=7.5, loc="upper left")
