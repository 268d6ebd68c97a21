"""Numbers in a log that are no readings: a part of one, two run together, or an instrument's code.

A real spike or dropout must stay. So a value counts as damaged only when the way that it is written is odd too.
"""

import numpy as np

from ..errors import InputError
from ..tables.cells import HABIT, Column, Kind, masked
from ..tables.cut_lines import RECENT, exponent_length, stops_early
from ..tables.table import TextTable


def require_undamaged(readings: Column, log: TextTable, position: int, *, in_db: bool) -> None:
    """Refuse the first reading that is a code, or that is both oddly written and far from the others."""
    column, size = log.column(position).without_unit(), np.abs(readings)
    exponents = column.each(exponent_length)
    odd = (exponents < np.quantile(exponents, 0.2, method="higher")) & (size > np.median(size))
    # A line may begin with a word where the others have a number, or have a number beyond the others' last cell.
    odd |= (log.column(0).kinds == Kind.TEXT) & (np.mean(log.sample[0].kinds >= Kind.NUMBER) > 0.5)
    end = 1 + max(k for k, own in enumerate(log.sample) if k == 0 or np.mean(own.kinds > Kind.EMPTY) > 0.2)
    odd |= end >= log.named and log.grid.column(end).kinds == Kind.NUMBER
    if len(column) > HABIT:  # a capture can begin inside a number, and a file can stop inside one
        first, *following = (masked(column.text(k)) for k in range(HABIT + 1))
        odd[0] |= log.grid.lines[0] == 1 and all(cell.endswith(first) and cell != first for cell in following)
        odd[-1] |= len(column[-1:].rough) > 0 and stops_early(column[-1:], column[-RECENT:-1])
    usual = readings[~odd] if np.count_nonzero(~odd) >= 2 else readings
    margin = max(5 * np.ptp(usual), np.abs(usual).min() / 2)
    is_far = (readings < usual.min() - margin) | (readings > usual.max() + margin)
    for k in np.flatnonzero(is_far | (size >= (200 if in_db else 9e37)))[:1]:
        problem = "only a part of a number, or from another line" if is_far[k] else "a code for a failed reading"
        raise InputError(f"{log.place(k)}: {column.text(k)} seems to be {problem}. Correct or delete the line.")
