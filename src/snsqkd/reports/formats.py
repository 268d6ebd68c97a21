"""What a user may choose about a plot. The command line reads this without importing Matplotlib."""

from reprlib import repr as brief
from typing import Any, NamedTuple

from snsqkd.files.errors import InputError
from snsqkd.files.fields import number, option

PLOT_SUFFIXES = (".png", ".svg", ".pdf")


class Look(NamedTuple):
    """Whether to draw marks and titles, and each panel's width and height in inches."""

    marks: bool = True
    title: bool = True
    size: tuple[float, float] | None = None


def panel_size(name: str, size: Any) -> tuple[float, float] | None:
    """The checked value of the option with this name."""
    if size is None:
        return None
    if isinstance(size, str) or not hasattr(size, "__len__") or len(size) != 2:
        raise InputError(f"{name} is {brief(size)}, but it must be a width and a height in inches, such as 3.4 by 2.8.")
    width, height = (
        option(f"a side of {name}", side, number(2, 30, hint=lambda _: " It is in inches.")) for side in size
    )
    return width, height
