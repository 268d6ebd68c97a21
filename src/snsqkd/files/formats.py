"""Rows as CSV text."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Column = NDArray[Any]


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """A small table as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    out = io.StringIO()
    for row in rows:
        risky = [isinstance(c, str) and (c.lstrip()[:1] in tuple("=+-@") or c[:1] in tuple("\t\r")) for c in row]
        csv.writer(out).writerow([f"'{cell}" if risk else cell for cell, risk in zip(row, risky, strict=True)])
    return out.getvalue()


def csv_rows(columns: Sequence[Column]) -> bytes:
    """Numeric columns as CSV lines, with an empty cell for NaN. Built as a table of bytes, for speed."""
    comma, newline = (np.full((len(columns[0]), 1), ord(mark), np.uint8) for mark in ",\n")
    cells = [part for column in columns for part in (_characters(column), comma)]
    text = np.hstack([*cells[:-1], newline]).ravel()
    return bytes(text[text != 0].data)


def _characters(column: Column) -> Column:
    """A row of characters for each value, padded with zero bytes."""
    if column.dtype.kind == "f":
        known = ~np.isnan(column)
        text = np.zeros(len(column), "S24")
        text[known] = [repr(value) for value in column[known].tolist()]
        return text.view(np.uint8).reshape(-1, 24)
    rest = np.abs(column).astype(np.uint64)
    digits = np.zeros((len(str(rest.max(initial=0))) + 1, len(column)), np.uint8)
    digits[0] = ord("-") * (column < 0)
    for place in range(len(digits) - 1, 0, -1):
        higher = rest // 10
        digits[place] = (rest - higher * 10 + ord("0")) * ((rest > 0) | (place == len(digits) - 1))
        rest = higher
    return digits.T
