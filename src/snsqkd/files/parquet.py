"""Reading Parquet files, by pyarrow. Every checksum that a page has is verified.

It is given an open file, since it would take a path with a colon for a URI.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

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
