"""Standard output and error that no closed pipe, full disk or narrow encoding can turn into a traceback."""

import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

# Windows reports a pipe whose reader has left as EINVAL.
_READER_LEFT = (errno.EPIPE, errno.EINVAL) if os.name == "nt" else (errno.EPIPE,)


class _Outlet(io.RawIOBase):
    """Passes bytes on. Once that fails they go to `fallback`, if there is one, and `failure` says why."""

    def __init__(self, stream: TextIO | None, descriptor: int, fallback: "_Outlet | None" = None) -> None:
        self._stream, self._descriptor, self._fallback = stream, descriptor, fallback
        self.failure: str | None = None
        if stream is None:
            self._plug()  # or the next file to be opened would take its number, and whatever a library prints

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._descriptor

    def isatty(self) -> bool:
        return self._stream is not None and self._stream.isatty()

    def write(self, data: Any) -> int:
        if data and not self.failure:
            self._pass_on(data)
        if self.failure and self._fallback:
            self._fallback.write(data)
        return len(data)

    def _pass_on(self, data: bytes) -> None:
        try:
            if self._stream is None:
                raise OSError(errno.EBADF, "it is closed")
            rest = memoryview(data)
            while rest:  # without Python's buffer, as under python -u, a write can be partial
                rest = rest[self._stream.buffer.write(rest) :]
            self._stream.buffer.flush()
        except OSError as error:
            self._plug()
            if error.errno not in _READER_LEFT:  # a reader such as head has seen enough, which is no failure
                self.failure = error.strerror or str(error)
                if self._fallback:
                    self._fallback.write(f"cannot write to standard output: {self.failure}. Here it is:\n".encode())

    def _plug(self) -> None:
        if (null := os.open(os.devnull, os.O_WRONLY)) != self._descriptor:
            os.dup2(null, self._descriptor)
            os.close(null)


@contextmanager
def guarded_streams() -> Iterator[None]:
    """A message that cannot be shown is dropped. A result goes to standard error instead, and the status is 1."""
    before = sys.stdout, sys.stderr
    messages = _Outlet(sys.stderr, 2)
    results = _Outlet(sys.stdout, 1, fallback=messages)
    sys.stdout, sys.stderr = (
        io.TextIOWrapper(outlet, getattr(stream, "encoding", "utf-8"), "backslashreplace", write_through=True)
        if stream is None or hasattr(stream, "buffer")
        else stream
        for outlet, stream in zip((results, messages), before, strict=True)
    )
    try:
        yield
    except SystemExit as ending:
        if ending.code or not results.failure:
            raise
    finally:
        sys.stdout, sys.stderr = before
    if results.failure:
        sys.exit(1)
