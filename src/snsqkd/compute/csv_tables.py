"""Writing CSV, and reading its plainest form. Every table that the package writes as CSV is made here.

A table with text goes through Python's `csv` module. A long one of numbers goes through kernels, which let threads
share the work. They write our logs four times as fast as pyarrow's CSV writer, and read them three times as fast.
"""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .arrays import Column
from .kernels import inlined, kernel

_ROWS = 2**15  # at a time, which stay in the cache
_WIDEST = 24  # characters of any float or 64-bit integer
_COMMA, _NEWLINE, _MINUS, _ZERO = b",\n-0"
_FOUR_DIGITS = (np.arange(10**4)[:, None] // [1000, 100, 10, 1] % 10 + _ZERO).astype(np.uint8).view(np.uint32).ravel()
_IN_NUMBERS = np.isin(np.arange(256), list(b"\0+-.0123456789eE"))
_N, _A = b"Na"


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
    cells, out = np.empty((len(columns), size), np.int64), np.empty(len(columns) * size * (_WIDEST + 1) + 4, np.uint8)
    fours = np.ndarray(len(out) - 3, np.uint32, out, strides=(1,))  # writes four characters at any place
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
        table = np.array(texts, f"S{_WIDEST}")
        lengths = np.strings.str_len(table)
        yield out[: _write_lines(cells, rows, is_float, table[:, None].view(np.uint32), lengths, out, fours)].data


@kernel
def _write_lines(
    cells: Column, rows: int, is_float: Column, texts: Column, lengths: Column, out: Column, fours: Column
) -> int:
    """Unsigned indices spare Numba a test for negative ones."""
    at = 0
    for row in range(rows):
        for column in range(len(cells)):
            value = cells[np.uint64(column), np.uint64(row)]
            if is_float[np.uint64(column)]:
                fours[np.uint64(at)], length = texts[np.uint64(value), 0], lengths[np.uint64(value)]
                if length > 4:
                    for k in range(1, _WIDEST // 4):
                        fours[at + 4 * k] = texts[value, k]
                at += length
            else:
                out[np.uint64(at)] = _MINUS
                at = _write_digits(abs(value), out, fours, at + (value < 0))
            out[np.uint64(at)] = _COMMA
            at += 1
        out[np.uint64(at - 1)] = _NEWLINE
    return at


@inlined
def _write_digits(value: int, out: Column, fours: Column, at: int) -> int:
    """Write the digits from `at` on, and return their end."""
    if value < 10:
        out[np.uint64(at)] = _ZERO + value
        return at + 1
    end, power = (at + 10, 10**10) if value >= 10**9 else (at + 2, 100)
    while value >= power and end < at + 19:
        end, power = end + 1, power * 10
    place, rest = end, np.uint64(value)
    while place - at >= 4:
        place, higher = place - 4, rest // np.uint64(10**4)
        fours[np.uint64(place)], rest = _FOUR_DIGITS[rest - higher * np.uint64(10**4)], higher
    while place > at:
        place, higher = place - 1, rest // np.uint64(10)
        out[np.uint64(place)], rest = np.uint64(_ZERO) + rest - higher * np.uint64(10), higher
    return end


def plain_columns(content: str, separator: str, shape: tuple[int, int], has_points: Mapping[int, bool]) -> list[Column]:
    """Some columns of whole lines, whose `shape` is [cells, lines]. They are digits alone, unless `has_points`.

    There are none if anything else is met, such as a remark, a quote, a blank line or a cell too many.
    """
    is_padded = separator == " " and "  " in content
    if '"' in content or is_padded or not separator.isascii() or not content.endswith("\n"):
        return []
    text, cells = np.frombuffer(content.encode(), np.uint8), np.empty(shape, np.int64)
    is_whole = np.array([not has_points.get(k, True) for k in range(shape[0])])
    if not _read_lines(text, ord(separator), is_whole, cells):
        return []
    try:
        return [cells[k] if is_whole[k] else _floats(text, cells[k]) for k in has_points]
    except ValueError:
        return []


def _floats(text: Column, spans: Column) -> Column:
    """The numbers at these places of the text. Raises ValueError where there is none that is plain."""
    values, known, places = np.full(len(spans), np.nan), np.flatnonzero(spans > 0), np.arange(_WIDEST)
    starts, lengths = np.divmod(spans[known, None], 256)
    letters = text.take(starts + places, mode="clip") * (places < lengths)
    values[known] = numbers = letters.view(f"S{_WIDEST}")[:, 0].astype(float)
    if (lengths > _WIDEST).any() or not _IN_NUMBERS[letters].all() or (np.abs(numbers) >= 1e300).any():
        raise ValueError
    return values


@kernel
def _read_lines(text: Column, separator: int, is_whole: Column, cells: Column) -> bool:
    """A cell that need not be whole gets 256 times its start plus its length, or 0 if it is empty or NaN."""
    at, one = np.uint64(0), np.uint64(1)
    for row in range(cells.shape[1]):
        for column in range(len(cells)):
            start, value = np.int64(at), 0
            while _ZERO <= text[at] <= _ZERO + 9:
                value = 10 * value + text[at] - _ZERO
                at += one
            if (is_whole[column] or not column) and not 0 < np.int64(at) - start < 19:  # a remark begins otherwise
                return False
            if not is_whole[column]:
                while text[at] != separator and text[at] != _NEWLINE:
                    at += one
                length = np.int64(at) - start
                is_gap = not length or (length == 3 and text[start] == text[start + 2] == _N and text[start + 1] == _A)
                value = 0 if is_gap else 256 * int(start) + min(int(length), 255)
            if text[at] != (separator if column < len(cells) - 1 else _NEWLINE):
                return False
            cells[column, row] = value
            at += one
    return True
