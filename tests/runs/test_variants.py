"""Each variant of the paper against an independent calculation, and in a simulated run."""

import math

import pytest

import snsqkd
from plain import paper
from plain.expected import expected as plain_sum
from plain.link import balance, poisson
from plain.secrecy import entropy
from snsqkd import load_scenario
from snsqkd.runs.records import flattened
from support import CALM, agree, agree_with_expected, bench, columns, paper_untagged_bits, raw_bits_by_sender, refusal


def calm(name, **changes):
    return load_scenario(name, CALM | {f"analysis.{key}": value for key, value in changes.items()})


def test_three_intensities():
    link = load_scenario(
        "three-intensities", {"alice.drift.0.sources": ["mu_z"], "analysis.vacuum_after_correction": False}
    )
    result = snsqkd.run(link)
    assert result.holds and result.key_rate.aopp > 0
    assert result.bounds.untagged_bits == pytest.approx(paper_untagged_bits(result), rel=1e-9)
    offset = load_scenario(link, {"alice.drift": [{"pattern": "constant", "amplitude": 0.03, "sources": ["mu_z"]}]})
    counts = snsqkd.rate(offset).counts  # one source, so the signal's drift is the strong decoy's
    assert counts.heralded == pytest.approx(plain_sum(offset.to_dict())["counts"]["heralded"], rel=1e-6)


def test_the_vacuum_rate_after_error_correction():
    link = calm("long-haul", vacuum_after_correction=True)
    result = snsqkd.run(link)
    counts, vacuum = result.counts, (0.33 * (1 - 0.843 - 0.024) + 0.67 * (1 - 0.263)) ** 2 * 1e13
    agree(counts.vacuum_sent, vacuum)
    agree(counts.vacuum_heralded, vacuum * 2 * link.charlie.dark_count)
    expected = paper_untagged_bits(result)
    assert result.holds and result.bounds.untagged_bits == pytest.approx(expected, rel=1e-9)
    assert snsqkd.rate(link).key_rate.aopp > 1.05 * snsqkd.rate(calm("long-haul")).key_rate.aopp


@pytest.mark.parametrize("surplus", ["alice", "bob"])
def test_post_deletion(surplus):
    link = load_scenario(calm("gated-attack", post_deletion=True), {f"{surplus}.p_send": 0.4, "windows": 5e9})
    result, expected = snsqkd.run(link), snsqkd.rate(link)
    nobody, alice, bob, both = raw_bits_by_sender(link)
    assert balance(link.to_dict(), surplus) == pytest.approx(0.28 * 0.6 / (0.4 * 0.72))
    agree(result.counts.raw_bits, nobody + alice + bob + both)
    agree(result.counts.raw_errors, nobody + both)
    assert result.holds and result.bounds.untagged_bits == pytest.approx(paper_untagged_bits(result))
    assert "truth.untagged_bits" in agree_with_expected(result.to_dict(), expected.to_dict())
    assert expected.key_rate.aopp > snsqkd.rate(load_scenario(link, {"analysis.post_deletion": False})).key_rate.aopp


def test_outliers_break_the_plain_bound_and_not_appendix_d():
    link = load_scenario("spike-attack")
    declared = snsqkd.run(link, output="run.h5")
    plain = snsqkd.analyze("run.h5", changes={"analysis.outlier_windows": None})
    assert (
        declared.holds and not declared.broken_assumptions and vars(declared.outliers) == {"declared": 3e5, "true": 3e5}
    )
    assert plain.bounds.untagged_bits > plain.truth.single_photon_bits > plain.truth.untagged_bits
    assert not plain.holds and "tolerance" in plain.broken_assumptions
    expected = paper_untagged_bits(declared)
    assert declared.bounds.untagged_bits == pytest.approx(expected, rel=1e-9)
    rows = columns("run.h5")
    in_spike = rows["window"] % (link.windows // 300_000) == 0
    assert in_spike.sum() > 10_000 and not rows["untagged"][in_spike & (rows["window"] < 300_000 * 66_666)].any()


@pytest.mark.parametrize(
    ("engine", "changes"), [("events", {}), ("tally", {}), ("windows", {"windows": 3e7, "distance_km": 5})]
)
def test_bb84(engine, changes):
    link = load_scenario("bb84", changes | {"alice.drift": []})
    result = snsqkd.run(link, engine=engine)
    eta, dark = link.alice.transmittance * 0.2, 1e-6
    silent = (1 - dark) * math.exp(-0.5 * eta / 2)  # each detector
    agree(result.counts.raw_bits, link.windows * 0.7 * 2 * silent * (1 - silent))
    agree(result.truth.untagged_bits, link.windows * 0.7 * poisson(1, 0.5) * (eta + 2 * dark * (1 - eta)))
    by_hand = paper.bb84_single_photon_bits(link.to_dict(), result.to_dict()["counts"])
    assert result.bounds.untagged_bits == pytest.approx(by_hand, rel=1e-9)
    assert result.holds and result.failure_budget.total == pytest.approx(4e-10)


def test_bb84_holds_under_the_gated_attack_that_breaks_its_naive_analysis():
    attack = snsqkd.load_scenario("gated-attack").to_dict()
    changes = {
        "alice.drift": attack["alice"]["drift"],
        "eve": attack["eve"] | {"photon_pass": [1, 1, 0]},
        "tolerance": 0.05,
    }
    result = snsqkd.run(load_scenario("bb84", changes))
    assert result.holds and not result.naive.holds


@pytest.mark.parametrize("engine", ["events", "tally"])
def test_two_way_post_processing(engine):
    link = calm("three-intensities")
    result = snsqkd.run(link, engine=engine)
    found, (nobody, alice, bob, both) = result.two_way, raw_bits_by_sender(link)
    total, wrong = nobody + alice + bob + both, nobody + both
    agree(found.bits, (wrong**2 + (total - wrong) ** 2) / (2 * total))
    agree(found.errors, wrong**2 / (2 * total))
    agree(found.true_untagged_bits, result.truth.untagged_bits**2 / (2 * total))
    assert found.asymptotic_untagged_bits < found.true_untagged_bits
    assert found.asymptotic_phase_error_rate > found.true_phase_error_rate
    mean = snsqkd.rate(link).two_way
    groups = [(2 * alice * bob, 2 * nobody * both), (bob**2, both**2), (alice**2, nobody**2)]
    cost = 1.1 * sum((right + bad) / (2 * total) * entropy(bad / (right + bad)) for right, bad in groups)
    secret = mean.asymptotic_untagged_bits * (1 - entropy(mean.asymptotic_phase_error_rate))
    assert mean.asymptotic_key_rate == pytest.approx((secret - cost) / link.windows, rel=1e-6)


EXTREMES = {
    "one window": {"windows": 1},
    "no clicks": {"charlie__efficiency": 0, "charlie__dark_count": 0},
    "no dark counts": {"charlie__dark_count": 0},
    "zero length": {"alice__length_km": 0, "bob__length_km": 0, "charlie__efficiency": 1},
    "1200 km": {"distance_km": 1200, "charlie__dark_count": 0},
    "endless fibre": {"distance_km": 1e6},
    "no strong decoy": {"alice__p_2": 0},
    "no decoys": {"alice__p_z": 1, "bob__p_z": 1},
    "no signal": {"alice__p_z": 0},
    "never sends": {"alice__p_send": 0, "bob__p_send": 0},
    "always sends": {"alice__p_send": 1, "bob__p_send": 1},
    "blinding light": {"alice__mu_z": 10, "bob__mu_z": 10, "charlie__dark_count": 0.999},
    "source switched off": {"alice__drift": [{"pattern": "square", "amplitude": 1, "period": 2}]},
    "widest slice": {"analysis__slice_half_width_rad": 1.5707963267948966},
}


@pytest.mark.parametrize("case", EXTREMES)
@pytest.mark.parametrize("engine", ["events", "windows", "tally", "rate"])
def test_extreme_settings_give_a_clean_result(case, engine):
    link, output = bench(**{"windows": 20_000} | EXTREMES[case]), "run.h5" if engine in ("events", "windows") else None
    result = snsqkd.rate(link) if engine == "rate" else snsqkd.run(link, engine=engine, output=output)
    result.save("result.json")
    assert set(vars(result.key_rate).values()) == {0} and len(result.no_key) == 3 and "nan" not in result._repr_html_()
    assert min(flattened(result.counts.summed()).values()) >= 0
    assert not output or snsqkd.analyze(output) == result


@pytest.mark.parametrize("engine", ["events", "tally"])
def test_decoys_after_correction(engine):
    lean = {f"{arm}.{key}": value for arm in ("alice", "bob") for key, value in (("p_1", 1), ("p_2", 0))}
    link = load_scenario(calm("three-intensities", decoys_after_correction=True, two_way=False), lean)
    result = snsqkd.run(link, engine=engine)
    counts, (nobody, alice, bob, _) = result.counts, raw_bits_by_sender(link)
    agree(counts.heralded["20"], alice)
    agree(counts.heralded["02"], bob)
    agree(counts.sent["00"] * 2 * link.charlie.dark_count, nobody, nobody / counts.sent["00"] ** 0.5)
    assert counts.vacuum_heralded == counts.heralded["00"]
    assert result.holds and result.bounds.untagged_bits == pytest.approx(paper_untagged_bits(result), rel=1e-9)
    secret = result.bounds.aopp_untagged_bits * (1 - entropy(result.bounds.aopp_phase_error_rate))
    correction = 1.1 * counts.aopp_bits * entropy(counts.aopp_errors / counts.aopp_bits)
    paid = secret - correction - result.key_rate.aopp * link.windows
    assert paid == pytest.approx(3 * math.log2(counts.raw_bits + 1) + 10 * math.log2(1e10), abs=0.01)
    given = {name: value for name, value in result.to_dict()["counts"].items() if "sent" not in name}
    assert snsqkd.analyze(given, scenario=link).key_rate.aopp == pytest.approx(result.key_rate.aopp, rel=1e-3)


def test_decoys_after_correction_need_the_signal_to_be_the_strong_decoy():
    assert "Set intensities = 3" in refusal(load_scenario, "long-haul", {"analysis.decoys_after_correction": True})
