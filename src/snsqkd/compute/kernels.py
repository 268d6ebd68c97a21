"""How every Numba kernel is compiled."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event

_Function = TypeVar("_Function", bound=Callable[..., Any])
_log = logging.getLogger(__name__)
# Kernels allocate nothing, so they can do without reference counting, which would double the time per event.
# None is passed around as a function pointer, so none needs the wrapper for that, which takes time to compile.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile on first use, release the GIL, and cache on disk.

    Numba caches beside the source, or in the user's cache folder when the install is read-only.
    """
    compiled = numba.njit(function, nogil=True, **_OPTIONS)
    # The cache builds on Numba's internals. If those have changed, or there is nowhere to write, the kernel runs
    # without it, and `compilation_notice` says so.
    with suppress(RuntimeError, ImportError, AttributeError, TypeError):
        from .kernel_cache import KernelCache

        compiled._cache = KernelCache(compiled)
    return cast(_Function, compiled)


def inlined(function: _Function) -> _Function:
    """A helper that is compiled into the kernels that call it."""
    return cast(_Function, numba.njit(function, forceinline=True, no_cpython_wrapper=True, **_OPTIONS))


def in_python(helper: _Function) -> _Function:
    """An `inlined` helper that calls no other, as the plain function that it was written as."""
    return cast(_Function, cast(Any, helper).py_func)


class _Notice(event.Listener):  # type: ignore[misc]
    given = False

    def on_start(self, happening: Any) -> None:
        if not _Notice.given:
            _Notice.given = True
            if happening.data["dispatcher"].stats.cache_path:
                _log.info("Compiling for this machine. It can take a minute, once for each kind of job.")
            else:
                _log.warning(
                    "Compiling, with nowhere to keep the result. Set NUMBA_CACHE_DIR to a folder. "
                    "If that does not help, this Numba is too new for the cache: install an earlier one."
                )

    def on_end(self, happening: Any) -> None:
        """Nothing to add."""


@contextmanager
def compilation_notice() -> Iterator[None]:
    """Tell the user, once, when a kernel has to be compiled."""
    with event.install_listener("numba:compile", _Notice()):
        yield
