"""One run at a time for each unfinished file, on Windows as on Linux and macOS."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import InputError


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Refuse to go on while another run holds `path`. The system frees the lock of a run that is killed.

    The lock is on a file of its own, because a lock on Windows would keep this run from reading its own data.
    """
    marker = path.with_name(path.name + ".lock")
    while (descriptor := _acquire(marker, path)) is None:
        pass
    try:
        yield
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


def _acquire(marker: Path, path: Path) -> int | None:
    """The locked file's descriptor, or None if its last holder removed it in the meantime."""
    from filelock import lock_descriptor

    descriptor = os.open(marker, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        free = lock_descriptor(descriptor, blocking=False)
    except OSError:  # cluster file systems are often mounted without locks
        return descriptor
    with suppress(FileNotFoundError):
        if free and os.path.samestat(os.fstat(descriptor), marker.stat()):
            return descriptor
    os.close(descriptor)
    if not free:
        raise InputError(f"{path} is being written by another run. Wait for it, or stop it.")
    return None
