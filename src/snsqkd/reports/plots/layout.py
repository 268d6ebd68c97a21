"""What surrounds a plot: the verdict above it, and the legend below, where no curve can cross it."""

import textwrap
from typing import Any

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.container import Container
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.transforms import Bbox, ScaledTranslation

from snsqkd.reports.views import Tone, tone_of

from .style import DOUBTFUL, FAILING, REMARK, literal

_INKS: dict[Tone, str] = {"good": "#005c42", "plain": "#222222", "doubt": DOUBTFUL, "bad": FAILING}  # worst last
_VERDICT = "verdict"
_LETTER, _HANDLE = 0.56, 4.5  # the widths of an average letter and of a legend's sample, in font sizes
_MARGINS = (0.65, 0.5, 0.15, 0.3)  # inches that a figure usually leaves left of axes, below, right and above


def _points(size: Any) -> float:
    return float(FontProperties(size=size).get_size_in_points())


def _width(axes: Axes) -> float:
    """In points, once long names on the left have taken their share."""
    longest = max((len(line) for tick in _row_names(axes) for line in tick.split("\n")), default=0)
    names = max(longest * _LETTER * _points(rcParams["ytick.labelsize"]) - 72 * _MARGINS[0], 0)
    return max(float(axes.bbox.width * 72 / axes.figure.dpi - names), 110)


def _row_names(axes: Axes) -> list[str]:
    return [label.get_text() for label in axes.get_yticklabels()] if axes.yaxis_inverted() else []


def wrapped(text: str, width: float, size: Any) -> str:
    """Each line of a text, broken to a width in points."""
    letters = max(int(width / (_LETTER * _points(size))), 12)
    return "\n".join(textwrap.fill(line, letters, break_on_hyphens=False) for line in text.split("\n"))


def verdict_style(verdict: str) -> dict[str, Any]:
    return {"color": _INKS[tone_of(verdict)], "fontsize": "small", "gid": _VERDICT}


def add_verdict(axes: Axes, verdict: str) -> None:
    """As the title. That of an earlier plot on the same axes stays, and the worse of the two gives the colour."""
    style, title = verdict_style(verdict), axes.title
    lines = wrapped(literal(verdict), _width(axes), style["fontsize"])
    if title.get_gid() == _VERDICT:
        inks = list(_INKS.values())
        style["color"] = max((ink for ink in inks if ink in (style["color"], title.get_color())), key=inks.index)
        lines = title.get_text() if lines in title.get_text() else f"{title.get_text()}\n{lines}"
    elif title.get_text():
        lines = f"{title.get_text()}\n{lines}"
    axes.set_title(lines, pad=10, **style)


def add_legend(axes: Axes) -> Legend | None:
    """Under the label of the x axis, in as many columns as fit, and headed by the plot's remarks."""
    handles, labels = axes.get_legend_handles_labels()
    remarks = dict.fromkeys(line.get_label() for line in axes.lines if line.get_gid() == REMARK)
    data_first = sorted(zip(labels, handles, strict=True), key=lambda entry: not isinstance(entry[1], Container))
    entries = {label: handle for label, handle in data_first if label not in remarks}
    if not entries and not remarks:
        return None
    width, size = _width(axes), _points("small")
    texts = [wrapped(label, width - _HANDLE * size, size) for label in entries]
    longest = max((len(line) for text in texts for line in text.split("\n")), default=0)
    drop = 1.3 * (_points(rcParams["xtick.labelsize"]) + _points(rcParams["axes.labelsize"])) + 10
    return axes.legend(
        list(entries.values()),
        texts,
        title=wrapped(" ".join(map(str, remarks)), width, size) or None,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=axes.transAxes + ScaledTranslation(0, -drop / 72, axes.figure.dpi_scale_trans),
        ncols=max(min(len(texts), int(width / (size * (longest * _LETTER + _HANDLE)))), 1),
        fontsize=size,
        title_fontsize=size,
        frameon=False,
        handlelength=2.6,
        columnspacing=1.2,
        borderaxespad=0,
    )


def _usual_room(axes: Axes) -> Bbox:
    """In pixels: the axes with their usual margins, as far as the figure's edge and their neighbours allow."""
    figure: Any = axes.figure
    left, below, right, above = (inches * figure.dpi for inches in _MARGINS)
    own = axes.bbox
    if spec := axes.get_subplotspec():
        own = spec.get_position(figure).transformed(figure.transSubfigure)
        bottoms, tops, lefts, rights = spec.get_gridspec().get_grid_positions(figure)
        if len(lefts) > 1:
            gap = (lefts[1] - rights[0]) * figure.bbox.width
            left, right = left if spec.is_first_col() else 0.8 * gap, right if spec.is_last_col() else 0.1 * gap
        if len(tops) > 1:
            gap = (bottoms[0] - tops[1]) * figure.bbox.height
            above, below = above if spec.is_first_row() else 0.35 * gap, below if spec.is_last_row() else 0.55 * gap
    wanted = Bbox.from_extents(own.x0 - left, own.y0 - below, own.x1 + right, own.y1 + above)
    return Bbox.intersection(wanted, figure.bbox.padded(-3)) or wanted


def make_room(axes: Axes, room: Bbox | None = None) -> None:
    """Shrink the axes until their labels fit a `room` in pixels, in a figure that has no layout engine to do so."""
    place, room = axes.figure.transSubfigure, room or _usual_room(axes)
    box, full = axes.bbox, axes.get_tightbbox() or axes.bbox
    low, high = box.p0 + (room.p0 - full.p0).clip(0), box.p1 - (full.p1 - room.p1).clip(0)
    if (high - low > (box.p1 - box.p0) / 5).all():
        axes.set_position(Bbox([low, high]).transformed(place.inverted()))
        axes.set_in_layout(True)
