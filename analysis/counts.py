"""The counts that estimation starts from."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from snsqkd.compute.arrays import Column, Real
from snsqkd.events.announced import Z_PAIRS, Announced, by_name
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
    """N times the probability: of each class, and of all windows in which both use vacuum.

    `Settings.really_sent` stands in for it.
    """
    sent = np.array([settings.windows * chance for chance in settings.pair_chances])  # N too may be by candidate
    table, real = sent.reshape(*BY_CHOICES, *sent.shape[1:]), settings.really_sent or {}
    classes = by_class(table, table[WEAK, WEAK] * settings.slice_fraction, settings)
    return {name: real.get(name, windows) for name, windows in classes.items()}, real.get("vacuum", _unlit(table))


def with_real_shares(settings: Settings, counts: Counts) -> Settings:
    """A stored sequence has shares of its own, which stay off the probabilities however often it is played."""
    if not settings.analysis.repeated_choices:
        return settings
    sent = counts.sent | {f"Z{name}": windows for name, windows in counts.announced.z_sent.items()}
    return replace(settings, really_sent=sent | ({} if counts.vacuum_sent is None else {"vacuum": counts.vacuum_sent}))


def forecast_key(z_heralded: Mapping[str, Real], settings: Settings) -> dict[str, float]:
    """The expected counts of the raw key and its pairs, from the four Z counts.

    Bob's bit is 1 when he does not send. A pair survives when both of its bits are right, or both are wrong.
    """
    neither, bob, alice, both = (float(z_heralded[name] * _kept(name, settings)) for name in ("00", "03", "30", "33"))
    zeros, ones = bob + both, neither + alice
    longer = max(zeros, ones) or 1
    return {
        "raw_bits": zeros + ones,
        "raw_errors": neither + both,
        "aopp_pairs": min(zeros, ones),
        "odd_pairs": zeros * ones / (zeros + ones or 1),
        "aopp_bits": (alice * bob + neither * both) / longer,
        "aopp_errors": neither * both / longer,
    }


def is_forecast(counts: Counts, settings: Settings) -> bool:
    """Whether the AOPP counts are those of `forecast_key`. So a saved forecast stays one when it is read again."""
    if not counts.announced.z_heralded or not counts.aopp_bits:
        return False
    expected = forecast_key(counts.announced.z_heralded, settings)
    return all(getattr(counts, name) == expected[name] for name in ("odd_pairs", "aopp_bits", "aopp_errors"))


def _kept(name: str, settings: Settings) -> Real:
    """The share of these Z windows that post-deletion leaves."""
    return math.prod(side.keep for side, digit in zip(settings.sides, name, strict=True) if digit == "3")


class Heralds(NamedTuple):
    """A count of heralded windows, and how many windows of each source pair it is taken from.

    Where the data do not give that number, it is N times the probability, and `is_assumed`.
    """

    heralded: float
    sent: dict[str, float]
    is_assumed: bool


def heralds_by_pair(counts: Counts, settings: Settings, *, whole_table: bool) -> dict[str, Heralds]:
    """One run's counts that do not depend on the phases, by name. "right" and "wrong" are those of the raw bits."""
    table = counts.announced if whole_table else Announced()
    sent = table.sent | counts.sent | {f"Z{name}": windows for name, windows in table.z_sent.items()}
    nominal = by_name(settings.windows * settings.pair_chances.reshape(BY_CHOICES))
    nominal |= {f"Z{name}": settings.windows * settings.z_share(name) for name in Z_PAIRS}

    def row(heralded: Real, shares: Mapping[str, Real]) -> Heralds:
        windows = {name[-2:]: float(share * sent.get(name, nominal[name])) for name, share in shares.items()}
        return Heralds(float(heralded), {pair: n for pair, n in windows.items() if n}, not shares.keys() <= sent.keys())

    heralded = table.heralded | counts.heralded | {f"Z{name}": n for name, n in table.z_heralded.items()}
    rows = {name: row(n, {name: 1}) for name, n in heralded.items() if name != "X"}
    if not table.z_heralded:
        right, wrong = ({f"Z{name}": _kept(name, settings) for name in own} for own in (("03", "30"), ("00", "33")))
        rows |= {"right": row(counts.raw_bits - counts.raw_errors, right), "wrong": row(counts.raw_errors, wrong)}
    return rows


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
