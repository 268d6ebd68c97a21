"""Distilling is refused before its work when it cannot fit, and hashes in smaller tiles when memory is short."""

import sys
import tracemalloc
from pathlib import Path

import pytest

import snsqkd
from snsqkd.analysis.distillation import memory as needs
from snsqkd.compute import memory
from snsqkd.datasets import keys
from support import refusal


def test_a_run_that_cannot_fit_is_refused_before_correction(small_file, monkeypatch):
    monkeypatch.setattr(keys, "free_memory", lambda: 10**7)
    monkeypatch.setattr(keys, "reconcile", None)
    message = refusal(snsqkd.distill, small_file, output="keys")
    assert "GB of memory, but 0.01 GB are free" in message and "export a part" in message
    assert [path.name for path in Path().iterdir()] == ["small.h5"]


@pytest.mark.slow
def test_with_little_memory_the_key_is_the_same_and_the_memory_suffices(monkeypatch):
    run = snsqkd.simulate(snsqkd.load_scenario("unequal-arms", {"windows": 1e12, "distance_km": 300}), output="run.h5")
    roomy = snsqkd.distill(run, output="roomy", method="original", threads=1)
    free = int(8 * roomy.bits + needs._PER_THREAD)
    assert roomy.key_bits and free < needs._PER_TERM * roomy.bits

    def from_now_on():
        tracemalloc.start()
        return free

    monkeypatch.setattr(needs, "_SHORTEST", 10**5)
    monkeypatch.setattr(keys, "free_memory", from_now_on)
    try:
        assert snsqkd.distill(run, output="tight", method="original", threads=1).files == roomy.files
        assert free / 2 < tracemalloc.get_traced_memory()[1] < free
    finally:
        tracemalloc.stop()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has control groups")
def test_a_batch_systems_limit_counts(monkeypatch):
    Path("job/step").mkdir(parents=True)
    for group, limit in (("job", "5000"), ("job/step", "max")):
        Path(group, "memory.max").write_text(limit + "\n")
        Path(group, "memory.stat").write_text("anon 1000\nfile 3000\n")
    Path("membership").write_text("0::/job/step\n")
    monkeypatch.setattr(memory, "_MEMBERSHIP", Path("membership"))
    monkeypatch.setattr(memory, "_GROUPS", [(Path(), *memory._GROUPS[0][1:])])
    assert memory.free_memory() == 4000


def test_swap_that_cannot_be_measured_counts_as_none(monkeypatch):
    def unknown():
        raise RuntimeError("PdhAddEnglishCounterW failed. Performance counters may be disabled.")

    monkeypatch.setattr(memory.psutil, "swap_memory", unknown)
    assert 0 < memory.free_memory() <= memory.psutil.virtual_memory().total
