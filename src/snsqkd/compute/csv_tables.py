"""Writing CSV. Every table that the package writes as CSV is made here.

A table with text goes through Python's `csv` module. A long one of numbers goes through a kernel, which lets threads
share the work, and on one thread writes our logs four times as fast as pyarrow's CSV writer.
"""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from .arrays import Column
from .kernels import inlined, kernel

_ROWS = 2**15  # at a time, which stay in the cache
_WIDEST = 24  # characters of any float or 64-bit integer
_COMMA, _NEWLINE, _MINUS, _ZERO = b",\n-0"
_TWO_DIGITS = np.frombuffer("".join(f"{k:02}" for k in range(100)).encode(), np.uint8)


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """A small table of any values. None is an empty cell."""
    out = io.StringIO()
    csv.writer(out).writerows(map(_inert, row) for row in rows)
    return out.getvalue()


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    is_formula = isinstance(cell, str) and (cell.lstrip()[:1] in tuple("=+-@") or cell[:1] in tuple("\t\r"))
    return f"'{cell}" if is_formula else cell


def csv_lines(columns: Sequence[Column], missing: str = "NaN") -> Iterator[memoryview]:
    """The lines of a table of numbers, in pieces. Each is valid until the next is asked for.

    Integers must be below 2^63. A float that is NaN is written as `missing`. An empty cell suits a spreadsheet, but
    from a long start of empty cells a reader such as polars takes the column for text.
    """
    is_float, size = np.array([column.dtype.kind == "f" for column in columns]), min(len(columns[0]), _ROWS)
    cells, out = np.empty((len(columns), size), np.int64), np.empty(len(columns) * size * (_WIDEST + 1), np.uint8)
    for start in range(0, len(columns[0]), _ROWS):
        rows, texts = min(_ROWS, len(columns[0]) - start), [missing]
        for own, column in zip(cells, columns, strict=True):
            part = column[start : start + rows]
            if part.dtype.kind == "f":  # Python spells these, and each cell holds the index of its text
                known = np.flatnonzero(~np.isnan(part))
                own[:], own[known] = 0, len(texts) + np.arange(len(known))
                texts += map(repr, part[known].tolist())
            else:
                own[:rows] = part
        table = np.array(texts, f"S{_WIDEST}").view(np.uint8).reshape(len(texts), -1)
        yield out[: _write_lines(cells, rows, is_float, table, out)].data


@kernel
def _write_lines(cells: Column, rows: int, is_float: Column, texts: Column, out: Column) -> int:
    at = 0
    for row in range(rows):
        for column in range(len(cells)):
            value = cells[column, row]
            if is_float[column]:
                for character in texts[value]:
                    if not character:
                        break
                    out[np.uint64(at)] = character
                    at += 1
            else:
                out[np.uint64(at)] = _MINUS
                at = _write_digits(abs(value), out, at + (value < 0))
            out[np.uint64(at)] = _COMMA
            at += 1
        out[np.uint64(at - 1)] = _NEWLINE
    return at


@inlined
def _write_digits(value: int, out: Column, at: int) -> int:
    """Write the digits from `at` on, and return their end. Unsigned indices spare Numba a test for negative ones."""
    if value < 10:
        out[np.uint64(at)] = _ZERO + value
        return at + 1
    end, power = (at + 10, 10**10) if value >= 10**9 else (at + 2, 100)
    while value >= power and end < at + 19:
        end, power = end + 1, power * 10
    place, rest = end, np.uint64(value)
    while place - at >= 2:
        higher = rest // np.uint64(100)
        pair, place, rest = (rest - higher * np.uint64(100)) * np.uint64(2), place - 2, higher
        out[np.uint64(place)], out[np.uint64(place + 1)] = _TWO_DIGITS[pair], _TWO_DIGITS[pair + np.uint64(1)]
    if place > at:
        out[np.uint64(at)] = np.uint64(_ZERO) + rest
    return end
