"""A table that is written piece by piece as CSV, Parquet or npz, in constant memory. NaN is a missing value.

Each format is a context manager. It takes the file's path, the columns' types and a hash, to which it adds the file's
bytes. It gives the function that writes a piece.
"""

import hashlib
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from snsqkd.compute.csv_lines import csv_lines

from .parquet.headers import Record
from .parquet.layout import MAGIC, footer, row_group
from .tables import Columns

Types = Mapping[str, np.dtype[Any]]
Write = Callable[[Columns], None]


def _put(file: BinaryIO, digest: Any, parts: Iterable[bytes | memoryview]) -> None:
    """A file is hashed as it is written, since it may be too large for the system to keep until it is read again."""
    for part in parts:
        digest.update(part)
        file.write(part)


@contextmanager
def _csv(path: Path, types: Types, digest: Any) -> Iterator[Write]:
    with path.open("wb") as file:
        _put(file, digest, [",".join(types).encode() + b"\n"])
        yield lambda columns: _put(file, digest, csv_lines(list(columns.values())))


@contextmanager
def _parquet(path: Path, types: Types, digest: Any) -> Iterator[Write]:
    """Each piece that has rows is a row group."""
    groups: list[tuple[int, Record]] = []

    def write(columns: Columns) -> None:
        if rows := len(next(iter(columns.values()))):
            parts, group = row_group(columns, file.tell())
            _put(file, digest, parts)
            groups.append((rows, group))

    with path.open("wb") as file:
        _put(file, digest, [MAGIC])
        yield write
        _put(file, digest, [footer(types, groups)])


@contextmanager
def _npz(path: Path, types: Types, digest: Any) -> Iterator[Write]:
    """Columns wait in temporary files, because an array's header holds its length."""

    def write(columns: Columns) -> None:
        for name, column in columns.items():
            files[name].write(np.ascontiguousarray(column).data)

    with ExitStack() as stack, zipfile.ZipFile(path, "w") as archive:
        files = {name: stack.enter_context(tempfile.TemporaryFile(dir=path.parent)) for name in types}
        yield write
        for (name, dtype), file in zip(types.items(), files.values(), strict=True):
            with file, archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                header = {"descr": dtype.str, "fortran_order": False, "shape": (file.tell() // dtype.itemsize,)}
                np.lib.format.write_array_header_1_0(member, header)
                file.seek(0)
                shutil.copyfileobj(file, member)
    with path.open("rb") as whole:  # a zip file's headers are filled in afterwards, so it must be read again
        hashlib.file_digest(whole, lambda: digest)


SINKS = {"csv": _csv, "parquet": _parquet, "npz": _npz}
