"""Opening an HDF5 file beside other programs, and telling the system's refusals from damage."""

import errno
import os
import re
from pathlib import Path
from typing import Any

import h5py

from snsqkd.files.errors import InputError

# HDF5 shares one handle among all who open a file in a process, and insists that they agree on locking. So h5py's
# default comes first, which is what a user's own h5py.File asks for, before or after. Without a lock, a file can be
# read while another program holds it, and on a file system that has no locks.
_LOCKING = (None, False, True, "best-effort")
# No error number, or one that a damaged address inside the file causes when HDF5 tries to read there.
_SIGNS_OF_DAMAGE = (0, errno.EINVAL, errno.EOVERFLOW, errno.EFBIG)
_REMEDIES = {
    errno.ENOENT: "Check the path.",
    errno.EISDIR: "Give a file.",
    errno.EACCES: "Check its permissions, and close any program that has it open.",
}


def open_hdf5(path: Path, *, growing: bool = False) -> Any:
    """The file, for reading. A refusal by the system is an InputError, and any other failure HDF5's own OSError.

    A file that may still be `growing` is not locked, because on Windows a reader's lock would stop its writer.
    """
    for locking in (False, *_LOCKING) if growing else _LOCKING:
        try:
            return h5py.File(path, "r", locking=locking)
        except OSError as error:
            failure = error
        if not re.search("unable to lock|file locking|file locks", str(failure), re.IGNORECASE):
            break
    else:
        raise InputError(
            f"{path} is locked by another program, or on a disk without locks. Close it there, or copy it."
        )
    if "already open for write" in str(failure):
        raise InputError(
            f"{path} is open for writing in another program. Close it there. If that program has crashed, "
            "clear its mark with HDF5's tool: h5clear -s FILE"
        )
    refuse_if_unreadable(path, failure)
    raise failure


def refuse_if_unreadable(path: Path, error: BaseException) -> None:
    """Raise an InputError if this error comes from the system, and so says nothing about the file's content."""
    quoted = re.search(r"errno = (\d+)", str(error))
    number = getattr(error, "errno", None) or int(quoted[1] if quoted else 0)
    if number not in _SIGNS_OF_DAMAGE:
        remedy = _REMEDIES.get(number, "Check the disk or the network that holds it, and try again.")
        raise InputError(f"cannot read {path}: {os.strerror(number)}. {remedy}") from None
