"""A user's bound is an estimator like ours, in every command."""

import json
from pathlib import Path

import numpy as np
import pytest

import snsqkd
from snsqkd.analysis import aopp, decoy
from snsqkd.analysis.paper import PAPER
from snsqkd.studies.claims import budgets
from support import cli, refusal

SHORT = snsqkd.load_scenario("long-haul", {"distance_km": 150, "windows": 4e8})
# The function is all that can give the paper's key here.
OTHER = {"analysis.estimator": "singlet"}


def papers(counts, settings):
    found = PAPER.estimate(counts, settings, ["aopp_scan"])
    return found.bounds | {"aopp_scan_secret_bits": found.lengths["aopp_scan"].secret}


def yields_only(counts, settings):
    found = decoy.yields(decoy.rate_intervals(counts, settings), settings)
    return {"s10": found.s10, "s01": found.s01, "phase_error_rate": found.phase_error}


def same_key(own, built_in):
    assert vars(own.key_bits) == pytest.approx(vars(built_in.key_bits), rel=1e-6) and own.key_bits.aopp_scan > 0
    assert own.bound == "papers" and own.own_methods == ["original", "aopp", "aopp_scan"]
    assert (own.holds, own.key_holds) == (built_in.holds, built_in.key_holds)


@pytest.mark.parametrize("vectorized", [False, True])
def test_the_papers_estimator_as_a_function_gives_the_papers_key(vectorized, monkeypatch):
    monkeypatch.setattr(papers, "vectorized", vectorized, raising=False)
    same_key(snsqkd.rate(SHORT, changes=OTHER, bound=papers), snsqkd.rate(SHORT))
    run = snsqkd.run(SHORT)
    same_key(snsqkd.run(SHORT, changes=OTHER, bound=papers, output="run.h5"), run)
    same_key(snsqkd.analyze("run.h5", bound=papers), run)
    own, built_in = (snsqkd.analyze(run.counts, scenario=SHORT, **more) for more in ({"bound": papers}, {}))
    same_key(own, built_in)
    assert own.greatest_tolerance == pytest.approx(built_in.greatest_tolerance)
    same_key(snsqkd.distill("run.h5", output="keys", bound=papers).result, run)


def test_so_it_does_when_optimised_and_swept():
    held = {"fixed": ["mu_2", "p_2", "p_1", "mu_z"]}
    own, built_in = snsqkd.optimize(SHORT, changes=OTHER, bound=papers, **held), snsqkd.optimize(SHORT, **held)
    assert own.key_bits.aopp_scan == pytest.approx(built_in.key_bits.aopp_scan, rel=1e-6)
    assert own.key_bits.aopp_scan > snsqkd.rate(SHORT).key_bits.aopp_scan
    over = {"over": "distance_km", "values": [100, 150]}
    own, built_in = snsqkd.sweep(SHORT, changes=OTHER, bound=papers, **over), snsqkd.sweep(SHORT, **over)
    assert list(own.to_frame().key_rate) == pytest.approx(list(built_in.to_frame().key_rate), rel=1e-6)
    assert own.bound == "papers" and "aopp_secret_bits" in own.own_claims


def test_yields_carry_through_the_pairing_formulas_to_both_keys():
    own, built_in = snsqkd.rate(SHORT, changes=OTHER, bound=yields_only), snsqkd.rate(SHORT)
    assert own.key_bits.aopp == own.key_bits.aopp_scan == pytest.approx(built_in.key_bits.aopp)
    assert "untagged_bits" not in own.own_claims and "aopp_phase_error_rate" in own.own_claims
    allowed = budgets(SHORT.settings(), ["s10", "s01", "phase_error_rate"], 1e-6)
    pairing = sum(aopp.risks(1e-10)[1].values())
    assert allowed["aopp_secret_bits"] == allowed["aopp_phase_error_rate"] == pytest.approx(3e-6 + pairing)


def test_without_yields_the_paired_keys_stay_the_estimators():
    own = snsqkd.rate("paper-350km", bound=lambda counts, settings: {"untagged_bits": 0.1 * counts.raw_bits})
    built_in = snsqkd.rate("paper-350km")
    assert own.key_bits.aopp_scan == built_in.key_bits.aopp_scan and own.secret.original < built_in.secret.original
    assert own.own_methods == ["original"] and own.own_claims == ["untagged_bits", "secret_bits"]
    assert own.security.epsilon.original is None and own.security.epsilon.aopp == built_in.security.epsilon.aopp
    assert "certificate" in refusal(own.save_certificate, "weights.json")


def test_a_users_impossible_claim_fails_and_gives_no_key():
    result = snsqkd.rate(SHORT, bound=lambda counts, settings: {"aopp_scan_secret_bits": np.inf})
    assert result.secret.aopp_scan == result.counts.aopp_bits and result.key_bits.aopp_scan == 0 and result.fails


def test_one_yield_alone_is_refused():
    assert "s10 alone" in refusal(snsqkd.rate, SHORT, bound=lambda counts, settings: {"s10": 1e-3})


def test_the_function_sees_one_candidates_settings_even_when_it_is_vectorized():
    def scalar_only(counts, settings):
        assert np.ndim(settings.alice.p_z) == 0 and counts.raw_bits.shape == (1,)
        return {"aopp_scan_secret_bits": 0.05 * counts.raw_bits * (1 - float(settings.alice.p_z))}

    scalar_only.vectorized = True
    held = [key for key in snsqkd.optimize(SHORT).settings if not key.endswith("p_z")]
    assert 0.4 < snsqkd.optimize(SHORT, bound=scalar_only, fixed=held).scenario.alice.p_z < 0.7


def test_the_command_line_names_the_bound_and_marks_its_rows():
    Path("mine.py").write_text("def half(counts, settings):\n    return {'untagged_bits': 0.6 * counts.raw_bits}\n")
    text = cli("rate", "long-haul", "--bound", "mine.py:half", "--strict", status=1).stdout
    assert "untagged bits (yours)" in text and "From your bound half" in text
    found = cli("sweep", "long-haul", "--values", "100", "--bound", "mine.py:half", "--json").stdout
    assert json.loads(found)["bound"] == "half"


def test_the_optimiser_keeps_the_decoys_in_order_for_a_formula_that_does_not():
    def careless(counts, settings):
        side = settings.alice
        return {"aopp_secret_bits": counts.aopp_bits * (0.3 if side.mu_1 < side.mu_2 else 0.6)}

    start = snsqkd.load_scenario("long-haul", {"distance_km": 100, "both.p_z": 0.3})
    found = snsqkd.optimize(start, method="aopp", bound=careless, fixed=["mu_z", "p_send", "p_1", "p_2"])
    assert found.scenario.alice.mu_1 < found.scenario.alice.mu_2 and found.scenario.alice.p_z > 0.9
