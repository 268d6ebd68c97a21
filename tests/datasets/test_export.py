import hashlib
import json
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import snsqkd
from snsqkd.datasets.tables import time_tags
from snsqkd.runs.records import flattened
from support import ROOT, bench, refusal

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
    assert sifted("blind") | {"odd_pairs": result.counts.odd_pairs} == flattened(vars(result.counts))
    again = snsqkd.analyze("blind/counts.csv", scenario="blind/scenario.toml")
    assert (again.counts, again.bounds) == (result.counts, result.bounds)
    assert "truth.csv" not in manifest.files and manifest.seed is None and not manifest.scenario.alice.drift


def test_a_range_is_a_consistent_run_of_its_own(bench_file):
    snsqkd.export(bench_file[0], output="part", start=4_000_000, stop=4_400_000)
    result, window = (
        snsqkd.analyze("part/counts.csv", scenario="part/scenario.toml"),
        pd.read_csv("part/truth.csv").window,
    )
    assert sifted("part").items() <= flattened(vars(result.counts)).items()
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
    assert manifest["seed"] == 1 and len(tables) == 11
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
    assert time_tags(windows, clock).tolist() == [int(i) * 10**12 // Fraction(clock) for i in windows]


@pytest.mark.parametrize("form", READERS)
def test_a_run_without_clicks(form):
    snsqkd.simulate(bench(charlie__efficiency=0, charlie__dark_count=0), output="run.h5")
    snsqkd.export("run.h5", output="data", format=form)
    assert list(READERS[form](f"data/aopp_pairs.{form}")) == ["first_window", "second_window", "survives"]


def test_an_existing_folder_is_kept(small_file):
    snsqkd.export(small_file, output="data")
    Path("data/notes.txt").write_text("mine")
    assert "force=True" in refusal(snsqkd.export, small_file, output="data")
    assert "truth.csv" in refusal(snsqkd.export, small_file, output="data", blind=True, force=True)
    snsqkd.export(small_file, output="data", force=True)
    assert Path("data/notes.txt").read_text() == "mine"
