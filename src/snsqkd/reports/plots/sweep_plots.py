"""The plots of a sweep: the key rate or any other quantity, with the points that cannot be trusted marked."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from snsqkd.compute.arrays import Array
from snsqkd.reports.design_tables import changes_label, curve_label
from snsqkd.reports.quantities import KEY_RATE, MARGIN, Quantity, distinct_curves
from snsqkd.studies.design.curves import LENGTH_KEYS, Curve, Point, Sweep, fails, span_of

from .style import DOUBTFUL, FAILING, Plot, alike, in_per_cent, line_style, literal, point_style, remark, say

FAILS, UNPROVEN = "a bound or the key fails", "an assumption is not met"
_MARKS: dict[str, dict[str, Any]] = {
    FAILS: {"marker": "x", "color": FAILING, "markersize": 7, "markeredgewidth": 1.6},
    UNPROVEN: {"marker": "s", "color": DOUBTFUL, "markersize": 9, "markerfacecolor": "none", "markeredgewidth": 0.9},
}
_AXIS_NAMES = {
    "distance_km": "total distance (km)",
    "loss_db": "total loss (dB)",
    "tolerance": "tolerance δ",
    "windows": "windows N",
    "duration_s": "duration (s)",
}
_SERIES = "series"
_DECADES = 100  # values that span this factor get a logarithmic axis, and the PLOB bound is followed this far


class _Series(NamedTuple):
    """One quantity along one curve. `xy` has NaN where there is no value."""

    curve: Curve
    points: list[Point]
    xy: Array
    label: str


def sweep_plot(sweep: Sweep, quantities: Sequence[Quantity]) -> Plot:
    """Quantities of one unit."""
    title = quantities[0].title if len(quantities) == 1 else quantities[0].unit
    return Plot(title, "From expected values.", partial(_draw, sweep, quantities))


def _draw(sweep: Sweep, quantities: Sequence[Quantity], axes: Axes) -> None:
    series = [_series(sweep, quantities, own, curve) for own in quantities for curve in distinct_curves(sweep, own)]
    heights, is_rate = np.concatenate([one.xy[:, 1] for one in series]), quantities[0] is KEY_RATE
    known, unit = heights[~np.isnan(heights)], quantities[0].unit
    if not len(known):
        return say(axes, "No point gives a key." if is_rate else f"No point has a value of {quantities[0].name}.")
    log = is_rate or (unit != MARGIN and 0 < _DECADES * known.min() <= known.max())
    earlier = len({line.get_label() for line in axes.lines if line.get_gid() == _SERIES})
    curves = len(series) // len(quantities)
    drawn = [k for k, one in enumerate(series) if not np.isnan(one.xy[:, 1]).all()]
    ends = []
    for order, members in enumerate(alike([series[k].xy for k in drawn], log=log)):
        group = [drawn[k] for k in members]
        dash, colour = divmod(group[0], curves) if curves > 1 and len(quantities) > 1 else (None, order)
        label = literal("; ".join(series[k].label for k in group))
        for one in (series[k] for k in group):
            crowded = np.count_nonzero(~np.isnan(one.xy[:, 1])) > (2 if is_rate and one.curve.between else 40)
            style = (line_style if crowded else point_style)(earlier + colour, dash)
            axes.plot(*one.xy.T, label=label, gid=_SERIES, **style)
            ends += [(one.curve, style["color"])] * is_rate
    _x_axis(axes, sweep)
    axes.set(yscale="log" if log else "linear", ylabel=unit)
    if is_rate:
        _plob(axes, sweep, known, fresh=not earlier)
        for end in ends:
            _ends(axes, *end)
    elif unit == MARGIN:
        axes.axhline(0, color="black", linewidth=0.8, zorder=1)
        in_per_cent(axes.yaxis)
    if len(quantities) == 1 and not is_rate:
        axes.set_ylabel(unit if earlier else quantities[0].title)
    nothing = "key" if is_rate else "value"
    if empty := [one.label for k, one in enumerate(series) if k not in drawn]:
        remark(axes, f"No {nothing} at any point: {literal('; '.join(empty))}.")
    if any(np.isnan(series[k].xy[:, 1]).any() for k in drawn):
        remark(axes, f"Where a curve is missing, there is no {nothing}.")
    _marks(axes, series)
    axes.grid(color="0.92")
    axes.set_axisbelow(True)


def _series(sweep: Sweep, quantities: Sequence[Quantity], quantity: Quantity, curve: Curve) -> _Series:
    is_rate = quantity is KEY_RATE
    points = sorted(curve.points + curve.between * is_rate, key=lambda point: point.value)
    xy = np.array([(point.value, quantity.at(point)) for point in points], float)
    own = curve_label(curve) if is_rate or sweep.optimized else changes_label(curve)
    label = ", ".join(filter(None, [quantity.title * (len(quantities) > 1 or not own), own]))
    ends = {"to": curve.greatest_distance, "past PLOB at": curve.plob_crossing} if is_rate else {}
    notes = ["{} {:.0f} {}".format(words, *span_of(sweep, point)) for words, point in ends.items() if point]
    return _Series(curve, points, xy, f"{label}: {', '.join(notes)}" if notes else label)


def _x_axis(axes: Axes, sweep: Sweep) -> None:
    """It spans the whole sweep, also where there is nothing to draw."""
    values = [point.value for point in sweep.curves[0].points]
    if 0 < _DECADES * min(values) <= max(values) and sweep.over not in LENGTH_KEYS:
        axes.set_xscale("log")
    elif "tolerance" in (path := sweep.over.split(".")) or ("drift" in path and path[-1] == "amplitude"):
        in_per_cent(axes.xaxis)
    axes.update_datalim([(value, 1) for value in values], updatey=False)
    axes.set_xlabel(_AXIS_NAMES.get(sweep.over) or literal(sweep.over))


def _ends(axes: Axes, curve: Curve, colour: str) -> None:
    if reach := curve.greatest_distance:
        axes.plot(reach.value, 0, "^", color=colour, transform=axes.get_xaxis_transform(), clip_on=False, zorder=5)
        axes.plot([], [], "^", color="0.3", label="greatest distance")
    if crossing := curve.plob_crossing:
        axes.plot(crossing.value, crossing.key_rate, "o", color=colour, markerfacecolor="white", zorder=5)
        axes.plot([], [], "o", color="0.3", markerfacecolor="white", label="crossing with the PLOB bound")


def _plob(axes: Axes, sweep: Sweep, rates: Array, *, fresh: bool) -> None:
    """A bound that is far from every key rate is named in a remark, and not in the legend."""
    bounds = {tuple(sorted((p.value, p.plob_rate or np.inf) for p in curve.points)): curve for curve in sweep.curves}
    low, high = rates.min() / _DECADES, rates.max() * _DECADES
    shown = [rates.min(), rates.max(), *([] if fresh else np.multiply(axes.get_ylim(), (2, 0.5)))]
    for order, (points, curve) in enumerate(bounds.items()):
        x, y = np.transpose(points)
        name = "absolute PLOB bound" + f" ({literal(changes_label(curve))})" * (len(bounds) > 1)
        finite = y[np.isfinite(y)]
        if not len(finite) or finite.min() > high:
            remark(axes, f"The {name} lies above the axes, at {y.min():.3g} or more.")
        elif finite.max() < low:
            remark(axes, f"The {name} lies below the axes, at {finite.max():.3g} or less.")
        else:
            style = line_style(order, color="0.6", linewidth=2.2, marker="_" * (len(finite) == 1))
            axes.plot(x, y, zorder=1, label=name, **style)
            shown += [min(finite.max(), high), min(finite.max(), rates.min())]
    axes.set_ylim(min(shown) / 2, max(shown) * 2)


def _marks(axes: Axes, series: Sequence[_Series]) -> None:
    """A point that has no value is marked on the upper edge, where it cannot be read as zero."""
    for label, style in _MARKS.items():
        chosen = [
            (changes_label(one.curve), x, y)
            for one in series
            for (x, y), point in zip(one.xy, one.points, strict=True)
            if (fails(point) if label == FAILS else point.broken_assumptions)
        ]
        marked = {(changes, x) for changes, x, y in chosen if not np.isnan(y)}
        places = [(x, y) for _, x, y in chosen if not np.isnan(y)]
        edge = [(x, 1) for changes, x, _ in chosen if (changes, x) not in marked]
        for own, transform in ((places, axes.transData), (edge, axes.get_xaxis_transform())):
            if own:
                x, y = np.unique(own, axis=0).T
                axes.plot(x, y, linestyle="none", label=label, zorder=6, transform=transform, clip_on=False, **style)
        if edge:
            remark(axes, "Marks on the upper edge are of points with nothing to draw.")
