"""What a stored file gives does not rest on `Generator`'s methods, whose streams NumPy may change (NEP 19)."""

from pathlib import Path

import numpy as np

import snsqkd


class Restless(np.random.Generator):
    """Stands for another NumPy: the bit generator is the same, and every method draws differently."""

    def __getattribute__(self, name):
        if name != "bit_generator" and not name.startswith("_"):
            self.bit_generator.random_raw()
        return super().__getattribute__(name)


def test_an_analysis_and_an_exported_range_are_the_same_under_another_numpy(small_file, monkeypatch):
    def everything(folder):
        snsqkd.export(small_file, output=folder, start=12_345, stop=54_321)
        return snsqkd.analyze(small_file), {path.name: path.read_bytes() for path in Path(folder).iterdir()}

    before = everything("before")
    monkeypatch.setattr(np.random, "Generator", Restless)
    assert everything("after") == before
    assert snsqkd.run(before[0].scenario).counts != before[0].counts, "the stand-in must reach the package"
