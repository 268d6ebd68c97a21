"""The checker accepts what the estimator saves, and nothing that has been tampered with."""

import copy
import json
import math
import shutil
import subprocess
import sys

import pytest
from joint_links import JOINT, SINGLET, UNIFIED, random_link

import snsqkd
from snsqkd.analysis.joint import checker, recipes, singlets, weights
from snsqkd.analysis.joint.flaws import corrected_decoys, leak, memory, outliers, phases
from snsqkd.runs.result import certificate
from support import ROOT, refusal


def certified(scenario):
    result = snsqkd.rate(scenario)
    return result, certificate(result)


@pytest.fixture(scope="module")
def honest():
    return certified(snsqkd.load_scenario("unequal-arms", JOINT))[1]


@pytest.fixture(scope="module")
def flawed():
    changes = {"both.least_extinction_db": 40, "alice.patterning_tolerance": [0.002, 0.001], "phase_levels": 12}
    return certified(snsqkd.load_scenario("unequal-arms", SINGLET | changes | {"analysis.outlier_windows": 100}))[1]


def tampered(honest, path, factor):
    node = document = copy.deepcopy(honest)
    for step in path[:-1]:
        node = node[step]
    node[path[-1]] *= factor
    return document


def rejection(document):
    with pytest.raises(checker.Rejected) as caught:
        checker.check(document if isinstance(document, str) else json.dumps(document))
    return str(caught.value)


def row(document, mix):
    return [entry for entry in document["inequalities"] if entry["mix"] == mix][8]


@pytest.mark.parametrize("seeds", [range(16), pytest.param(range(16, 64), marks=pytest.mark.slow)])
def test_random_links_and_variants_are_certified_and_the_claims_are_tight(seeds):
    keyed = 0
    for seed in seeds:
        scenario = snsqkd.load_scenario(
            random_link(seed, flawed=seed % 3), (JOINT, UNIFIED, SINGLET, UNIFIED)[seed % 4]
        )
        if snsqkd.rate(scenario).bounds.untagged_bits is None:
            continue
        result, document = certified(scenario)
        assert checker.check(json.dumps(document, allow_nan=False))
        proven = checker.worst_case(checker.proven_planes(document)[0], document)
        claimed = vars(result.bounds) | {"secret_bits": result.secret.original, "aopp_secret_bits": result.secret.aopp}
        for name in {name for name, claim in claimed.items() if claim} - {"s10", "s01"}:
            assert proven[name] == pytest.approx(claimed[name], rel=2e-6), (seed, name)
        assert proven.get("aopp_key_bits", 0) == pytest.approx(result.key_bits.aopp, abs=2e-6 * result.secret.aopp)
        keyed += proven.get("aopp_secret_bits", 0) > 0
    assert keyed >= len(seeds) / 2


@pytest.mark.parametrize(("own", "width"), [(SINGLET, 0.8), (UNIFIED, 0.4), (UNIFIED, 0.8), (UNIFIED, math.pi / 2)])
def test_a_tracked_modulator_is_certified_and_pays_for_charlies_choice_of_the_slice(own, width):
    link = snsqkd.load_scenario("tracked-link", own | {"phase_levels": 8, "analysis.slice_half_width_rad": width})
    result, document = certified(link)
    assert checker.check(json.dumps(document)) and result.holds and not result.broken_assumptions
    share, settings = 2 * round(width * 8 / math.pi) / 8, document["settings"]
    assert result.counts.sent["X"] == pytest.approx(1e13 * (0.06 * 0.965) ** 2 * share)
    assert "tracked must be true or false" in rejection(document | {"settings": settings | {"tracked": 1}})
    tracked, plain = (checker.squared_distances(own)["X"] for own in (settings, settings | {"tracked": False}))
    ours = phases._squared_distances(link.settings())["X"]
    assert tracked / plain == pytest.approx(1 / share) and ours / tracked == pytest.approx(1)


@pytest.mark.parametrize(
    ("version", "last_claim"),
    [(1, "untagged_from_bob is at least 9250300"), (2, "aopp_key_bits is at least 372836"), (3, "aopp_key_bits")],
)
def test_a_certificate_of_each_format_still_passes(version, last_claim):
    assert snsqkd.check_certificate(ROOT / f"tests/fixtures/certificate-{version}.json")[-2].startswith(last_claim)


def test_a_certificate_that_calls_itself_format_1_cannot_skip_error_correction(honest):
    claims = honest["claims"] | {"key_bits": 0.99 * honest["claims"]["secret_bits"]}
    assert "format 1 has none of the claims" in rejection(honest | {"format": 1, "claims": claims})


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (("settings", "phase_levels"), 4),
        (("settings", "outlier_windows"), 10**6),
        (("settings", "alice", "leak_tolerance"), 0.001),
        (("settings", "bob", "patterning_tolerance"), [0.1]),
        (("claims", "key_bits"), 1.2e7),
    ],
)
def test_format_1_does_not_pass_with_a_field_that_it_would_ignore(path, value):
    node = document = json.loads((ROOT / "tests/fixtures/certificate-1.json").read_text())
    for step in path[:-1]:
        node = node[step]
    node[path[-1]] = value
    assert "format 1 has none of" in rejection(document)


def test_a_switch_that_is_a_number_is_rejected(honest):
    """As a factor, -1 would turn what the key pays for the announced counts into a gain."""
    settings = honest["settings"] | {"decoys_after_correction": -1}
    assert "true or false" in rejection(honest | {"settings": settings})


def test_a_source_too_bright_to_check_is_rejected(honest):
    """Its chances of few photons round to 0, so any weight on it would seem to meet the operator inequality."""
    assert "'mu_1' is out of range" in rejection(tampered(honest, ("settings", "alice", "mu_1"), 20_000))


def test_the_search_after_pairing_finds_a_narrow_dip_inside_an_edge():
    def floor(edge):
        return 1 + max(edge.low - 37.3, 37.3 - edge.high, 0) * 50

    assert checker.least_over([checker.Edge(1, 1000, 0, 0, 1)], floor) == pytest.approx(1)


@pytest.mark.parametrize("link", ["long-haul", "field-link", "li-2025"])
def test_a_unified_certificate_with_the_contrast_one_per_cent_too_low_is_rejected(monkeypatch, link):
    link = snsqkd.load_scenario(link, UNIFIED | {"both.patterning_tolerance": None, "both.patterning": []})
    assert "at the slice's centre" in checker.verify(certified(link)[1])[-1]
    monkeypatch.setattr(weights, "contrast", lambda settings: 0.99 * recipes.contrast(settings))
    assert "fails for 1 photon" in rejection(certified(link)[1])


def test_a_unified_certificate_cannot_leave_the_pairs_more_risk_than_there_is(monkeypatch):
    link, whole = snsqkd.load_scenario("long-haul", UNIFIED), singlets.tilt
    document = certified(link)[1]
    assert "fails for 1 photon" in rejection(document | {"settings": document["settings"] | {"estimator": "singlet"}})
    assert "where 7 xi is allowed" in rejection(tampered(document, ("settings", "failure_probability"), 0.99))
    monkeypatch.setattr(singlets, "tilt", lambda *given: 0.9 * whole(*given))
    assert "aopp_secret_bits is claimed" in rejection(certified(link)[1])


@pytest.mark.parametrize(
    ("mix", "name", "fault"),
    [
        ("A + B + 3 E", "00", "0 photons"),
        ("A", "10", "0 photons"),
        ("B", "02", "0 photons"),
        ("E", "X", "0 photons"),
        ("A", "alice", "1 photon"),
        ("E", "phase_error", "1 photon"),
        ("A + B + 3 E", "bob", "cannot both be measured"),
    ],
)
def test_any_weight_raised_by_a_millionth_is_rejected(honest, mix, name, fault):
    document = copy.deepcopy(honest)
    weights = row(document, mix)["weights"]
    weights[name] += 1e-6 * abs(weights[name])
    assert fault in rejection(document)


def test_weights_that_fail_only_for_two_photons_are_rejected(honest):
    document = copy.deepcopy(honest)
    weights = row(document, "A")["weights"]
    weights |= {"20": weights["20"] * 0.999, "00": -0.5, "alice": -0.5}
    assert "2 photons from alice" in rejection(document)


def test_weights_that_fail_only_beyond_the_photons_checked_are_rejected(honest):
    settings = copy.deepcopy(honest["settings"])
    side = settings["alice"]
    side |= {"mu_2": 0.9 * side["mu_1"], "tolerance_1": 0.0, "tolerance_2": 0.0}
    p = checker.probabilities(settings)
    weights = dict.fromkeys(row(honest, "A")["weights"], 0.0) | {"20": -0.5, "10": 0.005 * p["20"] / p["10"]}
    assert 0.9**checker.PHOTONS > 0.01 > 0.9**50  # the weak decoy's term wins only later
    (fault,) = checker.violations(weights, p, settings)
    assert "many photons from alice" in fault


def test_a_negative_diagonal_does_not_excuse_unbalanced_untagged_pulses(honest):
    document = copy.deepcopy(honest)
    document["settings"]["alice"]["untagged"] *= 0.9
    document["inequalities"] = [row(document, "E")]
    assert "1 photon" in rejection(document)


@pytest.mark.parametrize(
    ("path", "factor", "fault"),
    [
        (("settings", "alice", "tolerance_2"), 1.01, "operator inequality"),
        (("settings", "bob", "untagged"), 2, "that many untagged pulses"),
        (("settings", "failure_probability"), 0.9, "risks add up"),
        (("counts", "X"), 1.001, "half-plane"),
        (("inequalities", 40, "risk"), 2, "half-plane"),
        (("inequalities", 40, "half_plane", "per_error"), 1.000001, "half-plane"),
        (("inequalities", 40, "weights", "10"), math.nan, "NaN"),
        (("claims", "untagged_bits"), 1.000001, "untagged_bits is claimed"),
        (("claims", "phase_error_rate"), 0.999999, "phase_error_rate is claimed"),
        (("claims", "secret_bits"), 1.000001, "secret_bits is claimed"),
        (("claims", "aopp_secret_bits"), 1.00001, "aopp_secret_bits is claimed"),
        (("claims", "aopp_key_bits"), 1.00001, "aopp_key_bits is claimed"),
        (("settings", "ec_inefficiency"), 1.01, "key_bits is claimed"),
        (("counts", "odd_pairs"), 1.01, "aopp_untagged_bits is claimed"),
        (("counts", "odd_pairs"), 1 / 8, "cannot exceed odd_pairs"),
        (("counts", "odd_pairs"), 0.95, "cannot exceed odd_pairs"),
        (("counts", "odd_pairs"), 3, "cannot exceed aopp_pairs"),
        (("counts", "aopp_pairs"), 1.5, "cannot exceed half of raw_bits"),
        (("counts", "aopp_bits"), 2, "cannot exceed aopp_pairs"),
        (("counts", "aopp_bits"), 0.5, "the wrong bits in pairs"),
        (("counts", "aopp_errors"), 1e9, "cannot exceed aopp_bits"),
        (("counts", "raw_errors"), 100, "cannot exceed raw_bits"),
        (("counts", "raw_bits"), 1e6, "cannot exceed the windows"),
        (("settings", "windows"), 0, "cannot exceed the windows"),
        (("claims", "untagged_from_bob"), 1.000001, "untagged_from_bob is claimed"),
    ],
)
def test_other_tampering_is_rejected(honest, path, factor, fault):
    assert fault in rejection(tampered(honest, path, factor))


@pytest.mark.parametrize(
    ("path", "factor", "fault"),
    [
        (("settings", "alice", "leak_tolerance"), 1.01, "untagged pulses"),
        (("settings", "alice", "patterning_tolerance", 1), 1.01, "half-plane"),
        (("settings", "alice", "patterning_tolerance"), 2, "half-plane"),
        (("settings", "outlier_windows"), 2, "half-plane"),
        (("settings", "windows"), 1.01, "half-plane"),
        (("counts", "both_sent"), 0.99, "raw_errors"),
        (("inequalities", 40, "weights", "both_sent"), 0.9, "1 photons from alice with 1 from bob"),
        (("inequalities", 40, "tuning", "T"), 2, "operator inequality"),
        (("inequalities", 40, "tuning", "r"), 1.01, "half-plane"),
        (("inequalities", 40, "tuning", "s"), 1.1, "half-plane"),
        (("claims", "aopp_secret_bits"), 1.00001, "aopp_secret_bits is claimed"),
        (("claims", "aopp_untagged_bits"), 1.00001, "aopp_untagged_bits is claimed"),
        (("claims", "aopp_phase_error_rate"), 0.99999, "aopp_phase_error_rate is claimed"),
        (("counts", "aopp_pairs"), 0.99, "aopp_untagged_bits is claimed"),
    ],
)
def test_tampering_with_a_flaw_or_the_singlets_is_rejected(flawed, path, factor, fault):
    assert fault in rejection(tampered(flawed, path, factor))


@pytest.mark.parametrize(
    ("flaw", "changes"),
    [
        (leak, {"bob.least_extinction_db": 60}),
        (memory, {"bob.patterning_tolerance": [1e-4]}),
        (phases, {"phase_levels": 12}),
        (outliers, {"analysis.outlier_windows": 1}),
    ],
)
def test_a_certificate_that_does_not_pay_for_a_declared_flaw_is_rejected(monkeypatch, flaw, changes):
    monkeypatch.setattr(flaw, "cover", lambda unchanged, *_: unchanged)
    document = certified(snsqkd.load_scenario("unequal-arms", JOINT | changes))[1]
    for inequality in document["inequalities"]:
        inequality["tuning"] = {"T": 0.0, "s": 1e4, "r": 1e-14}
    assert "inequality 1" in rejection(document)


def test_phase_errors_may_not_join_counts_that_tell_who_sent(monkeypatch):
    monkeypatch.setattr(corrected_decoys, "asks_who_sent", lambda _: False)
    document = certified(snsqkd.load_scenario("li-2025", JOINT))[1]
    assert "cannot both be measured" in rejection(document | {"inequalities": [row(document, "A + B + 3 E")]})


@pytest.mark.parametrize("text", ["", "[]", "{}", "7", '{"kind": "result", "format": 1}', "[" * 100_000])
def test_other_files_are_rejected(text):
    assert "certificate" in rejection(text)


def test_more_untagged_bits_than_right_ones_are_rejected(honest):
    wrong = dict.fromkeys(("raw_errors", "both_sent"), 0.6 * honest["counts"]["raw_bits"])
    assert "more than the right bits" in rejection(honest | {"counts": honest["counts"] | wrong})


def test_an_empty_region_is_rejected():
    """With no X error at all, the dark counts of class 00 leave the untagged bits fewer than no phase errors."""
    document = certified(snsqkd.load_scenario("long-haul", JOINT))[1]
    for inequality in document["inequalities"]:
        inequality["half_plane"]["level"] -= document["counts"]["X"] * math.log1p(inequality["weights"]["X"])
    document["counts"]["X"] = 0
    assert "empty region" in rejection(document)


@pytest.mark.parametrize(("count", "changes"), [("odd_pairs", {}), (None, {"both.mu_1": 0.03})])
def test_a_mistake_that_the_result_doubts_is_not_certified(count, changes, caplog):
    counts = snsqkd.rate("long-haul").to_dict()["counts"]
    counts |= {count: counts[count] / 8} if count else {}
    result = snsqkd.analyze(counts, scenario="long-haul", changes=JOINT | changes)
    result.save_certificate("c.json")
    assert result.doubts and "The checker will reject c.json" in caplog.text
    assert "counts_fit" in refusal(snsqkd.check_certificate, "c.json")


def test_the_checker_prints_the_claim_and_not_what_it_could_prove():
    old = json.loads((ROOT / "tests/fixtures/certificate-2.json").read_text())
    report = checker.verify(old | {"claims": old["claims"] | {"aopp_key_bits": 0.0, "secret_bits": None}})
    assert "aopp_key_bits is at least 0" in report and not any(line.startswith("secret_bits") for line in report)
    assert "epsilon" not in report[-1] and "does not say whether the counts fit" in report[-1]
    assert [checker.rounded_down(bits) for bits in (12345678.9, 99999.999, 0.0)] == ["12345678", "99999.99", "0"]


@pytest.mark.parametrize("method", ["original", "aopp", "aopp_scan"])
@pytest.mark.parametrize("name", ["joint", "singlet", "unified"])
def test_it_has_one_key_with_the_results_epsilon_and_conditions(method, name):
    changes = {"analysis.estimator": name, "analysis.method": method, "analysis.epsilon_hat": 1e-5}
    result, document = certified(snsqkd.load_scenario("unequal-arms", changes))
    report, key = checker.verify(document), "key_bits" if method == "original" else "aopp_key_bits"
    assert [line for line in report if "key_bits" in line] == [
        f"{key} is at least {int(getattr(result.key_bits, method))}"
    ]
    assert f"epsilon = {getattr(result.security.epsilon, method):.3g}." in report[-1]
    assert document["conditions"] == result.conditions
    assert "expected values" in report[-1] and "not checked: 'no_side_channel', 'authentication'" in report[-1]


def test_the_original_key_cannot_be_claimed_after_pairing(honest):
    assert "after pairing" in rejection(honest | {"claims": honest["claims"] | {"key_bits": 1.0}})


def test_a_final_key_pays_for_what_was_disclosed():
    document = json.loads((ROOT / "tests/fixtures/certificate-3.json").read_text())
    assert f"{document['final_key']['leaked_bits']:,} bits that error correction" in checker.verify(document)[-1]
    assert "aopp_key_bits is claimed" in rejection(tampered(document, ("final_key", "leaked_bits"), 1.02))
    assert "aopp_key_bits is claimed" in rejection(tampered(document, ("claims", "aopp_key_bits"), 1.0001))
    assert "check is too short" in rejection(tampered(document, ("final_key", "check_bits"), 0.9))
    assert "format 2 has none of" in rejection(document | {"format": 2})


def test_a_run_outside_the_proof_is_not_certified():
    _, document = certified(snsqkd.load_scenario("paper-350km", JOINT | {"alice.extinction_db": 50}))
    assert "no leak is declared" in rejection(document)


def test_there_is_no_certificate_without_a_joint_bound():
    assert 'Set it to "joint"' in refusal(certified, snsqkd.load_scenario("paper-350km"))
    assert "no bound" in refusal(certified, snsqkd.load_scenario("paper-350km", JOINT | {"windows": 1000}))


def test_a_copy_of_the_checker_runs_without_any_package(honest, tmp_path):
    script, file = shutil.copy(checker.__file__, tmp_path), tmp_path / "certificate.json"
    for claim, status in ((honest["claims"], 0), (honest["claims"] | {"secret_bits": 1e15}, 1)):
        file.write_text(json.dumps(honest | {"claims": claim}))
        done = subprocess.run([sys.executable, "-I", "-S", script, file], capture_output=True, text=True)
        assert done.returncode == status and "Traceback" not in done.stderr
        assert ("rejected" in done.stderr, "All 112 sets" in done.stdout) == (bool(status), not status)
