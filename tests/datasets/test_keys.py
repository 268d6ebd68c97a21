import hashlib
import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import signal, stats

import snsqkd
from snsqkd.analysis.distillation import steps
from snsqkd.cli import report
from support import ROOT, bench, cli, refusal

SECURITY = math.log2(2 / 1e-10) + 2 * math.log2(1 / (math.sqrt(2) * 1e-20))
# Short and clean, so that every method has a key from few events.
SIDE = {"p_z": 0.6, "p_send": 0.06, "mu_1": 0.1, "mu_z": 0.4, "p_1": 0.7, "p_2": 0.1, "drift": []}
SHORT = {"windows": 3e7, "distance_km": 10, "charlie.efficiency": 0.3, "charlie.misalignment": 0.005}
SHORT |= {"charlie.dark_count": 1e-4} | {f"{arm}.{key}": SIDE[key] for arm in ("alice", "bob") for key in SIDE}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """(path, result) of a run with a key."""
    path = tmp_path_factory.mktemp("keys") / "run.h5"
    link = snsqkd.load_scenario("three-intensities", SHORT | {"analysis.vacuum_after_correction": False})
    return path, snsqkd.run(link, output=path)


def bits_in(name, folder="keys"):
    """A file's bits, read as another program would: by the summary alone."""
    about = json.loads(Path(folder, "summary.json").read_text())["files"][name]
    content = Path(folder, name).read_bytes()
    assert hashlib.sha256(content).hexdigest() == about["sha256"] and len(content) == -(-about["bits"] // 8)
    return np.unpackbits(np.frombuffer(content, np.uint8), count=about["bits"])


def hashed(seed, bits):
    return np.rint(signal.fftconvolve(seed.astype(float), bits.astype(float), "valid")) % 2


def check_keys(made, announced=0.0):
    """The folder keys holds two equal keys of the right length, which follow from the corrected string."""
    corrected, key = bits_in("corrected.bits"), bits_in("alice.key")
    assert made.verified and made.no_key is None and len(key) == made.key_bits > 0
    assert Path("keys/alice.key").read_bytes() == Path("keys/bob.key").read_bytes()
    assert np.array_equal(hashed(bits_in("amplification.seed"), corrected), key)
    assert np.array_equal(hashed(bits_in("check.seed"), corrected), bits_in("check.hash"))
    assert (made.bits, made.errors) == (len(corrected), np.sum(corrected != bits_in("uncorrected.bits")))
    counts, paired = made.result.counts, made.method != "original"
    assert made.bits == (counts.aopp_bits if paired else counts.raw_bits)
    assert made.errors == (counts.aopp_errors if paired else counts.raw_errors)
    assert made.key_bits == math.floor(made.secret - made.leaked_bits - (1 + paired) * SECURITY - announced)
    least = made.bits * stats.entropy([made.errors, made.bits - made.errors], base=2)
    assert made.efficiency == (pytest.approx(made.leaked_bits / least) if made.errors else None)


@pytest.mark.parametrize("estimator", ["paper", "joint"])
@pytest.mark.parametrize("method", ["original", "aopp", "aopp_scan"])
def test_two_equal_keys_from_an_event_file(run, method, estimator):
    changes = {"analysis.estimator": estimator}
    made = snsqkd.distill(run[0], output="keys", method=method, changes=changes)
    check_keys(made)
    assert made.result == snsqkd.analyze(run[0], changes=changes | {"analysis.method": method})
    assert made.secret == getattr(made.result.secret, method) and made.warnings == []


@pytest.mark.parametrize("method", ["original", "aopp"])
def test_decoys_after_correction_pay_for_their_announcement(run, method):
    made = snsqkd.distill(run[0], output="keys", method=method, changes={"analysis.decoys_after_correction": True})
    check_keys(made, 3 * math.log2(run[1].counts.raw_bits + 1))
    assert made.secret > getattr(run[1].secret, method)


def test_the_strings_are_those_of_export_and_logs_give_keys_too(run):
    snsqkd.export(run[0], output="lab", blind=True, format="npz")
    for method, table in (("aopp", "aopp_key"), ("original", "raw_key")):
        snsqkd.distill(run[0], output=method, method=method)
        for side, name in (("alice", "corrected.bits"), ("bob", "uncorrected.bits")):
            assert np.array_equal(bits_in(name, method), np.load(f"lab/{side}_{table}.npz")["bit"])
    made = snsqkd.distill("lab", output="keys", changes={"analysis.estimator": "joint"})
    check_keys(made)
    assert made.result.truth is None and made.result == snsqkd.analyze("lab", changes={"analysis.estimator": "joint"})
    Path("lab/aopp_pairs.npz").unlink()
    changes = {"analysis.decoys_after_correction": True}
    made = snsqkd.distill("lab", output="keys", method="original", changes=changes, force=True)
    check_keys(made, 3 * math.log2(made.bits + 1))
    assert np.array_equal(bits_in("corrected.bits"), bits_in("corrected.bits", "original"))
    doubted = snsqkd.distill("lab", output="doubted", changes={"alice.p_1": 0.5})
    assert any(warning.startswith("Doubt (sent)") for warning in doubted.warnings)


def test_a_file_of_the_first_format_keeps_its_pairs():
    made = snsqkd.distill(ROOT / "tests/fixtures/format-1.h5", output="keys")
    counts = json.loads((ROOT / "tests/fixtures/format-1.json").read_text())["counts"]
    assert made.verified and (made.bits, made.errors) == (counts["aopp_bits"], counts["aopp_errors"])


def test_the_assumed_efficiency_and_the_threads_do_not_matter(run):
    first = snsqkd.distill(run[0], output="first", threads=1)
    second = snsqkd.distill(run[0], output="second", threads=3, changes={"analysis.ec_inefficiency": 2})
    assert first.files == second.files and first.key_bits > second.result.key_bits.aopp


def test_an_error_that_is_left_in_leaves_no_key_not_even_an_earlier_one(run, monkeypatch):
    snsqkd.distill(run[0], output="keys")
    Path("keys/notes.txt").write_text("mine")
    assert "already exists" in refusal(snsqkd.distill, run[0], output="keys")
    correct = steps.corrected
    monkeypatch.setattr(steps, "corrected", lambda bits, *rest: correct(bits, *rest) ^ (np.arange(len(bits)) == 77))
    made = snsqkd.distill(run[0], output="keys", force=True)
    assert (made.verified, made.key_bits) == (False, 0) and "The check failed" in made.no_key
    assert {path.name for path in Path("keys").iterdir()} == {*made.files, "summary.json", "notes.txt"}
    assert set(made.files) == {"uncorrected.bits", "check.seed", "check.hash"}


@pytest.mark.parametrize(
    ("name", "changes", "why"),
    [
        ("long-haul", {"windows": 10}, "Nothing is secret"),
        ("noisy-bench", {"windows": 1e4}, "Nothing is secret"),
        ("three-intensities", SHORT | {"alice.p_send": 0.3, "bob.p_send": 0.3, "windows": 1e7}, "No key is left"),
    ],
)
def test_no_key_and_why(name, changes, why):
    path = snsqkd.simulate(snsqkd.load_scenario(name, changes), output="run.h5")
    made = snsqkd.distill(path, output="keys", method="original")
    assert made.verified and made.key_bits == 0 and why in made.no_key
    assert not list(Path("keys").glob("*.key")) and snsqkd.distill(path, output="paired").verified


def test_a_key_that_claims_too_much_says_so():
    naive = {"windows": 1e7, "distance_km": 10, "analysis.failure_probability": 0.3}
    naive |= {f"{arm}.tolerance": 0 for arm in ("alice", "bob")}
    link = snsqkd.load_scenario("overclaimed-key", naive).to_dict()
    for pattern in (*link["alice"]["drift"], *link["bob"]["drift"]):
        pattern["amplitude"] *= 10
    made = snsqkd.distill(snsqkd.simulate(link, output="run.h5"), output="keys", method="original")
    assert made.secret > made.result.truth.secret_bits
    assert made.warnings[0].startswith("The key FAILS") and "(tolerance)" in " ".join(made.warnings)


def test_refusals_leave_nothing(run):
    Path("counts.json").write_text(json.dumps(run[1].to_dict()))
    bb84 = snsqkd.simulate(snsqkd.load_scenario("bb84", {"windows": 1e4}), output="bb84.h5")
    for source, options, words in [
        ("counts.json", {}, "counts are not enough"),
        ("absent", {}, "absent"),
        (bb84, {}, "protocol bb84"),
        (run[0], {"method": "aop"}, "Did you mean aopp?"),
        (run[0], {"scenario": "long-haul"}, "holds its own scenario"),
        (run[0], {"changes": {"alice.mu_1": 0.02}}, "depend on alice.mu_1"),
    ]:
        assert words in refusal(snsqkd.distill, source, output="keys", **options)
    assert sorted(path.name for path in Path().iterdir()) == ["bb84.h5", "counts.json"]


def test_the_command_and_the_page(run):
    found = json.loads(cli("distill", run[0], "-o", "keys", "--json").stdout)
    assert found == json.loads(Path("keys/summary.json").read_text())
    assert found["method"] == "aopp_scan" and found["verified"] and "for study" in found["notice"]
    assert found["bits"] == run[1].counts.aopp_bits and found["secret"] == run[1].secret.aopp_scan
    page = report("keys", output="keys.html").read_text()
    assert f"measured efficiency of {found['efficiency']:.3f}" in page and f"{found['key_bits']:,} bits" in page
    other = snsqkd.run(bench(windows=1e4))
    assert "does not hold keys of this run" in refusal(report, other, keys="keys", output="other.html")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "method"), [("long-haul", "aopp"), ("unequal-arms", "original"), ("lab-hardware", "aopp")]
)
def test_shipped_scenarios(name, method):
    made = snsqkd.distill(snsqkd.simulate(name, output="run.h5"), output="keys", method=method)
    check_keys(made)
