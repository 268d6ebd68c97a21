"""The look that all plots share. Lines differ by dash and marker too, so that they read without colour."""

import textwrap
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter

from snsqkd.compute.arrays import Array
from snsqkd.files.errors import printable

SAFE, FAILING, DOUBTFUL, NEUTRAL = "#0060a0", "#c22e00", "#8a5a00", "#777777"
COLOURS = (SAFE, "#d9730d", "#007a58", "#a8487f", "#222222", "#3f9fd0", "#6b5b00")
_DASHES = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (9, 2)))
MARKERS = "oD^v<>ph"
HATCHES = ("", "////", "....")
# The ids of artists. Marks and remarks comment on the data, and users may turn them off. A series leads the legend.
MARK, REMARK, SERIES = "mark", "remark", "series"
_LINE_WIDTH = 0.005  # as a share of the height of the axes


class Plot(NamedTuple):
    """One panel: its title, a sentence on how to read it, and the function that draws it.

    That function labels what needs explaining, and leaves the legend to `layout`. A `small` panel is one of many.
    """

    title: str
    caption: str
    draw: Callable[[Axes], None]
    small: bool = False


def line_style(k: int, dash: int | None = None, **changes: Any) -> dict[str, Any]:
    """The k-th colour, with the k-th dash unless another is named."""
    dashes = _DASHES[(k if dash is None else dash) % len(_DASHES)]
    return {"color": COLOURS[k % len(COLOURS)], "linestyle": dashes, **changes}


def point_style(k: int, dash: int | None = None, **changes: Any) -> dict[str, Any]:
    """A line with open markers, through which another shows."""
    marker = MARKERS[(k if dash is None else dash) % len(MARKERS)]
    return line_style(k, dash, marker=marker, markersize=4, markerfacecolor="none") | changes


def bar_style(failing: bool, colour: str = SAFE) -> dict[str, Any]:
    return {"facecolor": FAILING if failing else colour, "hatch": HATCHES[failing], "edgecolor": "white"}


def literal(text: str) -> str:
    """Users' text, kept from being read as a formula."""
    return printable(text).replace("$", r"\$")


def in_per_cent(axis: Axis) -> None:
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{round(100 * value, 10) + 0:g}%".replace("-", "\u2212")))


def remark(axes: Axes, text: str) -> None:
    """A sentence for the head of the legend."""
    axes.plot([], [], linestyle="none", label=text, gid=REMARK, color="none")


def say(axes: Axes, text: str) -> None:
    """In place of a plot that has nothing to show."""
    if axes.has_data():
        return remark(axes, text)
    axes.text(0.5, 0.5, textwrap.fill(text, 32), ha="center", va="center", transform=axes.transAxes, color=NEUTRAL)
    axes.set(xticks=[], yticks=[])


def name_rows(axes: Axes, names: Sequence[str]) -> None:
    """For a plot with a row for each name, the first at the top."""
    axes.set_yticks(range(len(names)), [literal(name) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)


def beside(axes: Axes, x: float, row: int, text: str, *, known: bool = True) -> None:
    """Text to the right of a bar. What stands in place of a number is grey."""
    style: dict[str, Any] = {"gid": MARK} if known else {"color": NEUTRAL, "style": "italic"}
    axes.annotate(text, (x, row), (4, 0), textcoords="offset points", va="center", fontsize="small", **style)


def alike(curves: Sequence[Array], *, log: bool = False) -> list[list[int]]:
    """The curves, each an array of (x, y), in groups that lie within a line's width of one another.

    A group is drawn in one style and shares an entry of the legend, so that no curve that it names is hidden.
    """
    heights = [np.log(curve[:, 1]) if log else curve[:, 1] for curve in curves]
    known = np.concatenate([[], *(y[np.isfinite(y)] for y in heights)])
    width = _LINE_WIDTH * np.ptp(known) if len(known) else 0.0
    groups: list[list[int]] = []
    for k, curve in enumerate(curves):
        for group in groups:
            same_x = np.array_equal(curve[:, 0], curves[group[0]][:, 0])
            if same_x and np.allclose(heights[k], heights[group[0]], rtol=0, atol=width, equal_nan=True):
                group.append(k)
                break
        else:
            groups.append([k])
    return groups
