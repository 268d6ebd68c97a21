"""The cache of compiled kernels, on a tiny kernel that calls a helper in another file."""

import importlib
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from snsqkd.compute import kernel_cache

HELPER = """
import numpy as np
from snsqkd.compute.kernels import inlined
TABLE, FACTORS = np.array([0, 0]), (1, 2)
@inlined
def physics(x, shift=0):
    return FACTORS[1] * x + TABLE[1] + shift
"""
KERNEL = """
from snsqkd.compute.kernels import kernel
from tiny_helper import physics
@kernel
def tiny(x):
    return physics(x) + 1
"""


@pytest.fixture
def start(monkeypatch):
    """Imports the kernel as a new process would, and gives its value at 10 and whether it came from the cache."""
    Path("tiny_helper.py").write_text(HELPER)
    Path("tiny_kernel.py").write_text(KERNEL)
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(Path("cache").absolute()))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in ("tiny_helper", "tiny_kernel"):
            sys.modules.pop(name, None)

    def run():
        forget()
        tiny = importlib.import_module("tiny_kernel").tiny
        return tiny(10), bool(tiny.stats.cache_hits)

    assert [run(), run()] == [(21, False), (21, True)]
    yield run
    forget()


@pytest.mark.parametrize(
    ("old", "new"), [("* x +", "* x + 10 +"), ("(1, 2)", "(1, 3)"), ("[0, 0]", "[0, 10]"), ("shift=0", "shift=10")]
)
def test_a_change_in_a_function_or_a_constant_that_the_kernel_reaches_is_compiled(start, old, new):
    Path("tiny_helper.py").write_text(HELPER.replace(old, new))
    assert [start(), start()] == [(31, False), (31, True)]


def test_a_change_that_the_kernel_cannot_reach_is_not(start):
    Path("tiny_helper.py").write_text(HELPER + "OTHER = 1\n")
    assert start() == (21, True)


def test_a_kernel_runs_uncached_when_the_internals_of_numba_have_changed(start, monkeypatch):
    monkeypatch.setitem(sys.modules, kernel_cache.__name__, None)  # importing it now fails
    assert start() == (21, False)


def test_every_kernel_of_the_package_has_the_same_key_in_another_process():
    """A key that held an address, or the order of a set, would compile the kernel in every run."""
    code = """
import importlib, pkgutil, snsqkd
from snsqkd.compute.kernel_cache import kernel_digest
for found in pkgutil.walk_packages(snsqkd.__path__, "snsqkd."):
    if found.name.split(".")[1] in ("analysis", "simulator", "events", "runs"):
        values = vars(importlib.import_module(found.name)).values()
        print(*(kernel_digest(value) for value in values if hasattr(value, "py_func")))
"""
    first, second = (subprocess.check_output([sys.executable, "-c", code]) for _ in range(2))
    assert first == second and len(first.split()) > 30


def flipped(data):
    """One bit, early in the machine code, where unpickling does not notice it."""
    return data[:700] + bytes([data[700] ^ 1]) + data[701:]


@pytest.mark.parametrize(
    ("suffix", "harm"),
    [("nbc", flipped), ("nbc", lambda data: data[:100]), ("nbi", lambda data: b""), ("nbi", lambda data: data[:-9])],
)
def test_a_damaged_cache_is_compiled_again_and_mended(start, suffix, harm):
    (file,) = Path("cache").rglob(f"*.{suffix}")
    file.write_bytes(harm(file.read_bytes()))
    assert [start(), start()] == [(21, False), (21, True)]
