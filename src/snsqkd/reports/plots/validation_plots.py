"""The plots of `validate`, for one link or for a grid of them."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

from snsqkd.reports.validation_tables import against_eve, claim_title, claims_in
from snsqkd.scenarios.loading.overrides import value_text
from snsqkd.studies.conclusion import EXCEEDS, WITHIN
from snsqkd.studies.validation.grid import ValidationGrid, label_of
from snsqkd.studies.validation.result import Failure, Validation

from .style import (
    FAILING,
    MARK,
    NEUTRAL,
    SAFE,
    Plot,
    alike,
    bar_style,
    beside,
    in_per_cent,
    line_style,
    literal,
    name_rows,
    point_style,
    remark,
    say,
)

_LEAST = 1e-300  # the end of a logarithmic axis
_WIDE = 100  # values that span this factor get a logarithmic axis
_GREY = "0.3"
_BUDGET: dict[str, Any] = {"marker": "_", "markersize": 10, "linewidth": 0.6}
_ARROW: dict[str, Any] = {"marker": r"$\downarrow$", "linestyle": "none"}
_VERDICTS = {WITHIN: (SAFE, "o"), EXCEEDS: (FAILING, "X")}


def of_validation(record: Validation, **_: object) -> Iterator[Plot]:
    caption = "A claim exceeds its budget only when its whole interval lies right of the mark."
    yield Plot("Failure probability of each claim", caption, partial(failures, record))
    if record.curve:
        caption = "Each claim at each failure_probability. Only failures that were seen are drawn."
        yield Plot("Observed against allowed", caption, partial(failure_curve, record))
    caption = "Plain trials by their margin. Hatched bars, left of zero, are failures."
    for claim, found in record.failures.items():
        if found.margin:
            yield Plot(claim_title(record, claim), caption, partial(margin_histogram, record, claim), small=True)


def of_grid(record: ValidationGrid, **_: object) -> Iterator[Plot]:
    caption = "With 95% intervals. Where no trial failed, an arrow marks the upper limit."
    for claim in claims_in(record):
        yield Plot(claim_title(record.studies[0].validation, claim), caption, partial(failure_grid, record, claim))


def failures(record: Validation, axes: Axes) -> None:
    tested = [found for found in record.failures.values() if found.tested]
    if not tested:
        return say(axes, "No claim could be held against its truth in any trial.")
    ends = [value for found in tested for value in (found.budget, found.probability, *found.interval) if value]
    left = max(min(ends) * min(min(ends) ** 0.08, 0.1), _LEAST)
    for row, found in enumerate(record.failures.values()):
        if found.tested:
            axes.plot([max(found.budget, left)] * 2, [row - 0.4, row + 0.4], color="black", label="budget", zorder=3)
            _estimate(axes, row, found, left)
        else:
            beside(axes, left, row, literal(found.verdict), known=False)
    name_rows(axes, [claim_title(record, name) for name in record.failures])
    axes.set(xscale="log", xlim=(left, left**-0.02), xlabel="failure probability")
    axes.minorticks_off()
    remark(axes, _intervals(record))


def _intervals(record: Validation) -> str:
    whose = literal(f" of {record.bound}") * bool(record.bound)
    sampled = ", with importance sampling" * any(found.rare for found in record.failures.values())
    return f"Intervals are 95%, from {record.trials:,} trials{whose}{literal(against_eve(record))}{sampled}."


def _estimate(axes: Axes, row: int, found: Failure, left: float) -> None:
    """An upper limit is an interval with no point in it, so that it cannot be taken for a failure that was seen."""
    (low, high), verdict = found.interval, "shown to exceed its budget" if found.verdict == EXCEEDS else found.verdict
    colour, marker = _VERDICTS.get(found.verdict, (NEUTRAL, "D"))
    if found.probability >= left:
        trusted = found.trusted
        axes.errorbar(
            found.probability,
            row,
            xerr=np.maximum([[found.probability - max(low, left)], [high - found.probability]], 0),
            fmt=marker,
            color=colour,
            markerfacecolor=colour if trusted else "white",
            markersize=5,
            zorder=4,
            label=literal(verdict) if trusted else "not to be trusted",
        )
    elif found.rare and found.rare.log10_probability:
        beside(axes, left, row, f"about 1e{found.rare.log10_probability:.0f}, left of the axis", known=False)
    elif found.rare:
        beside(axes, left, row, "no way to a failure found", known=False)
    else:
        dots = "--" if found.verdict == WITHIN else ":"
        axes.plot([left, high], [row, row], color=colour, linestyle=dots, label=f"no failure seen; {literal(verdict)}")


def failure_curve(record: Validation, axes: Axes) -> None:
    levels = [record.failures, *(level.failures for level in record.curve)]
    found = {name: sorted((at[name] for at in levels), key=lambda f: f.budget) for name in record.failures}
    seen = {name: [f for f in own if min(f.probability, f.budget) >= _LEAST] for name, own in found.items()}
    names = [name for name in seen if seen[name]]
    if not names:
        return say(axes, "No failure was seen at any level.")
    curves = [np.array([(f.budget, f.probability, *f.interval) for f in seen[name]]) for name in names]
    for order, group in enumerate(alike(curves, log=True)):
        label = literal(", ".join(claim_title(record, names[k]) for k in group))
        for k in group:
            budget, observed, low, high = curves[k].T
            errors = np.maximum([observed - low, high - observed], 0)
            axes.errorbar(budget, observed, errors, label=label, elinewidth=0.8, **point_style(order))
    _ring_untrusted(axes, [(f.budget, f) for own in seen.values() for f in own])
    points = np.concatenate(curves)
    ends = np.array([points[:, 0].min() / 10, 1.5])
    top = 1.5 * points[:, 1].min() ** -0.03
    axes.plot(ends, ends, color="0.45", linewidth=1, zorder=1, label="observed = allowed")
    axes.fill_between(ends, ends, top, color=FAILING, alpha=0.08, linewidth=0, label="more than allowed")
    axes.set(xscale="log", yscale="log", xlim=ends, ylim=(min(points[:, 1].min() ** 1.03 / 3, ends[0]), top))
    axes.set(xlabel="allowed failure probability", ylabel="observed failure probability")
    axes.minorticks_off()
    remark(axes, _intervals(record))
    if left_out := sum(len(found[name]) - len(seen[name]) for name in found):
        remark(axes, f"At {left_out} of {len(found) * len(levels)} points there is no failure to draw.")


def margin_histogram(record: Validation, claim: str, axes: Axes) -> None:
    found, title = record.failures[claim], literal(claim_title(record, claim))
    if found.margin is None:
        return say(axes, f"Not tested: {literal(found.verdict)}.")
    edges, counts = np.array(found.margin.edges), np.array(found.margin.counts)
    low, high = min(edges[0], 0), max(edges[-1], 0)
    for failing in (False, True):
        if (part := counts * ((edges[:-1] < 0) == failing)).any():
            label = f"{part.sum():,} of {found.margin.trials:,} fail" if failing else None
            axes.stairs(part, edges, fill=True, label=label, linewidth=0, **bar_style(failing))
            if np.ptp(edges) < 0.01 * (high - low):  # too narrow to see
                axes.vlines(edges.mean(), 0.5, part.max(), color=FAILING if failing else SAFE)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set(yscale="log", ylim=(0.5, max(2 * counts.max(), 100)), xlabel=f"margin, {title}", ylabel="trials")
    axes.minorticks_off()
    axes.locator_params(axis="x", nbins=5)
    in_per_cent(axes.xaxis)


def _across(record: ValidationGrid) -> tuple[str, list[Any]]:
    """The key along the horizontal axis, and its values: that with the most values, and a numeric one if possible."""
    values: dict[str, dict[str, Any]] = {}
    for case in record.studies:
        for key, value in case.changes.items():
            values.setdefault(key, {})[value_text(value)] = value
    key = max(
        values, key=lambda key: (len(values[key]) > 1, _are_numbers(list(values[key].values())), len(values[key]))
    )
    return key, list(values[key].values())


def _are_numbers(values: list[Any]) -> bool:
    return all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)


def failure_grid(record: ValidationGrid, claim: str, axes: Axes) -> None:
    title = claim_title(record.studies[0].validation, claim)
    key, values = _across(record)
    texts, is_numeric = [value_text(value) for value in values], _are_numbers(values)
    curves: dict[str, list[tuple[float, Failure]]] = {}
    for case in record.studies:
        found, value = case.validation.failures.get(claim), case.changes[key]
        if found and found.measured and found.interval[1] > _LEAST:
            label = label_of({other: own for other, own in case.changes.items() if other != key})
            curves.setdefault(label, []).append((value if is_numeric else texts.index(value_text(value)), found))
    if not curves:
        return say(axes, "No failure probability could be measured at any point.")
    is_shared = len({(x, found.budget) for points in curves.values() for x, found in points}) <= len(values)
    for order, (label, points) in enumerate(curves.items()):
        points.sort(key=lambda point: point[0])
        _observed(axes, order, literal(label or "observed"), points, is_numeric)
        _upper_limits(axes, order, len(curves), points)
        x, budget = np.array([(x, max(found.budget, _LEAST)) for x, found in points]).T
        colour = _GREY if is_shared else line_style(order)["color"]
        axes.plot(x, budget, linestyle="-" if is_numeric else "none", color=colour, **_BUDGET)
    axes.plot([], [], color=_GREY, label="budget", **_BUDGET)
    if missing := len(record.studies) - sum(map(len, curves.values())):
        remark(axes, f"At {missing} of {len(record.studies)} points there is no probability to draw.")
    axes.set(yscale="log", xlabel=literal(key), ylabel=f"failure probability,\n{literal(title)}")
    if not is_numeric:
        axes.set_xticks(range(len(texts)), [literal(text) for text in texts])
        axes.set_xlim(-0.5, len(texts) - 0.5)
    elif 0 < _WIDE * min(values) <= max(values):
        axes.set_xscale("log")
    axes.minorticks_off()


def _upper_limits(axes: Axes, order: int, curves: int, points: list[tuple[float, Failure]]) -> None:
    """These are no points of the curve, since no failure was seen. Those of several curves stand side by side."""
    if limits := [(x, found.interval[1]) for x, found in points if not found.probability]:
        aside = ScaledTranslation((order - (curves - 1) / 2) / 16, 0, axes.figure.dpi_scale_trans)  # in inches
        colour = line_style(order)["color"]
        axes.add_artist(Line2D(*np.transpose(limits), color=colour, transform=axes.transData + aside, **_ARROW))
        axes.update_datalim(limits)
        axes.plot([], [], color=_GREY, label="upper limit", **_ARROW)


def _observed(axes: Axes, order: int, label: str, points: list[tuple[float, Failure]], joined: bool) -> None:
    x, probability, low, high = np.array([(x, found.probability, *found.interval) for x, found in points]).T
    style = point_style(order) if joined else point_style(order, linestyle="none")
    errors = np.maximum([probability - np.maximum(low, probability / 100), high - probability], 0)
    axes.errorbar(x, np.where(probability > 0, probability, np.nan), errors, label=label, elinewidth=0.8, **style)
    if (failing := np.array([found.verdict == EXCEEDS for _, found in points])).any():
        axes.plot(x[failing], probability[failing], "X", color=FAILING, zorder=4, gid=MARK, label="exceeds its budget")
    _ring_untrusted(axes, points)


def _ring_untrusted(axes: Axes, points: list[tuple[float, Failure]]) -> None:
    if doubted := [(x, found.probability) for x, found in points if not found.trusted]:
        axes.plot(*np.transpose(doubted), "o", color=_GREY, mfc="none", ms=10, gid=MARK, label="not to be trusted")
