"""Counts that do not fit their scenario, and honest ones that do."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import snsqkd
from snsqkd.runs import estimating, measured
from snsqkd.runs.doubts import doubts_about
from snsqkd.runs.residuals import residuals_of
from snsqkd.scenarios.drift.averaging import run_nodes
from snsqkd.scenarios.loading.files import gallery
from snsqkd.simulator.sampling.sampler import Sampler
from snsqkd.simulator.tally_engine import draw_outcome
from support import ROOT, bench, cli, reference, refusal

LINK, EXPECTED = reference("long-haul")
COUNTS = {name: value for name, value in EXPECTED["counts"].items() if name != "sent"}


def both(key, value):
    return {f"alice.{key}": value, f"bob.{key}": value}


def honest_link(rng, with_memory):
    """Any stable or drifting link without Eve, from short and saturated to long and dark."""

    def log_uniform(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def side():
        mu_2, p_1, delta = log_uniform(0.1, 1), rng.uniform(0.2, 0.95), rng.choice([0, 0.02, 0.2])
        drift = [
            {
                "pattern": rng.choice(["sine", "square"]),
                "period": 8,
                "amplitude": rng.uniform(-delta, delta),
                "sources": [s],
            }
            for s in ("mu_1", "mu_2", "mu_z")
        ]
        return {
            **{"length_km": rng.uniform(0, 25 if with_memory else 250), "mu_1": mu_2 * log_uniform(0.02, 0.7)},
            **{"mu_2": mu_2, "mu_z": log_uniform(0.05, 1.5), "p_z": rng.uniform(0.2, 0.95), "p_1": p_1},
            **{"p_2": (1 - p_1) * rng.uniform(0.1, 0.9), "p_send": log_uniform(0.01, 0.6), "tolerance": float(delta)},
            **{"drift": drift} | ({"extinction_db": rng.uniform(25, 60)} if rng.random() < 0.3 else {}),
        }

    charlie = {"efficiency": list(rng.uniform(0.1, 1, 2)), "dark_count": [log_uniform(1e-10, 1e-3) for _ in range(2)]}
    charlie |= {"misalignment": rng.uniform(0, 0.1), "phase_jitter_rad": rng.uniform(0, 0.4)}
    if with_memory:
        charlie |= {"dead_time_windows": int(rng.integers(0, 30)), "afterpulse_probability": rng.uniform(0, 0.3)}
    analysis = {"slice_half_width_rad": rng.uniform(0.05, 1), "post_deletion": bool(rng.random() < 0.3)}
    windows = 10 ** int(rng.integers(4, 7) if with_memory else rng.integers(3, 16))
    settings = {"windows": windows, "seed": 1, "alice": side(), "bob": side(), "charlie": charlie, "analysis": analysis}
    return snsqkd.load_scenario(json.loads(json.dumps(settings | ({"phase_levels": 16} if rng.random() < 0.2 else {}))))


@pytest.mark.parametrize(
    ("engine", "links"), [("tally", 12), ("events", 15), pytest.param("tally", 150, marks=pytest.mark.slow)]
)
def test_no_honest_run_raises_a_doubt_or_is_refused(engine, links):
    rng = np.random.default_rng(links)
    for _ in range(links):
        link = honest_link(rng, engine == "events")
        result = snsqkd.run(link, engine=engine)
        assert not result.doubts, link
        assert not snsqkd.analyze(result.counts, scenario=link).doubts, link


def doubted_trials(links, trials):
    """Honest runs of random links, each judged as a lab's whole table is. Returns the doubts that they raise."""
    rng, raised = np.random.default_rng(links), []
    for _ in range(links):
        link = honest_link(rng, False)
        if rng.random() < 0.3:
            tied = dict.fromkeys(("both.mu_z", "both.mu_2"), max(side.mu_2 for side in link.sides))
            changes = {"both.drift": [], "analysis.decoys_after_correction": not link.analysis.post_deletion}
            link = snsqkd.load_scenario(link, tied | changes | {"intensities": 3})
        settings, expected = link.settings(), measured.expected_counts(link, run_nodes(link))
        sampler = Sampler(rng)
        probabilities = estimating.probabilities_of(link)[0]
        for _ in range(trials):
            outcome = draw_outcome(sampler, probabilities._replace(entropy=None), settings, 1, details=True).trial(0)
            counts = measured._with_z_windows(outcome, settings)
            doubts = doubts_about(counts, link, residuals_of(counts, expected, settings))
            raised += [(link, doubts, why) for why in [measured._judged_sources(link, counts)[1]] if doubts or why]
    return raised


@pytest.mark.slow
def test_honest_whole_tables_raise_no_doubt():
    assert not doubted_trials(60, 5)


@pytest.mark.parametrize("name", gallery())
def test_no_shipped_link_without_eve_raises_a_doubt(name):
    plain = {"eve": None, "charlie.dead_time_windows": 0, "charlie.afterpulse_probability": 0}
    result = snsqkd.rate(snsqkd.load_scenario(name, plain))
    assert not result.doubts or "tolerance" in result.broken_assumptions or result.outliers.true


@pytest.mark.parametrize(
    ("changes", "doubt", "words"),
    [
        ({"analysis.slice_half_width_rad": 2 * LINK.analysis.slice_half_width_rad}, "x_windows", "full width"),
        (both("p_z", LINK.alice.p_z - 0.05), "raw_bits", "Check p_z first"),
        (both("p_z", LINK.alice.p_z + 0.04), "raw_bits", "Check p_z first"),
        (both("p_send", LINK.alice.p_send * 0.7), "z_errors", "Check p_send"),
        (both("p_send", LINK.alice.p_send * 1.3), "z_errors", "Check p_send"),
        ({"bob.mu_1": LINK.bob.mu_1 * 0.7}, "bob_decoys", "Check mu_1"),
        ({"alice.p_2": LINK.alice.p_2 * 0.6}, "alice_decoys", "p_2 under [alice]"),
    ],
)
def test_a_mistyped_scenario_raises_its_doubt(changes, doubt, words):
    assert not snsqkd.analyze(COUNTS, scenario=LINK).doubts
    text = snsqkd.analyze(COUNTS, scenario=LINK, changes=changes).doubts[doubt]
    assert words in text and "An attack can cause this too" in text


@pytest.mark.parametrize(
    ("changes", "words"), [(both("extra_loss_db", 14), "25.1 times"), (both("length_km", 200), "0.1 times")]
)
def test_a_typed_loss_that_is_far_off_is_a_doubt_and_a_rough_or_missing_one_is_not(changes, words):
    doubts = snsqkd.analyze(COUNTS, scenario=LINK, changes=changes).doubts
    assert list(doubts) == ["loss"] and words in doubts["loss"]
    for rough in (both("extra_loss_db", 2), both("length_km", 230), both("length_km", 0) | {"charlie": None}):
        assert not snsqkd.analyze(COUNTS, scenario=LINK, changes=rough).doubts


@pytest.mark.parametrize("late", ["alice", "the second detector"])
def test_choices_that_are_not_lined_up_with_the_clicks_are_named(late):
    snsqkd.export(snsqkd.simulate(bench(windows=40_000), output="run.h5", engine="windows", dense=True), output="all")
    Path("lab").mkdir()
    logs = {name: pd.read_csv(f"all/{name}_log.csv") for name in ("alice", "bob", "charlie")}
    if late == "alice":
        logs["alice"][["choice", "phase_rad"]] = np.roll(logs["alice"][["choice", "phase_rad"]], 1, axis=0)
    else:
        logs["charlie"]["clicks"] = logs["charlie"].clicks % 2 + np.roll(logs["charlie"].clicks & 2, 2)
    for name, log in logs.items():
        log.fillna(0).to_csv(f"lab/{name}_log.csv", index=False)
    doubts = snsqkd.analyze("lab", scenario="all/scenario.toml").doubts
    assert list(doubts) == ["not_lined_up"] and "of the raw bits are wrong" in doubts["not_lined_up"]


def test_a_run_without_clicks_where_the_scenario_expects_many_is_a_doubt():
    nothing = {"heralded": dict.fromkeys(COUNTS["heralded"], 0), "x_errors": 0, "raw_bits": 0, "raw_errors": 0}
    assert list(snsqkd.analyze(nothing, scenario=LINK).doubts) == ["loss"]


def test_more_untagged_bits_than_bits_are_refused():
    message = refusal(snsqkd.analyze, COUNTS, scenario=LINK, changes=both("p_z", 0.95))
    assert f"raw_bits is only {COUNTS['raw_bits']:,.0f}" in message and "p_z" in message


def test_numbers_sent_and_odd_pairs_must_fit_too():
    assert "sent.10 is 2e+12" in snsqkd.analyze(COUNTS | {"sent": {"10": 2e12}}, scenario=LINK).doubts["sent"]
    assert list(snsqkd.analyze(COUNTS | {"odd_pairs": 0.8 * COUNTS["odd_pairs"]}, scenario=LINK).doubts) == ["pairing"]


def test_the_terminal_says_not_to_trust_the_key():
    Path("counts.json").write_text(json.dumps(COUNTS))
    done = cli("analyze", "counts.json", "--scenario", "long-haul", "--set", "analysis.slice_half_width_rad=0.42")
    text = " ".join(done.stdout.split())
    assert "do not trust this key" in text and "Doubt (x_windows)" in text


def from_table(name, changes=None):
    return snsqkd.analyze(ROOT / f"tests/faults/counts/{name}.csv", scenario="long-haul", changes=changes)


def test_right_counts_give_their_key_and_the_rates_that_they_imply():
    result = from_table("right")
    assert not result.doubts and round(result.key_bits.aopp_scan) == 25_459
    assert "the X error rate is 6.27%, and the dark rate is 1e-08 per window and detector" in result._repr_html_()


@pytest.mark.parametrize(
    ("table", "doubt", "words"),
    [
        ("vacuum-row-only", "dark_rate", "one side chose vacuum and the other did not send"),
        ("one-detectors-errors", "x_errors", "both detectors' errors"),
        ("swapped-detectors", "swapped_detectors", "detectors swapped"),
    ],
)
def test_counts_that_are_wrong_in_an_ordinary_way_raise_their_doubt(table, doubt, words):
    doubts = from_table(table).doubts
    assert list(doubts) == [doubt] and words in doubts[doubt]


@pytest.mark.parametrize("factor", [0.5, 2])
@pytest.mark.parametrize("count", ["00", "aopp_errors"])
def test_the_dark_rate_and_the_errors_after_pairing_vouch_for_each_other(count, factor):
    wrong = {"aopp_errors": factor * COUNTS["aopp_errors"]}
    if count == "00":
        wrong = {"heralded": COUNTS["heralded"] | {"00": factor * COUNTS["heralded"]["00"]}}
    assert "dark_rate" in snsqkd.analyze(COUNTS | wrong, scenario=LINK).doubts


def test_a_mistake_that_cannot_be_seen_shows_in_the_printed_rate():
    result = from_table("one-detectors-errors", {"charlie.misalignment": None})
    assert not result.doubts and "the X error rate is 3.14%" in result._repr_html_()
