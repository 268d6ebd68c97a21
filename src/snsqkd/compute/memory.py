"""How much more memory this process can use, and giving back what it has freed."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

# For Linux's control groups, versions 2 and 1: where they are mounted, their limit, and the statistic of their use
# without the cache of files, which the system gives up when it must.
_GROUPS = (
    (Path("/sys/fs/cgroup"), "memory.max", "anon"),
    (Path("/sys/fs/cgroup/memory"), "memory.limit_in_bytes", "total_rss"),
)
_MEMBERSHIP = Path("/proc/self/cgroup")


def free_memory() -> int:
    """In bytes: what the machine has free, or less under `ulimit -v`, a container or a batch system such as SLURM."""
    room = [psutil.virtual_memory().available]
    with suppress(OSError, RuntimeError):  # Windows cannot tell when its performance counters are off
        room[0] += psutil.swap_memory().free
    if sys.platform == "linux":
        process = psutil.Process()
        if (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            room.append(limit - process.memory_info().vms)
        room += _room_in_control_groups()
    return max(min(room), 0)


def return_freed_memory() -> None:
    """Have glibc give back the gaps between the arrays in use. Over a long job, it lets them grow without end."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _room_in_control_groups() -> Iterator[int]:
    """For each group that holds this process, directly or not, and that has a limit."""
    lines = _MEMBERSHIP.read_text().splitlines() if _MEMBERSHIP.exists() else []
    for own in (Path(line.partition(":/")[2]) for line in lines if line.split(":")[1] in ("", "memory")):
        for group in (own, *own.parents):
            for root, limit, used in _GROUPS:
                with suppress(OSError, ValueError, KeyError):  # the other version, or the limit "max"
                    statistics = dict(map(str.split, (root / group / "memory.stat").read_text().splitlines()))
                    yield int((root / group / limit).read_text()) - int(statistics[used])
