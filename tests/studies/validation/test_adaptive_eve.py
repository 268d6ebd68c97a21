import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import snsqkd
from snsqkd.runs.records import flattened
from support import FIVE_SIGMA, ROOT, agree, cli, refusal

LINK = "saturating-attack"


def vectorized(function):
    function.vectorized = True
    return function


def trials_of(link, **options):
    snsqkd.validate(link, trials_output="trials.csv", force=True, threads=1, **options)
    return pd.read_csv("trials.csv")


def two_levels(levels, **aim):
    return {"pattern": "steps", "values": levels, "amplitude": 1} | aim


def test_an_eve_who_ignores_her_past_gives_the_plain_trials():
    """She treats the arms unequally, and differently in the two halves, so that pairs across rounds matter."""
    base = snsqkd.load_scenario(LINK, {"tolerance": 0.05, "charlie.dark_count": 1e-5})
    halves = [
        {"gain": {"alice": 1.0, "bob": -0.5}, "drift": {"mu_1": 0.05, "alice.mu_z": -0.03}, "photon_pass": [0.9, 0.5]},
        {"gain": [-0.6, 0.2], "drift": {"mu_1": -0.05}, "photon_pass": [0.9, 0.5]},
    ]
    weak = two_levels([0.05, -0.05], sources=["mu_1"])
    as_patterns = {
        "eve.gain": [two_levels([1.0, -0.6], arms=["alice"]), two_levels([-0.5, 0.2], arms=["bob"])],
        "eve.photon_pass": [0.9, 0.5],
        "alice.drift": [weak, two_levels([-0.03, 0], sources=["mu_z"])],
        "bob.drift": [weak],
    }
    plain = trials_of(snsqkd.load_scenario(base, as_patterns), trials=12_000)
    adaptive = trials_of(base, trials=12_000, seed=2, rounds=4, eve=vectorized(lambda k, seen: halves[k // 2]))
    names = [name for name in plain if name.startswith(("counts.", "truth.", "margin.")) and plain[name].std() > 0]
    assert len(names) > 30
    for name in names:
        assert stats.ks_2samp(plain[name].dropna(), adaptive[name].dropna()).pvalue > FIVE_SIGMA, name
    for name in ("counts.raw_bits", "truth.untagged_bits", "truth.aopp_secret_bits", "margin.untagged_bits"):
        agree(adaptive[name].std(), plain[name].std(), plain[name].std() / math.sqrt(len(plain)), name)


@pytest.mark.parametrize("link", ["uneven-gate", "look-ahead", "bb84"])
def test_what_she_leaves_out_stays_the_scenarios(link):
    found = snsqkd.validate(link, trials=300, rounds=3, eve=lambda *_: {})
    expected, spreads = flattened(snsqkd.rate(link).to_dict()["truth"]), found.sd["truth"]
    for name, value in expected.items():
        agree(found.mean["truth"][name], value, spreads[name] / math.sqrt(300), name)


def test_she_sees_the_runs_own_clicks_and_her_answer_changes_it():
    """After one round of four, she blocks all light if the first detector had more clicks than expected."""
    link = snsqkd.load_scenario(LINK, {"charlie.dark_count": 0, "eve.photon_pass": [1, 0], "windows": 4e7})
    expected = snsqkd.rate(link)
    mean = sum(clicks[1] for clicks in expected.heralded_by_photons.values()) / 4 / 2
    edge, shown = round(mean), []

    @vectorized
    def eve(index, seen):
        assert seen.shape[:3] == (index, 2, 9) and not seen.flags.writeable and not np.delete(seen, 1, axis=2).any()
        shown.extend(seen[0, :, 1].T if index == 1 else [])
        return {"gain": np.where(seen[:1, 0, 1].sum(axis=0) > edge, -1, 0)}

    raw_bits = trials_of(link, trials=12_000, rounds=4, eve=eve)["counts.raw_bits"]
    first, second = np.transpose(shown)
    stopped, per_round = first > edge, expected.counts.raw_bits / 4
    agree(stopped.mean(), stats.poisson.sf(edge, mean), 0.5 / math.sqrt(12_000))
    assert np.array_equal(raw_bits < 2 * per_round, stopped)
    # Each click that she saw is a raw bit with a fixed chance, so the raw bits are binomial given her view.
    clicks, chance = (first + second)[stopped], per_round / (2 * mean)
    z = (raw_bits[stopped] - clicks * chance) / np.sqrt(clicks * chance * (1 - chance))
    assert abs(z.mean()) < 5 / math.sqrt(len(z))
    agree(z.std(), 1, 1 / math.sqrt(2 * len(z)))


def test_one_call_for_each_trial_gives_what_one_for_all_does():
    def eve(index, seen):
        odd = seen.sum(axis=(0, 1, 2)) % 2
        return {"gain": odd, "photon_pass": [1, odd], "drift": {"bob": 0.01 * odd}}

    link = snsqkd.load_scenario(LINK, {"tolerance": 0.005})
    one_by_one = snsqkd.validate(link, trials=40, rounds=5, eve=eve)
    assert one_by_one == snsqkd.validate(link, trials=40, rounds=5, eve=vectorized(eve))
    assert (one_by_one.eve, one_by_one.rounds) == ("eve", 5) and "in 5 rounds" in one_by_one._repr_html_()
    assert "16,000,000,000 windows" in one_by_one.broken_assumptions["tolerance"]


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (None, "Return a dict"),
        ({"gian": 1}, "Did you mean gain"),
        ({"gain": -2}, "gain of -2"),
        ({"gain": 1e6}, "from -1 to 165.7"),
        ({"gain": math.nan}, "gain of nan"),
        ({"gain": None}, "gain of nan"),
        ({"gain": "much"}, "not a number"),
        ({"gain": [1, 2, 3]}, "has 3 entries"),
        ({"drift": {"mu_3": 0.1}}, "mu_3"),
        ({"drift": 500}, "drift of 500"),
        ({"photon_pass": [1, 2]}, "probabilities"),
        ({"photon_pass": []}, "pass rates"),
        ({"photon_pass": 1}, "pass rates"),
    ],
)
def test_an_answer_that_cannot_be_used_is_named(answer, words):
    message = refusal(snsqkd.validate, LINK, trials=2, rounds=2, eve=lambda *_: answer)
    assert words in message and "round 0" in message


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"eve": lambda k, seen: seen[-1]}, "raised IndexError"),
        ({"eve": "stop"}, "must be a function"),
        ({"rounds": 10}, "eve"),
        ({"eve": dict, "rounds": 0}, "rounds"),
        ({"eve": dict, "rare": True}, "rare"),
        ({"eve": dict, "engine": "events"}, "tally"),
    ],
)
def test_what_does_not_go_with_her_is_refused(options, words):
    assert words in refusal(snsqkd.validate, LINK, trials=2, **options)


@pytest.mark.slow
def test_the_shipped_attack_runs_from_the_command_line():
    eve = f"{ROOT / 'examples/adaptive_eve.py'}:stop_when_ahead"
    done = cli("validate", LINK, "--eve", eve, "--rounds", 20, "--trials", 200, "--strict")
    assert "stop_when_ahead" in done.stdout and "shown to be within" in done.stdout
