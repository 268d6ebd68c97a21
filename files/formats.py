"""Tables written piece by piece as CSV, Parquet or npz, in constant memory."""

import csv
import io
import shutil
import tempfile
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from .errors import InputError

Column = NDArray[Any]
_CSV_ROWS = 2**15


class Sink(Protocol):
    """An open table. The first `write`, which may have no rows, fixes its columns."""

    def __init__(self, path: Path) -> None: ...
    def write(self, columns: Mapping[str, Column]) -> None: ...
    def close(self) -> None: ...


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


class _Csv:
    def __init__(self, path: Path) -> None:
        self._file = path.open("wb")

    def write(self, columns: Mapping[str, Column]) -> None:
        if not self._file.tell():
            self._file.write(",".join(columns).encode() + b"\n")
        for start in range(0, len(next(iter(columns.values()))), _CSV_ROWS):
            self._file.write(csv_rows([column[start : start + _CSV_ROWS] for column in columns.values()]))

    def close(self) -> None:
        self._file.close()


class _Parquet:
    def __init__(self, path: Path) -> None:
        try:
            import pyarrow.parquet
        except ImportError:
            raise InputError("Parquet needs pyarrow. Install snsqkd with its extra [parquet], or use npz.") from None
        self._arrow, self._path = pyarrow, path
        self._writer: Any = None

    def write(self, columns: Mapping[str, Column]) -> None:
        table = self._arrow.table(dict(columns))
        self._writer = self._writer or self._arrow.parquet.ParquetWriter(self._path, table.schema)
        if len(table):
            self._writer.write_table(table)

    def close(self) -> None:
        if self._writer:
            self._writer.close()


class _Npz:
    """Columns wait in temporary files, because an array's header holds its length."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._columns: dict[str, tuple[Any, Any]] = {}

    def write(self, columns: Mapping[str, Column]) -> None:
        for name, column in columns.items():
            if name not in self._columns:
                self._columns[name] = column.dtype, tempfile.TemporaryFile(dir=self._path.parent)  # noqa: SIM115
            self._columns[name][1].write(np.ascontiguousarray(column).data)

    def close(self) -> None:
        with zipfile.ZipFile(self._path, "w") as archive:
            for name, (dtype, file) in self._columns.items():
                with file, archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                    header = {
                        "descr": dtype.str,
                        "fortran_order": False,
                        "shape": (file.tell() // dtype.itemsize,),
                    }
                    np.lib.format.write_array_header_1_0(member, header)
                    file.seek(0)
                    shutil.copyfileobj(file, member)


SINKS: dict[str, type[Sink]] = {"csv": _Csv, "parquet": _Parquet, "npz": _Npz}
