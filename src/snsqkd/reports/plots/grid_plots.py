"""The plot of `validate --for-each`: a claim's failure probability over the grid."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

from snsqkd.reports.validation_tables import claim_title
from snsqkd.scenarios.loading.overrides import value_text
from snsqkd.studies.conclusion import EXCEEDS
from snsqkd.studies.validation.grid import ValidationGrid, label_of
from snsqkd.studies.validation.result import Failure

from .style import FAILING, MARK, Plot, line_style, literal, point_style, remark, say

_LEAST = 1e-300  # the end of a logarithmic axis
_WIDE = 100  # values that span this factor get a logarithmic axis
_GREY = "0.3"
_BUDGET: dict[str, Any] = {"marker": "_", "markersize": 10, "linewidth": 0.6}
_ARROW: dict[str, Any] = {"marker": r"$\downarrow$", "linestyle": "none"}


def grid_plot(record: ValidationGrid, claim: str) -> Plot:
    caption = "With 95% intervals. Where no trial failed, an arrow marks the upper limit."
    title = claim_title(record.studies[0].validation, claim)
    return Plot(title, caption, partial(_grid, record, claim, title))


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


def _grid(record: ValidationGrid, claim: str, title: str, axes: Axes) -> None:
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
    failing, doubted = np.array([(found.verdict == EXCEEDS, not found.trusted) for _, found in points]).T
    if failing.any():
        axes.plot(x[failing], probability[failing], "X", color=FAILING, zorder=4, gid=MARK, label="exceeds its budget")
    if doubted.any():
        axes.plot(
            x[doubted], probability[doubted], "o", color=_GREY, mfc="none", ms=10, gid=MARK, label="not to be trusted"
        )
