"""The totals of a run, in the form that every engine gives.

A trailing axis, when there is one, runs over trials or candidates.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from snsqkd.compute.arrays import Column, Count, Real

from .announced import Announced, each
from .block import FIRST, SECOND

# Each raw bit is one small integer, its code. Bob's bit is the lowest, and Alice's the next. Above them lies a label
# with the simulator's truth about the bit, which analysis passes on but never reads.
BOB_BIT, ALICE_BIT, LABEL_SHIFT = 1, 2, 2
BIT_CODES, CODES = 4, 32  # how many codes there are without labels, and with them


@dataclass(frozen=True)
class Sifted:
    """Windows sent and heralded by [Alice's choice, Bob's choice], and the X windows among them."""

    sent: Column
    heralded: Column
    x_sent: Real
    x_heralded: Real
    x_errors: Real

    def __add__(self, other: "Sifted") -> "Sifted":
        return cast(Sifted, each(np.add, self, other))


@dataclass(frozen=True)
class PublicTable:
    """The windows of some blocks by what is announced. The last axis is the outcome: no herald, FIRST or SECOND.

    `pairs` is by [Alice's choice, Bob's choice]. `fringe` has the weak decoys whose phases are recorded, by [region,
    bin] as in `events.fringe`. `unplaced` has the others, which are silent: [outside the slice, inside it].
    """

    pairs: Column
    fringe: Column
    unplaced: Column

    def __add__(self, other: "PublicTable") -> "PublicTable":
        return PublicTable(self.pairs + other.pairs, self.fringe + other.fringe, self.unplaced + other.unplaced)

    @property
    def sifted(self) -> Sifted:
        """The sums that the six classes need."""
        _, near_zero, near_pi = self.fringe.sum(axis=1)
        in_slice = near_zero + near_pi
        return Sifted(
            sent=self.pairs.sum(axis=2),
            heralded=self.pairs[:, :, FIRST] + self.pairs[:, :, SECOND],
            x_sent=in_slice.sum(axis=0) + self.unplaced[1],
            x_heralded=in_slice[FIRST] + in_slice[SECOND],
            x_errors=near_zero[SECOND] + near_pi[FIRST],
        )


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
class TrueTallies:
    """What only a simulator knows. NaN is a tally that the model or the file does not give.

    A pair counts as untagged when both its bits are. `flag_xor_pairs` are those AOPP pairs whose two drawn phase
    errors differ, and the `grouped_` tallies are of the random grouping. `photons` is heralded events by choices
    and photon number.
    """

    single_photon_bits: Count
    untagged_bits: Count
    phase_errors: Count
    untagged_pairs: Count
    pair_errors: Count
    secret_bits: Real
    aopp_secret_bits: Real
    centre_errors: Count
    centre_pair_errors: Count
    flag_xor_pairs: Count | None = None
    grouped_pairs: Count | None = None
    grouped_errors: Count | None = None
    photons: Column | None = None


@dataclass(frozen=True)
class Outcome:
    """A run's tallies: those that Alice and Bob have, with no labels on the bits, and the truth if it is known."""

    sifted: Sifted
    key: KeyTables
    truth: TrueTallies | None
    announced: Announced = field(default_factory=Announced)

    @staticmethod
    def stacked(runs: Sequence["Outcome"]) -> "Outcome":
        """Single runs as trials."""
        return cast(Outcome, each(lambda *arrays: np.stack(arrays, axis=-1), *runs))

    def trial(self, index: int) -> "Outcome":
        """One trial as a single run."""
        return cast(Outcome, each(lambda array: np.asarray(array)[..., index], self))
