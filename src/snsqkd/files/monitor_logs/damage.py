"""Numbers in a log that are no readings: a line cut short, two run together, or an instrument's code.

A real spike or dropout must stay. So a value counts as damaged only when the way that it is written is odd too.
"""

import re

import numpy as np

from ..errors import InputError
from ..tables.cells import BROKEN_NUMBER, HABIT, Column, Kind, TableCells, masked
from ..tables.table import TextTable

_RECENT = 200


def cut_column(log: TextTable) -> int | None:
    """For a last line without a line end: its last cell, if the lines before show that more should follow."""
    if log.has_line_end or len(log) < 3:
        return None
    position, recent = min(int(log.grid.widths[-1]), len(log.names)) - 1, log[-_RECENT:-1].sample
    cell, before = log[-1:].sample[position], recent[position]
    if before.kind == Kind.CLOCK:
        is_cut = len(before.shapes) <= 2 and len(cell.text(0)) < min(map(len, before.shapes))
    elif len(cell.rough):
        is_cut = _stops_early(cell, before)
    else:
        is_cut = before.kind == Kind.NUMBER and bool(BROKEN_NUMBER.fullmatch(cell.text(0)))
    lacks_cells = any(column.kinds.all() for column in recent[position + bool(cell.text(0)) :])
    return position if is_cut or lacks_cells else None


def _stops_early(cell: TableCells, before: TableCells) -> bool:
    """Whether a number is shorter than the usual ones, and more digits could make it one of them."""
    if len(before := before[before.kinds == Kind.NUMBER]) < 2 or not len(before.rough):
        return False
    ending, endings = _ending(cell.text(0)), {_ending(shape) for shape in before.shapes}
    size, (low, high) = abs(cell.rough[0]), np.sort(np.abs(before.rough))[[0, -1]]
    is_habit, exponents = len(before) >= HABIT, [_exponent_length(other) for other in endings]
    lacks_exponent = _exponent_length(ending) < min(filter(None, exponents), default=0)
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


def _exponent_length(cell: str) -> int:
    return len(cell.lower().partition("e")[2])


def require_undamaged(readings: Column, log: TextTable, position: int, *, in_db: bool) -> None:
    """Refuse the first reading that is a code, or that is both oddly written and far from the others."""
    column, size = log.column(position).without_unit(), np.abs(readings)
    exponents = column.each(_exponent_length)
    odd = (exponents < np.quantile(exponents, 0.2, method="higher")) & (size > np.median(size))
    # A line may begin with a word where the others have a number, or have a number beyond the others' last cell.
    odd |= (log.column(0).kinds == Kind.TEXT) & (np.mean(log.sample[0].kinds >= Kind.NUMBER) > 0.5)
    end = 1 + max(k for k, own in enumerate(log.sample) if k == 0 or np.mean(own.kinds > Kind.EMPTY) > 0.2)
    odd |= end >= log.named and log.grid.column(end).kinds == Kind.NUMBER
    if len(column) > HABIT:  # a capture can begin inside a number, and a file can stop inside one
        first, *following = (masked(column.text(k)) for k in range(HABIT + 1))
        odd[0] |= log.grid.lines[0] == 1 and all(cell.endswith(first) and cell != first for cell in following)
        odd[-1] |= len(column[-1:].rough) > 0 and _stops_early(column[-1:], column[-_RECENT:-1])
    usual = readings[~odd] if np.count_nonzero(~odd) >= 2 else readings
    margin = max(5 * np.ptp(usual), np.abs(usual).min() / 2)
    is_far = (readings < usual.min() - margin) | (readings > usual.max() + margin)
    for k in np.flatnonzero(is_far | (size >= (200 if in_db else 9e37)))[:1]:
        problem = "only a part of a number, or from another line" if is_far[k] else "a code for a failed reading"
        raise InputError(f"{log.place(k)}: {column.text(k)} seems to be {problem}. Correct or delete the line.")
