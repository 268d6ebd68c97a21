"""An ensemble, an export and a distillation that earlier code wrote still open, and give what they gave."""

import json
import shutil
from pathlib import Path

import h5py
import pytest

import snsqkd
from support import ROOT

FIXTURES = ROOT / "tests/fixtures"


def test_an_ensemble():
    shutil.copy(FIXTURES / "ensemble-1.h5", "old.h5")
    with h5py.File("old.h5") as file:
        link, distances = json.loads(file.attrs["provenance"])["scenario"], file["varied/distance_km"][:].tolist()
        run, raw_bits = json.loads(file["scenarios"][1]), file["totals/raw_bits"][1]
    options = {"runs": 2, "bins": 3, "vary": {"distance_km": (400, 500)}}
    old = snsqkd.ensemble(link, output="old.h5", resume=True, **options)
    assert old.holds["held"] == 2 and old.to_frame()["varied.distance_km"].tolist() == distances
    assert snsqkd.rate(run).counts.raw_bits == pytest.approx(raw_bits, abs=5 * raw_bits**0.5)
    new = snsqkd.ensemble(link, output="new.h5", **options).to_frame()
    assert set(old.to_frame()) <= set(new) and new["varied.distance_km"].tolist() == distances


def test_a_blind_ensemble_of_format_2():
    for name in ("ensemble-2.h5", "ensemble-2-labels.h5"):
        shutil.copy(FIXTURES / name, name)
    with h5py.File("ensemble-2-labels.h5") as labels, h5py.File("ensemble-2.h5") as file:
        links = [own["scenario"] for own in json.loads(labels.attrs["provenance"])["classes"]]
        there, clicks = labels["drift/eve/active"][:], file["announced/clicks/10"][:].sum(axis=-1)
    options = {"runs": 2, "bins": 2, "blind": True, "labels": "ensemble-2-labels.h5", "resume": True}
    old = snsqkd.ensemble(links, output="ensemble-2.h5", **options)
    assert (old.to_frame()["class"] == "attacked").tolist() == there.any(axis=1).tolist()
    assert there.sum() == 1 and clicks[there == 1] < 0.6 * clicks[there == 0].min()


def test_an_export(caplog):
    """Its Parquet tables hold their integers as differences."""
    saved = json.loads((FIXTURES / "export-1.json").read_text())
    assert snsqkd.analyze(FIXTURES / "export-1").to_dict()["counts"] == saved["counts"]
    assert saved["counts"]["raw_bits"] and "has changed" not in caplog.text
    shutil.copytree(FIXTURES / "export-1", "data")
    snsqkd.export(FIXTURES / "format-2.h5", output="data", stop=3000, force=True)  # it knows the old tables as its own
    Path("data/aopp_pairs.csv").unlink()  # which the old folder lacks, so that its pairs are drawn
    assert snsqkd.analyze("data").to_dict()["counts"] == saved["counts"]


def test_a_distillation():
    summary = FIXTURES / "distillation-1.json"
    saved, page = json.loads(summary.read_text()), snsqkd.report(summary, output="keys.html")
    assert "No key was made" in page.read_text(encoding="utf-8")
    made = snsqkd.distill(FIXTURES / "format-2.h5", output="keys", method=saved["method"])
    assert (made.files, made.leaked_bits) == (saved["files"], saved["leaked_bits"])
