"""The table of announcements, as a user's bound reads it in every command."""

import json
import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from tracked_links import FRAME

import snsqkd
from snsqkd.runs.records import flattened, plain
from support import FIVE_SIGMA, ROOT, agree, bench, columns, refusal, same_distribution

NAMES = {f"{a}{b}" for a in range(4) for b in range(4)} - {"33"}
UNEVEN = {
    "charlie__efficiency": [0.9, 0.5],
    "charlie__dark_count": [0.004, 0.01],
    "charlie__phase_drift_rad": [{"pattern": "constant", "amplitude": 0.7}],
    "both__p_z": 0.3,
    "both__mu_1": 0.3,
    "both__mu_2": 0.6,
    "analysis__phase_bins": 5,
}
TRACKED = {"frame": FRAME, "tracking": {"interval_s": 4e-6, "reference_clicks_hz": 5e6}}
LINKS = {
    "continuous": {},
    "levels": {"phase_levels": 12, "charlie__phase_jitter_rad": 0.4},
    "fibre": {"frame": FRAME, "charlie__phase_rate_rad_per_s": 3.0},
    "tracked": TRACKED,
    "two steps": TRACKED | {"phase_levels": 8, "analysis__slice_half_width_rad": 0.8},
}


def cells(table):
    """Disjoint counts of windows: for each name and then each bin, no herald and the two detectors."""
    sent, clicks = [*table.sent.values(), *table.fringe_sent], [*table.clicks.values(), *table.fringe_clicks]
    return np.array([[n - sum(both), *both] for n, both in zip(sent, clicks, strict=True)])


def adds_up(counts):
    table = counts.announced
    assert set(table.sent) == set(table.clicks) == NAMES and cells(table).min() >= 0
    for name in ("00", "10", "20", "01", "02"):
        assert np.allclose([table.sent[name], sum(table.clicks[name])], [counts.sent[name], counts.heralded[name]])
    assert np.allclose(sum(table.fringe_sent), table.sent["11"], rtol=1e-9)
    assert np.allclose(np.sum(table.fringe_clicks, axis=0), table.clicks["11"], rtol=1e-9)


def test_expected_values_are_the_integral_of_the_click_chances():
    link = bench(**UNEVEN)
    alice, bob = link.settings().sides
    table, visibility = snsqkd.rate(link).counts.announced, 1 - 2 * link.charlie.misalignment
    theta = 2 * np.pi * ((np.arange(5000) + 0.5) / 5000 - 0.1)
    for name in NAMES:
        (p_a, x_a), (p_b, x_b) = (
            (np.take(side.choices, [0, 1, 2, 4][k]), [0, side.mu_1, side.mu_2, side.mu_z][k] * arm.transmittance)
            for side, arm, k in zip((alice, bob), link.sides, map(int, name), strict=True)
        )
        sent = p_a * p_b + (name[0] == "0" != name[1] and name[1] != "3") * alice.choices[3] * p_b
        sent += (name[1] == "0" != name[0] and name[0] != "3") * p_a * bob.choices[3]
        sent += (name == "00") * (alice.choices[3] * p_b + p_a * bob.choices[3])
        light = (x_a + x_b) / 2 + np.outer([1, -1], visibility * np.sqrt(x_a * x_b) * np.cos(theta + 0.7))
        quiet = np.exp(-light * [[0.9], [0.5]]) * [[0.996], [0.99]]
        alone = (1 - quiet) * quiet[::-1] * sent * link.windows
        assert table.sent[name] == pytest.approx(sent * link.windows)
        assert table.clicks[name] == pytest.approx(alone.mean(axis=1))
        if name == "11":
            assert table.fringe_clicks == pytest.approx(alone.reshape(2, 5, -1).mean(axis=2).T / 5, rel=1e-5)
            assert table.fringe_sent == pytest.approx([sent * link.windows / 5] * 5)


@pytest.mark.parametrize("name", LINKS)
def test_events_and_tally_give_the_expected_table(name):
    link = bench(**UNEVEN | LINKS[name], windows=6e6)
    expected = cells(snsqkd.rate(link).counts.announced)
    for engine in ("events", "tally"):
        counts = snsqkd.run(link, engine=engine, threads=1).counts
        adds_up(counts)
        # Under tracking, all windows of an interval share the error of its estimate.
        spread = np.sqrt(expected + ("tracking" in LINKS[name]) * (0.004 * expected) ** 2)
        assert (np.abs(cells(counts.announced) - expected) < 5 * spread).all()
    assert (expected[15:, 1:] > 1e4).sum() >= 5


def test_a_files_table_is_a_count_of_its_rows_and_its_logs_give_the_same():
    link = bench(**UNEVEN, windows=2e5)
    result = snsqkd.run(link, engine="windows", dense=True, output="run.h5")
    rows, table = columns("run.h5"), result.counts.announced
    weak = (rows["alice_choice"] == 1) & (rows["bob_choice"] == 1)
    place = np.round((rows["alice_phase_rad"] - rows["bob_phase_rad"])[weak] / (2 * np.pi) * 5).astype(int) % 5
    assert table.fringe_sent == np.bincount(place).tolist()
    assert table.fringe_clicks == [[sum(rows["clicks"][weak][place == k] == d) for d in (1, 2)] for k in range(5)]
    assert table.clicks["31"][1] == sum((rows["alice_choice"] == 4) & (rows["bob_choice"] == 1) & (rows["clicks"] == 2))
    sparse = snsqkd.run(link, output="sparse.h5")
    snsqkd.export("sparse.h5", output="data")
    assert (
        snsqkd.analyze("sparse.h5").announced
        == snsqkd.analyze("data", changes={"seed": link.seed}).announced
        == sparse.announced
    )
    assert len(snsqkd.analyze("sparse.h5", changes={"analysis.phase_bins": 7}).announced.fringe_sent) == 7
    for name in ("silent_windows.csv", "manifest.json"):
        Path("data", name).unlink()
    assert snsqkd.analyze("data").announced == replace(sparse.announced, sent={}, fringe_sent=None)


@pytest.mark.parametrize("path", sorted((ROOT / "tests/fixtures").glob("format-*.h5")), ids=lambda path: path.stem)
def test_files_of_every_version_have_the_table(path):
    adds_up(snsqkd.analyze(path).counts)


@pytest.mark.parametrize("engine", ["events", "tally"])
def test_bins_that_are_the_slices_have_the_x_windows(engine):
    link = bench(windows=2e5, analysis__slice_half_width_rad=np.pi / 8, analysis__phase_bins=8)
    counts = snsqkd.run(link, engine=engine).counts
    table = counts.announced
    assert table.fringe_sent[0] + table.fringe_sent[4] == counts.sent["X"]
    assert table.fringe_clicks[0][1] + table.fringe_clicks[4][0] == counts.x_errors > 0


def seen_by_a_bound(link, **options):
    seen = []

    def bound(counts, settings):
        adds_up(counts)
        seen.append(cells(counts.announced))
        return {"untagged_bits": 0 * counts.raw_bits + 1}

    bound.vectorized = True
    return snsqkd.validate(link, bound=bound, threads=1, **options), np.concatenate(seen, axis=-1)


@pytest.mark.parametrize("eve", [None, lambda round, seen: {}], ids=["plain", "adaptive"])
def test_trials_have_the_law_of_a_multinomial(eve):
    link, trials = bench(**UNEVEN, windows=1e6), 8192
    options = {"eve": eve, "rounds": 2} if eve else {}
    found, seen = seen_by_a_bound(link, trials=trials, **options)
    expected = cells(snsqkd.rate(link).counts.announced)
    for draws, mean in zip(seen.reshape(-1, trials), expected.ravel(), strict=True):
        sd = np.sqrt(mean * (1 - mean / link.windows))
        agree(draws.mean(), mean, sd / trials**0.5)
        agree(draws.std(), sd, sd / (2 * trials) ** 0.5)
    assert found.mean["counts"] == snsqkd.validate(link, trials=trials, threads=1, **options).mean["counts"]


def test_trials_of_events_have_the_table():
    link = bench(**UNEVEN, windows=1e6)
    same_distribution(*(seen_by_a_bound(link, engine=e, trials=4)[1].sum(axis=-1) for e in ("events", "tally")))


def test_the_table_is_not_drawn_for_a_bound_that_does_not_read_it(monkeypatch):
    monkeypatch.setattr("snsqkd.simulator.announcements._fringe", None)
    found = snsqkd.validate("long-haul", bound=lambda counts, settings: {"untagged_bits": 1}, trials=5, threads=1)
    assert found.failures["untagged_bits"].margin.trials == 5


@pytest.mark.slow
def test_rare_failures_in_the_table_are_measured():
    link = bench(**UNEVEN, windows=1e6)
    mean = snsqkd.rate(link).counts.announced.fringe_clicks[2][1]
    edge = round(mean + 6 * mean**0.5)

    def bound(counts, settings):
        return {"untagged_bits": np.where(counts.announced.fringe_clicks[2][1] > edge, 1e9, 1.0)}

    bound.vectorized = True
    found = snsqkd.validate(link, bound=bound, rare=True, trials=4000, threads=1).failures["untagged_bits"]
    exact = stats.binom.sf(edge, link.windows, mean / link.windows)
    assert exact < FIVE_SIGMA and found.rare.trusted
    assert abs(found.probability - exact) < 2.5 * (found.interval[1] - found.probability) < 0.4 * exact


def from_the_table(counts, settings):
    table = counts.announced
    assert sum(table.fringe_sent) == pytest.approx(table.sent["11"])
    assert table.sent["12"] == pytest.approx(
        settings.windows * settings.alice.choices[1] * settings.bob.choices[2], 0.1
    )
    return {"untagged_bits": 0.4 * counts.raw_bits * sum(table.clicks["10"]) / counts.heralded["10"]}


def test_searches_give_a_bound_each_candidates_own_table():
    best = snsqkd.optimize(
        "long-haul", bound=from_the_table, method="original", fixed=["mu_1", "mu_2", "mu_z", "p_1", "p_2", "p_send"]
    )
    assert best.bounds.untagged_bits == pytest.approx(0.4 * best.counts.raw_bits)


def test_counts_give_what_they_have_and_no_more(caplog):
    result = snsqkd.run("long-haul", engine="tally")
    result.save("result.json")
    assert snsqkd.load_result("result.json").counts.announced == result.announced
    saved = json.loads(Path("result.json").read_text())
    rows = flattened(saved["counts"] | {"announced": saved["announced"]})
    Path("counts.csv").write_text("".join(f"{name},{value}\n" for name, value in rows.items()))
    for source in ("result.json", "counts.csv", result.counts):
        assert snsqkd.analyze(source, scenario="long-haul", bound=from_the_table).announced == result.announced
    unsent = {name: value for name, value in saved["counts"].items() if name != "sent"}
    five = {name: count for name, count in result.counts.heralded.items() if name != "X"}
    assert snsqkd.analyze(unsent, scenario="long-haul").announced == snsqkd.Announced(heralded=five)
    assert "do not give" in refusal(snsqkd.analyze, unsent, scenario="long-haul", bound=from_the_table)
    with caplog.at_level(logging.WARNING):
        edited = replace(result.counts, heralded=result.counts.heralded | {"10": five["10"] - 1})
        assert not snsqkd.analyze(edited, scenario="long-haul").announced.clicks
        other = snsqkd.analyze("result.json", scenario="long-haul", changes={"analysis.phase_bins": 8}).announced
    assert other.fringe_sent is None and "left out" in caplog.text and "phase_bins to 16" in caplog.text


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ({"clicks": {"12": [5]}}, "announced.clicks.12.1 is missing"),
        ({"clicks": {"12": [5, 6]}, "heralded": {"12": 12}}, "adds up to 11"),
        ({"sent": {"12": 5}, "heralded": {"12": 12}}, "only 5 were sent"),
        ({"sent": {"33": 5}}, "unknown count announced.sent.33"),
        ({"sent": {"12": -5}}, "announced.sent.12"),
    ],
)
def test_rows_that_cannot_be_are_refused(rows, words):
    counts = plain(snsqkd.rate("long-haul").counts) | {"announced": rows}
    assert words in refusal(snsqkd.analyze, counts, scenario="long-haul")
