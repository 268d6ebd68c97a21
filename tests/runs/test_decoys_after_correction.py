"""Decoy analysis after error correction: recounted from events, from a lab's counts, optimised and attacked."""

import math

import numpy as np
import pytest

import snsqkd
from plain.secrecy import entropy
from snsqkd import load_scenario
from support import CALM, agree, columns, paper_untagged_bits, raw_bits_by_sender

ON = {"intensities": 3, "both.mu_2": None, "analysis.decoys_after_correction": True}
LEAN = ON | {"both.p_1": 1, "both.p_2": 0}
VACUUM, STRONG, NOT_SENDING, SENDING = 0, 2, 3, 4
CLASSES = {
    "00": [(a, b) for a in (VACUUM, NOT_SENDING) for b in (VACUUM, NOT_SENDING)],
    "20": [(STRONG, VACUUM), (STRONG, NOT_SENDING), (SENDING, NOT_SENDING)],
    "02": [(VACUUM, STRONG), (NOT_SENDING, STRONG), (NOT_SENDING, SENDING)],
}


@pytest.mark.parametrize("deletion", [False, True])
def test_the_classes_are_those_of_the_windows_themselves(deletion):
    link = load_scenario("noisy-bench", ON | {"windows": 200_000, "analysis.post_deletion": deletion})
    counts = snsqkd.run(link, engine="windows", dense=True, output="all.h5").counts
    rows = columns("all.h5")
    for name, pairs in CLASSES.items():
        chosen = np.any([(rows["alice_choice"] == a) & (rows["bob_choice"] == b) for a, b in pairs], axis=0)
        assert counts.sent[name] == chosen.sum()
        assert counts.heralded[name] == np.isin(rows["clicks"][chosen], (1, 2)).sum() > 0


def test_the_tally_engine_draws_decoys_and_key_from_the_same_windows():
    link = load_scenario("paper-350km", CALM | LEAN)
    counts, (nobody, alice, bob, _) = snsqkd.run(link, engine="tally").counts, raw_bits_by_sender(link)
    for name, expected in (("00", nobody), ("20", alice), ("02", bob)):
        agree(counts.heralded[name], expected)
    assert counts.heralded["20"] + counts.heralded["02"] == counts.raw_bits - counts.raw_errors


def test_a_labs_counts_give_the_bound_by_hand_and_pay_for_three_counts():
    link = load_scenario("paper-350km", CALM | LEAN | {"both.p_send": 0.04})
    counts = snsqkd.run(link, engine="tally").counts
    result = snsqkd.analyze(counts, scenario=link)
    assert result.bounds.untagged_bits == pytest.approx(paper_untagged_bits(result), rel=1e-9)
    correction = 1.1 * counts.raw_bits * entropy(counts.raw_errors / counts.raw_bits)
    paid = result.secret.original - correction - result.key_bits.original
    assert paid == pytest.approx(3 * math.log2(counts.raw_bits + 1) + 5 * math.log2(1e10), abs=0.01)
    assert not result.doubts


def test_counts_that_leave_out_z_windows_are_doubted():
    counts = snsqkd.rate("li-2025").to_dict()["counts"]
    counts["heralded"]["20"] *= 0.98
    assert list(snsqkd.analyze(counts, scenario="li-2025").doubts) == ["impossible_sources", "corrected_decoys"]


def test_the_optimiser_keeps_no_spare_decoy_windows_and_beats_four_intensities():
    link = load_scenario("paper-350km", CALM | {"windows": 1e11, "tolerance": 0.02})
    four, three = snsqkd.optimize(link), snsqkd.optimize(load_scenario(link, ON))
    assert [(side.p_1, side.p_2) for side in three.scenario.sides] == [(1, 0), (1, 0)] and three.key_holds
    assert three.key_rate.aopp_scan / four.key_rate.aopp_scan == pytest.approx(1.049, abs=0.002)
    for key, value in (("p_1", 0.99), ("p_2", 0.01)):
        held = snsqkd.optimize(load_scenario(three.scenario, {"both.p_1": 0.99, "both.p_2": 0.01}), fixed=key)
        assert getattr(held.scenario.bob, key) == value and held.key_rate.aopp_scan < three.key_rate.aopp_scan


def test_the_bound_keeps_its_budget_against_an_eve_who_takes_its_slack():
    link = load_scenario("saturating-attack", LEAN | {"analysis.failure_probability": 0.1})
    found = snsqkd.validate(link, trials=20_000, threads=1).failures["untagged_bits"]
    assert 0 < found.interval[0] < found.interval[1] < found.budget
