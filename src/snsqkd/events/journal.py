"""A file whose changes are all or nothing, so that HDF5 survives being killed and running out of disk.

Before committed bytes are overwritten they are copied to a journal. A commit empties the journal. Opening
the file puts back whatever a journal still holds. The journal is the committed size, followed by records
of offset, length and old bytes.
"""

import io
import os
import signal
import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_SIZE, _RECORD = struct.Struct("<Q"), struct.Struct("<QQ")


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends. Raised while HDF5 calls a `JournaledFile`, it would corrupt HDF5's state.

    Python raises it only in the main thread, and not at all when a program that embeds Python has its own handler.
    """
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    pending = []
    previous = signal.signal(signal.SIGINT, lambda number, _: pending.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
    if pending:
        signal.raise_signal(signal.SIGINT)


def _write_all(file: io.FileIO, data: memoryview) -> None:
    while data:
        data = data[file.write(data) :]


def _open(path: Path) -> io.FileIO:
    return io.FileIO(os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o666), "r+")


class JournaledFile:
    """The file interface that h5py needs, with `commit` and `roll_back`.

    HDF5 cannot recover from a failed write. So a failure is held in `failure`, later writes are kept in
    memory for HDF5 to read back, and `commit` raises it.
    """

    def __init__(self, path: Path) -> None:
        self._data = _open(path)
        self._journal_path = path.with_name(path.name + ".journal")
        self._journal = _open(self._journal_path)
        self._position = 0
        self._unwritten: list[tuple[int, bytes]] = []
        self.failure: OSError | None = None
        self.roll_back()

    def roll_back(self) -> None:
        """Return to the last commit."""
        self._journal.seek(0)
        log = memoryview(self._journal.readall())
        records, at = [], _SIZE.size
        while at + _RECORD.size <= len(log):
            offset, length = _RECORD.unpack_from(log, at)
            at += _RECORD.size + length
            if at <= len(log):  # a record that is cut short was being written, so the file still has its old bytes
                records.append((offset, log[at - length : at]))
        if len(log) >= _SIZE.size:
            self._data.truncate(_SIZE.unpack_from(log)[0])
        for offset, old in reversed(records):
            self._data.seek(offset)
            _write_all(self._data, old)
        self.failure, self._unwritten = None, []
        self.commit()

    def commit(self) -> None:
        """Make every write so far permanent."""
        if self.failure:
            raise self.failure
        self._journal.truncate(0)
        self._journal.seek(0)
        self.committed = self._size = self._data.seek(0, os.SEEK_END)

    def clear(self) -> None:
        """Discard everything, for good."""
        if self.committed:  # ext4 flushes a file that was cut to nothing when it is closed, which takes time
            self._data.truncate(0)
            self.commit()

    def sync(self) -> None:
        """Wait until the bytes are on the disk itself."""
        os.fsync(self._data.fileno())

    def close(self) -> None:
        """Roll back what is not committed, and remove the journal."""
        with self._data:
            with self._journal:
                self.roll_back()
            self._journal_path.unlink()

    def write(self, buffer: Any) -> int:
        data = memoryview(buffer).cast("B")
        if not self.failure:
            try:
                self._preserve(self._position, len(data))
                self._data.seek(self._position)
                _write_all(self._data, data)
            except OSError as error:
                self.failure = error.with_traceback(None)
        if self.failure:
            self._unwritten.append((self._position, bytes(data)))
        self._position += len(data)
        self._size = max(self._size, self._position)
        return len(data)

    def _preserve(self, offset: int, length: int) -> None:
        """Copy to the journal the committed bytes that a write here would replace."""
        entry = b"" if self._journal.tell() else _SIZE.pack(self.committed)
        if offset < self.committed:
            self._data.seek(offset)
            old = self._data.read(min(length, self.committed - offset))
            entry += _RECORD.pack(offset, len(old)) + old
        _write_all(self._journal, memoryview(entry))

    def readinto(self, buffer: Any) -> int:
        view, start = memoryview(buffer).cast("B"), self._position
        self._data.seek(start)
        found = self._data.readinto(view) or 0
        view[found:] = bytes(len(view) - found)
        for offset, data in self._unwritten:
            low, high = max(offset, start), min(offset + len(data), start + len(view))
            if low < high:
                view[low - start : high - start] = data[low - offset : high - offset]
        self._position += len(view)
        return len(view)

    def read(self, size: int) -> bytes:
        buffer = bytearray(size)
        self.readinto(buffer)
        return bytes(buffer)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def tell(self) -> int:
        return self._position

    def truncate(self, size: int) -> int:
        """Grow the file. It never shrinks, as a roll-back would need the bytes; HDF5 ignores a spare tail."""
        if size > self._size:
            self.seek(size - 1)
            self.write(b"\0")
        return size

    def flush(self) -> None:
        """Nothing is buffered here."""
