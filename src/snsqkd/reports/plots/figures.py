"""Plots as whole figures: on a user's axes, in a file, and on the page."""

import io
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure, SubplotParams
from matplotlib.legend import Legend
from matplotlib.ticker import FuncFormatter, ScalarFormatter

from snsqkd.files.outputs import new_file

from .layout import add_legend, add_verdict, make_room, verdict_style, wrapped
from .style import Plot, literal

_SINGLE, _PANEL, _SMALL = (6.4, 4.2), (5.2, 3.6), (3.4, 2.1)  # inches, without the legend
_STYLE: dict[Any, Any] = {
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-4, 5),
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "lines.linewidth": 1.4,
    "pdf.fonttype": 42,
    "savefig.dpi": 200,
    "svg.hashsalt": "snsqkd",
}
_RAISED = str.maketrans("0123456789-\u2212", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁻")


def draw_on(axes: Axes | None, plot: Plot, verdict: str) -> Axes:
    """One plot under its verdict, on these axes or else on a new figure of pyplot's."""
    if axes is None:
        from matplotlib import pyplot

        return figure_of([plot], verdict, pyplot.figure).axes[0]
    plot.draw(axes)
    add_legend(axes)
    add_verdict(axes, verdict)
    if not axes.figure.get_constrained_layout():
        make_room(axes)
    return axes


def figure_of(plots: Sequence[Plot], verdict: str, new: Callable[..., Figure] = Figure) -> Figure:
    """The panels under their verdict, with the small ones last. The figure grows by what the legends need."""
    large, small = ([plot for plot in plots if plot.small == wanted] for wanted in (False, True))
    across = 2 if len(large) == 4 else min(len(large), 3) or 1
    rows = [large[k : k + across] for k in range(0, len(large), across)]
    rows += [small[k : k + 3] for k in range(0, len(small), 3)]
    size = _SINGLE if len(plots) == 1 else _PANEL
    width = max(size[0] * across, _SMALL[0] * min(len(small), 3))
    heights = [_SMALL[1] if row[0].small else size[1] for row in rows]
    margins = SubplotParams(left=0.7 / width, right=1 - 0.1 / width, wspace=0.18)  # close to what the layout leaves
    with matplotlib.rc_context(_STYLE):
        figure = new(figsize=(width, sum(heights)), layout="constrained", subplotpars=margins)
        grid = figure.add_gridspec(len(rows), 1)
        for k, row in enumerate(rows):
            part = figure.add_subfigure(grid[k]) if len(rows) > 1 else figure
            columns, legends = min(len(small), 3) if row[0].small else across, []
            for column, plot in enumerate(row):
                axes = part.add_subplot(1, columns, column + 1)
                plot.draw(axes)
                legends.append(_height(add_legend(axes)))
                axes.set_title(literal(plot.title) * (len(plots) > 1), pad=8)
            heights[k] += max(legends)
        grid.set_height_ratios(heights)
        if len(plots) == 1:
            add_verdict(axes, verdict)
        else:
            figure.suptitle(
                wrapped(literal(verdict), 68 * width, "medium"), **verdict_style(verdict) | {"fontsize": "medium"}
            )
        figure.set_size_inches(width, sum(heights) + 0.4)
    return figure


def _height(legend: Legend | None) -> float:
    """In inches."""
    return legend.get_window_extent().height / legend.figure.dpi if legend else 0.0


def save_figure(plots: Sequence[Plot], verdict: str, paths: Sequence[Path], force: bool) -> None:
    """The panels as one figure, in the format of each path."""
    figure = figure_of(plots, verdict)
    with matplotlib.rc_context(_STYLE):
        for path in paths:
            with new_file(path, force=force) as temporary:
                figure.savefig(temporary)


def as_svg(plot: Plot) -> bytes:
    """A panel for the page, which has the verdict at its top.

    Matplotlib's layout engine and its parser of formulas would take most of a report's time, so neither is used.
    """
    width, height = _PANEL[0], _SMALL[1] + 0.4 if plot.small else _PANEL[1] - 0.4
    with matplotlib.rc_context(_STYLE | {"svg.fonttype": "none"}):
        figure = Figure(figsize=(width, height), dpi=72)
        canvas, axes = FigureCanvasSVG(figure), figure.add_axes((0.12, 0.02, 0.86, 0.96))
        plot.draw(axes)
        _plain_powers(axes)
        figure.set_figheight(height + _height(add_legend(axes)))
        make_room(axes, figure.bbox.padded(-3))
        canvas.print_svg(buffer := io.BytesIO(), metadata={"Date": None, "Creator": None})  # type: ignore[no-untyped-call]
    return buffer.getvalue()


class _PlainOffset(ScalarFormatter):
    def get_offset(self) -> str:
        exponent = super().get_offset().partition("e")[2]
        return f"\u00d710{exponent.translate(_RAISED)}" if exponent else ""


def _plain_powers(axes: Axes) -> None:
    """Powers of ten in raised digits."""
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log" and np.ptp(np.log10(axis.get_view_interval())) > 2:
            axis.set_major_formatter(FuncFormatter(lambda v, _: "10" + str(round(np.log10(v))).translate(_RAISED)))
        elif type(axis.get_major_formatter()) is ScalarFormatter:
            axis.set_major_formatter(_PlainOffset(useMathText=False))
