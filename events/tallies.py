"""What a run adds up to. Every engine ends here.

A trailing axis, when there is one, runs over trials or candidates.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from snsqkd.scenarios.settings import TURN, Real

from .block import Column

# A raw bit's code: Bob's bit, Alice's bit, and above them a label that analysis carries but never reads.
BOB_BIT, ALICE_BIT, LABEL_SHIFT = 1, 2, 2
BIT_CODES, CODES = 4, 16


@dataclass(frozen=True)
class Sifted:
    """Windows sent and heralded by [Alice's choice, Bob's choice], and the X windows among them."""

    sent: Column
    heralded: Column
    x_sent: Real
    x_heralded: Real
    x_errors: Real

    @staticmethod
    def nothing() -> "Sifted":
        return Sifted(np.zeros((5, 5), np.int64), np.zeros((5, 5), np.int64), *np.zeros(3, np.int64))

    def __add__(self, other: "Sifted") -> "Sifted":
        return Sifted(**{name: value + getattr(other, name) for name, value in vars(self).items()})


@dataclass(frozen=True)
class KeyTables:
    """Raw bits by code, and pairs by the codes of their two bits.

    `aopp` is [Bob's 0, Bob's 1]. `grouped` is the separate grouping of all bits, two by two at random.
    """

    bits: Column
    aopp: Column
    grouped: Column

    def unlabelled(self) -> "KeyTables":
        """With the labels summed out, which leaves what Alice and Bob hold."""
        split, rest = (CODES // BIT_CODES, BIT_CODES), self.bits.shape[1:]
        pairs = (table.reshape(*split, *split, *rest).sum(axis=(0, 2)) for table in (self.aopp, self.grouped))
        return KeyTables(self.bits.reshape(*split, *rest).sum(axis=0), *pairs)


@dataclass(frozen=True)
class Outcome:
    """A run's tallies. The last two are truth: `photons` is heralded events by choices and photon number."""

    sifted: Sifted
    key: KeyTables
    single_photon_bits: Real | None
    photons: Column | None

    def each(self, change: Callable[[Real], Real]) -> "Outcome":
        """With every array changed alike, which adds or drops the axis of trials."""
        sifted, key = ({name: change(value) for name, value in vars(part).items()} for part in (self.sifted, self.key))
        truth = (None if value is None else change(value) for value in (self.single_photon_bits, self.photons))
        return Outcome(Sifted(**sifted), KeyTables(**key), *truth)


def slice_of(alice_phase: Any, bob_phase: Any, limit: int) -> Any:
    """For whole-number phases: 1 when their difference is near 0, 2 near pi, and 0 outside the slices.

    Inside a slice, that is also the detector that is right. Works on arrays, and compiled on scalars.
    """
    shifted = (np.int64(alice_phase) - np.int64(bob_phase) + limit) % TURN
    return (shifted % (TURN // 2) <= 2 * limit) * (1 + shifted // (TURN // 2))
