"""The cache of compiled kernels, on a tiny kernel that calls a helper in another folder."""

import importlib
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import numba
import pytest

from snsqkd.compute import kernel_cache
from support import ROOT

HELPER = "from snsqkd.compute.kernels import inlined\n@inlined\ndef physics(x):\n    return {} * x\n"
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
    for name in kernel_cache._FOLDERS:
        Path(name).mkdir()
        monkeypatch.syspath_prepend(Path(name).absolute())
    Path("compute/tiny_helper.py").write_text(HELPER.format(2))
    Path("simulator/tiny_kernel.py").write_text(KERNEL)
    monkeypatch.setattr(kernel_cache, "find_spec", lambda name: SimpleNamespace(origin=f"{name[7:]}/__init__.py"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(Path("cache").absolute()))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        kernel_cache.sources_digest.cache_clear()
        for name in ("tiny_helper", "tiny_kernel"):
            sys.modules.pop(name, None)

    def run():
        forget()
        tiny = importlib.import_module("tiny_kernel").tiny
        return tiny(10), bool(tiny.stats.cache_hits)

    assert [run(), run()] == [(21, False), (21, True)]
    yield run
    forget()


def test_a_change_in_a_function_that_the_kernel_calls_is_compiled(start):
    Path("compute/tiny_helper.py").write_text(HELPER.format(3))
    assert [start(), start()] == [(31, False), (31, True)]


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


def test_a_kernel_is_keyed_on_every_folder_that_it_may_import():
    """The cache's order of folders must be that of the import layers."""
    layers = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"][0]["layers"]
    below = set()
    for layer in reversed(layers):
        names = {name.strip().removeprefix("snsqkd.") for name in layer.split("|")}
        for name in names & set(kernel_cache._FOLDERS):
            assert below <= set(kernel_cache._FOLDERS[: kernel_cache._FOLDERS.index(name)])
        below |= names
    assert set(kernel_cache._FOLDERS) < below
