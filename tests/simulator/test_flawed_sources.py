"""The truth under a leaking vacuum, modulator phases and patterning, against closed forms."""

import json
import math

import h5py
import pytest
from scipy import stats

import snsqkd
from support import agree, bench

ENGINES = ["events", "windows", "tally"]
MU, WINDOWS = 0.5, 3e6


def signals_only(**changes):
    """Both sides send in half of all windows, over no fibre, to a perfect Charlie."""
    sources = {"both.p_z": 1, "both.p_send": 0.5, "both.mu_z": MU, "both.mu_1": 0.1, "tolerance": 0}
    link = {"both.length_km": 0, "both.extra_loss_db": 0, "charlie.efficiency": 1, "charlie.misalignment": 0}
    return bench(**{"windows": WINDOWS, "charlie.dark_count": 0} | sources | link | changes)


def entropy(odds):
    """Of a bit that is fully coherent: Eve knows only how much likelier one sender is."""
    return stats.bernoulli.entropy(odds[0] / sum(odds)) / math.log(2)


def check(link, engine, **expected):
    exact, drawn = snsqkd.rate(link).truth, snsqkd.run(link, engine=engine).truth
    for name, value in expected.items():
        assert getattr(exact, name) == pytest.approx(value, rel=1e-5)
        agree(getattr(drawn, name), value, what=name)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_leaked_photon_is_neither_untagged_nor_secret(engine):
    """Half of Bob's signal leaks, and half of Alice's light is lost. Her lone pulse needs his leak to be empty."""
    link = signals_only(bob__extinction_db=10 * math.log10(2), alice__extra_loss_db=10 * math.log10(2))
    single = WINDOWS / 4 * MU * math.exp(-MU)
    own = single * math.exp(-MU / 2) / 2, single
    leaked = single * math.exp(-MU / 2) / 2
    check(
        link, engine, untagged_bits=sum(own), secret_bits=sum(own) * entropy(own), single_photon_bits=sum(own) + leaked
    )


@pytest.mark.parametrize("engine", ENGINES)
def test_a_dark_click_is_untagged_only_if_the_lost_photon_was_the_senders(engine):
    """No light arrives. So the empty pairs are the secret bits, and one photon of the sender's is untagged."""
    link = signals_only(both__extinction_db=3, charlie__efficiency=0, charlie__dark_count=[0.5, 0])
    empty = WINDOWS / 2 * math.exp(-MU * (1 + 10**-0.3)) / 2
    check(link, engine, untagged_bits=empty * MU, secret_bits=empty)


def test_modulator_phases_change_no_secret_bit():
    plain, stepped = (snsqkd.rate(bench(phase_levels=levels)) for levels in (None, 8))
    assert stepped.truth.secret_bits == pytest.approx(plain.truth.secret_bits, rel=1e-12) and not stepped.unknown


@pytest.mark.parametrize("engine", ENGINES)
def test_eve_knows_the_patterned_intensity_and_what_her_look_ahead_favours(engine):
    """Alice's signal doubles after she sent. Eve passes a pair only when the next one is empty."""
    link = signals_only(alice__patterning=[{"after": "mu_z", "amplitude": 1}], eve__next_pass=[1, 0])
    next_empty = [(1 + math.exp(-mu)) / 2 * (1 + math.exp(-MU)) / 2 for mu in (2 * MU, MU)]  # after Alice, after Bob
    secret = 0
    for mu in (MU, 2 * MU):
        odds = mu * math.exp(-mu) * next_empty[0], MU * math.exp(-MU) * next_empty[1]
        secret += WINDOWS / 8 * sum(odds) * entropy(odds)
    check(link, engine, secret_bits=secret)


def test_a_file_that_does_not_mark_leaked_photons_has_no_secret_bits():
    result = snsqkd.run(bench(windows=1e5, alice__extinction_db=10), output="run.h5")
    assert result.truth.secret_bits > 0 and not result.unknown
    with h5py.File("run.h5", "r+") as file:
        earlier = {key: value for key, value in json.loads(file["provenance"][0]).items() if "leak" not in key}
        file["provenance"][0] = json.dumps(earlier).encode()
    old = snsqkd.analyze("run.h5")
    assert old.truth.secret_bits is old.key_holds is None and "leaked" in old.unknown["aopp_secret_bits"]
    assert old.counts == result.counts
