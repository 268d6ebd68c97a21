"""A cache of compiled kernels that never serves old or damaged code.

Numba's own looks at the kernel's file alone, so it misses a change in a function that the kernel calls, and
pip leaves the cache behind when it upgrades a package. This one is keyed on the content of every source that a
kernel can reach, and each entry carries a checksum.
"""

import hashlib
import logging
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numba.core import caching
from numba.core.runtime import rtsys

_log = logging.getLogger(__name__)
# A folder imports only from those before it, which `make check` holds. A kernel in any later one is keyed on all.
_FOLDERS = ("files", "compute", "scenarios", "events", "simulator", "analysis", "runs", "studies", "datasets")
_DIGEST_BYTES = hashlib.sha256().digest_size


@cache
def sources_digest(last_folder: str = "") -> str:
    """A hash of the package's sources, from its first folder to this one."""
    digest = hashlib.sha256(np.__version__.encode())
    for name in _FOLDERS:
        spec = find_spec(f"snsqkd.{name}")
        assert spec and spec.origin
        for path in sorted(Path(spec.origin).parent.rglob("*.py")):
            digest.update(path.name.encode() + path.read_bytes())
        if name == last_folder:
            break
    return digest.hexdigest()


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """Each entry is stored with its key and a checksum, since machine code that is damaged can still load."""

    def save(self, key: Any, data: Any) -> None:
        body = self._dump((key, self._source_stamp, data))
        super().save(key, hashlib.sha256(body).digest() + body)

    def load(self, key: Any) -> Any:
        if (stored := super().load(key)) is None:
            return None
        if hashlib.sha256(stored[_DIGEST_BYTES:]).digest() != stored[:_DIGEST_BYTES]:
            raise pickle.UnpicklingError("its checksum is wrong")
        own_key, stamp, data = pickle.loads(stored[_DIGEST_BYTES:])
        # Two processes that compile at once can give their entries the same file.
        return data if (own_key, stamp) == (key, self._source_stamp) else None

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # damaged, or left by a release whose types are gone; unpickling can raise anything
            return {}


class SourceKeyedCache(caching.FunctionCache):  # type: ignore[misc]
    """Raises RuntimeError, as Numba's own does, when there is no folder to write to."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        folder = function.__module__.removeprefix("snsqkd.").partition(".")[0]
        self._cache_file = _CheckedFiles(self._cache_path, self._impl.filename_base, sources_digest(folder))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba's own method first imports all that it could compile, which takes a third of a second.
        rtsys.initialize(target_context)
        try:
            return self._load_overload(sig, target_context)
        except Exception as error:
            _log.info(f"A compiled kernel in {self._cache_path} is damaged ({error}), so it is compiled again.")
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # a full disk costs the next run a compilation, and this run nothing
            super().save_overload(sig, data)
