"""Tables written piece by piece as CSV, Parquet or npz, in constant memory."""

import hashlib
import io
import shutil
import tempfile
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.compute.csv_lines import csv_lines
from snsqkd.files.parquet import arrow, parquet_writer

from .manifests import sha256_of

_LONG_PAUSE = 2**28  # windows


class _HashedFile(io.BufferedWriter):
    """It is hashed as it is written, since it may be too large for the system to keep until it is read again."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path, "w"))
        self.hash = hashlib.sha256()

    def write(self, data: Any, /) -> int:
        self.hash.update(data)
        return super().write(data)


class Sink(ABC):
    """An open table. The first `write`, which may have no rows, fixes its columns. NaN is a missing value."""

    def __init__(self, path: Path) -> None:
        self._path, self._file = path, _HashedFile(path)

    @abstractmethod
    def write(self, columns: Mapping[str, Column]) -> None: ...

    def close(self) -> None:
        self._file.close()

    def sha256(self) -> str:
        """Of the closed file."""
        return self._file.hash.hexdigest()


class _Csv(Sink):
    def write(self, columns: Mapping[str, Column]) -> None:
        if not self._file.tell():
            self._file.write(",".join(columns).encode() + b"\n")
        for text in csv_lines(list(columns.values())):
            self._file.write(text)


class _Parquet(Sink):
    """Codes and rising windows are stored as differences, which is as small as zstd and three times as quick.

    Codes that seldom change are left to Snappy, which is quicker still.

    fastparquet misreads a difference of more than 28 bits. So sparse windows are stored whole, and a long pause among
    dense ones begins a new row group.
    """

    def __init__(self, path: Path) -> None:
        self._arrow = arrow("npz")
        super().__init__(path)
        self._writer: Any = None
        self._empty: Mapping[str, Column] = {}

    def write(self, columns: Mapping[str, Column]) -> None:
        if not len(first := next(iter(columns.values()))):
            self._empty = columns
            return
        self._writer = self._writer or self._opened(columns)
        arrays = [self._array(column) for column in columns.values()]
        table = self._arrow.Table.from_arrays(arrays, schema=self._writer.schema)
        may_pause = self._is_dense and np.diff(first[::64], append=first[-1:]).max() >= _LONG_PAUSE
        pauses = 1 + np.flatnonzero(may_pause and np.diff(first) >= _LONG_PAUSE)
        for start, stop in pairwise([0, *pauses, len(first)]):
            self._writer.write_table(table[start:stop])

    def _opened(self, columns: Mapping[str, Column]) -> Any:
        """A writer whose encodings suit these first rows."""
        index, whole = next(iter(columns)), [name for name, column in columns.items() if column.dtype.kind != "f"]
        steps = np.diff(columns[index].astype(np.int64))
        self._is_dense = len(steps) > 1000 and steps.min() >= 0 and steps.mean() < _LONG_PAUSE / 16
        codes = {name: columns[name] for name in whole if columns[name].itemsize == 1}
        steady = [name for name, own in codes.items() if np.count_nonzero(own[1:] != own[:-1]) < len(own) / 4]
        as_steps = [name for name in codes if name not in steady] + [index] * int(self._is_dense)
        fields = [(name, self._arrow.from_numpy_dtype(own.dtype), name not in whole) for name, own in columns.items()]
        return parquet_writer(
            self._file,
            self._arrow.schema(fields),
            data_page_version="1.0",  # in pages of version 2, fastparquet adds the differences up in 32 bits
            use_dictionary=False,
            column_encoding=dict.fromkeys(as_steps, "DELTA_BINARY_PACKED"),
            compression={name: "none" if name in whole else "zstd" for name in columns}
            | dict.fromkeys(steady, "snappy"),
            write_statistics=whole,  # they find a range of windows, and tell fastparquet that no integer is missing
            write_batch_size=2**14,
        )

    def _array(self, column: Column) -> Any:
        """Made from its bytes, since `pyarrow.array` would import pandas."""
        known = np.packbits(~np.isnan(column), bitorder="little") if column.dtype.kind == "f" else None
        buffers = [
            None if part is None else self._arrow.py_buffer(part) for part in (known, np.ascontiguousarray(column))
        ]
        return self._arrow.Array.from_buffers(self._arrow.from_numpy_dtype(column.dtype), len(column), buffers)

    def close(self) -> None:
        with self._file:
            if self._writer or self._empty:
                (self._writer or self._opened(self._empty)).close()


class _Npz(Sink):
    """Columns wait in temporary files, because an array's header holds its length."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._columns: dict[str, tuple[Any, Any]] = {}

    def write(self, columns: Mapping[str, Column]) -> None:
        for name, column in columns.items():
            if name not in self._columns:
                self._columns[name] = column.dtype, tempfile.TemporaryFile(dir=self._path.parent)  # noqa: SIM115
            self._columns[name][1].write(np.ascontiguousarray(column).data)

    def close(self) -> None:
        super().close()
        with zipfile.ZipFile(self._path, "w") as archive:
            for name, (dtype, file) in self._columns.items():
                with file, archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                    header = {"descr": dtype.str, "fortran_order": False, "shape": (file.tell() // dtype.itemsize,)}
                    np.lib.format.write_array_header_1_0(member, header)
                    file.seek(0)
                    shutil.copyfileobj(file, member)

    def sha256(self) -> str:
        """A zip file's headers are filled in afterwards, so it must be read again."""
        return sha256_of(self._path)


SINKS: dict[str, type[Sink]] = {"csv": _Csv, "parquet": _Parquet, "npz": _Npz}
