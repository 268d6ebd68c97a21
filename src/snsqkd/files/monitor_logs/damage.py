"""Numbers in a log that are no readings: a line cut short, two run together, or an instrument's code.

A real spike or dropout must stay. So a value counts as damaged only when the way that it is written is odd too.
"""

import re

import numpy as np

from snsqkd.files.errors import InputError
from snsqkd.files.grid import Array, Column

from .log import HABIT, Log, LogColumn
from .words import BROKEN_NUMBER, Kind

_RECENT = 200


def cut_column(log: Log) -> int | None:
    """For a last line without a line end: its last cell, if the lines before show that more should follow."""
    if log.has_line_end or len(log.grid) < 3:
        return None
    position = min(int(log.grid.widths[-1]), len(log.columns)) - 1
    recent = [column[-_RECENT:-1] for column in log.columns]
    if any(column.kinds.all() for column in recent[position + 1 :]):
        return position
    cell, before = log.columns[position][-1:], recent[position]
    if not cell.text(0):
        return position if before.kinds.all() else None
    if before.kind == Kind.CLOCK:
        shapes = before.shapes.distinct
        return position if len(shapes) <= 2 and len(cell.text(0)) < min(map(len, shapes)) else None
    before = before[before.kinds == Kind.NUMBER]
    if len(before.sample) < 2:
        return None
    if not len(cell.sample):
        return position if BROKEN_NUMBER.fullmatch(cell.text(0)) else None
    return position if _stops_early(cell, before) else None


def _stops_early(cell: LogColumn, before: LogColumn) -> bool:
    ending, endings = _ending(cell.text(0)), {_ending(shape) for shape in before.shapes.distinct}
    size, (low, high) = abs(cell.sample[0]), np.sort(np.abs(before.sample))[[0, -1]]
    is_habit = len(before.cells) >= HABIT
    always_has_exponent = is_habit and all("e" in other for other in endings)
    if _lacks_exponent(ending, endings) and (size > 10 * high or always_has_exponent):
        return True
    is_padded = any(re.match(r"0\d", shape) for shape in before.shapes.distinct)
    if not is_padded and not _could_begin(cell, low, high):
        return False
    if is_habit and min(map(len, endings)) - len(ending) >= (1 if len(endings) == 1 else 3):
        return True
    is_low = size < low / 2 or (is_habit and size < low - (high - low) / 2)
    return bool(is_low and len(cell.text(0)) < max(map(len, before.shapes.distinct)))


def _ending(cell: str) -> str:
    """How a number goes on after its whole part, with digits and signs masked."""
    return re.sub(r"\d", "0", re.sub(r"^[-+]?\d*", "", cell)).lower().replace("+", "-")


def _lacks_exponent(ending: str, usual: set[str]) -> bool:
    """Whether a number stops before its exponent, or inside it."""
    exponents = [len(other.partition("e")[2]) for other in usual if "e" in other]
    return len(ending.partition("e")[2]) < min(exponents, default=0)


def _could_begin(cell: LogColumn, low: float, high: float) -> bool:
    """Whether more digits could make this number one of the usual size."""
    ending, size = _ending(cell.text(0)), abs(cell.sample[0])
    if ending:
        return bool(0.9 * low - 10.0 ** (1 - len(ending)) < size < 1.1 * high)
    return any(size * 10**k < 1.1 * high and (size + 1) * 10**k > 0.9 * low for k in range(16 if size else 1))


def require_undamaged(readings: Array, log: Log, power: int, *, in_dbm: bool) -> None:
    """Refuse the first reading that stands for something else."""
    column, size = log.columns[power].without_unit(), np.abs(readings)
    codes = (size >= 9e37) | ((size >= 200) & in_dbm)
    _refuse(codes, "an instrument's code for a failed reading", log, power)
    odd = {
        "cut off in or before its exponent": _without_usual_exponent(column) & (size > np.median(size)),
        "no reading, for the line is unlike the others": _in_odd_line(log),
        "only a part of a number": _is_part_at_an_end(column, log),
    }
    for problem, suspects in odd.items():
        if suspects.any() and len(usual := readings[~suspects]) >= 2:
            margin = max(5 * np.ptp(usual), np.abs(usual).min() / 2)
            _refuse(
                suspects & ((readings < usual.min() - margin) | (readings > usual.max() + margin)), problem, log, power
            )


def _refuse(wrong: Column, problem: str, log: Log, power: int) -> None:
    for k in np.flatnonzero(wrong)[:1]:
        raise InputError(
            f"{log.place(k)}: {log.columns[power].text(k)} seems to be {problem}. Correct or delete the line."
        )


def _without_usual_exponent(column: LogColumn) -> Column:
    """Where four cells in five have an exponent of some length, the cells with a shorter one or none."""
    lengths = column.shapes.each(lambda shape: len(_ending(shape).partition("e")[2]))
    return np.asarray(lengths < np.searchsorted(np.cumsum(np.bincount(lengths)), len(lengths) / 5, side="right"))


def _in_odd_line(log: Log) -> Column:
    """Lines with a word where the others begin with a number, or with a number beyond the others' last cell."""
    lead = log.columns[0]
    odd = (lead.kinds == Kind.TEXT) & (lead.kind >= Kind.NUMBER and np.mean(lead.kinds >= Kind.NUMBER) > 0.5)
    last = max(k for k, column in enumerate(log.columns) if k == 0 or np.mean(column.kinds > Kind.EMPTY) > 0.2)
    if last + 1 == len(log.columns) or not log.names[last + 1]:
        wide = np.flatnonzero(log.grid.widths > last + 1)
        odd[wide] |= LogColumn.of(log.grid[wide].column(last + 1)).kinds == Kind.NUMBER
    return np.asarray(odd)


def _is_part_at_an_end(column: LogColumn, log: Log) -> Column:
    """A capture can begin inside a number, and an editor can add a line end to a file that stops inside one."""
    odd = np.zeros(len(column.cells), bool)
    if len(odd) > HABIT:
        first, *following = (re.sub(r"\d", "0", column.text(k)) for k in range(HABIT + 1))
        odd[0] = log.grid.lines[0] == 1 and all(cell.endswith(first) and cell != first for cell in following)
        last, before = column[-1:], column[-_RECENT:-1]
        odd[-1] = len(last.sample) > 0 and len(before.sample) > 0 and _stops_early(last, before)
    return odd
