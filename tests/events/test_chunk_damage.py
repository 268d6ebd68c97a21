"""Chunks that are blank, swapped or missing: the damage that a chunk's own checksum cannot see."""

import shutil

import h5py
import numpy as np
import pytest

import snsqkd
from snsqkd.simulator import engine
from support import bench, refusal

PHASES = ["alice/phase", "bob/phase"]
ROWS = ["charlie/window", "charlie/clicks", "alice/choice", "bob/choice", "truth/photons", "truth/flags"]
BLOCKS = ["blocks/ends", "blocks/silent"]
ONLY_NEW = ["truth/extra", "blocks/detectors", "blocks/checksums"]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A run with several chunks in every dataset, by format version."""
    folder = tmp_path_factory.mktemp("chunks")
    detectors = {"charlie.dark_count": 0.02, "charlie.dead_time_windows": 2}
    link = bench(windows=1_500_000, alice__p_z=0.3, bob__p_z=0.3, **detectors)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(engine, "_BLOCK_ROWS", 2**13)
        new = snsqkd.simulate(link, output=folder / "2.h5")
    return {1: as_format_1(new, folder / "1.h5"), 2: new}


def as_format_1(source, target, entries=4096):
    with h5py.File(source) as new, h5py.File(target, "w", libver="v110") as old:
        old.attrs.update(dict(new.attrs) | {"format_version": 1})
        for name in [*PHASES, *ROWS, *BLOCKS, "blocks/detectors", "scenario", "provenance"]:
            rest = new[name].shape[1:]
            chunks = (16 if rest else entries if name in PHASES + ROWS else 1, *rest)
            old.create_dataset(name, data=new[name][:], chunks=chunks, maxshape=(None, *rest), fletcher32=True)
    return target


def corner(dataset, chunk):
    return (chunk * dataset.chunks[0], *[0] * (dataset.ndim - 1))


def overwritten(dataset, byte=b"\0"):
    dataset.id.write_direct_chunk(corner(dataset, 1), byte * dataset.id.get_chunk_info(1).size)


def zeros_with_a_right_checksum(dataset):
    dataset[dataset.chunks[0] : 2 * dataset.chunks[0]] = 0


def swapped(dataset, other=None, chunk=1):
    places = (dataset, corner(dataset, 0)), (other or dataset, corner(dataset, chunk))
    for (own, at), data in zip(places, [own.id.read_direct_chunk(at)[1] for own, at in places[::-1]], strict=True):
        own.id.write_direct_chunk(at, data)


def missing(dataset):
    values, entries = dataset[:], dataset.chunks[0]
    dataset.resize(entries, axis=0)
    dataset.resize(len(values), axis=0)
    dataset[2 * entries :] = values[2 * entries :]


def message(path, name, damage):
    shutil.copy(path, "run.h5")
    with h5py.File("run.h5", "r+") as file:
        assert len(file[name]) > 2 * file[name].chunks[0]
        damage(file[name])
    return refusal(snsqkd.analyze, "run.h5")


def test_both_files_are_sound(files):
    old, new = (snsqkd.analyze(path) for path in files.values())
    assert (old.counts.heralded, old.counts.x_errors) == (new.counts.heralded, new.counts.x_errors)


@pytest.mark.parametrize("damage", [overwritten, zeros_with_a_right_checksum, swapped, missing])
@pytest.mark.parametrize("name", PHASES + ROWS + BLOCKS + ONLY_NEW)
def test_any_chunk_of_any_dataset(files, name, damage):
    assert "is damaged" in message(files[2], name, damage)


def test_chunks_swapped_between_alice_and_bob(files):
    found = message(files[2], "alice/phase", lambda own: swapped(own, own.file["bob/phase"], 0))
    assert "block 0 of alice/phase does not match blocks/checksums" in found


@pytest.mark.parametrize("damage", [overwritten, lambda own: overwritten(own, b"\xff"), missing])
@pytest.mark.parametrize("name", PHASES + ROWS + BLOCKS)
def test_format_1_with_a_blank_or_missing_chunk(files, name, damage):
    assert "is damaged" in message(files[1], name, damage)


@pytest.mark.parametrize("name", [name for name in ROWS + BLOCKS if name not in ("charlie/clicks", "blocks/silent")])
def test_format_1_with_swapped_chunks_where_the_content_shows_it(files, name):
    assert "is damaged" in message(files[1], name, swapped)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("alice/choice", {"alice__p_z": 1e-5, "alice__p_1": 1e-5, "alice__p_2": 1e-5}),
        ("truth/flags", {"alice__drift": [{"pattern": "constant", "amplitude": 0.4}]}),
        ("truth/photons", {f"{side}__{key}": 1e-5 for side in ("alice", "bob") for key in ("p_z", "p_1", "p_2")}),
    ],
)
def test_format_1_with_zeros_that_the_scenario_explains(name, changes):
    new = snsqkd.run(bench(windows=400_000, **changes), output="2.h5")
    with h5py.File(as_format_1("2.h5", "1.h5", 256)) as file:
        values = file[name][:]
    assert not np.all(values[: len(values) // 256 * 256].reshape(-1, 256).any(axis=1))
    assert snsqkd.analyze("1.h5").counts.heralded == new.counts.heralded
