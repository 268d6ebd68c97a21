"""A cache of compiled kernels that never serves old or damaged code.

Numba's own looks at the kernel's file alone, so it misses a change in a function that the kernel calls, and
pip leaves the cache behind when it upgrades a package. This one is keyed on every function and constant that a
kernel can reach, and each entry carries a checksum.
"""

import hashlib
import logging
import pickle
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core import caching
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

_log = logging.getLogger(__name__)
_DIGEST_BYTES = hashlib.sha256().digest_size


def kernel_digest(kernel: Any) -> str:
    """A hash of all that goes into a kernel's machine code."""
    return hashlib.sha256(repr([np.__version__, *_described(kernel, {}, set())]).encode()).hexdigest()


def _described(value: Any, scope: dict[str, Any], seen: set[FunctionType]) -> Iterator[object]:
    """Plain values that stand for anything a kernel names.

    `scope` has the globals of the function that names it, and `seen` the functions that are already described.
    """
    if function := getattr(value, "py_func", None) or getattr(value, "_defn", None):  # compiled, or an intrinsic
        yield function.__qualname__, getattr(value, "targetoptions", None)
        if function not in seen:
            seen.add(function)
            enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
            yield from _described((function.__code__, function.__defaults__, *enclosed), function.__globals__, seen)
    elif isinstance(value, CodeType):  # its names are those of globals, and of the attributes of modules
        yield value.co_code, value.co_names, value.co_varnames
        used = [scope[name] for name in value.co_names if name in scope]
        modules = [vars(own) for own in used if isinstance(own, ModuleType) and own.__name__.startswith("snsqkd")]
        used += [module[name] for module in modules for name in value.co_names if name in module]
        yield from _described((*value.co_consts, *used), scope, seen)
    elif isinstance(value, tuple):
        yield len(value), getattr(value, "_fields", None)
        for entry in value:
            yield from _described(entry, scope, seen)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    elif hasattr(value, "__name__"):  # a library's function, a module or a class
        yield value.__name__, getattr(value, "_fields", None)
    else:
        yield value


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
        if b"NRT_" in stored:  # the code calls Numba's runtime. Few kernels do, and starting it takes 30 ms
            rtsys.initialize(cpu_target.target_context)
        own_key, stamp, data = pickle.loads(stored[_DIGEST_BYTES:])
        # Two processes that compile at once can give their entries the same file.
        return data if (own_key, stamp) == (key, self._source_stamp) else None

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # damaged, or left by a release whose types are gone; unpickling can raise anything
            return {}


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """Raises RuntimeError, as Numba's own does, when there is no folder to write to."""

    def __init__(self, kernel: Callable[..., Any]) -> None:
        super().__init__(kernel.py_func)  # type: ignore[attr-defined]
        self._kernel = kernel

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # The key is made at the first call, because the functions below the kernel in its file exist only then.
        self._cache_file = _CheckedFiles(self._cache_path, self._impl.filename_base, kernel_digest(self._kernel))
        try:
            # Numba's own `load_overload` first imports all that it could compile, which takes a third of a second.
            return self._load_overload(sig, target_context)
        except Exception as error:
            _log.info(f"A compiled kernel in {self._cache_path} is damaged ({error}), so it is compiled again.")
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # a full disk costs the next run a compilation, and this run nothing
            super().save_overload(sig, data)
