"""A lab's table of all source pairs: beside its expectation, from a stored sequence, and without AOPP counts."""

import numpy as np
import pytest
from made_up_labs import LINK, paper_rows

import snsqkd
from snsqkd.analysis.least_tolerance import distance
from snsqkd.reports.statement import security_statement
from support import agree, bench, refusal

OFF = {"alice.mu_1": 0.1, "alice.mu_2": 0.35, "bob.mu_2": 0.25}


def analyzed(rows, changes=None, **options):
    return snsqkd.analyze(rows, scenario=LINK, changes=changes, **options)


def test_every_count_stands_beside_its_expectation_from_the_windows_really_sent():
    rows = paper_rows(np.random.default_rng(1), entries=10**5)
    result = analyzed(rows, {"analysis.repeated_choices": True})
    clicks = {name: own for name, own in result.residuals.items() if "sent" not in name}
    assert len(clicks) == 15 + 4 + 4 and max(abs(own.sigma) for own in clicks.values()) < 5
    own = clicks["heralded.13"]
    assert own.measured == rows["Detected-XZ13"] and own.sigma == pytest.approx(
        (own.measured - own.expected) / own.expected**0.5, abs=0.01
    )
    assert result.least_tolerance == 0 and not result.doubts and snsqkd.rate(LINK).residuals is None
    text = result._repr_html_()
    assert "unknown" not in text and "with any leaked light" in text
    assert text.index("Key rate") < text.index("Bounds") < text.index("Measured beside expected")


def test_sources_that_were_off_leave_no_key_until_the_tolerance_covers_them():
    rows = paper_rows(np.random.default_rng(2), OFF)
    result = analyzed(rows)
    assert 0.02 < result.least_tolerance < 0.17 and result.conditions["tolerance"] == "not met"  # mu_2 is off by 17%
    assert result.secret.aopp > 0 == result.key_bits.aopp and "impossible_sources" in result.doubts
    assert analyzed(rows, bound=lambda counts, settings: {"phase_error_rate": 0.03}).key_bits.aopp == 0
    below, above = (analyzed(rows, {"tolerance": result.least_tolerance * factor}) for factor in (0.98, 1.02))
    assert below.key_bits.aopp == 0 < above.key_bits.aopp and "impossible_sources" not in above.doubts
    assert above.least_tolerance == result.least_tolerance
    assert "impossible_sources" not in analyzed(rows, {"tolerance": 0.17, "both.tolerance.mu_z": 0}).doubts


def test_two_sources_of_one_intensity_need_at_most_half_their_gap():
    link = snsqkd.load_scenario(LINK, {"windows": 1e16, "both.mu_2": 0.46, "charlie.dark_count": 0})
    drift = [{"pattern": "constant", "amplitude": 0.05, "sources": ["mu_2"]}]
    counts = snsqkd.rate(snsqkd.load_scenario(link, {"alice.drift": drift})).counts
    assert 0 < snsqkd.analyze(counts, scenario=link).least_tolerance <= 0.025


@pytest.mark.parametrize("name", ["gated-attack", "saturating-attack", "declared-outliers", "three-intensities"])
def test_no_attack_within_the_declarations_is_called_impossible(name):
    link = snsqkd.load_scenario(name)
    assert distance(snsqkd.rate(link).counts, link.settings(), link.intensities == 3) < 1


def test_patterning_tells_eve_more_so_its_counts_are_not_judged():
    result = snsqkd.analyze(snsqkd.rate("look-ahead").counts, scenario="look-ahead")
    assert result.least_tolerance is None and "impossible_sources" not in result.doubts


def test_an_attack_on_many_photons_alone_is_possible_too():
    link = snsqkd.load_scenario(LINK, {"windows": 1e16, "eve.photon_pass": [0] * 7 + [1], "charlie.dark_count": 0})
    assert distance(snsqkd.rate(link).counts, link.settings(), False) < 6


@pytest.mark.parametrize("estimator", ["joint", "singlet", "unified"])
def test_a_stored_sequence_is_named_and_then_bounded_by_its_own_shares(estimator):
    rows, ours = paper_rows(np.random.default_rng(3), entries=10**4), {"estimator": estimator}
    assert "stored sequence" in analyzed(rows, ours).no_key["aopp_scan"]
    result = analyzed(rows, ours | {"analysis.repeated_choices": True})
    assert result.conditions["random_choices"] == "not met" and not result.doubts
    fresh = snsqkd.rate(snsqkd.load_scenario(LINK, ours))
    assert result.key_bits.aopp_scan == pytest.approx(fresh.key_bits.aopp_scan, rel=0.15)
    assert result.bounds.s10 == pytest.approx(fresh.bounds.s10, rel=0.04)


def test_fewer_lone_senders_in_the_sequence_prove_fewer_untagged_bits():
    rows = paper_rows(np.random.default_rng(4))
    fewer = rows | {
        f"{kind}-ZZ{pair}": round(0.9 * rows[f"{kind}-ZZ{pair}"])
        for kind in ("Sent", "Detected")
        for pair in ("03", "30")
    }
    changes = {"estimator": "joint", "analysis.repeated_choices": True}
    whole, less = (analyzed(own, changes).bounds.untagged_bits for own in (rows, fewer))
    assert less / whole == pytest.approx(0.9, abs=0.001)


@pytest.mark.parametrize("deletion", [False, True])
def test_the_forecast_of_the_pairs_is_what_pairing_gives(deletion):
    link = bench(windows=4e7, charlie__dark_count=0.01, bob__p_send=0.1, analysis__post_deletion=deletion)
    run = snsqkd.run(link, engine="tally")
    table = np.array(
        [
            [sum(run.heralded_by_photons[f"{a},{b}"]) for b in ("not_sending", "sending")]
            for a in ("not_sending", "sending")
        ]
    )
    z_heralded = {f"{3 * a}{3 * b}": int(table[a, b]) for a in (0, 1) for b in (0, 1)}
    given = {"heralded": run.counts.heralded, "x_errors": run.counts.x_errors, "announced": {"z_heralded": z_heralded}}
    counts = snsqkd.analyze(given, scenario=link).counts
    for name in ("raw_bits", "aopp_pairs", "odd_pairs", "aopp_bits", "aopp_errors"):
        agree(getattr(run.counts, name), getattr(counts, name), what=name)


def test_a_forecast_stays_one_when_it_is_saved_and_read_again():
    rows = paper_rows(np.random.default_rng(5))
    result = analyzed(rows)
    result.save("result.json")
    for own in (result, analyzed("result.json"), analyzed(result.counts), snsqkd.load_result("result.json")):
        assert own.conditions["exact_counts"] == "not met" and "The key is a forecast of" in own._repr_html_()
        assert own.key_bits == result.key_bits and "aopp_bits" not in own.residuals
    assert analyzed(rows, {"analysis.method": "original"}).conditions["exact_counts"] == "not checked"
    assert "the four Z counts give" in refusal(analyzed, rows | {"Detected-ZZError": 5e6, "Detected-ZZCorrect": 5e7})


@pytest.mark.parametrize("name", ["exact_counts", "random_choices"])
def test_a_forecast_or_a_stored_sequence_is_not_certified_and_the_condition_is_why(name):
    changes = {"analysis.estimator": "singlet", "analysis.repeated_choices": name == "random_choices"}
    result = analyzed(paper_rows(np.random.default_rng(5)), changes)
    result.save_certificate("c.json")
    message = refusal(snsqkd.check_certificate, "c.json")
    assert result.key_bits.aopp_scan > 0 and "outside the proof" in message and name in message
    assert "bits is expected from" in security_statement(result) and "NOT shown" in security_statement(result)
