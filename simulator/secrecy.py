"""What Eve does not know: the entropy that the raw key keeps against one definite eavesdropper.

She holds all lost light and whatever causes the misalignment, counts each pair's photons, and is told every bit
that came from several photons or from a leak, or on which Alice and Bob disagree. That leaves two kinds of hidden bit,
both from a lone sender: no photon was emitted, or one was and caused the click. docs/methods/model.md has the formulas.

The odds r_a : r_b that Alice was the sender appear here as u = ln(r_a / r_b) / 2. Then z = tanh u, and an AOPP pair
keeps as much entropy as one bit at the difference of its two u.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array, Column, Count, Real
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.protocols import PROTOCOLS
from snsqkd.scenarios.settings import Settings

from .sampling.sampler import share

KINDS = range(2)  # of hidden bits, by their photons
_FARTHEST, _STEPS = 12, 128  # a bit at |u| = 12 keeps 1e-9 bits, and the grid's spacing costs at most 4e-5
GRID = np.arange(-_FARTHEST * _STEPS, _FARTHEST * _STEPS + 1) / _STEPS
_FEW_POINTS, _PAIRS_AT_ONCE = 64, 2**20


class Hidden(NamedTuple):
    """The hidden bits of one kind: there are bits[sender, point, candidate] at each u and visibility[point, ...]."""

    log_odds: Array
    visibility: Array
    bits: Array

    @staticmethod
    def joined(parts: Iterable["Hidden"]) -> "Hidden":
        return Hidden(*(np.concatenate(own, axis=-2) for own in zip(*parts, strict=True)))

    def scaled_to(self, counts: Count) -> "Hidden":
        """With counts[sender, candidate] bits in all."""
        return self._replace(
            bits=share(self.bits, self.bits.sum(axis=1, keepdims=True)) * np.atleast_2d(counts)[:, None]
        )

    def on_grid(self) -> "Hidden":
        """With u on GRID, at points that all candidates share. Bits are split between two, which keeps the mean."""
        place, count = (self.log_odds + _FARTHEST) * _STEPS, self.bits.shape[-1]
        left = np.minimum(place.astype(np.int64), len(GRID) - 2)
        levels, level = np.unique(self.visibility, return_inverse=True)
        cells = level.reshape(self.visibility.shape) * len(GRID) + np.array([left, left + 1])
        is_used = np.bincount(cells.ravel()) > 0
        entries, points = (np.cumsum(is_used) - 1)[cells] * count + np.arange(count), np.flatnonzero(is_used)
        parts = np.array([1 - (place - left), place - left])
        sums = [np.bincount(entries.ravel(), (own * parts).ravel(), len(points) * count) for own in self.bits]
        bits = np.array(sums, float).reshape(2, len(points), count)
        points, bits = points[bits.any(axis=(0, 2)), None], bits[:, bits.any(axis=(0, 2))]
        return Hidden(GRID[points % len(GRID)], levels[points // len(GRID)], bits)


def log_odds(settings: Settings, chances: Array) -> Array:
    """u, from chances[sender, ...] of a hidden bit given that this side alone sends."""
    alice, bob = (np.maximum(abs(lone * own), 1e-300) for lone, own in zip(settings.lone_sending, chances, strict=True))
    return np.clip(np.log(alice / bob) / 2, -_FARTHEST, _FARTHEST)


def hidden_bits(settings: Settings, chances: Array, visibility: Array) -> Hidden:
    """From the same chances, times the weights of their points. The last axis runs over candidates."""
    shape = -1, chances.shape[-1]
    return Hidden(log_odds(settings, chances).reshape(shape), visibility.reshape(shape), chances.reshape(2, *shape))


@dataclass
class Secrecy:
    """The hidden bits of each kind. Only their proportions matter."""

    kinds: list[Hidden]
    is_known: bool

    def totals(self, hidden: Column, pairs: Count) -> tuple[Real, Real]:
        """The secret bits of hidden[sender, kind, trial] bits, and of this many AOPP pairs made of them."""
        (of_bit, of_pair), (alice, bob) = self._worth, share(hidden, hidden.sum(axis=1, keepdims=True))
        return (hidden * of_bit).sum(axis=(0, 1)), pairs * (alice[:, None] * bob * of_pair).sum(axis=(0, 1))

    @cached_property
    def _worth(self) -> Array:
        """The mean secret bits of a hidden bit by [sender, kind], and of a pair by [Alice's kind, Bob's kind]."""
        count = self.kinds[0].bits.shape[-1]
        if not self.is_known:
            return np.full((2, 2, 2, count), np.nan)
        kinds = [own.on_grid() if count == 1 and len(own.log_odds) > _FEW_POINTS else own for own in self.kinds]
        kinds = [own.scaled_to(1.0) for own in kinds]
        of_bit = [(own.bits * secret_entropy(own.log_odds, own.visibility)).sum(axis=1) for own in kinds]
        return np.array([np.stack(of_bit, axis=1), [[_pair_worth(alice, bob) for bob in kinds] for alice in kinds]])


def _pair_worth(alice: Hidden, bob: Hidden) -> Array:
    total, step = np.zeros(bob.bits.shape[-1]), _PAIRS_AT_ONCE // max(bob.log_odds.size, 1) + 1
    for first in range(0, len(alice.log_odds), step):
        u, visibility, bits = (own[first : first + step] for own in (alice.log_odds, alice.visibility, alice.bits[0]))
        worth = secret_entropy(u[:, None] - bob.log_odds, visibility[:, None] * bob.visibility)
        total += np.einsum("i...,j...,ij...->...", bits, bob.bits[1], worth)
    return total


def why_unknown(scenario: Scenario) -> str | None:
    """The reason for which the model does not say what Eve knows, if there is one."""
    is_known = PROTOCOLS[scenario.protocol].twin_field
    return None if is_known else f"protocol {scenario.protocol} is simulated without its bits"


def secret_entropy(u: Array, visibility: Real) -> Array:
    """H((1 + z) / 2) - H((1 + sqrt(z^2 + c^2)) / 2), with z = tanh u and c = visibility * sqrt(1 - z^2)."""
    z = np.tanh(u)
    return _binary_entropy(z) - _binary_entropy(np.sqrt(np.minimum(z**2 + visibility**2 * (1 - z**2), 1)))


def _binary_entropy(length: Array) -> Array:
    chances = (1 + length) / 2, (1 - length) / 2
    return np.asarray(-sum(p * np.log(np.where(p > 0, p, 1)) for p in chances) / math.log(2))
