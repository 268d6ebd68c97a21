"""Small CSV tables, which may hold text, and the reading of long ones in their plainest form.

The kernel reads our logs three times as fast as pyarrow, and lets threads share the work. `csv_lines` writes them.
"""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .arrays import Column
from .kernels import kernel

_WIDEST = 24  # characters of any float
_NEWLINE, _ZERO = b"\n0"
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
