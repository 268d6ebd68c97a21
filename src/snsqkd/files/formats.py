"""Rows as CSV text."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import Any


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """A small table as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    out = io.StringIO()
    for row in rows:
        risky = [isinstance(c, str) and (c.lstrip()[:1] in tuple("=+-@") or c[:1] in tuple("\t\r")) for c in row]
        csv.writer(out).writerow([f"'{cell}" if risk else cell for cell, risk in zip(row, risky, strict=True)])
    return out.getvalue()
