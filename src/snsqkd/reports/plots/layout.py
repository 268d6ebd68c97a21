"""What surrounds a plot: the verdict above it, and the legend where no curve can cross it.

The legend goes below the axes. A panel of a journal's column has no room to spare, so there all text is smaller, and
the legend goes into a free corner if there is one.
"""

import textwrap
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.container import Container
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.transforms import Bbox, ScaledTranslation

from snsqkd.reports.views import Tone, tone_of

from .style import DOUBTFUL, FAILING, REMARK, SERIES, literal

_INKS: dict[Tone, str] = {"good": "#005c42", "plain": "#222222", "doubt": DOUBTFUL, "bad": FAILING}  # worst last
_VERDICT = "verdict"
_LETTER, _HANDLE = 0.56, 4.5  # the widths of an average letter and of a legend's sample, in font sizes
_MARGINS = (0.65, 0.5, 0.15, 0.3)  # inches that a figure usually leaves left of axes, below, right and above
_NARROW = (4.3, 3.3)  # inches: a panel is compact when it is smaller than this both ways
_COMPACT_LABELS, _COMPACT_NOTES = 8.0, 6.5  # font sizes
_TIGHT = {"handlelength": 2.2, "columnspacing": 0.8, "handletextpad": 0.5, "labelspacing": 0.25, "borderpad": 0.3}


class _Span(NamedTuple):
    """The middle of a text, as a share of the width of the axes, and its greatest width in points."""

    middle: float
    width: float


def finish(axes: Axes, verdict: str | None) -> None:
    """Add the verdict and the legend to axes whose size is the user's, and make room for them."""
    room = _usual_room(axes)
    if legend := axes.get_legend():
        legend.remove()
    if (np.divide(room.size, axes.figure.dpi) < _NARROW).all():
        _finish_compact(axes, verdict, room)
    else:
        if verdict:
            add_verdict(axes, verdict)
        add_legend(axes)
        if not axes.figure.get_constrained_layout():
            make_room(axes, room)


def _finish_compact(axes: Axes, verdict: str | None, room: Bbox) -> None:
    """The verdict and the legend may be as wide as the axes and their labels together."""
    _use_small_text(axes)
    if axes.get_subplotspec() and not axes.figure.get_constrained_layout():
        _move(axes, room.transformed(axes.figure.transSubfigure.inverted()))
    _fit(axes, room)
    box, size = axes.bbox, min(_COMPACT_NOTES, _points("small"))
    left = (axes.yaxis.get_tightbbox() or box).x0
    span = _Span(((left + box.x1) / 2 - box.x0) / box.width, 0.97 * (box.x1 - left) * 72 / axes.figure.dpi)
    if verdict:
        add_verdict(axes, verdict, size, span)
        _fit(axes, room)
    if not _legend_in_a_corner(axes, size):
        add_legend(axes, size, span)
        _fit(axes, room)


def _fit(axes: Axes, room: Bbox) -> None:
    figure: Any = axes.figure.figure
    if figure.get_constrained_layout():
        figure.get_layout_engine().execute(figure)
    else:
        make_room(axes, room)


def _use_small_text(axes: Axes) -> None:
    for axis in (axes.xaxis, axes.yaxis):
        size = min(_points(axis.label.get_fontsize()), _COMPACT_LABELS)
        axis.label.set_fontsize(size)
        axis.get_offset_text().set_fontsize(size - 1)
        axis.set_tick_params(which="both", labelsize=size - 1)
    for text in axes.texts:
        text.set_fontsize(min(_points(text.get_fontsize()), _COMPACT_NOTES))
    if axes.yaxis_inverted():  # a plot with a row for each name
        names = [label.get_text() for label in axes.get_yticklabels()]
        short = [textwrap.fill(name, 22, break_on_hyphens=False) for name in names] if len(names) <= 8 else names
        axes.set_yticks(axes.get_yticks(), short, fontsize=_COMPACT_NOTES, linespacing=0.95)


def _points(size: Any) -> float:
    return float(FontProperties(size=size).get_size_in_points())


def _width(axes: Axes) -> float:
    """In points, once long names on the left have taken their share."""
    rows = axes.get_yticklabels() if axes.yaxis_inverted() else []
    letters = [len(line) * _points(row.get_fontsize()) for row in rows for line in row.get_text().split("\n")]
    names = max(_LETTER * max(letters, default=0) - 72 * _MARGINS[0], 0)
    return max(float(axes.bbox.width * 72 / axes.figure.dpi - names), 110)


def wrapped(text: str, width: float, size: Any) -> str:
    """Each line of a text, broken to a width in points."""
    letters = max(int(width / (_LETTER * _points(size))), 12)
    return "\n".join(textwrap.fill(line, letters, break_on_hyphens=False) for line in text.split("\n"))


def verdict_style(verdict: str) -> dict[str, Any]:
    return {"color": _INKS[tone_of(verdict)], "fontsize": "small", "gid": _VERDICT}


def add_verdict(axes: Axes, verdict: str, size: Any = "small", span: _Span | None = None) -> None:
    """As the title. That of an earlier plot on the same axes stays, and the worse of the two gives the colour."""
    style, title = verdict_style(verdict) | {"fontsize": size}, axes.title
    middle, width = span or (0.5, _width(axes))
    lines, earlier = wrapped(literal(verdict), width, size), title.get_text()
    if title.get_gid() == _VERDICT:
        inks = list(_INKS.values())
        style["color"] = max((ink for ink in inks if ink in (style["color"], title.get_color())), key=inks.index)
    is_said = "".join(lines.split()) in "".join(earlier.split())
    has_power = axes.yaxis.get_offset_text().get_text()  # of ten, above the y axis
    text = earlier if is_said else f"{earlier}\n{lines}".strip()
    axes.set_title(text, x=middle, pad=4 if span and not has_power else 10, **style)


def _legend(axes: Axes, width: float, size: float, *, columns: bool, **place: Any) -> Legend | None:
    """No wider than `width` in points, and headed by the plot's remarks."""
    handles, labels = axes.get_legend_handles_labels()
    remarks = dict.fromkeys(line.get_label() for line in axes.lines if line.get_gid() == REMARK)
    data_first = sorted(
        zip(labels, handles, strict=True),
        key=lambda entry: not (isinstance(entry[1], Container) or entry[1].get_gid() == SERIES),
    )
    entries = {label: handle for label, handle in data_first if label not in remarks}
    if not entries and not remarks:
        return None
    texts = [wrapped(label, width - _HANDLE * size, size) for label in entries]
    style: dict[str, Any] = {
        "fontsize": size,
        "title_fontsize": size,
        "frameon": False,
        "handlelength": 2.6,
        "columnspacing": 1.2,
    }
    style |= _TIGHT if size <= _COMPACT_NOTES else {}
    letters = [max(map(len, text.split("\n"))) for text in texts]
    sample = style["handlelength"] + style["columnspacing"]

    def fits(count: int) -> bool:
        return sum(sample + _LETTER * own.max() for own in np.array_split(letters, count)) * size <= width

    count = max(filter(fits, range(2, len(texts) + 1)), default=1) if columns else 1
    title = wrapped(" ".join(map(str, remarks)), width, size) or None
    return axes.legend(list(entries.values()), texts, title=title, ncols=count, **style, **place)


def add_legend(axes: Axes, size: Any = "small", span: _Span | None = None) -> float:
    """Under the label of the x axis, in as many columns as fit. Returns its height in inches."""
    middle, width = span or (0.5, _width(axes))
    ticks = _COMPACT_LABELS - 1 if span else _points(rcParams["xtick.labelsize"])
    drop = 1.3 * (ticks + _points(axes.xaxis.label.get_fontsize())) + (6 if span else 10)
    below = axes.transAxes + ScaledTranslation(0, -drop / 72, axes.figure.dpi_scale_trans)
    place = {"loc": "upper center", "bbox_to_anchor": (middle, 0), "bbox_transform": below, "borderaxespad": 0}
    legend = _legend(axes, width, _points(size), columns=True, **place)
    return legend.get_window_extent().height / axes.figure.dpi if legend else 0.0


def _legend_in_a_corner(axes: Axes, size: float) -> bool:
    """Put it inside the axes, where Matplotlib finds it best. Returns whether it fits there and covers nothing."""
    legend = _legend(axes, 0.8 * _width(axes), size, columns=False, loc="best", borderaxespad=0.2)
    if legend is None:
        return True
    box = legend.get_window_extent()
    lines = [line for line in axes.lines if len(line.get_xydata())]  # type: ignore[arg-type]
    paths = [line.get_transform().transform_path(line.get_path()) for line in lines]
    paths += [own.get_transform().transform_path(path) for own in axes.collections for path in own.get_paths()]
    return (
        all(axes.bbox.contains(*corner) for corner in (box.p0, box.p1))
        and not any(path.intersects_bbox(box, filled=False) or box.count_contains(path.vertices) for path in paths)
        and not box.count_overlaps([artist.get_window_extent() for artist in (*axes.patches, *axes.texts)])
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
    if not spec and (legend := axes.get_legend()):  # an earlier plot has shrunk these axes, and its room is kept
        wanted = Bbox.union([wanted, legend.get_window_extent(), axes.title.get_window_extent()])
    return Bbox.intersection(wanted, figure.bbox.padded(-3)) or wanted


def make_room(axes: Axes, room: Bbox) -> None:
    """Shrink the axes until their labels fit a `room` in pixels, in a figure that has no layout engine to do so."""
    box, full = axes.bbox, axes.get_tightbbox(for_layout_only=True) or axes.bbox
    low, high = box.p0 + (room.p0 - full.p0).clip(0), box.p1 - (full.p1 - room.p1).clip(0)
    if (high - low > (box.p1 - box.p0) / 5).all():
        _move(axes, Bbox([low, high]).transformed(axes.figure.transSubfigure.inverted()))


def _move(axes: Axes, position: Bbox) -> None:
    axes.set_position(position)
    axes.set_in_layout(True)  # which setting a position switches off
