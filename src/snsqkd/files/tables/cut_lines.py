"""Whether a table's last line stops short, as it does when a log is copied while it is written."""

import re

import numpy as np

from .cells import BROKEN_NUMBER, HABIT, Kind, TableCells, masked
from .table import TextTable

RECENT = 200  # lines that show how a whole one is written


def cut_column(log: TextTable) -> int | None:
    """For a last line without a line end: its last cell, if the lines before show that more should follow."""
    if log.has_line_end or len(log) < 3:
        return None
    position, recent = min(int(log.grid.widths[-1]), len(log.names)) - 1, log[-RECENT:-1].sample
    cell, before = log[-1:].sample[position], recent[position]
    if before.kind == Kind.CLOCK:
        is_cut = len(before.shapes) <= 2 and len(cell.text(0)) < min(map(len, before.shapes))
    elif len(cell.rough):
        is_cut = stops_early(cell, before)
    else:
        is_cut = before.kind == Kind.NUMBER and bool(BROKEN_NUMBER.fullmatch(cell.text(0)))
    lacks_cells = any(column.kinds.all() for column in recent[position + bool(cell.text(0)) :])
    return position if is_cut or lacks_cells else None


def stops_early(cell: TableCells, before: TableCells) -> bool:
    """Whether a number is shorter than the usual ones, and more digits could make it one of them."""
    if len(before := before[before.kinds == Kind.NUMBER]) < 2 or not len(before.rough):
        return False
    ending, endings = _ending(cell.text(0)), {_ending(shape) for shape in before.shapes}
    size, (low, high) = abs(cell.rough[0]), np.sort(np.abs(before.rough))[[0, -1]]
    is_habit, exponents = len(before) >= HABIT, [exponent_length(other) for other in endings]
    lacks_exponent = exponent_length(ending) < min(filter(None, exponents), default=0)
    if lacks_exponent and (size > 10 * high or (is_habit and all(exponents))):
        return True
    if ending:
        could_grow = 0.9 * low - 10.0 ** (1 - len(ending)) < size < 1.1 * high
    else:
        could_grow = any(size * 10**k < 1.1 * high and (size + 1) * 10**k > 0.9 * low for k in range(16 if size else 1))
    lacks_decimals = is_habit and min(map(len, endings)) - len(ending) >= (1 if len(endings) == 1 else 3)
    is_low = size < low / 2 or (is_habit and size < low - (high - low) / 2)
    is_short = lacks_decimals or (is_low and len(cell.text(0)) < max(map(len, before.shapes)))
    return bool(is_short and (could_grow or any(re.match(r"0\d", shape) for shape in before.shapes)))


def _ending(cell: str) -> str:
    """How a number goes on after its whole part, with digits and signs masked."""
    return masked(cell).lstrip("+-1").lower().replace("+", "-")


def exponent_length(cell: str) -> int:
    return len(cell.lower().partition("e")[2])
