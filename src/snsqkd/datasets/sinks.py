"""Tables written piece by piece as CSV, Parquet or npz, in constant memory."""

import shutil
import tempfile
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.compute.csv_tables import csv_lines
from snsqkd.files.parquet import arrow, parquet_writer


class Sink(Protocol):
    """An open table. The first `write`, which may have no rows, fixes its columns. NaN is a missing value."""

    def __init__(self, path: Path) -> None: ...
    def write(self, columns: Mapping[str, Column]) -> None: ...
    def close(self) -> None: ...


class _Csv:
    def __init__(self, path: Path) -> None:
        self._file = path.open("wb")

    def write(self, columns: Mapping[str, Column]) -> None:
        if not self._file.tell():
            self._file.write(",".join(columns).encode() + b"\n")
        self._file.writelines(csv_lines(list(columns.values())))

    def close(self) -> None:
        self._file.close()


class _Parquet:
    """Compressed with zstd. Storing differences (DELTA_BINARY_PACKED) is quicker, but fastparquet misreads them."""

    def __init__(self, path: Path) -> None:
        self._arrow = arrow("npz")
        self._file = path.open("wb")
        self._writer: Any = None

    def write(self, columns: Mapping[str, Column]) -> None:
        arrays = {name: self._array(column) for name, column in columns.items()}
        if self._writer is None:
            whole = [name for name, column in columns.items() if column.dtype.kind != "f"]
            self._writer = parquet_writer(
                self._file,
                self._arrow.schema([(name, array.type, name not in whole) for name, array in arrays.items()]),
                use_dictionary=[name for name in whole if columns[name].itemsize == 1],  # which packs them into bits
                compression="zstd",
                write_statistics=whole,  # they find a range of windows, and tell fastparquet that no integer is missing
                write_batch_size=2**16,
            )
        if len(table := self._arrow.Table.from_arrays(list(arrays.values()), schema=self._writer.schema)):
            self._writer.write_table(table)

    def _array(self, column: Column) -> Any:
        """Made from its bytes, since `pyarrow.array` would import pandas."""
        known = np.packbits(~np.isnan(column), bitorder="little") if column.dtype.kind == "f" else None
        buffers = [
            None if part is None else self._arrow.py_buffer(part) for part in (known, np.ascontiguousarray(column))
        ]
        return self._arrow.Array.from_buffers(self._arrow.from_numpy_dtype(column.dtype), len(column), buffers)

    def close(self) -> None:
        with self._file:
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
