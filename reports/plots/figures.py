"""The look that all plots share. Lines differ by dash and marker too, so that they read without colour."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from snsqkd.files.outputs import new_file

COLOURS = ("#0060a0", "#c85200", "#007a58", "#a8487f", "#6b5b00", "#444444")
_DASHES = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (9, 2)))
MARKERS = "os^DvxP*<"
HATCHES = ("", "////", "....", "xxxx", "\\\\\\\\", "++")
_PANEL, _SINGLE = (4.6, 3.2), (6.4, 4.4)  # inches
_STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-4, 5),
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "lines.linewidth": 1.4,
    "lines.markersize": 3.5,
    "figure.constrained_layout.use": True,
    "pdf.fonttype": 42,
    "savefig.dpi": 200,
    "svg.hashsalt": "snsqkd",
}


class Plot(NamedTuple):
    """One panel: its title, a sentence on how to read it, and the function that draws it."""

    title: str
    caption: str
    draw: Callable[[Axes], None]


def line_style(k: int) -> dict[str, Any]:
    return {"color": COLOURS[k % len(COLOURS)], "linestyle": _DASHES[(k + k // len(COLOURS)) % len(_DASHES)]}


def literal(text: str) -> str:
    """Users' text, kept from being read as a formula."""
    return text.replace("$", r"\$")


def legend_above(axes: Axes, columns: int = 3) -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderaxespad=0.2, columnspacing=1.2)


def say(axes: Axes, text: str) -> None:
    """In place of a plot that has nothing to show."""
    axes.text(0.5, 0.5, text, ha="center", va="center", transform=axes.transAxes)
    axes.set_axis_off()


@contextmanager
def _figure(plots: list[Plot], size: tuple[float, float], titled: bool) -> Iterator[Figure]:
    columns = min(len(plots), 2 if len(plots) <= 4 else 3)
    rows = -(-len(plots) // columns)
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(size[0] * columns, size[1] * rows))
        for k, plot in enumerate(plots):
            axes = figure.add_subplot(rows, columns, k + 1)
            plot.draw(axes)
            if titled:
                axes.set_title(literal(plot.title))
        yield figure


def save_figure(plots: list[Plot], paths: list[Path], force: bool) -> None:
    """The panels as one figure, in the format of each path."""
    with _figure(plots, _PANEL if len(plots) > 1 else _SINGLE, titled=len(plots) > 1) as figure:
        for path in paths:
            with new_file(path, force=force) as temporary:
                figure.savefig(temporary)


def as_svg(plot: Plot, *, alone: bool) -> bytes:
    with _figure([plot], _SINGLE if alone else _PANEL, titled=False) as figure:
        buffer = io.BytesIO()
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return buffer.getvalue()
