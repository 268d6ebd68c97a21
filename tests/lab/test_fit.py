"""The fit, on counts from formulas that it does not share, and on the simulator's own."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from made_up_labs import LINK, paper_rows
from scipy import stats

import snsqkd
from snsqkd.runs.records import flattened
from support import FIVE_SIGMA, cli, refusal


def random_hardware(rng):
    truth = {f"{arm}.extra_loss_db": rng.uniform(8, 28) for arm in ("alice", "bob")}
    truth |= {
        f"{arm}.{key}": LINK[arm][key] * rng.uniform(0.8, 1.2) for arm in ("alice", "bob") for key in ("mu_1", "mu_2")
    }
    return truth | {"charlie.misalignment": rng.uniform(0.01, 0.08), "charlie.dark_count": 10 ** rng.uniform(-7, -5)}


def pulls(found, truth):
    return [(found.fitted[key].value - value) / found.fitted[key].error for key, value in truth.items()]


@pytest.mark.parametrize("links", [3, pytest.param(25, marks=pytest.mark.slow)])
def test_random_links_are_recovered_within_errors_that_are_not_too_wide(links):
    rng, all_pulls = np.random.default_rng(links), []
    for _ in range(links):
        truth = random_hardware(rng)
        found = snsqkd.fit(paper_rows(rng, truth), scenario=LINK)
        all_pulls += pulls(found, truth)
        assert found.fitted["bob.mu_2"].error < 0.01 * truth["bob.mu_2"]
    law = stats.chi2(len(all_pulls))  # errors are only ever widened, which takes about a tenth off
    assert np.abs(all_pulls).max() < 5 and 0.8 * law.ppf(FIVE_SIGMA) < np.sum(np.square(all_pulls)) < law.isf(
        FIVE_SIGMA
    )


def test_counts_by_detector_give_each_its_dark_count_and_the_weaker_its_efficiency():
    truth = {"charlie.efficiency": [0.8, 0.6], "charlie.dark_count": [2e-6, 5e-6], "bob.extra_loss_db": 17, "seed": 1}
    counts = snsqkd.run(snsqkd.load_scenario(LINK, truth), engine="tally").counts
    found = snsqkd.fit(counts, scenario=LINK, changes={"charlie.efficiency": 0.8})
    wanted = {
        "charlie.efficiency.1": 0.6,
        "charlie.dark_count.0": 2e-6,
        "charlie.dark_count": 3.5e-6,
        "bob.extra_loss_db": 17,
    }
    assert np.abs(pulls(found, wanted)).max() < 5 and found.fitted["charlie.efficiency.1"].error < 0.01
    assert not found.scenario.alice.drift and snsqkd.rate(found.scenario).holds


@pytest.mark.slow
def test_a_leak_is_found_where_the_dark_counts_are_known_and_otherwise_not_told_apart():
    rows = paper_rows(np.random.default_rng(6), {"alice.extinction_db": 27})
    found = snsqkd.fit(rows, scenario=LINK, free=["both.extra_loss_db", "alice.extinction_db"])
    assert abs(pulls(found, {"alice.extinction_db": 27})[0]) < 5 and found.fitted["alice.extinction_db"].error < 0.05
    assert found.scenario.alice.least_extinction_db is None
    assert ["charlie.dark_count", "alice.extinction_db", "bob.extinction_db"] in snsqkd.fit(
        rows, scenario=LINK
    ).inseparable
    found = snsqkd.fit(rows, scenario=LINK, changes={"both.least_extinction_db": 25})
    assert {"alice.extinction_db", "bob.extinction_db"} <= set(found.inseparable[0])
    assert np.abs(pulls(found, {"alice.extinction_db": 27, "charlie.dark_count": 3e-6})).max() < 5


def test_a_loss_cannot_be_told_from_all_of_a_senders_intensities():
    free = ["alice.extra_loss_db", "alice.mu_1", "alice.mu_2", "alice.mu_z", "charlie.misalignment"]
    assert snsqkd.fit(paper_rows(np.random.default_rng(7)), scenario=LINK, free=free).inseparable[0] == free[:4]


@pytest.mark.slow
def test_the_written_scenario_simulates_the_lab_and_declares_nothing_new():
    rows = paper_rows(np.random.default_rng(8), {"alice.mu_1": 0.1, "alice.extra_loss_db": 15})
    Path("counts.json").write_text(json.dumps(rows))
    typed = {
        "tolerance": 0.01,
        "alice.length_km": 95,
        "alice.extra_loss_db": 0,
        "clock_hz": 1e9,
        "charlie.dark_count_hz": 1,
    }
    snsqkd.save_scenario(link := snsqkd.load_scenario(LINK, typed), "link.toml")
    done = cli("fit", "counts.json", "--scenario", "link.toml", "--set", "charlie.dark_count_hz=1", "-o", "lab.toml")
    assert "An honest link gives these counts" in done.stdout and "None is a declaration" in done.stdout
    lab = snsqkd.load_scenario("lab.toml")
    assert lab.settings() == link.settings() and [own.sources for own in lab.alice.drift] == [("mu_1",)]
    assert tomllib.loads(Path("lab.toml").read_text())["charlie"]["dark_count_hz"] == pytest.approx(3000, rel=0.02)
    measured = flattened(snsqkd.analyze(rows, scenario=link).to_dict()["counts"])
    for name, mean in flattened(snsqkd.rate(lab).to_dict()["counts"]).items():
        assert abs(measured[name] - mean) < 5 * mean**0.5, name


def test_counts_that_no_such_link_gives_are_said_to_miss_and_a_wrong_key_is_refused():
    rows = paper_rows(np.random.default_rng(9), {"alice.mu_2": 0.35})
    found = snsqkd.fit(rows, scenario=LINK, free="both.extra_loss_db")
    assert "No link with these free values" in repr(found) and found.residuals["heralded.20"].sigma > 50
    found.save("fit.json")
    assert snsqkd.load_result("fit.json") == found and found.to_frame().shape == (2, 3)
    assert "alice.tolerance, which cannot be fitted" in refusal(snsqkd.fit, rows, scenario=LINK, free="alice.tolerance")
