import hashlib
import json
import re
import shutil
import subprocess
import sys
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pytest

import snsqkd
from snsqkd.compute.csv_lines import csv_lines
from snsqkd.datasets import exporting, table_files
from snsqkd.datasets.exporting import SECRETS
from snsqkd.runs.records import flattened
from snsqkd.scenarios.model import SECTIONS
from snsqkd.scenarios.timing import slot_starts
from support import ROOT, bench, cli, refusal

DARK_IN_THE_MIDDLE = {"pattern": "steps", "values": [0, -1, 0]}
READERS = {
    "csv": pd.read_csv,
    "parquet": pd.read_parquet,
    "npz": lambda path: pd.DataFrame(dict(np.load(path))),
}


def sifted(folder):
    script = ROOT / "examples/sift_blind_dataset.py"
    assert "import snsqkd" not in script.read_text()
    return json.loads(subprocess.run([sys.executable, script, folder], capture_output=True, check=True).stdout)


@pytest.mark.parametrize(
    "changes", [{}, {"phase_levels": 16, "analysis.slice_half_width_rad": np.pi / 8, "analysis.post_deletion": True}]
)
def test_the_example_script_sifts_a_blind_dataset_to_our_counts(changes):
    result = snsqkd.run(snsqkd.load_scenario("noisy-bench", {"windows": 5e6} | changes), output="run.h5")
    manifest = snsqkd.export("run.h5", output="blind", blind=True)
    assert sifted("blind") | {"odd_pairs": result.counts.odd_pairs} == flattened(result.counts.summed())
    again = snsqkd.analyze("blind/counts.csv", scenario="blind/scenario.toml")
    assert (again.counts, again.bounds) == (result.counts, result.bounds)
    assert "truth.csv" not in manifest.files and manifest.seed is None and not manifest.scenario.alice.drift


def test_a_range_is_a_consistent_run_of_its_own(bench_file):
    snsqkd.export(bench_file[0], output="part", start=4_000_000, stop=4_400_000)
    result, window = (
        snsqkd.analyze("part/counts.csv", scenario="part/scenario.toml"),
        pd.read_csv("part/truth.csv").window,
    )
    assert sifted("part").items() <= flattened(result.counts.summed()).items()
    assert window.between(4_000_000, 4_399_999).all()
    assert len(window) + pd.read_csv("part/silent_windows.csv").windows.sum() == 400_000


@pytest.mark.parametrize("form", READERS)
def test_tables_keys_and_manifest(small_file, form):
    result = snsqkd.analyze(small_file)
    snsqkd.export(small_file, output="data", format=form)
    manifest, tables = json.loads(Path("data/manifest.json").read_text()), {}
    for name, about in manifest["files"].items():
        assert hashlib.sha256(Path("data", name).read_bytes()).hexdigest() == about["sha256"]
        if "columns" in about:
            table = tables[Path(name).stem] = READERS[form](Path("data", name))
            assert list(table) == list(about["columns"]) and len(table) == about["rows"]
    assert manifest["seed"] == 1 and len(tables) == 12
    for stage, bits, errors in (("raw", "raw_bits", "raw_errors"), ("aopp", "aopp_bits", "aopp_errors")):
        alice, bob = (tables[f"{side}_{stage}_key"].bit for side in ("alice", "bob"))
        assert (len(alice), (alice != bob).sum()) == (getattr(result.counts, bits), getattr(result.counts, errors))
    pairs, bob = tables["aopp_pairs"], tables["bob_raw_key"].set_index("window").bit
    assert (bob[pairs.first_window].to_numpy() != bob[pairs.second_window].to_numpy()).all()
    assert pd.concat([pairs.first_window, pairs.second_window]).is_unique and 0.4 < bob[pairs.first_window].mean() < 0.6
    assert tables["truth"].set_index("window").untagged[bob.index].sum() == result.truth.untagged_bits
    assert set(tables["announcements"].set_index("window").alice_source[bob.index]) == {-1}
    assert (tables["charlie_log"].time_ps == tables["charlie_log"].window.astype(int) * 10_000 // 3).all()


@pytest.mark.parametrize("clock", [1e9, 3e8, 1.25e9, 312_500_001.5, 987_654_321.123])
def test_time_tags_are_exact_at_window_1e15(clock):
    windows = 10**15 + np.arange(300, dtype=np.uint64)
    assert slot_starts(windows, clock).tolist() == [int(i) * 10**12 // Fraction(clock) for i in windows]


@pytest.mark.parametrize("form", READERS)
def test_a_run_without_clicks(form):
    snsqkd.simulate(bench(charlie__efficiency=0, charlie__dark_count=0), output="run.h5")
    snsqkd.export("run.h5", output="data", format=form)
    assert list(READERS[form](f"data/aopp_pairs.{form}")) == ["first_window", "second_window", "survives"]


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_force_replaces_all_of_an_earlier_export_and_nothing_else(small_file):
    snsqkd.export(small_file, output="data")
    Path("data/notes.txt").write_text("mine")
    manifest = json.loads(Path("data/manifest.json").read_text())
    Path("data/manifest.json").write_text(json.dumps(manifest | {"files": [*manifest["files"], "notes.txt"]}))
    assert "force=True" in refusal(snsqkd.export, small_file, output="data", blind=True)
    blind = snsqkd.export(small_file, output="data", format="npz", blind=True, force=True)
    assert set(contents("data")) == {*blind.files, "manifest.json", "notes.txt"} and "truth.npz" not in blind.files
    Path("data/drift.csv").write_text("of no export")
    assert "drift.csv would give" in refusal(snsqkd.export, small_file, output="data", blind=True, force=True)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("failing", ["write_oldest", "replace"])
def test_force_changes_nothing_when_it_fails_halfway(small_file, monkeypatch, failing, threads):
    snsqkd.export(small_file, output="data")
    before, calls, owner = contents("data"), [], table_files._OpenTable if failing == "write_oldest" else Path
    works = getattr(owner, failing)
    failing_call = 25 if failing == "write_oldest" else 20  # the size is known; or old files have gone, and new come

    def fails_once(*arguments):
        calls.append(arguments)
        if len(calls) == failing_call:
            raise OSError(28, "No space left on device")
        return works(*arguments)

    monkeypatch.setattr(owner, failing, fails_once)
    with pytest.raises(OSError, match="No space"):
        snsqkd.export(small_file, output="data", format="npz", stop=50_000, force=True, threads=threads)
    assert contents("data") == before


@pytest.mark.parametrize("form", READERS)
@pytest.mark.parametrize(
    ("link", "changes", "options"),
    [
        ("noisy-bench", {"windows": 3e6, "analysis.exclude": [[1e6, 2e6]]}, {"start": 500_000}),
        ("tracked-link", {"windows": 1e9}, {}),
        ("long-haul", {"windows": 1e12, "charlie.dark_count": 0, "eve.gain": [DARK_IN_THE_MIDDLE]}, {}),
    ],
)
def test_an_export_foretells_its_size(caplog, form, link, changes, options):
    snsqkd.simulate(snsqkd.load_scenario(link, changes), output="run.h5")
    with caplog.at_level("INFO", "snsqkd"):
        files = snsqkd.export("run.h5", output="data", format=form, **options).files
    size, largest = re.search(r"Expect about (\S+) MB of tables, of which (\w+)", caplog.text).groups()
    sizes = [about["bytes"] for about in files.values()]
    assert 1e6 * float(size) == pytest.approx(sum(sizes), rel=0.2)
    assert files[f"{largest}.{form}"]["bytes"] > 0.8 * max(sizes)


def test_an_export_that_the_disk_cannot_hold_is_refused(monkeypatch):
    """The file is small, but it stands for billions of reference rows."""
    dark = {"windows": 1e13, "distance_km": 1200, "charlie.dark_count": 1e-11}
    snsqkd.simulate(snsqkd.load_scenario("tracked-link", dark), output="run.h5")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10**9))
    message = refusal(snsqkd.export, "run.h5", output="data")
    assert "reference_log is the largest" in message and "1 GB free" in message and "tables" in message
    assert [path.name for path in Path().iterdir()] == ["run.h5"]
    assert "charlie_log.csv" in snsqkd.export("run.h5", output="data", tables="charlie_log").files


def test_threads_do_not_change_the_files(bench_file):
    options = {"format": "parquet", "tables": "alice_log,aopp_pairs"}
    alone = snsqkd.export(bench_file[0], output="one", threads=1, **options)
    assert snsqkd.export(bench_file[0], output="many", threads=6, **options).files == alone.files


def test_pairs_that_go_out_in_small_batches_are_the_same(monkeypatch, small_file):
    whole = snsqkd.export(small_file, output="whole").files
    monkeypatch.setattr(exporting, "_CUT_PAIRS", 30)
    monkeypatch.setattr(exporting, "_CUTS_AT_ONCE", 3)
    monkeypatch.setattr(table_files, "_TIDY_PIECES", 1)
    assert snsqkd.export(small_file, output="parts").files == whole and whole["aopp_pairs.csv"]["rows"] > 300


def test_chosen_tables_are_those_of_a_whole_export(small_file):
    snsqkd.export(small_file, output="all")
    for k, tables in enumerate((["bob_aopp_key", "drift"], ["truth"], ["counts"])):
        snsqkd.export(small_file, output=f"some{k}", tables=tables)
        found = contents(f"some{k}")
        assert json.loads(found.pop("manifest.json"))["files"].keys() == found.keys()
        assert set(found) == {"counts.csv", "scenario.toml", *(f"{name}.csv" for name in tables)}
        assert found.items() <= contents("all").items()
    for options, message in (
        ({"tables": "alice_logs"}, "Did you mean alice_log?"),
        ({"tables": []}, "tables is empty"),
        ({"tables": 3}, "is '3', which is not known"),
        ({"tables": ["charlie_log", "drift"], "blind": True}, "has drift, but blind=True hides it"),
    ):
        assert message in refusal(snsqkd.export, small_file, output="none", **options)


@pytest.mark.slow
def test_tables_in_a_shell(small_file):
    found = cli("export", small_file, "-o", "data", "--tables", "truth, drift", "--tables", "bob_log", "--json").stdout
    assert list(json.loads(found)["files"]) == ["bob_log.csv", "counts.csv", "drift.csv", "scenario.toml", "truth.csv"]


def test_the_drift_tables_hold_the_true_drift(small_file):
    snsqkd.export(small_file, output="data", format="parquet", start=7000, tables="drift,event_drift,charlie_log")
    spread, by_event, log = (pd.read_parquet(f"data/{t}.parquet") for t in ("drift", "event_drift", "charlie_log"))
    assert by_event.window.equals(log.window)
    assert spread.window.between(7000, 69_999).all() and np.diff(spread.window).max() < 14 < 9000 < len(spread)
    assert np.bincount(spread.window.astype(int) % 7).min() > 1200  # the whole of a fast cycle is seen
    for table in (spread, by_event):
        place = table.window.to_numpy() % 7 / 7
        assert table.alice_mu_1.to_numpy() == pytest.approx(0.2 * (2 * ((place + 0.1) % 1) - 1))
        assert table.alice_mu_z.to_numpy() == pytest.approx(0.1 * np.sin(2 * np.pi * place))
        assert (table.bob_mu_2 == np.where(place < 0.3, -0.1, 0.1)).all()
        assert table.bob_gain.to_numpy() == pytest.approx(0.5 * np.sin(2 * np.pi * (place + 0.4)))
        assert "alice_gain" not in table


def test_a_blind_dataset_is_that_of_a_scenario_without_its_secrets():
    wave = [{"pattern": "sine", "amplitude": 0.0123, "period": 4567}]
    hidden = {"both__drift": wave, "both__loss_drift_db": wave, "charlie__phase_drift_rad": wave, "seed": 987_654_321}
    hidden["both__patterning"] = [{"after": "mu_z", "amplitude": -0.0123}]
    hidden["eve"] = {"next_pass": [0.0123, 1], "photon_pass": [1, 0.0123], "gain": wave}
    manifest = snsqkd.export(snsqkd.simulate(bench(windows=2000, **hidden), output="run.h5"), output="data", blind=True)
    assert manifest.scenario == snsqkd.load_scenario("data/scenario.toml") == bench(windows=2000, seed=None)
    assert "the simulator alone" not in {about["held_by"] for about in manifest.files.values()}
    for name in ("manifest.json", "scenario.toml"):
        assert not any(secret in Path("data", name).read_text() for secret in ("0.0123", "4567\n", "987654321"))


def test_every_key_of_a_scenario_is_either_public_or_secret():
    """A new key fails here until someone decides whether Alice and Bob would know it."""
    known = {
        "": "name protocol intensities windows clock_hz phase_levels frame tracking alice bob charlie analysis",
        "alice": "length_km loss_db_per_km extra_loss_db mu_1 mu_2 mu_z p_z p_1 p_2 p_send tolerance extinction_db "
        "least_extinction_db patterning_tolerance sequence_offset",
        "charlie": "efficiency dark_count misalignment dead_time_windows afterpulse_probability "
        "afterpulse_delay_windows phase_jitter_rad channels delay_s "
        "phase_rate_rad_per_s phase_rate_time_s timing_jitter_s",
    }
    public = {f"{section}.{key}".lstrip(".") for section, keys in known.items() for key in keys.split()}
    keys = {f"{section}.{key}".lstrip(".") for section in known for key in SECTIONS[section].model_fields}
    assert keys - public == {key for key in SECRETS if not key.startswith("bob.")}


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_polars_and_pandas_read_every_table_with_its_types(form):
    dark_at_first = [{"pattern": "steps", "values": [-1, 0], "sources": ["mu_1"]}]
    late_phases = bench(windows=70_000, clock_hz=1e9, both__drift=dark_at_first, charlie__dark_count=0)
    manifest = snsqkd.export(snsqkd.simulate(late_phases, output="run.h5"), output="data", format=form)
    for name, about in ((name, about) for name, about in manifest.files.items() if "columns" in about):
        table, frame = getattr(pl, f"read_{form}")(f"data/{name}"), READERS[form](f"data/{name}")
        for column, described in about["columns"].items():
            wanted = described["type"] if form == "parquet" or described["type"] == "float64" else "int64"
            assert str(table.schema[column]).lower() == frame[column].dtype.name == wanted, (name, column)
            assert np.allclose(table[column].to_numpy(), frame[column], rtol=1e-12, atol=0, equal_nan=True)
    alice, bob = (getattr(pl, f"read_{form}")(f"data/{side}_log.{form}") for side in ("alice", "bob"))
    missing = (alice["choice"] != 1) | (bob["choice"] != 1)
    assert missing[:100].all() and not missing.all()  # polars guesses a CSV's types from its first hundred rows
    assert (alice["phase_rad"].is_null() if form == "parquet" else alice["phase_rad"].is_nan()).equals(missing)


def test_csv_lines_spell_every_number_as_python_does():
    edges = [sign * (10**k + step) for k in range(19) for step in (-1, 0, 1) for sign in (1, -1)] + [2**63 - 1]
    rng = np.random.default_rng(1)
    whole = np.append(edges, rng.integers(0, 2**63, 40_000) >> rng.integers(0, 63, 40_000))
    floats = np.resize([np.nan, 0.1, -2.2250738585072014e-308, 0.0, np.nan, 1e22, np.pi], len(whole))
    columns = [whole, floats, whole.astype(np.int8), floats[::-1], np.abs(whole).astype(np.uint64)]
    lines = (",".join(map(repr, row)) + "\n" for row in zip(*(column.tolist() for column in columns), strict=True))
    assert b"".join(map(bytes, csv_lines(columns))).decode() == "".join(lines).replace("nan", "NaN")


def test_csv_lines_with_codes_and_rare_floats_between_their_numbers():
    rng, rows = np.random.default_rng(2), 70_000
    rare = np.where(rng.random((2, rows)) < 0.01, rng.normal(size=(2, rows)), np.nan)
    codes = [rng.integers(low, high, rows).astype(kind) for low, high, kind in ((-1, 5, "i1"), (250, 256, "u1"))]
    wide = rng.integers(-128, 128, rows).astype(np.int8)
    columns = [codes[1], codes[0], rare[0], codes[1], rare[1], rng.random(rows) < 0.5, wide, codes[0], np.arange(rows)]
    cells = zip(*((1 * column).tolist() for column in columns), strict=True)
    lines = "".join(",".join(map(repr, row)) + "\n" for row in cells).replace("nan", "")
    assert b"".join(map(bytes, csv_lines(columns, missing=""))).decode() == lines


def test_the_order_of_the_public_pairs_tells_nothing_of_the_key(bench_file):
    """If one member of each pair came in the order of time, it would lie near its like in the row before."""
    snsqkd.export(bench_file[0], output="data", format="npz", tables="aopp_pairs,bob_raw_key,bob_aopp_key")
    pairs, bob, key = (np.load(f"data/{name}.npz") for name in ("aopp_pairs", "bob_raw_key", "bob_aopp_key"))
    first, second = (pairs[f"{name}_window"].astype(np.int64) for name in ("first", "second"))
    first_is_one = bob["bit"][np.searchsorted(bob["window"].astype(np.int64), first)] == 1
    for members in (np.where(first_is_one, first, second), np.where(first_is_one, second, first)):
        assert abs(np.corrcoef(members[1:], members[:-1])[0, 1]) < 5 / np.sqrt(len(members)) < 0.05
    kept, survives = key["window"].astype(np.int64), pairs["survives"] == 1
    assert ((kept == first[survives]) | (kept == second[survives])).all()
