"""No estimator may claim bits that do not exist, or a key from counts that no channel can give."""

from dataclasses import replace

import numpy as np
import pytest

import snsqkd
from snsqkd.analysis.estimation import ESTIMATORS, estimate
from snsqkd.analysis.key_length import KeyLength
from snsqkd.analysis.possible import only_possible
from snsqkd.scenarios.settings import public_settings
from support import ROOT, reference

LINK, EXPECTED = reference("long-haul")
NAMES = [name for protocol, name in ESTIMATORS if protocol == "sns"]
# Where the optimiser once found 8.3e9 secret bits in a string of 1.9e9: the scan's interval is empty.
HOLE = {"mu_1": 2.3168e-5, "mu_2": 0.038456, "mu_z": 1.3196, "p_z": 0.98132, "p_2": 0.001685, "p_1": 0.99791}


def test_an_empty_interval_of_the_scan_gives_no_key():
    changes = {f"both.{key}": value for key, value in (HOLE | {"p_send": 0.53049}).items()}
    link = snsqkd.load_scenario(
        ROOT / "tests/faults/leaky-lab.toml", changes | {"analysis.slice_half_width_rad": 0.3315}
    )
    result = snsqkd.rate(link)
    assert result.secret.aopp_scan == 0 and result.scan_bounds.aopp_untagged_bits is None


@pytest.mark.parametrize("estimator", NAMES)
@pytest.mark.parametrize(
    ("counts", "contradiction"),
    [
        ({"raw_errors": 5e6}, "untagged_bits"),
        ({"aopp_bits": 3e5}, "aopp_untagged_bits"),
        ({"x_errors": 10}, "x_errors"),
        ({"raw_errors": 3e4}, "raw_errors"),
    ],
)
def test_a_labs_impossible_counts_give_no_key(estimator, counts, contradiction):
    result = snsqkd.analyze(EXPECTED["counts"] | counts, scenario=LINK, changes={"analysis.estimator": estimator})
    assert not any(vars(result.key_bits).values())
    assert (result.bounds.aopp_untagged_bits or 0) <= result.counts.aopp_bits
    assert f"impossible_{contradiction}" in result.doubts and "no channel can give" in result.no_key["aopp_scan"]


def test_only_the_impossible_trials_lose_their_key():
    counts, settings = snsqkd.rate(LINK).counts, public_settings(LINK)
    honest = estimate(counts, settings)
    greedy = KeyLength(np.array([1, 2]) * counts.aopp_bits, 0)
    found = only_possible(replace(honest, lengths=honest.lengths | {"aopp": greedy}), counts, settings)
    assert found.contradictions == ["secret_bits"] and list(found.lengths["aopp"].secret) == [counts.aopp_bits] * 2
    assert list(found.lengths["aopp_scan"].bits > 0) == [True, False]


def test_an_impossible_claim_still_fails_and_is_never_distilled():
    link = snsqkd.load_scenario("overclaimed-key", {"tolerance": 0})
    result = snsqkd.rate(link)
    assert result.bounds.aopp_untagged_bits == result.counts.aopp_bits and result.holds is False
    assert not any(vars(result.key_bits).values())
    path = snsqkd.simulate(snsqkd.load_scenario(link, {"distance_km": 40, "windows": 2e7}), output="run.h5")
    made = snsqkd.distill(path, output="keys", changes={"analysis.failure_probability": 0.9})
    assert made.secret > made.leaked_bits + made.overhead_bits
    assert made.key_bits == 0 and "no channel can give" in made.no_key


@pytest.mark.parametrize("link", ["overclaimed-key", "uneven-gate"])
def test_more_pairs_than_exist_where_the_key_is_least_contradict_nothing(link):
    """Eve passes single photons only, so nearly every right pair is untagged, and the region reaches beyond that."""
    result = snsqkd.rate(link, changes={"estimator": "unified"})
    right = result.counts.aopp_bits - result.counts.aopp_errors
    assert result.bounds.aopp_untagged_bits < right < result.scan_bounds.aopp_untagged_bits
    assert result.key_bits.aopp > 0 and result.holds and result.key_holds
