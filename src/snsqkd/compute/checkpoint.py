"""The finished tasks of a long study, kept on disk so that it can be resumed.

The file has a heading, and then a line for each value: a CRC-32, a key and the value as JSON, with tabs between.
Lines are only appended, so the file needs no locks of its own, and a kill can harm only the last one. A line that
fails its check is passed over, and its work is done again.

The checksum of a line also covers the job and the seed that were stored before it. If one of those is lost, no
task that was built on it can be mixed with new ones.
"""

import json
import logging
import os
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from snsqkd.files.errors import InputError, flag, named
from snsqkd.files.locks import locked
from snsqkd.files.outputs import check_output

from .jobs import Job, refuse_unfinished, versions
from .pool import Pool

_log = logging.getLogger(__name__)
_HEADING = b"snsqkd: a study and its finished tasks\n"


def _is_task(key: str) -> bool:
    return "/" in key


class Checkpoint:
    """Tasks whose results are plain JSON values. Without a file it keeps nothing."""

    def __init__(self, file: BinaryIO | None) -> None:
        self._file = file
        self._offsets: dict[str, int] = {}  # by key, where its line begins
        self._basis = 0  # the checksum of the last line that is not a task
        self.finished = 0  # tasks, with those of earlier attempts
        if file:
            self._read(file)

    def kept(self, key: str, make: Callable[[], Any]) -> Any:
        """The value stored under `key`. It is made now, unless an earlier attempt has stored it."""
        if self._file and key in self._offsets:
            self._file.seek(self._offsets[key])
            return json.loads(self._file.readline().split(b"\t", 2)[2])
        value = make()
        if self._file:
            entry = f"{json.dumps(key)}\t{json.dumps(value)}\n".encode()
            self._note(entry, _append(self._file, self._checksum(entry) + b"\t" + entry))
        self.finished += _is_task(key)
        return value

    def require(self, job: Job) -> None:
        """Tie the checkpoint to this job, and to the versions that began it."""
        if self._file:
            job = Job(**job.settings, **versions())
            job.require_same(Job(**self.kept("job", lambda: job.settings)), Path(self._file.name))

    def map(self, name: str, pool: Pool, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        """Like `pool.map`, with a progress bar. A task that is already in the checkpoint is not run again."""
        done = {k for k in range(len(items)) if f"{name}/{k}" in self._offsets} if self.finished else set()
        fresh = pool.map(function, (item for k, item in enumerate(items) if k not in done))
        for k in pool.bar(len(items), name, "tasks", over=range(len(items))):
            yield self.kept(f"{name}/{k}", fresh.__next__)

    def _read(self, file: BinaryIO) -> None:
        """Find the sound lines that earlier attempts left, and make the file ready for more."""
        file.seek(0)
        heading = file.read(len(_HEADING))
        if not _HEADING.startswith(heading):
            raise InputError(
                f"{file.name} is not the kept work of a study, or is that of an earlier release. "
                f"Finish it with what began it, or start anew with {flag('force')} and without {flag('resume')}."
            )
        offset, damaged = len(heading), 0
        for line in file:
            stored, _, entry = line.partition(b"\t")
            if not line.endswith(b"\n"):  # the job was killed while it wrote this line
                break
            if stored == self._checksum(entry):
                self._note(entry, offset)
            else:
                damaged += 1
            offset += len(line)
        file.truncate(offset)
        _append(file, _HEADING[len(heading) :])
        self.finished = sum(map(_is_task, self._offsets))
        if damaged:
            _log.warning(f"{file.name} is damaged: {damaged} of its lines fail their check. That work is done again.")

    def _checksum(self, entry: bytes) -> bytes:
        return b"%08x" % zlib.crc32(entry, self._basis)

    def _note(self, entry: bytes, offset: int) -> None:
        key = json.loads(entry[: entry.index(b"\t")])
        self._offsets[key] = offset
        if not _is_task(key):
            self._basis = zlib.crc32(entry, self._basis)


def _append(file: BinaryIO, line: bytes) -> int:
    """Add a line, and return where it begins."""
    try:
        offset = file.seek(0, os.SEEK_END)
        file.write(line)
        file.flush()
    except OSError as error:
        raise OSError(f"cannot keep the finished work in {file.name}: {error.strerror}.") from None
    return offset


def open_checkpoint(path: Path | None, *, resume: bool, force: bool) -> AbstractContextManager[Checkpoint]:
    """A checkpoint that is removed when the study ends well, and kept when it does not."""
    if path is None and resume:
        raise InputError(
            f"{flag('resume')} needs the {named('output')} of the job that was stopped: "
            "its work is kept beside that file."
        )
    return _without_file() if path is None else _in_file(path, resume, force)


@contextmanager
def _without_file() -> Iterator[Checkpoint]:
    checkpoint = Checkpoint(None)
    try:
        yield checkpoint
    except BaseException:
        if checkpoint.finished:
            _log.warning(f"No work was kept. With {named('output')} a file, it is kept for {flag('resume')}.")
        raise


@contextmanager
def _in_file(path: Path, resume: bool, force: bool) -> Iterator[Checkpoint]:
    with locked(check_output(path, force=True)):
        refuse_unfinished(path, resume=resume, force=force)
        if not resume:
            path.unlink(missing_ok=True)
        file, is_needed = path.open("a+b"), True  # a file that we cannot read may be someone's work
        try:
            checkpoint = Checkpoint(file)
            try:
                yield checkpoint
                is_needed = False
            except BaseException:
                if is_needed := checkpoint.finished > 0:
                    _log.warning(
                        f"{checkpoint.finished} finished tasks are kept in {path}. Repeat the command with "
                        f"{flag('resume')}, or with {flag('force')} if you change the settings or a bound's code."
                    )
                raise
        finally:
            with suppress(OSError):  # on a full disk, closing tries the failed write again
                file.close()
            if not is_needed:
                path.unlink()
