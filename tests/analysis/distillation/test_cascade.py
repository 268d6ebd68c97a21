import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from snsqkd.analysis.distillation import cascade, steps
from snsqkd.analysis.distillation.parities import Parities
from snsqkd.analysis.distillation.strings import Strings
from snsqkd.compute.pool import Pool, open_pool
from snsqkd.compute.streams import Streams
from support import agree


def noisy(size, rate, seed=0):
    rng = np.random.default_rng(seed)
    alice = rng.integers(0, 2, size, dtype=np.uint8)
    return Strings(alice, alice ^ (rng.random(size) < rate))


def reconciled(strings, seed=1, pool=None):
    found = steps.reconcile(strings, 1e-10, Streams(seed), pool or Pool())
    assert found.verified and np.array_equal(found.strings.bob, strings.alice)
    return found


def efficiency(strings, seed=1):
    e = np.mean(strings.alice != strings.bob)
    return reconciled(strings, seed).leaked_bits / (len(strings.bob) * (-e * math.log2(e) - (1 - e) * math.log2(1 - e)))


class Listened:
    """Passes Bob's questions on, and notes each as the set of Alice's bits that it is about."""

    def __init__(self, alice, places, heard):
        self.__alice, self.__places, self.__heard = alice, places, heard

    def select(self, positions):
        return Listened(self.__alice.select(positions), self.__places[positions], self.__heard)

    def of_blocks(self, starts, stops):
        answers = self.__alice.of_blocks(starts, stops)
        self.__heard += [(self.__places[a:b], bit) for a, b, bit in zip(starts, stops, answers, strict=True)]
        return answers

    def of_subset(self, members):
        answer = self.__alice.of_subset(members)
        chosen = np.unpackbits(members.view(np.uint8), count=len(self.__places)) > 0
        self.__heard.append((self.__places[chosen], answer))
        return answer


def transcript(strings):
    alice, heard = Parities(strings.alice), []
    bob = cascade.corrected(strings.bob, Listened(alice, np.arange(len(strings.bob)), heard), Streams(1), Pool())
    assert np.array_equal(bob, strings.alice) and alice.disclosed == len(heard)
    return heard


@pytest.mark.parametrize("rate", [0.002, 0.005, 0.015, 0.03, 0.05, 0.27])
def test_efficiency_at_a_million_bits(rate):
    assert 1 < efficiency(noisy(10**6, rate)) < 1.05


@pytest.mark.slow
def test_efficiency_at_every_rate_between():
    rates = np.geomspace(0.002, 0.05, 60)
    assert max(efficiency(noisy(10**6, rate, k), k) for k, rate in enumerate(rates)) < 1.05


def test_errors_in_a_burst_cost_no_more():
    alice, _ = noisy(300_000, 0)
    assert efficiency(Strings(alice, alice ^ (np.arange(300_000) < 6000))) < 1.05


def test_bob_learns_only_true_parities_and_each_is_counted():
    strings = noisy(5000, 0.03)
    assert all(strings.alice[places].sum() % 2 == bit for places, bit in transcript(strings))


def test_bobs_questions_depend_on_the_errors_alone():
    first, mask = noisy(5000, 0.03), noisy(5000, 0, seed=5).alice
    asked = [[q.tolist() for q, _ in transcript(s)] for s in (first, Strings(first.alice ^ mask, first.bob ^ mask))]
    assert asked[0] == asked[1]


def test_equal_strings_cost_a_few_dozen_bits():
    assert reconciled(noisy(10**6, 0)).parity_bits < 40


@settings(max_examples=150)
@given(st.integers(0, 40) | st.integers(0, 3000), st.sampled_from([0, 0.001, 0.02, 0.1, 0.27, 0.5, 0.9, 1]))
def test_any_size_and_rate_is_corrected(size, rate):
    found = reconciled(noisy(size, rate, size), size)
    if rate <= 0.5:  # at worst Alice tells about every bit
        assert found.parity_bits <= (size if size < 12 else size + 40)
    assert len(found.check_hash) == (34 if size else 0)


def test_frames_of_unequal_size_on_any_number_of_threads(monkeypatch):
    monkeypatch.setattr(cascade, "_FRAME_BITS", 4096)
    strings = noisy(20_003, np.linspace(0, 0.1, 20_003))
    with open_pool(3) as pool:
        assert reconciled(strings, pool=pool).parity_bits == reconciled(strings).parity_bits


def test_a_first_pass_that_stops_too_early_is_made_good(monkeypatch):
    first_parities, attempts = cascade._first_parities, []

    def unlucky_once(tree, alice):
        monkeypatch.setattr(cascade, "_SIGMAS", 3.5 if attempts else 0.5)
        attempts.append(first_parities(tree, alice))
        return attempts[-1]

    monkeypatch.setattr(cascade, "_first_parities", unlucky_once)
    assert efficiency(noisy(200_000, 0.05)) < 1.08
    assert attempts[0][0] > 1000 * attempts[-1][0]


@pytest.mark.parametrize("places", [[0], [9999], [17, 18], range(10_000)])
def test_an_error_that_is_left_in_is_caught(monkeypatch, places):
    strings = noisy(10_000, 0)
    monkeypatch.setattr(steps, "corrected", lambda bits, *_: bits ^ np.isin(np.arange(10_000), places))
    assert not steps.reconcile(strings, 1e-10, Streams(1), Pool()).verified


@pytest.mark.slow
def test_the_check_misses_as_often_as_its_length_allows(monkeypatch):
    monkeypatch.setattr(steps, "corrected", lambda bits, *_: bits)
    strings, trials = noisy(70, 0.1), 32_000
    missed = sum(steps.reconcile(strings, 0.3, Streams(seed), Pool()).verified for seed in range(trials))
    agree(missed, trials / 4, math.sqrt(trials * 3 / 16))


def test_the_check_is_never_longer_than_what_the_formula_pays():
    assert [steps.check_bits(e) for e in (0.5, 0.49, 2**-30, 1e-10, 1e-300)] == [1, 2, 30, 34, 997]
