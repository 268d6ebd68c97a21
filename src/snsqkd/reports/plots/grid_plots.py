"""The plot of `validate --for-each`: a claim's failure probability over the grid."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from snsqkd.reports.validation_tables import claim_title
from snsqkd.scenarios.overrides import value_text
from snsqkd.studies.conclusion import EXCEEDS
from snsqkd.studies.validation.grid import ValidationGrid, label_of
from snsqkd.studies.validation.result import Failure

from .style import FAILING, Plot, line_style, literal, point_style, remark, say

_LEAST = 1e-300  # the end of a logarithmic axis
_WIDE = 100  # values that span this factor get a logarithmic axis


def grid_plot(record: ValidationGrid, claim: str, marks: bool = True) -> Plot:
    caption = "With 95% intervals. Where no trial failed, an arrow starts at the upper limit."
    title = claim_title(record.studies[0].validation, claim)
    return Plot(title, caption, partial(_grid, record, claim, title, marks))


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


def _grid(record: ValidationGrid, claim: str, title: str, marks: bool, axes: Axes) -> None:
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
    for order, (label, points) in enumerate(curves.items()):
        _curve(axes, order, literal(label or "observed"), sorted(points, key=lambda point: point[0]), is_numeric, marks)
    if missing := len(record.studies) - sum(map(len, curves.values())):
        remark(axes, f"At {missing} of {len(record.studies)} points there is no probability to draw.")
    axes.set(yscale="log", xlabel=literal(key), ylabel=f"failure probability,\n{literal(title)}")
    if not is_numeric:
        axes.set_xticks(range(len(texts)), [literal(text) for text in texts])
        axes.set_xlim(-0.5, len(texts) - 0.5)
    elif 0 < _WIDE * min(values) <= max(values):
        axes.set_xscale("log")
    axes.minorticks_off()


def _curve(axes: Axes, order: int, label: str, points: list[tuple[float, Failure]], joined: bool, marks: bool) -> None:
    """An upper limit is no point of the curve, so that it cannot be taken for a failure that was seen."""
    x, probability, low, high, budget = np.array([(x, f.probability, *f.interval, f.budget) for x, f in points]).T
    seen, colour = probability > 0, line_style(order)["color"]
    style = point_style(order) if joined else point_style(order, linestyle="none")
    errors = np.maximum([probability - np.maximum(low, probability / 100), high - probability], 0)
    axes.errorbar(x, np.where(seen, probability, np.nan), errors, label=label, elinewidth=0.8, **style)
    if not seen.all():
        axes.plot(x[~seen], high[~seen], linestyle="none", marker=r"$\downarrow$", color=colour)
        axes.plot([], [], linestyle="none", marker=r"$\downarrow$", color="0.3", label="upper limit")
    dashes = "-" if joined else "none"
    axes.plot(x, np.maximum(budget, _LEAST), linestyle=dashes, marker="_", markersize=10, linewidth=0.6, color=colour)
    axes.plot([], [], marker="_", markersize=10, linewidth=0.6, color="0.3", label="budget")
    failing, doubted = np.array([(found.verdict == EXCEEDS, not found.trusted) for _, found in points]).T
    if marks and failing.any():
        axes.plot(x[failing], probability[failing], "X", color=FAILING, zorder=4, label="exceeds its budget")
    if marks and doubted.any():
        axes.plot(x[doubted], probability[doubted], "o", color="0.3", mfc="none", ms=10, label="not to be trusted")
