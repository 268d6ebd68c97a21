"""One run at a time for each unfinished file, on Windows as on Linux and macOS."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import InputError


@contextmanager
def locked(path: Path, output: Path | None = None) -> Iterator[bool]:
    """Refuse to go on while another run holds `path`. The system frees the lock of a run that is killed.

    The lock is on a file of its own, because a lock on Windows would keep this run from reading its own data.
    The value is False on a disk without locks, where nothing is refused. A refusal names `output`, if that is given.
    """
    marker = path.with_name(path.name + ".lock")
    while (acquired := _acquire(marker, output or path)) is None:
        pass
    descriptor, has_lock = acquired
    try:
        yield has_lock
    finally:
        # Linux and macOS must remove the file while they hold it. Windows removes one only when nobody has it open.
        try:
            marker.unlink(missing_ok=True)
        except OSError:
            os.close(descriptor)
            with suppress(OSError):
                marker.unlink()
        else:
            os.close(descriptor)


def _acquire(marker: Path, path: Path) -> tuple[int, bool] | None:
    """The marker's descriptor, and whether it is really locked. None if its last holder removed it in the meantime."""
    from filelock import lock_descriptor

    descriptor = os.open(marker, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        free = lock_descriptor(descriptor, blocking=False)
    except OSError:  # cluster file systems are often mounted without locks
        return descriptor, False
    with suppress(FileNotFoundError):
        if free and os.path.samestat(os.fstat(descriptor), marker.stat()):
            return descriptor, True
    os.close(descriptor)
    if not free:
        raise InputError(f"{path} is being written by another run. Wait for it, or stop it.")
    return None
