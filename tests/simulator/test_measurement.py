"""Eve's own measurements: what a scenario may say, and the honest link as one of them."""

import math

import numpy as np
import pytest

import snsqkd
from bright_links import bright_link, honest_matrices
from plain.link import pattern_value
from snsqkd.scenarios.drift.averaging import coarse, run_nodes
from snsqkd.scenarios.drift.variables import TURN
from snsqkd.simulator import engine as engines
from support import agree, bench, columns, counts_and_truth, reference, refusal

HALF = [[0.5, 0.5], [0.5, 0.5]]


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("paper-350km", {}),
        ("unequal-arms", {"charlie.efficiency": [0.7, 0.3], "charlie.dark_count": [1e-6, 1e-7], "phase_levels": 4}),
        ("look-ahead", {"eve": None, "analysis.estimator": "joint", "both.patterning_tolerance": [0.05]}),
    ],
)
def test_the_honest_link_as_matrices_gives_the_honest_counts_and_truth(name, changes):
    link = snsqkd.load_scenario(name, changes)
    measured = snsqkd.load_scenario(link, {"eve.measurement": [honest_matrices(link)]})
    honest, found = (snsqkd.rate(own).to_dict() for own in (link, measured))
    for key, value in counts_and_truth(honest).items():
        least = 0.95 if "secret" in key else 1 - 1e-7  # its dark counts merge into F_1
        assert least * value <= counts_and_truth(found)[key] <= value * (1 + 1e-7), key
    for part in ("clicks", "fringe_clicks"):
        assert counts_and_truth({"counts": found["announced"][part], "truth": None}) == pytest.approx(
            counts_and_truth({"counts": honest["announced"][part], "truth": None}), rel=1e-7
        )


@pytest.mark.parametrize(
    ("eve", "words"),
    [
        ({"first": [[[0]], [[0.1, 0.2], [0.3, 0.1]]]}, "measurement.0.first[1][0][1] is 0.2 and [1][1][0] is 0.3"),
        ({"second": [[[0]], [[0.1, 0.2], [0.2, 0.1]]]}, "measurement.0.second[1] has the eigenvalue -0.1"),
        ({"first": [[[-1e-9]]]}, "first[0] has the eigenvalue -1e-09"),
        ({"first": [[[0]], HALF], "second": [[[0]], HALF]}, "first[1] + second[1] has the eigenvalue 2"),
        ({"first": [[[0.1]]], "first_imag": [[[0.1]]]}, "first_imag[0][0][0] is 0.1"),
        ({"first": [[[0]], HALF], "first_imag": [[[0]], [[0, 0.1], [-0.1, 0]]]}, "first[1] has the eigenvalue -0.009"),
        ({"first": [[[0]], HALF], "first_imag": [[[0]]]}, "first_imag has 1 matrices, but first has 2"),
        ({"first": [HALF]}, "as its matrix [0], which must be 1 by 1"),
        ({"first": [[[0]], [[0, 0], [0, math.nan]]]}, "first has an entry, [1][1][1], that is nan"),
        ({"first": [[["0"]]]}, "[0][0][0], that is '0'"),
        ({"first": 0.5}, "must be a list of matrices"),
        ({"first": [[[0]]] * 65}, "0 to 63 photons"),
        ({"share": 0.5}, "add up to 0.5"),
        ({"frist": []}, "first"),
    ],
)
def test_what_is_no_measurement_is_refused_by_entry(eve, words):
    assert words in refusal(bench, eve__measurement=[{"first": [], "second": []} | eve])


def test_keys_that_do_not_fit_a_measurement_are_refused():
    one, half = {"first": [], "second": []}, {"first": [], "second": [], "share": 0.5}
    assert "eve.period is missing" in refusal(bench, eve__measurement=[half, half])
    assert "whole number" in refusal(bench, eve__measurement=[half, half], eve__period=2.5)
    assert "there is none" in refusal(bench, eve__period=8)
    assert "double brackets" in refusal(bench, eve__measurement=one)
    assert "eve.photon_pass acts on the fibres" in refusal(bench, eve__measurement=[one], eve__photon_pass=[1, 0])
    link = bench(eve__measurement=[one])
    assert "only a drift" in refusal(snsqkd.validate, link, trials=2, rounds=2, eve=lambda *_: {"gain": 0.1})


@pytest.mark.parametrize(("period", "shares"), [(10, [0.1, 0.2, 0.7]), (7, [0.5, 0.01, 0.49]), (3, [1 / 3] * 3)])
def test_turns_have_the_edges_of_a_square_wave(period, shares):
    turns = [{"first": [], "second": [], "share": share} for share in shares]
    found = bench(eve__period=period, eve__measurement=turns).eve.turns
    for own, duty in zip(found, np.cumsum(shares), strict=True):
        wave = pattern_value(
            {"pattern": "square", "period": period, "duty": round(duty, 12)}, np.arange(period), period
        )
        assert own.stop == np.count_nonzero(wave > 0)


def test_a_saved_measurement_loads_as_it_was():
    link = snsqkd.load_scenario(bright_link("measurement"))
    for name in ("link.toml", "link.json"):
        snsqkd.save_scenario(link, name)
        assert snsqkd.load_scenario(name) == link
    assert bench().to_dict()["eve"].keys() == {"photon_pass", "gain", "next_pass"}


def test_a_search_keeps_the_turns_apart():
    link = reference("measured-attack")[0]
    steady = snsqkd.load_scenario(link, {"both.drift": [{"pattern": "sine", "amplitude": 0.05, "period": 1e10}]})
    nodes = run_nodes(steady)
    few = coarse(nodes, np.ones(6))
    assert np.bincount(few.values[:, TURN].astype(int), few.weights) == pytest.approx([0.25, 0.75])


@pytest.mark.parametrize("engine", ["events", "windows"])
def test_a_pulse_follows_the_choice_before_it_across_blocks_and_turns(engine, monkeypatch):
    """Alice's sources go dark after she sends, and Eve heralds any light in two windows of three."""
    monkeypatch.setattr(engines, "_BLOCK_ROWS", 16)
    light = {"first": [np.eye(n + 1) * bool(n) for n in range(9)], "second": [], "share": 2 / 3}
    eve = {"period": 3, "measurement": [{"first": [], "second": [], "share": 1 / 3}, light]}
    dark_bob = {"bob__p_z": 1, "bob__p_send": 0, "alice__patterning": [{"after": "mu_z", "amplitude": -1}]}
    link = bench(windows=12_000, alice__mu_z=2, alice__p_send=0.5, eve=eve, **dark_bob)
    result = snsqkd.run(link, engine=engine, output="run.h5")
    rows = columns("run.h5")
    sent = rows["window"][rows["alice_choice"] == 4]
    assert len(sent) > 1000 and (rows["window"] % 3 > 0).all() and not np.isin(sent + 1, rows["window"]).any()
    expected = snsqkd.rate(link).counts.raw_bits
    assert abs(result.counts.raw_bits - expected) < 5 * expected**0.5 and snsqkd.analyze("run.h5") == result


def test_a_short_bright_turn_has_candidates_of_its_own():
    turns = [{"first": [[[0.5]]], "second": [], "share": 1e-6}, {"first": [], "second": [], "share": 1 - 1e-6}]
    link = bench(windows=1e11, eve={"period": 10**6, "measurement": turns})
    assert engines.Engine(link, "events").visited_share < 1e-6
    agree(snsqkd.run(link).counts.raw_bits, snsqkd.rate(link).counts.raw_bits)
