"""A folder's announced pairs are the run's one pairing, and its phases are the modulator's."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import snsqkd
from snsqkd.lab.logs import blocks
from snsqkd.lab.logs.tables import read_pairs
from support import bench, refusal

SIDE = {"p_z": 0.6, "p_send": 0.06, "mu_1": 0.1, "mu_z": 0.4, "p_1": 0.7, "p_2": 0.1, "drift": []}
LINK = {"windows": 6e6, "distance_km": 10, "charlie.efficiency": 0.3, "charlie.misalignment": 0.005, "clock_hz": 1e9}
LINK |= {
    "analysis.estimator": "singlet",
    "analysis.failure_probability": 1e-3,
    "analysis.vacuum_after_correction": False,
}
LINK |= {f"both.{key}": value for key, value in SIDE.items()} | {"both.patterning_tolerance": [1e-6]}


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pairs")
    result = snsqkd.run(snsqkd.load_scenario("three-intensities", LINK), output=folder / "run.h5")
    snsqkd.export(folder / "run.h5", output=folder / "lab", blind=True)
    return folder, result


@pytest.fixture
def pairs(exported):
    shutil.copytree(exported[0] / "lab", "lab")
    return pd.read_csv("lab/aopp_pairs.csv")


def bits_of(name):
    return pd.read_csv(f"lab/{name}.csv", index_col="window").bit


def test_the_counts_and_the_key_are_of_the_announced_pairs_whatever_the_seed(exported, pairs):
    alice, bob = bits_of("alice_raw_key"), bits_of("bob_raw_key")
    survives = alice[pairs.first_window].to_numpy() != alice[pairs.second_window].to_numpy()
    wrong = (alice != bob)[pairs.first_window[survives]].sum()
    for seed in (1, 2):
        made = snsqkd.distill("lab", output="keys", changes={"seed": seed}, force=True)
        assert (made.bits, made.errors) == (survives.sum(), wrong) and made.key_bits and not made.warnings
        assert made.result == snsqkd.analyze("lab", changes={"seed": seed})
        assert made.result.counts.aopp_bits == exported[1].counts.aopp_bits
    same = snsqkd.distill("lab", output="keys", changes={"seed": exported[1].scenario.seed}, force=True)
    string = np.unpackbits(np.fromfile("keys/uncorrected.bits", np.uint8), count=same.bits)
    assert np.array_equal(string, bits_of("bob_aopp_key"))


def test_logs_show_exact_counts_unless_something_was_assumed(pairs):
    assert snsqkd.analyze("lab").conditions["exact_counts"] == "met"
    Path("lab/silent_windows.csv").unlink()
    assert snsqkd.analyze("lab").conditions["exact_counts"] == "not checked"


@pytest.mark.parametrize("threads", [1, 2])
def test_pairs_are_found_across_many_stretches_of_a_range_with_a_gap(monkeypatch, threads):
    link = snsqkd.load_scenario("noisy-bench", {"windows": 9e5, "analysis.exclude": [[3e5, 6e5]]})
    snsqkd.export(snsqkd.simulate(link, output="run.h5"), output="lab", start=123_457, format="npz")
    monkeypatch.setattr(blocks, "_BLOCK_ROWS", 3000)
    found, written = snsqkd.analyze("lab", threads=threads), pd.read_csv("lab/counts.csv", index_col="name").value
    assert (found.counts.aopp_bits, found.counts.aopp_errors) == (written.aopp_bits, written.aopp_errors)
    assert written.aopp_errors > 30 and "one_pairing" not in found.broken_assumptions


def test_there_is_no_original_key_after_them(pairs):
    assert "the pairs were announced" in refusal(snsqkd.distill, "lab", output="keys", method="original")
    assert not Path("keys").exists()
    assert snsqkd.analyze("lab", changes={"analysis.method": "original"}).conditions["one_pairing"] == "not met"
    Path("lab/aopp_pairs.csv").unlink()
    assert snsqkd.distill("lab", output="keys", method="original").result.conditions["one_pairing"] == "not checked"


def with_equal_bits(pairs):
    """Two pairs, from the sixth on, become one of Bob's two 0s and one of his two 1s."""
    bob, table = bits_of("bob_raw_key"), pairs[["first_window", "second_window"]].copy()
    table.iloc[5:7] = np.reshape(sorted(table[5:7].to_numpy().ravel(), key=bob.get), (2, 2))
    return table


@pytest.mark.parametrize(
    ("change", "why"),
    [
        (
            lambda pairs: pairs.assign(first_window=pairs.first_window + 10**9),
            "line 2: one of its windows gives no raw",
        ),
        (with_equal_bits, "line 7: Bob's two bits are equal"),
        (lambda pairs: pairs.assign(first_window=pairs.second_window), "in more than one pair"),
        (lambda pairs: pd.concat([pairs, pairs[:1]]), "in more than one pair"),
        (lambda pairs: pairs.drop(columns="second_window"), "second_window"),
    ],
)
def test_pairs_of_other_bits_give_no_key(pairs, change, why):
    change(pairs).to_csv("lab/aopp_pairs.csv", index=False)
    assert why in refusal(snsqkd.distill, "lab", output="keys") and not Path("keys").exists()
    assert why in snsqkd.analyze("lab").broken_assumptions["one_pairing"]


def test_pairs_that_go_missing_while_their_fault_is_sought_leave_an_analysis(pairs, monkeypatch):
    def read_and_remove(path):
        yield from read_pairs(path)
        path.unlink()

    with_equal_bits(pairs).to_csv("lab/aopp_pairs.csv", index=False)
    monkeypatch.setattr("snsqkd.lab.logs.pairs.read_pairs", read_and_remove)
    assert "changed while it was read" in snsqkd.analyze("lab").broken_assumptions["one_pairing"]


def test_a_pairing_that_is_not_the_proofs_is_used_and_is_not_vouched_for(pairs):
    bob = bits_of("bob_raw_key")
    zeros, ones = (bob.index[bob == bit][: len(pairs)] for bit in (0, 1))
    for table, why in (
        (pairs[:-5], "but the proof pairs all"),
        ({"first_window": zeros, "second_window": ones}, "1.00"),
    ):
        pd.DataFrame(table).to_csv("lab/aopp_pairs.csv", index=False)
        made = snsqkd.distill("lab", output="keys", force=True)
        assert made.result.counts.aopp_pairs == len(table["first_window"]) and why in made.warnings[0]
        assert made.result.conditions["one_pairing"] == "not met"


@pytest.mark.parametrize("source", ["run.h5", "lab", "result.json"])
def test_the_page_takes_keys_that_were_made_with_an_exclusion(exported, pairs, source):
    shutil.copy(exported[0] / "run.h5", ".")
    exported[1].save("result.json")
    Path("lab/aopp_pairs.csv").unlink()
    changes = {"analysis.exclude": [[0, 1e5]]}
    made = snsqkd.distill("lab" if source == "lab" else "run.h5", output="keys", changes=changes)
    page = snsqkd.report(source, output="page.html", keys="keys").read_text(encoding="utf-8")
    assert f"A key of {made.key_bits:,} bits follows from 5.9e+06" in page
    assert page.count("Estimator: the singlet bound") == 1
    other = snsqkd.run(exported[1].scenario, changes={"seed": 77})
    assert "does not hold keys of this run" in refusal(snsqkd.report, other, output="other.html", keys="keys")


def test_phases_beside_the_modulators_steps_are_refused_and_rounded_ones_are_not():
    snsqkd.run(bench(windows=20_000, phase_levels=16, analysis__slice_half_width_rad=np.pi / 8), output="run.h5")
    snsqkd.export("run.h5", output="lab", blind=True)
    counts, log = snsqkd.analyze("lab").counts, pd.read_csv("lab/alice_log.csv")
    in_degrees = log.assign(phase_deg=np.degrees(log.phase_rad).round()).drop(columns="phase_rad")
    for rounded in (log.round(2), in_degrees):
        rounded.to_csv("lab/alice_log.csv", index=False)
        assert snsqkd.analyze("lab").counts == counts
    log.assign(phase_rad=log.phase_rad + 0.1 * np.sin(log.window)).to_csv("lab/alice_log.csv", index=False)
    message = refusal(snsqkd.analyze, "lab")
    assert "alice_log.csv, line" in message and "phase_levels = 16" in message and "[tracking]" in message


@pytest.mark.parametrize("levels", [8, None])
def test_a_log_with_fewer_phases_than_are_declared_does_not_meet_that_condition(levels):
    link = bench(windows=500_000, phase_levels=levels, analysis__estimator="singlet")
    snsqkd.export(snsqkd.simulate(link, output="run.h5"), output="lab", blind=True, format="npz")
    for declared in (8, 16, None) if levels else (None,):
        result = snsqkd.analyze("lab", changes={"phase_levels": declared})
        assert result.conditions["phase_levels"] == ("not checked" if declared == levels else "not met")
        assert declared == levels or "only 8 different phases" in result.broken_assumptions["phase_levels"]
