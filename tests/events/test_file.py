import json
import shutil
import subprocess
import zlib
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pytest

import snsqkd
from snsqkd.events import writer
from snsqkd.simulator import engine
from support import ROOT, bench, columns, datasets, refusal


def test_analyze_gives_what_run_gave(bench_file):
    path, result = bench_file
    assert snsqkd.analyze(path) == result == snsqkd.run(result.scenario)
    assert list(Path().iterdir()) == []


def test_plain_h5py_reads_it_and_every_field_is_documented(bench_file):
    manual = (ROOT / "docs/reference/event-file.md").read_text()
    with h5py.File(bench_file[0]) as file:
        names = []
        file.visit(names.append)
        fields = [name for name in names if isinstance(file[name], h5py.Dataset)]
        assert all(f"`{name}`" in manual and file[name].attrs["description"] for name in fields)
        assert file["charlie/window"].dtype == np.uint64 and json.loads(file["scenario"][0])["seed"] == 1
        single = np.isin(file["charlie/clicks"][:], (1, 2))
        raw = single & (file["alice/choice"][:] >= 3) & (file["bob/choice"][:] >= 3)
    assert raw.sum() == bench_file[1].counts.raw_bits


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("paper-350km", {"windows": 2e10}),
        ("paper-350km", {"windows": 3e14, "distance_km": 650}),
        ("noisy-bench", {"windows": 1e7}),
    ],
)
def test_an_event_takes_at_most_5_bytes(name, changes):
    path = snsqkd.simulate(snsqkd.load_scenario(name, changes), output="run.h5")
    with snsqkd.EventFile(path) as events:
        assert path.stat().st_size <= 5 * len(events)


def test_many_commits_waste_no_room(monkeypatch):
    """Each commit writes the last chunks again."""
    monkeypatch.setattr(engine, "_BLOCK_ROWS", 1024)
    sizes = []
    for seconds in (0, 1000):
        monkeypatch.setattr(writer, "_COMMIT_SECONDS", seconds)
        link = snsqkd.load_scenario("paper-350km", {"windows": 1e9})
        sizes.append(snsqkd.simulate(link, output=f"{seconds}.h5").stat().st_size)
    assert sizes[0] < 1.15 * sizes[1] and datasets("0.h5") == datasets("1000.h5")


def test_hdf5_itself_reads_the_same_columns(bench_file):
    rows = columns(bench_file[0])
    with h5py.File(bench_file[0]) as file:
        for name, path in {"window": "charlie/window", "bob_choice": "bob/choice", "photons": "truth/photons"}.items():
            assert (file[path].compression, file[path].shuffle) == ("gzip", True)
            assert np.array_equal(file[path][:], rows[name])
        (_, row, _), (_, stop, _) = file["blocks/ends"][:2]
        flags = file["truth/flags"][row:stop] + 4 * file["truth/extra"][row:stop]
        assert file["blocks/checksums"][1, 7] == zlib.crc32(flags, 1)


@pytest.mark.skipif(not shutil.which("h5dump"), reason="needs HDF5's own tools")
def test_h5dump_reads_it_and_a_repacked_file_opens(bench_file):
    path, result = bench_file
    with h5py.File(path) as file:
        for name in ("charlie/window", "alice/choice", "bob/phase", "truth/extra", "blocks/checksums"):
            subprocess.run(["h5dump", "-d", name, "-b", "LE", "-o", "dump", path], check=True, capture_output=True)
            assert Path("dump").read_bytes() == file[name][:].tobytes()
    subprocess.run(["h5repack", "-f", "NONE", path, "plain.h5"], check=True)
    assert snsqkd.analyze("plain.h5") == result


def test_without_truth_the_counts_and_bounds_are_the_same(bench_file):
    shutil.copy(bench_file[0], "blind.h5")
    with h5py.File("blind.h5", "r+") as file:
        del file["truth"]
    blind, full = snsqkd.analyze("blind.h5"), bench_file[1]
    assert (blind.counts, blind.bounds, blind.key_rate) == (full.counts, full.bounds, full.key_rate)
    assert blind.truth is blind.holds is blind.naive.holds is None


def test_the_analysis_can_change_but_not_what_the_events_depend_on(bench_file):
    path, result = bench_file
    looser = snsqkd.analyze(path, changes={"analysis.failure_probability": 0.1})
    assert looser.counts == result.counts and looser.bounds.untagged_bits > result.bounds.untagged_bits
    assert "alice.mu_z" in refusal(snsqkd.analyze, path, changes={"alice.mu_z": 0.5})


def test_columns_for_a_range(bench_file):
    everything = columns(bench_file[0])["window"]
    with snsqkd.EventFile(bench_file[0]) as events:
        some = np.concatenate([block["window"] for block in events.columns(4_000_000, 9_000_000)])
    assert np.array_equal(some, everything[(everything >= 4_000_000) & (everything < 9_000_000)])


def test_a_dense_file_has_every_window():
    result = snsqkd.run(bench(windows=50_000), output="dense.h5", engine="windows", dense=True)
    rows = columns("dense.h5")
    assert np.array_equal(rows["window"], np.arange(50_000)) and np.count_nonzero(rows["clicks"] == 0) > 40_000
    assert snsqkd.analyze("dense.h5") == result


@pytest.mark.parametrize("path", sorted((ROOT / "tests/fixtures").glob("format-*.h5")), ids=lambda path: path.name)
def test_every_format_version_still_opens(path):
    """The saved results are those of the release that wrote the file. The first had wrong AOPP phase errors."""
    saved, found = json.loads(path.with_suffix(".json").read_text()), snsqkd.analyze(path).to_dict()
    assert (found["counts"], found["heralded_by_photons"]) == (saved["counts"], saved["heralded_by_photons"])
    for part in ("bounds", "key_rate"):
        assert found[part] == {name: value and pytest.approx(value, rel=1e-9) for name, value in saved[part].items()}
    assert found["aopp_flag_xor_rate"] == saved["aopp_flag_xor_rate"]
    if path.stem == "format-1":  # with dark counts, it does not say which photons caused their clicks
        assert found["truth"].pop("secret_bits") is found["truth"].pop("aopp_secret_bits") is None
        assert 0 <= found["truth"].pop("aopp_phase_error_rate") <= 0.5
        del saved["truth"]["aopp_phase_error_rate"]
    for name in {"centre_phase_error_rate", "aopp_centre_phase_error_rate"} - saved["truth"].keys():
        assert found["truth"].pop(name) is None and "Simulate it again" in found["unknown"][name]
    assert found["truth"] == pytest.approx(saved["truth"], rel=1e-9)
    assert snsqkd.load_scenario(path.with_suffix(".toml")) == snsqkd.load_scenario(found["scenario"])


def test_format_1_gives_the_pairs_that_its_release_exported():
    path = ROOT / "tests/fixtures/format-1.h5"
    snsqkd.export(path, output="data")
    assert Path("data/aopp_pairs.csv").read_text() == path.with_name("format-1-pairs.csv").read_text()
    counts = json.loads(path.with_suffix(".json").read_text())["counts"]
    assert snsqkd.analyze("data/counts.csv", scenario="data/scenario.toml").to_dict()["counts"] == counts
    assert snsqkd.distill(path, output="keys").bits == counts["aopp_bits"]


def replace(file, name, link):
    del file[name]
    file[name] = link


def external_storage(file):
    size = len(file["bob/choice"])
    del file["bob/choice"]
    file.create_dataset("bob/choice", (size,), "u1", external=[("other.bin", 0, size)])


EDITS = {
    "is missing the dataset bob/choice": lambda file: file.__delitem__("bob/choice"),
    "is missing the dataset blocks/checksums": lambda file: file.__delitem__("blocks/checksums"),
    "is missing the dataset truth/flags": lambda file: file.__delitem__("truth/flags"),
    "another program's": lambda file: file.attrs.__delitem__("format"),
    "newer than this snsqkd": lambda file: file.attrs.modify("format_version", 99),
    "unfinished": lambda file: file.attrs.modify("complete", 0),
    "entries where": lambda file: file["charlie/clicks"].resize((10,)),
    "impossible value": lambda file: file["alice/choice"].__setitem__(3, 9),
    "out of order": lambda file: file["charlie/window"].__setitem__(3, 0),
    "do not add up": lambda file: file["blocks/silent"].__setitem__((0, 0), 1),
    "charlie/window is a link": lambda file: replace(file, "charlie", h5py.ExternalLink("other.h5", "charlie")),
    "truth/photons is a link": lambda file: replace(file, "truth", h5py.SoftLink("/nowhere")),
    "outside the file": external_storage,
    "unknown key alice.drift.0.file": lambda file: replace(
        file, "scenario", [np.bytes_(file["scenario"][0].replace(b'"sawtooth"', b'"trace", "file": "other.csv"'))]
    ),
}


@pytest.mark.parametrize("words", EDITS)
def test_a_damaged_file_says_how(small_file, words):
    shutil.copy(small_file, "other.h5")
    with h5py.File(small_file, "r+") as file:
        EDITS[words](file)
    assert words in refusal(snsqkd.analyze, small_file)


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.999])
def test_a_file_cut_short(small_file, share):
    content = small_file.read_bytes()
    small_file.write_bytes(content[: int(share * len(content))])
    assert "cut short" in refusal(snsqkd.analyze, small_file)


def test_a_flipped_byte_never_gives_a_wrong_result(small_file):
    content, right = small_file.read_bytes(), snsqkd.analyze(small_file)

    def analyze_flipped(place):
        small_file.write_bytes(content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :])
        return snsqkd.analyze(small_file, threads=1)

    with h5py.File(small_file) as file:
        names = ("charlie/window", "charlie/clicks", "alice/phase", "truth/photons", "scenario", "blocks/silent")
        in_data = [file[name].id.get_chunk_info(0).byte_offset + 9 for name in names]
    for place in in_data:
        assert "checksum" in refusal(analyze_flipped, place)
    for place in [*range(0, 6000, 37), *np.random.default_rng(0).integers(len(content), size=150)]:
        with suppress(snsqkd.InputError):
            assert analyze_flipped(place) == right
