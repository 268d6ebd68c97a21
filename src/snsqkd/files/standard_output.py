"""The output named "-"."""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import TextIO

_NAMES = ("-", "/dev/stdout")
_reserved: list[TextIO] = []


def is_standard_output(path: object) -> bool:
    """Whether an output's name means standard output."""
    return isinstance(path, str | os.PathLike) and os.fspath(path) in _NAMES


@contextmanager
def reserved_for_results() -> Iterator[None]:
    """Send whatever is printed to standard error, so that only `send` reaches standard output."""
    _reserved.append(sys.stdout)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _reserved.pop()


def send(file: Path) -> None:
    """Copy a UTF-8 file to standard output: byte for byte where that takes bytes, whatever the console's encoding."""
    stream = _reserved[0] if _reserved else sys.stdout
    if stream is None:
        raise OSError("cannot write the result: standard output is closed. Give the output a file's name.")
    with suppress(BrokenPipeError), file.open("rb") as source:  # head has seen enough
        stream.flush()
        if hasattr(stream, "buffer"):
            shutil.copyfileobj(source, stream.buffer)
        else:
            stream.write(source.read().decode())
        stream.flush()
