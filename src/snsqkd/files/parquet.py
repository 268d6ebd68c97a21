"""Parquet files, by pyarrow. Every page that we write has a checksum, and every checksum that we read is verified.

They take an open file, since pyarrow would take a path with a colon for a URI.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from inspect import signature
from pathlib import Path
from typing import Any, BinaryIO

from .errors import InputError
from .text import opened

_BUFFER_BYTES = 2**20


def arrow(otherwise: str = "") -> Any:
    """The package pyarrow. `otherwise` is a format to offer without it."""
    try:
        import pyarrow.parquet
    except ImportError:
        instead = f", or use {otherwise}" if otherwise else ""
        raise InputError(f"Parquet needs pyarrow. Install snsqkd with its extra [parquet]{instead}.") from None
    return pyarrow


def parquet_writer(file: BinaryIO, schema: Any, **options: Any) -> Any:
    writer = arrow().parquet.ParquetWriter
    if "max_rows_per_page" in signature(writer).parameters:  # newer releases cut small pages, which is slower
        options["max_rows_per_page"] = 2**18
    return writer(file, schema, write_page_checksum=True, **options)


@contextmanager
def opened_parquet(path: Path) -> Iterator[Any]:
    """A `ParquetFile`. Damage that is met while it is open becomes an InputError."""
    pyarrow = arrow()
    with opened(path) as file:
        try:
            yield pyarrow.parquet.ParquetFile(
                file, buffer_size=_BUFFER_BYTES, pre_buffer=False, page_checksum_verification=True
            )
        except (pyarrow.ArrowException, OSError) as error:
            raise InputError(f"{path} cannot be read as Parquet: {error} Write or copy it again.") from None
