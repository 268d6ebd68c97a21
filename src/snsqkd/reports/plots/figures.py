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
from matplotlib.ticker import FuncFormatter, ScalarFormatter

from snsqkd.files.errors import InputError
from snsqkd.files.outputs import new_file
from snsqkd.reports.formats import Look
from snsqkd.reports.kinds import KINDS, load
from snsqkd.reports.views import headline
from snsqkd.runs.records import Record
from snsqkd.runs.timeline import Timeline

from .layout import add_legend, add_verdict, finish, make_room, verdict_style, wrapped
from .style import MARK, REMARK, Plot, literal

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


def panels_of(record: Record, timeline: Timeline | None = None, y: Sequence[str] = ()) -> list[Plot]:
    """In the order of the report. `y` names the quantities of a sweep."""
    if (panels := KINDS[record.kind].panels) is None:
        raise InputError(f"a {type(record).__name__} has no plots. Give the result of run, validate, stress or sweep.")
    return list(load(f"reports.plots.{panels}")(record, timeline=timeline, y=y))


def draw_on(axes: Axes | None, draw: Callable[[Axes], None], verdict: str, look: Look) -> Axes:
    """One plot under its verdict, on these axes or else on a new figure of pyplot's."""
    if axes is None:
        from matplotlib import pyplot

        return figure_of([Plot("", "", draw)], verdict, look, pyplot.figure).axes[0]
    _draw(draw, axes, look)
    finish(axes, verdict if look.title else None)
    return axes


def _draw(draw: Callable[[Axes], None], axes: Axes, look: Look) -> None:
    earlier = set(axes.get_children())
    draw(axes)
    for artist in set(axes.get_children()) - earlier:
        if not look.marks and artist.get_gid() in (MARK, REMARK):
            artist.remove()


def figure_of(plots: Sequence[Plot], verdict: str, look: Look, new: Callable[..., Figure] = Figure) -> Figure:
    """The panels under their verdict."""
    with matplotlib.rc_context(_STYLE):
        figure = _of_fixed_size(plots, verdict, look, look.size, new) if look.size else _roomy(plots, look, new)
        if look.title and len(plots) > 1:
            lines = wrapped(literal(verdict), 68 * figure.get_figwidth(), "medium")
            figure.suptitle(lines, **verdict_style(verdict) | {"fontsize": "medium"})
        elif look.title and not look.size:
            add_verdict(figure.axes[0], verdict)
    return figure


def _of_fixed_size(
    plots: Sequence[Plot], verdict: str, look: Look, size: tuple[float, float], new: Callable[..., Figure]
) -> Figure:
    """Each panel has this size, with all that surrounds it. Two stand side by side, as in a journal's two columns."""
    across, down = min(len(plots), 2), (len(plots) + 1) // 2
    figure = new(figsize=(across * size[0], down * size[1]), layout="constrained")
    for place, plot in enumerate(plots, start=1):
        axes = figure.add_subplot(down, across, place)
        _draw(plot.draw, axes, look)
        axes.set_title(literal(plot.title) * (look.title and len(plots) > 1), fontsize="small")
    for axes in figure.axes:
        finish(axes, verdict if look.title and len(plots) == 1 else None)
    return figure


def _roomy(plots: Sequence[Plot], look: Look, new: Callable[..., Figure]) -> Figure:
    """The small panels come last, and the figure grows by what the legends need."""
    large, small = ([plot for plot in plots if plot.small == wanted] for wanted in (False, True))
    across = 2 if len(large) == 4 else min(len(large), 3) or 1
    rows = [large[k : k + across] for k in range(0, len(large), across)]
    rows += [small[k : k + 3] for k in range(0, len(small), 3)]
    size = _SINGLE if len(plots) == 1 else _PANEL
    width = max(size[0] * across, _SMALL[0] * min(len(small), 3))
    heights = [_SMALL[1] if row[0].small else size[1] for row in rows]
    margins = SubplotParams(left=0.7 / width, right=1 - 0.1 / width, wspace=0.18)  # close to what the layout leaves
    figure = new(figsize=(width, sum(heights)), layout="constrained", subplotpars=margins)
    grid = figure.add_gridspec(len(rows), 1)
    for k, row in enumerate(rows):
        part = figure.add_subfigure(grid[k]) if len(rows) > 1 else figure
        columns, legend_heights = min(len(small), 3) if row[0].small else across, []
        for column, plot in enumerate(row):
            axes = part.add_subplot(1, columns, column + 1)
            _draw(plot.draw, axes, look)
            legend_heights.append(add_legend(axes))
            axes.set_title(literal(plot.title) * (look.title and len(plots) > 1), pad=8)
        heights[k] += max(legend_heights)
    grid.set_height_ratios(heights)
    figure.set_size_inches(width, sum(heights) + 0.4)
    return figure


def save_overview(
    record: Record, paths: Sequence[Path], force: bool, y: Sequence[str] = (), look: Look | None = None
) -> None:
    """What --plot draws: the panels as one figure, in the format of each path."""
    figure = figure_of(panels_of(record, y=y), headline(record), look or Look())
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
        figure.set_figheight(height + add_legend(axes))
        make_room(axes, figure.bbox.padded(-3))
        canvas.print_svg(buffer := io.BytesIO(), metadata={"Date": None, "Creator": None})  # type: ignore[no-untyped-call]
    return buffer.getvalue()


class _PlainOffset(ScalarFormatter):
    def get_offset(self) -> str:
        exponent = super().get_offset().partition("e")[2]
        return f"\u00d710{exponent.translate(_RAISED)}" if exponent else ""


def _plain_powers(axes: Axes) -> None:
    """Powers of ten in raised digits. As formulas, they would make a report 20 to 30% slower."""
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log" and np.ptp(np.log10(axis.get_view_interval())) > 2:
            axis.set_major_formatter(FuncFormatter(lambda v, _: "10" + str(round(np.log10(v))).translate(_RAISED)))
        elif type(axis.get_major_formatter()) is ScalarFormatter:
            axis.set_major_formatter(_PlainOffset(useMathText=False))
