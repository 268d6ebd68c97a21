"""The truth of an event-level run: pinned to each raw bit as a label, and added up after pairing."""

from dataclasses import dataclass

import numpy as np

from snsqkd.compute.arrays import Array, Column
from snsqkd.compute.kernels import kernel
from snsqkd.compute.streams import Purpose, Streams
from snsqkd.events.block import BOTH, FIRST, FLAGS, MISSED, PAIRS, PHASE_ERROR, SECOND, TURNED_ERROR, UNTAGGED, Block
from snsqkd.events.kernel_pairs import pair_of
from snsqkd.events.tallies import ALICE_BIT, BIT_CODES, BOB_BIT, CODES, LABEL_SHIFT, KeyTables, TrueTallies
from snsqkd.scenarios.drift_variables import components, deviations
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import BY_CHOICES, Settings
from snsqkd.simulator.phase_errors import BlochVector, aopp_pair_errors, random_pair_errors
from snsqkd.simulator.sampling.frozen_sampler import FrozenSampler
from snsqkd.simulator.sampling.sampler import share
from snsqkd.simulator.secrecy import GRID, KINDS, log_odds, mean_entropy, on_grid

_HIDDEN = 4  # a label has this bit, UNTAGGED and PHASE_ERROR
_LONE_CODES = [ALICE_BIT + BOB_BIT, 0]  # when Alice alone sent, and when Bob did
_PHOTON_NUMBERS, _SEVERAL = 256, 2
# The hidden bits' mean entropy is taken from about this many of each class in a block, or from all when their odds vary
# by more than this.
_SAMPLE, _EVEN_ODDS = 2048, 0.15
_CLASSES = list(np.ndindex(2, 2))  # of hidden bits: the sender, and the photons


def _labels() -> Column:
    """A raw bit's label, by its code, its photons up to _SEVERAL, and its flags."""
    code, photons, flags = np.ogrid[:BIT_CODES, : _SEVERAL + 1, :FLAGS]
    hidden = np.isin(code, _LONE_CODES) & (photons < _SEVERAL) & (flags & MISSED == 0)
    return (flags & (UNTAGGED + PHASE_ERROR) | _HIDDEN * hidden).astype(np.uint8)


def _classes() -> Column:
    """A hidden bit's place in _CLASSES, by the same three. Any other bit has none."""
    code, photons, _ = np.ogrid[:BIT_CODES, : _SEVERAL + 1, :FLAGS]
    return np.where(_LABELS & _HIDDEN, 2 * (1 - (code & BOB_BIT)) + photons, len(_CLASSES)).astype(np.uint8)


_LABELS = _labels()
_CLASS = _classes()


@dataclass(frozen=True)
class Labelled:
    """The truth of some blocks.

    bits[code, photons, flags] counts the raw bits, photons[Alice's choice, Bob's, n] the heralded events, and
    odds[sender, kind, place on the grid] the hidden bits.
    """

    bits: Column
    photons: Column
    odds: Array

    def __add__(self, other: "Labelled") -> "Labelled":
        return Labelled(self.bits + other.bits, self.photons + other.photons, self.odds + other.odds)


def label_bits(scenario: Scenario, settings: Settings, block: Block, rows: Column, codes: Column) -> Labelled:
    """Put each raw bit's label above its code, in place. `rows` are the bits' places in the block."""
    assert block.photons is not None and block.flags is not None
    table, bits = np.zeros((_PHOTON_NUMBERS, BOTH + 1, PAIRS), np.int64), np.zeros(_LABELS.shape, np.int64)
    classes = np.empty(len(rows), np.uint8)
    _tally_photons(block.alice, block.bob, block.clicks, block.photons, table.ravel())
    _label(block.photons, block.flags, rows, codes, _LABELS.ravel(), _CLASS.ravel(), classes, bits.ravel())
    odds = _odds(scenario, settings, block, rows, classes, np.maximum(_hidden(bits).ravel() // _SAMPLE, 1))
    odds = odds * share(_hidden(bits), odds.sum(axis=2))[..., None]
    return Labelled(bits, (table[:, FIRST] + table[:, SECOND]).T.reshape(*BY_CHOICES, -1), odds)


def _hidden(bits: Column) -> Column:
    return (bits * (_LABELS & _HIDDEN > 0))[_LONE_CODES, :_SEVERAL].sum(axis=2)


def _odds(
    scenario: Scenario, settings: Settings, block: Block, rows: Column, classes: Column, strides: Column
) -> Array:
    """For each class of hidden bits, those among every `stride`-th raw bit, on the grid of odds."""
    parts = [rows[::stride][classes[::stride] == k] for k, stride in enumerate(strides)]
    values = deviations(components(scenario), block.window[np.concatenate(parts)].astype(float), scenario.windows)
    both_kinds = np.split(log_odds(scenario, settings, values), np.cumsum([len(part) for part in parts])[:-1], axis=1)
    found = [u[kind] for u, (_, kind) in zip(both_kinds, _CLASSES, strict=True)]
    if any(stride > 1 and (not len(u) or np.ptp(u) > _EVEN_ODDS) for u, stride in zip(found, strides, strict=True)):
        return _odds(scenario, settings, block, rows, classes, np.ones_like(strides))
    return np.reshape([on_grid(u, np.ones(len(u))) for u in found], (2, 2, -1))


@kernel
def _tally_photons(alice: Column, bob: Column, clicks: Column, photons: Column, table: Column) -> None:
    for k in range(len(clicks)):
        table[np.uint64(PAIRS * ((BOTH + 1) * photons[k] + clicks[k]) + pair_of(alice[k], bob[k]))] += 1


@kernel
def _label(
    photons: Column,
    flags: Column,
    rows: Column,
    codes: Column,
    labels: Column,
    of: Column,
    classes: Column,
    bits: Column,
) -> None:
    """`labels`, `of` (the classes) and `bits` are flattened tables by code, photons and flags."""
    for k in range(len(rows)):
        row, code = np.uint32(rows[k]), codes[k]
        number = int(photons[row] > 0) + int(photons[row] >= _SEVERAL)
        cell = np.uint64((code * (_SEVERAL + 1) + number) * FLAGS + flags[row])
        bits[cell] += 1
        codes[k], classes[k] = code | labels[cell] << LABEL_SHIFT, of[cell]


def true_tallies(scenario: Scenario, found: Labelled, key: KeyTables, streams: Streams) -> TrueTallies:
    """From the blocks' truth, and the pairs tallied with their labels."""
    lone, label = found.bits[_LONE_CODES], np.arange(CODES) >> LABEL_SHIFT
    ones, zeros = lone[..., np.arange(FLAGS) & UNTAGGED > 0].sum(axis=(1, 2))
    errors, turned = (lone[..., np.arange(FLAGS) & flag > 0].sum() for flag in (PHASE_ERROR, TURNED_ERROR))
    untagged, hidden = (np.outer(label & bit > 0, label & bit > 0) for bit in (UNTAGGED, _HIDDEN))
    bits, pairs, grouped = ones + zeros, key.aopp[untagged].sum(), key.grouped[untagged].sum()
    y = 1 - 2 * share(turned, bits) if scenario.charlie.phase_drift_rad else 0.0
    state = BlochVector(1 - 2 * share(errors, bits), y, share(ones - zeros, bits))
    sampler = FrozenSampler(streams.open(Purpose.PAIRED_ERRORS))
    entropy = mean_entropy(scenario, *_occupied(found.odds))
    return TrueTallies(
        lone[:, 1].sum(),
        bits,
        errors,
        pairs,
        aopp_pair_errors(sampler, errors, bits, pairs, state),
        *entropy.totals(_hidden(found.bits), key.aopp[hidden].sum()),
        flag_xor_pairs=key.aopp[untagged & ((label[:, None] ^ label) & PHASE_ERROR > 0)].sum(),
        grouped_pairs=grouped if scenario.analysis.two_way else None,
        grouped_errors=random_pair_errors(sampler, errors, bits, grouped) if scenario.analysis.two_way else None,
        photons=found.photons,
    )


def _occupied(odds: Array) -> tuple[Array, Array]:
    places = odds.any(axis=(0, 1))
    return np.array([GRID[places] for _ in KINDS]), odds[..., places]
