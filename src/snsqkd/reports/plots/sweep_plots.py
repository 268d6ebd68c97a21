"""The plots of a sweep: the key rate or any other quantity, with the points that cannot be trusted marked."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from snsqkd.compute.arrays import Array
from snsqkd.reports.design_tables import changes_label
from snsqkd.reports.quantities import LIMIT, MARGIN, PER_SECOND, RATES, Quantity, by_unit, distinct_curves
from snsqkd.reports.views import TITLES
from snsqkd.studies.design.curves import ESTIMATOR_KEYS, LENGTH_KEYS, Curve, Point, Sweep, clock_at, estimator_of, fails

from .style import (
    DOUBTFUL,
    FAILING,
    MARK,
    SERIES,
    Plot,
    alike,
    in_per_cent,
    line_style,
    literal,
    point_style,
    remark,
    say,
)

FAILS, UNPROVEN = "a bound or the key fails", "an assumption is not met"
ALL_UNPROVEN = "whole curve unproven"
_SQUARE = {"marker": "s", "color": DOUBTFUL, "markersize": 7, "markerfacecolor": "none", "markeredgewidth": 0.9}
_MARKS: dict[str, dict[str, Any]] = {
    FAILS: {"marker": "x", "color": FAILING, "markersize": 5, "markeredgewidth": 1.4},
    UNPROVEN: _SQUARE,
    ALL_UNPROVEN: _SQUARE | {"fillstyle": "right", "markerfacecolor": DOUBTFUL, "markersize": 6},
}
_AXIS_NAMES = {
    "distance_km": "total distance (km)",
    "loss_db": "total loss (dB)",
    "tolerance": "tolerance δ",
    "windows": "windows N",
    "duration_s": "duration (s)",
}
_FEW_MARKS = 3  # a curve of more points than this gets one mark, if all of them break an assumption
_MOST_CURVES = 8  # in a panel of several quantities
_DECADES = 100  # values that span this factor get a logarithmic axis, and the PLOB bound is followed this far


class _Series(NamedTuple):
    """One quantity along one curve. `xy` has NaN where there is no value."""

    curve: Curve
    points: list[Point]
    xy: Array
    estimator: str
    label: str


def of_sweep(sweep: Sweep, y: Sequence[str], **_: object) -> Iterator[Plot]:
    for group in by_unit(y or ["key_rate"]):
        crowded = len(group) * len(distinct_curves(sweep, group[0])) > _MOST_CURVES
        for quantities in [[quantity] for quantity in group] if crowded else [group]:
            title = quantities[0].title if len(quantities) == 1 else quantities[0].unit
            yield Plot(title, "From expected values.", along_sweep(sweep, quantities))


def along_sweep(sweep: Sweep, quantities: Sequence[Quantity], label: str | None = None) -> Callable[[Axes], None]:
    """What draws these quantities of one unit. A `label` stands in the legend in place of the estimator's name."""
    series = [
        _series(sweep, curve, own, label, named=len(quantities) > 1)
        for own in quantities
        for curve in distinct_curves(sweep, own)
    ]
    return partial(_draw, sweep, quantities, series)  # so a quantity is refused before there is a figure


def _draw(sweep: Sweep, quantities: Sequence[Quantity], series: list[_Series], axes: Axes) -> None:
    heights, is_rate = np.concatenate([one.xy[:, 1] for one in series]), quantities[0] in RATES
    known, unit = heights[~np.isnan(heights)], quantities[0].unit
    if not len(known):
        lack = "No point gives a key" if is_rate else f"No point has a value of {quantities[0].name}"
        return say(axes, lack + f" for {literal('; '.join(one.label for one in series))}" * axes.has_data() + ".")
    log = is_rate or (unit != MARGIN and 0 < _DECADES * known.min() <= known.max())
    taken = {line.get_label() for line in axes.lines if line.get_gid() == SERIES}
    earlier, fresh, curves = len(taken), not axes.has_data(), len(series) // len(quantities)
    drawn = [k for k, one in enumerate(series) if not np.isnan(one.xy[:, 1]).all()]
    ends = []
    for order, group in enumerate(_sharing_a_line(series, drawn, log)):
        dash, colour = divmod(group[0], curves) if curves > 1 and len(quantities) > 1 else (None, order)
        entry = literal("; ".join(series[k].label for k in group))
        if entry in taken:  # an earlier sweep on these axes must keep its own entry in the legend
            name = literal(f"{entry}, {sweep.scenario.name}")
            entry = name if sweep.scenario.name and name not in taken else f"{entry}, curve {earlier + order + 1}"
        for one in (series[k] for k in group):
            crowded = np.count_nonzero(~np.isnan(one.xy[:, 1])) > (2 if is_rate and sweep.over in LENGTH_KEYS else 40)
            style = (line_style if crowded else point_style)(earlier + colour, dash)
            axes.plot(*one.xy.T, label=entry, gid=SERIES, **style)
            ends += [(one, style["color"])] * is_rate
    _x_axis(axes, sweep)
    axes.set(yscale="log" if log else "linear", ylabel=unit)
    if is_rate:
        per_second = quantities[0] is PER_SECOND
        limits = [_limit(axes, sweep, one.curve, colour, per_second) for one, colour in ends if sweep.limit]
        _plob(axes, sweep, np.concatenate([known, *limits]), per_second=per_second, fresh=fresh)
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
    if any(np.isnan(series[k].xy[:, 1]).any() and not (is_rate and series[k].curve.greatest_distance) for k in drawn):
        remark(axes, f"Where a curve is missing, there is no {nothing}.")
    _marks(axes, series)
    axes.grid(color="0.92")
    axes.set_axisbelow(True)


def _series(sweep: Sweep, curve: Curve, quantity: Quantity, label: str | None, *, named: bool) -> _Series:
    """It is labelled like "AOPP (paper), δ = 2%", and with the quantity's title if that is `named`."""
    is_rate = quantity in RATES
    points = sorted(curve.points + curve.between * is_rate, key=lambda point: point.value)
    xy = np.array([(point.value, quantity.at(sweep, curve, point)) for point in points], float)
    part, _, name = quantity.name.partition(".")
    estimator = estimator_of(sweep, curve, name if part in ("bounds", "margins") else None) if label is None else label
    if part == "truth" and not sweep.optimized and label is None and not curve.changes.keys() & ESTIMATOR_KEYS:
        estimator = ""  # the truth is then the same for all
    method = TITLES[curve.method] * (is_rate or sweep.optimized)
    what = ", ".join(filter(None, [quantity.title * (named or not estimator), method]))
    head = f"{what} ({estimator})" if what and estimator else what or estimator
    others = changes_label(curve, without=[key for key in ESTIMATOR_KEYS if curve.changes.get(key) == estimator])
    return _Series(curve, points, xy, estimator, ", ".join(filter(None, [head, others])))


def _sharing_a_line(series: list[_Series], drawn: list[int], log: bool) -> list[list[int]]:
    """Series that would hide each other share a style and an entry of the legend, unless their estimators differ."""
    groups: dict[tuple[int, str], list[int]] = {}
    for number, members in enumerate(alike([series[k].xy for k in drawn], log=log)):
        for k in (drawn[member] for member in members):
            groups.setdefault((number, series[k].estimator), []).append(k)
    return sorted(groups.values())


def _x_axis(axes: Axes, sweep: Sweep) -> None:
    """It spans the whole sweep, also where there is nothing to draw."""
    values = [point.value for point in sweep.curves[0].points]
    if 0 < _DECADES * min(values) <= max(values) and sweep.over not in LENGTH_KEYS:
        axes.set_xscale("log")
    elif "tolerance" in (path := sweep.over.split(".")) or ("drift" in path and path[-1] == "amplitude"):
        in_per_cent(axes.xaxis)
    axes.update_datalim([(value, 1) for value in values], updatey=False)
    axes.set_xlabel(_AXIS_NAMES.get(sweep.over) or literal(sweep.over))


def _ends(axes: Axes, one: _Series, colour: str) -> None:
    style: dict[str, Any] = {"gid": MARK, "markersize": 5, "zorder": 5}
    if reach := one.curve.greatest_distance:
        axes.plot(reach.value, 0, "^", color=colour, transform=axes.get_xaxis_transform(), clip_on=False, **style)
        axes.plot([], [], "^", color="0.3", label="greatest distance", **style)
    if crossing := one.curve.plob_crossing:
        x, y = one.xy[np.searchsorted(one.xy[:, 0], crossing.value)]
        axes.plot(x, y, "o", color=colour, markerfacecolor="white", **style)
        axes.plot([], [], "o", color="0.3", markerfacecolor="white", label="PLOB crossing", **style)


def _limit(axes: Axes, sweep: Sweep, curve: Curve, colour: str, per_second: bool) -> Array:
    """Draw a curve's limit in its colour, and return the heights."""
    points = sorted((point for point in curve.points if point.limit_rate), key=lambda point: point.value)
    heights = np.array([(p.limit_rate or 0) * ((per_second and clock_at(sweep, curve, p)) or 1) for p in points])
    if points:
        style: dict[str, Any] = {"linestyle": ":", "linewidth": 1, "marker": "_", "markersize": 5}
        axes.plot([point.value for point in points], heights, color=colour, **style)
        axes.plot([], [], color="0.3", label=LIMIT.title, **style)
    return heights


def _plob(axes: Axes, sweep: Sweep, rates: Array, *, per_second: bool, fresh: bool) -> None:
    """A bound that is far from every key rate is named in a remark, and not in the legend."""

    def bound(curve: Curve, point: Point) -> tuple[float, float]:
        return point.value, (point.plob_rate or np.inf) * ((per_second and clock_at(sweep, curve, point)) or 1)

    bounds = {tuple(sorted(bound(curve, point) for point in curve.points)): curve for curve in sweep.curves}
    low, high = rates.min() / _DECADES, rates.max() * _DECADES
    shown = [rates.min(), rates.max(), *([] if fresh else np.multiply(axes.get_ylim(), (2, 0.5)))]
    for order, (points, curve) in enumerate(bounds.items()):
        x, y = np.transpose(points)
        name = "absolute PLOB bound" + f" ({literal(changes_label(curve, without=ESTIMATOR_KEYS))})" * (len(bounds) > 1)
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
    """A failing point that has no value is marked on the upper edge, where it cannot be read as zero."""
    places: dict[str, list[Array]] = {label: [] for label in _MARKS}
    failing: dict[tuple[str, float], bool] = {}  # by the changes and the swept value: whether any series marks it
    for one in series:
        swept = {point.value for point in one.curve.points}  # the points of a bisection would crowd
        points = [(point, xy) for point, xy in zip(one.points, one.xy, strict=True) if point.value in swept]
        drawn = [(point, xy) for point, xy in points if not np.isnan(xy[1])]
        unproven = [xy for point, xy in drawn if point.broken_assumptions]
        if len(unproven) == len(drawn) > _FEW_MARKS:
            places[ALL_UNPROVEN].append(unproven[0])
        else:
            places[UNPROVEN] += unproven
        places[FAILS] += [xy for point, xy in drawn if fails(point)]
        for point, (x, y) in points:
            if fails(point):
                key = changes_label(one.curve), x
                failing[key] = failing.get(key, False) or not np.isnan(y)
    edge = [np.array([x, 1]) for (_, x), is_marked in failing.items() if not is_marked]
    sets = [(label, own, axes.transData) for label, own in places.items()]
    for label, own, transform in (*sets, (FAILS, edge, axes.get_xaxis_transform())):
        if own:
            style = {"linestyle": "none", "gid": MARK, "zorder": 6, "clip_on": False, **_MARKS[label]}
            axes.plot(*np.unique(own, axis=0).T, label=label, transform=transform, **style)
    if edge:
        remark(axes, "Marks on the upper edge are of points with nothing to draw.")
