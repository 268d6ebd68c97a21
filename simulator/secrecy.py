"""What Eve does not know: the entropy that the raw key keeps against one definite eavesdropper.

She holds all lost light and whatever causes the misalignment, counts each pair's photons, and is told every bit
that came from several photons or from a leak, or on which Alice and Bob disagree. That leaves two kinds of hidden bit,
both from a lone sender: no photon was emitted, or one was and caused the click. docs/model.md has the formulas.

The odds r_a : r_b that Alice was the sender appear here as u = ln(r_a / r_b) / 2. Then z = tanh u, and an AOPP pair
keeps as much entropy as one bit at the difference of its two u.
"""

import math
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array, Column, Count, Real
from snsqkd.scenarios.drift.variables import GAIN, LOSS
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.protocols import PROTOCOLS
from snsqkd.scenarios.settings import Settings

from .sampling.sampler import share

NO_PHOTON, ONE_PHOTON = KINDS = range(2)
_FARTHEST, _STEPS = 12, 128  # a bit at |u| = 12 keeps 1e-9 bits, and the grid's spacing costs at most 4e-5
GRID = np.arange(-_FARTHEST * _STEPS, _FARTHEST * _STEPS + 1) / _STEPS


class EntropyPerBit(NamedTuple):
    """Mean secret bits: bits[sender, kind] for a hidden bit, and pairs[Alice's kind, Bob's kind] for two.

    They are means over the points log_odds[kind, point], which have shares[sender, kind, point] of the hidden bits.
    """

    bits: Array
    pairs: Array
    log_odds: Array
    shares: Array

    def totals(self, hidden: Column, pairs: Count) -> tuple[Real, Real]:
        """The secret bits of hidden[sender, kind] bits, and of this many AOPP pairs made of them."""
        alice, bob = share(hidden, hidden.sum(axis=1, keepdims=True))
        return (hidden * self.bits).sum(axis=(0, 1)), pairs * (alice[:, None] * bob * self.pairs).sum(axis=(0, 1))


def why_unknown(scenario: Scenario) -> str | None:
    """The reason for which the model does not say what Eve knows, if there is one."""
    is_known = PROTOCOLS[scenario.protocol].twin_field
    return None if is_known else f"protocol {scenario.protocol} is simulated without its bits"


def log_odds(scenario: Scenario, settings: Settings, values: Array, passing: tuple[Real, Real] = (1.0, 1.0)) -> Array:
    """u[kind, ...] for the drift values[..., variable], which include any patterning.

    `passing` is the chance that Eve's look-ahead passes Alice's lone pulse, and Bob's. A dark click does not need that.
    """
    signals = [side.mu_z * np.maximum(1 + values[..., 3 * s + 2], 0) for s, side in enumerate(scenario.sides)]
    empty, arriving = [], []
    for s, (side, lone) in enumerate(zip(scenario.sides, settings.lone_sending, strict=True)):
        mu, others_leak = signals[s], scenario.sides[1 - s].leak * signals[1 - s]
        eta = side.transmittance * np.maximum(1 + values[..., GAIN + s], 0) * 10 ** (-values[..., LOSS + s] / 10)
        empty.append(math.log(max(float(lone), 1e-300)) - mu - others_leak)
        arriving.append(empty[-1] + np.log(np.maximum(mu * eta * passing[s], 1e-300)))
    return np.clip(np.array([empty[0] - empty[1], arriving[0] - arriving[1]]) / 2, -_FARTHEST, _FARTHEST)


def secret_entropy(u: Array, visibility: float) -> Array:
    """H((1 + z) / 2) - H((1 + sqrt(z^2 + c^2)) / 2), with z = tanh u and c = visibility * sqrt(1 - z^2)."""
    z = np.tanh(u)
    return _binary_entropy(z) - _binary_entropy(np.sqrt(np.minimum(z**2 + visibility**2 * (1 - z**2), 1)))


def _binary_entropy(length: Array) -> Array:
    chances = (1 + length) / 2, (1 - length) / 2
    return np.asarray(-sum(p * np.log(np.where(p > 0, p, 1)) for p in chances) / math.log(2))


def on_grid(u: Array, weights: Array) -> Column:
    """Weights on GRID that stand for these. Each is shared between its two neighbours, which keeps the mean."""
    place = (u + _FARTHEST) * _STEPS
    left = np.minimum(place.astype(np.int64), len(GRID) - 2)
    upper = weights * (place - left)
    both = np.bincount(left, weights - upper, len(GRID)) + np.bincount(left + 1, upper, len(GRID))
    return both.astype(float)  # without any weight, bincount gives integers


def mean_entropy(scenario: Scenario, u: Array, weights: Array) -> EntropyPerBit:
    """For hidden bits at u[kind, point, ...], with weights[sender, kind, point, ...]."""
    charlie, rest = scenario.charlie, weights.shape[3:]
    weights = share(weights, weights.sum(axis=2, keepdims=True))
    if why_unknown(scenario):
        return EntropyPerBit(np.full((2, 2, *rest), np.nan), np.full((2, 2, *rest), np.nan), u, weights)
    visibility = 1.0, (1 - 2 * charlie.misalignment) * math.exp(-(charlie.phase_jitter_rad**2) / 2)
    found = EntropyPerBit(np.zeros((2, 2, *rest)), np.zeros((2, 2, *rest)), u, weights)
    used = np.asarray(weights.any(axis=tuple(range(3, weights.ndim))))
    for a in KINDS:
        found.bits[:, a] = (weights[:, a] * secret_entropy(u[a], visibility[a])).sum(axis=1)
        for b in KINDS:
            i, j = used[0, a], used[1, b]
            both = secret_entropy(u[a, i][:, None] - u[b, j], visibility[a] * visibility[b])
            found.pairs[a, b] = np.einsum("i...,j...,ij...->...", weights[0, a, i], weights[1, b, j], both)
    return found
