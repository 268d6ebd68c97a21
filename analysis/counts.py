"""The counts that estimation starts from."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from snsqkd.compute.arrays import Column, Real
from snsqkd.events.announced import Announced, by_name
from snsqkd.events.tallies import ALICE_BIT, BIT_CODES, BOB_BIT, KeyTables, Sifted
from snsqkd.scenarios.settings import BY_CHOICES, NOT_SENDING, SENDING, VACUUM, WEAK, Settings

CLASSES = ("00", "10", "20", "01", "02", "X")
_CODES = np.arange(BIT_CODES)
_BOB, _ALICE = _CODES & BOB_BIT > 0, _CODES & ALICE_BIT > 0
_WRONG = _ALICE != _BOB
_BOB_ODD, _ALICE_ODD = _BOB[:, None] != _BOB, _ALICE[:, None] != _ALICE


@dataclass(frozen=True)
class Counts:
    """What Alice and Bob observe, with the paper's symbols. AOPP is actively odd-parity pairing.

    Attributes:
        sent: N_lr and N_X, the windows of each class. In "00", "10", "20", "01" and "02" the digits are Alice's source
            and Bob's: vacuum, weak or strong decoy. "X" is two weak decoys with matching phases.
        heralded: n_lr, the windows of each class in which exactly one detector clicked.
        x_errors: M_X, the heralded X windows in which it was the wrong one.
        raw_bits: n_t, the heralded windows in which both chose the signal (Z) basis.
        raw_errors: The raw bits on which they differ.
        aopp_pairs: n_g, the pairs of a 0 and a 1 that Bob forms.
        odd_pairs: n_odd, the pairs of odd parity when he pairs his bits at random.
        aopp_bits: n_t', the bits that survive AOPP.
        aopp_errors: The surviving bits on which they differ.
        vacuum_sent: All windows in which both used vacuum, Z windows too. Only with `vacuum_after_correction`.
        vacuum_heralded: The heralded ones among those.
        announced: The whole table of announcements, of which the six classes are sums.

    Example:
        >>> import snsqkd
        >>> counts = snsqkd.rate("long-haul").counts
        >>> counts.aopp_errors / counts.aopp_bits < counts.raw_errors / counts.raw_bits
        True
    """

    sent: dict[str, Real]
    heralded: dict[str, Real]
    x_errors: Real
    raw_bits: Real
    raw_errors: Real
    aopp_pairs: Real | None = None
    odd_pairs: Real | None = None
    aopp_bits: Real | None = None
    aopp_errors: Real | None = None
    vacuum_sent: Real | None = None
    vacuum_heralded: Real | None = None
    announced: Announced = field(default_factory=Announced, repr=False, compare=False)

    def summed(self) -> dict[str, Any]:
        """The counts that this run has, by name and without the whole table."""
        return {name: value for name, value in vars(self).items() if value is not None and name != "announced"}


def by_class(table: Column, x: Real, settings: Settings) -> dict[str, Real]:
    """From [Alice's choice, Bob's] to the six classes: five source pairs, and these X windows.

    With `decoys_after_correction`, error correction has revealed who sent in the Z windows, and they count too.
    """
    named = by_name(table)
    if settings.analysis.decoys_after_correction:
        revealed = {"00": (NOT_SENDING, NOT_SENDING), "20": (SENDING, NOT_SENDING), "02": (NOT_SENDING, SENDING)}
        named |= {name: named[name] + table[pair] for name, pair in revealed.items()}
    return {name: named.get(name, x) for name in CLASSES}


def _unlit(table: Column) -> Real:
    """All windows in which both used vacuum, Z windows too."""
    return table[np.ix_([VACUUM, NOT_SENDING], [VACUUM, NOT_SENDING])].sum(axis=(0, 1))


def nominal_sent(settings: Settings) -> tuple[dict[str, Real], Real]:
    """N times the probability: of each class, and of all windows in which both use vacuum."""
    alice, bob = (side.choices for side in settings.sides)
    sent = np.broadcast_arrays(*(settings.windows * (a * b) for a in alice for b in bob))
    table = np.reshape(sent, (*BY_CHOICES, *sent[0].shape))
    return by_class(table, table[WEAK, WEAK] * settings.slice_fraction, settings), _unlit(table)


def count(sifted: Sifted, key: KeyTables, settings: Settings, announced: Announced | None = None) -> Counts:
    """The counts of a run, from its announcements and its unlabelled key."""
    vacuum = {}
    if settings.analysis.vacuum_after_correction:
        vacuum = {"vacuum_sent": _unlit(sifted.sent), "vacuum_heralded": _unlit(sifted.heralded)}
    return Counts(
        by_class(sifted.sent, sifted.x_sent, settings),
        by_class(sifted.heralded, sifted.x_heralded, settings),
        sifted.x_errors,
        raw_bits=key.bits.sum(axis=0),
        raw_errors=key.bits[_WRONG].sum(axis=0),
        aopp_pairs=key.aopp.sum(axis=(0, 1)),
        odd_pairs=key.grouped[_BOB_ODD].sum(axis=0),
        # Where the parities agree, both bits are right or both are wrong, so it is all one which is kept.
        aopp_bits=key.aopp[_ALICE_ODD].sum(axis=0),
        aopp_errors=key.aopp[_ALICE_ODD & _WRONG].sum(axis=0),
        announced=announced or Announced(),
        **vacuum,
    )


def two_way_survivors(key: KeyTables) -> list[tuple[Column, Column]]:
    """Standard two-way post-processing: (bits, errors) from Bob's odd pairs, his 00 pairs and his 11 pairs."""
    agree = _ALICE_ODD == _BOB_ODD
    groups = (_BOB_ODD, ~_BOB_ODD & ~_BOB, ~_BOB_ODD & _BOB)
    return [(key.grouped[agree & g].sum(axis=0), key.grouped[agree & g & _WRONG].sum(axis=0)) for g in groups]
