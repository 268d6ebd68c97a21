"""The lines of a long CSV table, made by a kernel so that threads can share the work."""

from collections.abc import Iterator, Sequence

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.compute.kernels import inlined, kernel

_ROWS = 2**15  # at a time, which stay in the cache
_WIDEST = 24  # characters of any float or 64-bit integer
_COMMA, _NEWLINE, _MINUS, _ZERO = b",\n-0"
_TWO_DIGITS = np.frombuffer("".join(f"{k:02}" for k in range(100)).encode(), np.uint8)


def csv_lines(columns: Sequence[Column]) -> Iterator[memoryview]:
    """Pieces of the text, each valid until the next is asked for. Integers must be below 2^63.

    A missing float is written NaN. From a long start of empty cells, a reader would take the column for text.
    """
    is_float, size = np.array([column.dtype.kind == "f" for column in columns]), min(len(columns[0]), _ROWS)
    cells, out = np.empty((len(columns), size), np.int64), np.empty(len(columns) * size * (_WIDEST + 1), np.uint8)
    for start in range(0, len(columns[0]), _ROWS):
        rows, texts = min(_ROWS, len(columns[0]) - start), ["NaN"]
        for own, column in zip(cells, columns, strict=True):
            part = column[start : start + rows]
            if part.dtype.kind == "f":  # its cells point to their text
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
    """Returns where they end. Unsigned indices spare Numba its test for negative ones."""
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
