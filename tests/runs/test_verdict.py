"""The verdict reaches the key, and silence is never a pass."""

import json
import logging
from pathlib import Path

import numpy as np
import pytest

import snsqkd
from snsqkd.analysis.key_length import secret_bits
from snsqkd.cli.main import application
from support import ROOT, bench, cli


@pytest.mark.parametrize("engine", ["rate", "tally"])
def test_the_naive_key_overclaims_and_the_papers_does_not(engine):
    result = snsqkd.rate("overclaimed-key") if engine == "rate" else snsqkd.run("overclaimed-key", engine=engine)
    truth, naive = result.truth, result.naive.secret
    ratios = [
        claims.original / truth.secret_bits if tally == "original" else claims.aopp_scan / truth.aopp_secret_bits
        for claims in (naive, result.secret)
        for tally in ("original", "aopp")
    ]
    assert ratios == pytest.approx([1.022, 1.045, 0.990, 0.982], abs=1.5e-3)
    assert result.key_holds is True and result.naive.key_holds is False
    assert result.margins["secret_bits"] == pytest.approx(1 - ratios[2])


def test_the_fields_of_the_key_fit_together():
    result = snsqkd.rate("unequal-arms")
    bounds = result.bounds
    assert result.secret.original == pytest.approx(secret_bits(bounds.untagged_bits, bounds.phase_error_rate))
    for method, bits in vars(result.key_bits).items():
        assert bits == pytest.approx(getattr(result.key_rate, method) * result.scenario.windows)
        assert 0 < bits < getattr(result.secret, method)


def test_a_key_that_overclaims_fails_in_the_terminal_and_under_strict():
    understated = ("rate", "overclaimed-key", "--set", "tolerance=0")
    text = " ".join(cli(*understated).stdout.split())
    assert "The key FAILS" in text and "outside its tolerance" in text
    assert json.loads(cli(*understated, "--json", "--strict", status=1).stdout)["key_holds"] is False


def test_a_key_is_checked_where_no_single_bound_says_anything():
    """The scan gives a key on settings for which the plain phase error bound is empty."""
    best = snsqkd.optimize("long-haul")
    assert best.key_bits.aopp_scan > 0 and best.key_holds is True
    assert best.margins["aopp_secret_bits"] == pytest.approx(1 - best.secret.aopp_scan / best.truth.aopp_secret_bits)
    assert best.bounds.aopp_untagged_bits is None and best.holds is True
    assert secret_bits(*vars(best.scan_bounds).values()) == pytest.approx(best.secret.aopp_scan)
    true = secret_bits(best.truth.aopp_untagged_bits, best.truth.aopp_phase_error_rate)
    assert best.margins["scan_bounds"] == pytest.approx(1 - best.secret.aopp_scan / true)


def test_bounds_that_say_nothing_get_no_margin_and_no_praise():
    result = snsqkd.rate(bench(windows=100))
    assert set(result.margins.values()) == {None}
    assert result.holds is result.key_holds is result.naive.holds is result.naive.key_holds is None
    assert "No bound can be checked" in result._repr_html_() and "holds" not in result._repr_html_()


def test_without_a_truth_there_is_no_verdict():
    result = snsqkd.analyze(snsqkd.rate("long-haul").counts, scenario="long-haul")
    assert result.holds is result.key_holds is result.naive.key_holds is result.outliers.true is None
    assert result.key_bits.aopp > 0 and set(result.margins.values()) == {None}


def test_an_ensemble_labels_a_run_without_a_claim_as_unknown():
    made = snsqkd.ensemble(snsqkd.load_scenario("long-haul", {"windows": 100}), output="runs.h5", runs=2, bins=2)
    assert made.holds == made.key_holds == {"held": 0, "failed": 0, "unknown": 2}


def test_the_optimiser_names_a_failing_claim_before_anything_else(caplog):
    with caplog.at_level(logging.WARNING, "snsqkd"):
        best = snsqkd.optimize(ROOT / "tests/faults/leaky-lab.toml")
    assert best.fails and best.secret.aopp_scan <= best.counts.aopp_bits
    assert "FAILS" in caplog.messages[0] and "extinction_db" in caplog.messages[0]
    text = best._repr_html_()
    assert text.index("FAILS") < text.index("raw bits")


def test_the_default_path_from_optimize_to_distill_ends_in_the_promised_key():
    best = snsqkd.optimize(snsqkd.load_scenario("long-haul", {"distance_km": 150, "windows": 4e8}))
    made = snsqkd.distill(snsqkd.simulate(best.scenario, output="run.h5"), output="keys")
    assert made.method == best.method and made.secret == made.result.secret.aopp_scan > made.result.secret.aopp
    assert made.key_bits == pytest.approx(made.result.key_bits.aopp_scan, rel=0.01)


@pytest.mark.parametrize("source", ["counts", "logs"])
def test_a_monitor_trace_outside_the_tolerance_is_a_broken_assumption_for_a_lab(source):
    link = bench(windows=20_000, tolerance=0.02, clock_hz=1e6)
    snsqkd.export(snsqkd.simulate(link, output="run.h5"), output="logs", blind=True)
    data = "logs" if source == "logs" else snsqkd.analyze("run.h5").counts
    Path("power.csv").write_text("time_s,power_mW\n" + "".join(f"{k},{1 + 0.2 * (k == 5)}\n" for k in range(40)))
    assert not snsqkd.analyze(data, scenario=link).broken_assumptions
    result = snsqkd.analyze(data, scenario=link, changes={"alice.drift": [{"pattern": "trace", "file": "power.csv"}]})
    assert "outside its tolerance" in result.broken_assumptions["tolerance"] and "not proven" in repr(result)


@pytest.mark.parametrize("changes", [{}, {"analysis.two_way": True}, {"analysis.two_way": False}])
@pytest.mark.parametrize("stored", [False, True])
def test_distill_and_analyze_give_one_result_for_one_file(stored, changes):
    path = snsqkd.simulate(bench(windows=50_000, analysis__two_way=stored), output="run.h5")
    made = snsqkd.distill(path, output="keys", changes=changes)
    assert made.result.to_dict() == snsqkd.analyze(path, changes=changes).to_dict()


def random_link(rng):
    """Short or lossy, with any of the flaws, with drift inside or outside the tolerance, and sometimes attacked."""

    def log_uniform(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def sometimes(value):
        return value if rng.random() < 0.3 else None

    drift = {"pattern": "square", "period": 2, "sources": ["mu_1"], "amplitude": rng.uniform(-0.15, 0.15)}
    return {
        "windows": round(log_uniform(10, 1e16)),
        "distance_km": rng.uniform(0, 500),
        "tolerance": float(rng.choice([0, 0.02, 0.1])),
        "both.mu_1": log_uniform(1e-4, 0.2),
        "both.drift": sometimes([drift]),
        "both.extinction_db": sometimes(rng.uniform(20, 50)),
        "both.patterning": sometimes([{"after": "mu_z", "amplitude": rng.uniform(-0.03, 0.03)}]),
        "phase_levels": sometimes(16),
        "charlie.dark_count": log_uniform(1e-10, 1e-5),
        "eve.photon_pass": sometimes([1, 0]),
        "analysis.failure_probability": float(rng.choice([1e-10, 0.2])),
        "analysis.estimator": str(rng.choice(["paper", "paper", "joint"])),
    }


def in_the_terminal(capsys, *arguments):
    with pytest.raises(SystemExit) as exit:
        application()(list(arguments), prog_name="snsqkd")
    return exit.value.code, capsys.readouterr().out


@pytest.mark.parametrize(("links", "optimised"), [(25, 2), pytest.param(150, 20, marks=pytest.mark.slow)])
def test_json_text_and_exit_status_agree_and_no_claim_is_impossible(links, optimised, capsys):
    rng, verdicts = np.random.default_rng(links), set()
    for k in range(links):
        link = snsqkd.load_scenario("long-haul", random_link(rng))
        snsqkd.save_scenario(snsqkd.optimize(link).scenario if k < optimised else link, "link.toml", force=True)
        command = ("rate",) if k % 2 else ("run", "--engine", "tally")
        status, text = in_the_terminal(capsys, *command, "link.toml", "--strict")
        same_status, printed = in_the_terminal(capsys, *command, "link.toml", "--strict", "--json")
        found = json.loads(printed)
        counts, margins, holds, key_holds = found["counts"], found["margins"], found["holds"], found["key_holds"]

        assert max(found["bounds"]["untagged_bits"] or 0, found["secret"]["original"]) <= counts["raw_bits"]
        paired = found["bounds"]["aopp_untagged_bits"] or 0  # of the scan, only the secret bits are a claim
        assert max(paired, found["secret"]["aopp"], found["secret"]["aopp_scan"]) <= counts["aopp_bits"]

        for verdict, is_key in ((holds, False), (key_holds, True)):
            gaps = [gap for name, gap in margins.items() if gap is not None and name.endswith("secret_bits") == is_key]
            assert (verdict is False) == any(gap < 0 for gap in gaps) and (gaps or verdict is None)
        assert ("Every bound" in text, "A bound FAILS" in text) == (holds is True, holds is False)
        assert ("The key claims no more" in text, "The key FAILS" in text) == (key_holds is True, key_holds is False)
        assert status == same_status == int(holds is False or key_holds is False)
        verdicts.add(holds)
    assert verdicts == {True, False, None}
