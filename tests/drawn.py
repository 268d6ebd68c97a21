"""What a figure shows, read back from its artists."""

import numpy as np
from matplotlib.figure import Figure


def new_axes(**options):
    return Figure(**options).add_subplot()


def one_line(text):
    return " ".join(text.split())


def title(axes):
    return one_line(axes.get_title())


def legend(axes):
    return [one_line(text.get_text()) for text in axes.get_legend().get_texts()]


def remarks(axes):
    return one_line(axes.get_legend().get_title().get_text())


def words(axes):
    return [one_line(text.get_text()) for text in axes.texts]


def points(axes, label):
    """The (x, y) of all lines with this label."""
    return np.concatenate([np.empty((0, 2)), *(line.get_xydata() for line in axes.lines if line.get_label() == label)])


def bars(axes):
    """By the name of its row, the first bar in it."""
    names = [label.get_text() for label in axes.get_yticklabels()]
    return {names[round(bar.get_center()[1])]: bar for bar in reversed(axes.patches)}


def assert_legible(figure):
    """Nothing is cut off, no legend or title lies on any axes, and every line in a legend is in view."""
    figure.draw_without_rendering()
    for axes in figure.axes:
        parts = [part for part in (axes.get_legend(), axes.title, axes.xaxis.label) if part]
        boxes = [box for part in parts if (box := part.get_window_extent()).width > 1]
        for k, box in enumerate(boxes):
            assert all(figure.bbox.padded(1).contains(*corner) for corner in (box.p0, box.p1))
            assert not box.count_overlaps([other.bbox for other in figure.axes] + boxes[:k])
        in_view = {}
        for line in axes.lines:
            if len(line.get_xdata()) and not line.get_label().startswith("_"):
                path = line.get_transform().transform_path(line.get_path())
                seen = path.intersects_bbox(axes.bbox.padded(1), filled=False)
                seen |= bool(axes.bbox.padded(1).count_contains(path.vertices))
                in_view[line.get_label()] = in_view.get(line.get_label(), False) or seen
        assert all(in_view.values()), in_view
