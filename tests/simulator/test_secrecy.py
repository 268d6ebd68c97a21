"""What Eve does not know, against entropies of explicit states."""

import math

import numpy as np
import pytest

import snsqkd
from snsqkd.simulator.secrecy import secret_entropy
from support import bench


def qubit(odds, visibility):
    """Of who sent, when Alice's odds are `odds` to 1."""
    amplitudes = np.sqrt(np.array([odds, 1]) / (1 + odds))
    return np.outer(amplitudes, amplitudes) * np.array([[1, visibility], [visibility, 1]])


def entropy(matrix):
    return -sum(p * math.log2(p) for p in np.linalg.eigvalsh(matrix) if p > 1e-15)


def hidden_from_eve(state):
    """H(bit | Eve), for an Eve who holds the purification: her two conditional states are built explicitly."""
    values, vectors = np.linalg.eigh(state)
    hers = [np.outer(row, row) for row in vectors * np.sqrt(np.maximum(values, 0))]
    return sum(map(entropy, hers)) - entropy(sum(hers))


def paired(first, second):
    odd = np.kron(first, second)[1:3, 1:3]
    return odd / np.trace(odd)


@pytest.mark.parametrize(("odds", "visibility"), [(1, 1), (1, 0.9), (3, 0.8), (0.01, 1), (5, 0)])
def test_a_bit_and_a_pair_are_worth_their_conditional_entropy(odds, visibility):
    u, other = np.array(math.log(odds) / 2), qubit(2, 0.7)
    assert secret_entropy(u, visibility) == pytest.approx(hidden_from_eve(qubit(odds, visibility)), abs=1e-12)
    both = hidden_from_eve(paired(qubit(odds, visibility), other))
    assert secret_entropy(u - math.log(2) / 2, 0.7 * visibility) == pytest.approx(both, abs=1e-12)


def test_a_stable_link_with_unequal_arms_and_jitter():
    link = bench(charlie__phase_jitter_rad=0.5, charlie__dark_count=0.02)
    a, b, dark = link.alice, link.bob, 0.02
    empty = np.array([s.p_send * (1 - o.p_send) * math.exp(-s.mu_z) for s, o in ((a, b), (b, a))])
    lit = empty * [side.mu_z * side.transmittance * 0.7 for side in (a, b)]
    in_the_dark = empty.sum() * 2 * dark * (1 - dark) * hidden_from_eve(qubit(empty[0] / empty[1], 1))
    by_a_photon = lit.sum() * (1 - dark) * hidden_from_eve(qubit(lit[0] / lit[1], 0.94 * math.exp(-0.125)))
    expected = link.windows * a.p_z * b.p_z * (in_the_dark + by_a_photon)
    assert snsqkd.rate(link).truth.secret_bits == pytest.approx(expected, rel=1e-9)
