"""The hidden folders in which outputs are made, and the removal of those that a killed job left behind."""

import errno
import os
import platform
import shutil
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import InputError
from .locks import locked

HIDDEN = ".snsqkd-"  # begins the name of each staging folder and of its lock
OUT_OF_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_ABANDONED_SECONDS = 7 * 86400


def hidden_name(text: str) -> str:
    """A short name for one of our hidden files, which depends on the text alone."""
    return f"{HIDDEN}{zlib.crc32(os.fsencode(text)):08x}"


@contextmanager
def staging(output: object, parent: Path, *, private: bool = False) -> Iterator[Path]:
    """A new folder in `parent`, locked while it is in use and removed afterwards. A full disk names the `output`.

    It has the permissions of any new folder there, unless it is `private`. `tempfile.mkdtemp` would make it private,
    and on Windows the finished files would stay so.
    """
    remove_abandoned(parent)
    stage = parent / f"{hidden_name(platform.node())}-{os.urandom(6).hex()}.partial"
    try:
        with locked(stage):
            stage.mkdir(0o700 if private else 0o777)
            try:
                yield stage
            finally:
                shutil.rmtree(stage, ignore_errors=True)
    except OSError as error:
        if error.errno not in OUT_OF_ROOM:
            raise
        raise OSError(f"cannot write {output}: {os.strerror(error.errno)}. Make room, and try again.") from None


def remove_abandoned(parent: Path, *, alone: bool = False) -> None:
    """Remove the staging folders in `parent` whose jobs have died.

    A free lock proves that only for a job of this machine, since some shared disks have no locks, or separate ones
    for each machine. Any other folder goes when it has not changed for a week, or at once if the caller is `alone` in
    writing to `parent`.
    """
    for stage in parent.glob(f"{HIDDEN}*.partial"):
        with suppress(InputError, OSError), locked(stage) as has_lock:  # InputError: its job is running
            is_dead = has_lock and stage.name.startswith(hidden_name(platform.node()) + "-")
            if alone or is_dead or _idle_seconds(stage) > _ABANDONED_SECONDS:
                shutil.rmtree(stage)


def _idle_seconds(stage: Path) -> float:
    return time.time() - max(path.lstat().st_mtime for path in (stage, *stage.rglob("*")))
