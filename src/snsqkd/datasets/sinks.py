"""Tables written piece by piece as CSV, Parquet or npz, in constant memory."""

import hashlib
import io
import shutil
import tempfile
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.compute.csv_lines import csv_lines

from .manifests import sha256_of
from .parquet.headers import Record
from .parquet.layout import MAGIC, footer, row_group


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
    """Each piece that has rows is a row group."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._file.write(MAGIC)
        self._types: dict[str, Column] = {}
        self._rows, self._groups = 0, list[Record]()

    def write(self, columns: Mapping[str, Column]) -> None:
        self._types = self._types or {name: np.empty(0, column.dtype) for name, column in columns.items()}
        if rows := len(next(iter(columns.values()))):
            parts, group = row_group(columns, self._file.tell())
            for part in parts:
                self._file.write(part)
            self._rows += rows
            self._groups.append(group)

    def close(self) -> None:
        with self._file:
            self._file.write(footer(self._types, self._rows, self._groups))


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
