"""The truth of an event-level run. Each raw bit gets it as a label, which pairing carries along unread.

A raw bit's *code* holds Alice's bit and Bob's. Its label says whether it is untagged, has a phase error, and is hidden
from Eve (see `simulator.secrecy`). After pairing, the labels of the pairs add up to the true tallies.
"""

from dataclasses import dataclass

import numpy as np

from snsqkd.compute.arrays import Array, Column
from snsqkd.compute.kernels import kernel
from snsqkd.compute.streams import Purpose, Streams
from snsqkd.events.block import BOTH, FIRST, FLAGS, MISSED, PAIRS, PHASE_ERROR, SECOND, TURNED_ERROR, UNTAGGED, Block
from snsqkd.events.kernel_pairs import pair_of
from snsqkd.events.tallies import ALICE_BIT, BIT_CODES, BOB_BIT, CODES, LABEL_SHIFT, KeyTables, TrueTallies
from snsqkd.scenarios.averaging import run_nodes
from snsqkd.scenarios.drift_variables import components, deviations
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.patterning import patterned_keys
from snsqkd.scenarios.settings import BY_CHOICES, Settings, public_settings
from snsqkd.simulator.phase_errors import BlochVector, aopp_pair_errors, random_pair_errors
from snsqkd.simulator.probabilities import outcome_probabilities
from snsqkd.simulator.sampling.frozen_sampler import FrozenSampler
from snsqkd.simulator.sampling.sampler import share
from snsqkd.simulator.secrecy import GRID, KINDS, EntropyPerBit, log_odds, mean_entropy, on_grid

_HIDDEN = 4  # a label has this bit, UNTAGGED and PHASE_ERROR
_LONE_CODES = [ALICE_BIT + BOB_BIT, 0]  # when Alice alone sent, and when Bob did
_PHOTON_NUMBERS = 256  # that a row can hold
_SEVERAL = 2  # stands for this many photons or more
_CLASSES = list(np.ndindex(2, len(KINDS)))  # of hidden bits: the sender, and the photons
# The odds of about _SAMPLE hidden bits of each class stand for all in a block, unless they spread by over _EVEN_ODDS.
_SAMPLE, _EVEN_ODDS = 2048, 0.15


def _label_table() -> Column:
    """A raw bit's label, by [its code, its photons up to _SEVERAL, its flags]."""
    code, photons, flags = np.ogrid[:BIT_CODES, : _SEVERAL + 1, :FLAGS]
    hidden = np.isin(code, _LONE_CODES) & (photons < _SEVERAL) & (flags & MISSED == 0)
    return (flags & (UNTAGGED + PHASE_ERROR) | _HIDDEN * hidden).astype(np.uint8)


def _class_table() -> Column:
    """A hidden bit's place in _CLASSES, by the same three. Any other bit gets the place after the last."""
    code, photons, _ = np.ogrid[:BIT_CODES, : _SEVERAL + 1, :FLAGS]
    sender = 1 - (code & BOB_BIT)
    return np.where(_LABEL_TABLE & _HIDDEN, len(KINDS) * sender + photons, len(_CLASSES)).astype(np.uint8)


_LABEL_TABLE = _label_table()
_CLASS_TABLE = _class_table()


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
    by_photons = np.zeros((_PHOTON_NUMBERS, BOTH + 1, PAIRS), np.int64)
    places = np.empty(len(block.clicks), np.uint16)
    _tally_photons(block.alice, block.bob, block.clicks, block.photons, places, by_photons.ravel())
    heralded = (by_photons[:, FIRST] + by_photons[:, SECOND]).T.reshape(*BY_CHOICES, -1)
    bits, classes = np.zeros(_LABEL_TABLE.shape, np.int64), np.empty(len(rows), np.uint8)
    _label(block.photons, block.flags, rows, codes, _LABEL_TABLE.ravel(), _CLASS_TABLE.ravel(), classes, bits.ravel())
    hidden = _hidden_counts(bits)
    sample = _sampled_odds(scenario, settings, block, rows, classes, np.maximum(hidden.ravel() // _SAMPLE, 1))
    return Labelled(bits, heralded, sample * share(hidden, sample.sum(axis=2))[..., None])


def _hidden_counts(bits: Column) -> Column:
    """By [sender, kind]."""
    return (bits * (_LABEL_TABLE & _HIDDEN > 0))[_LONE_CODES, :_SEVERAL].sum(axis=2)


def _sampled_odds(
    scenario: Scenario, settings: Settings, block: Block, rows: Column, classes: Column, strides: Column
) -> Array:
    """For each class of hidden bits, those among every `stride`-th raw bit, on the grid of odds."""
    parts = [rows[stride * np.flatnonzero(classes[::stride] == k)] for k, stride in enumerate(strides)]
    values = deviations(components(scenario), block.window[np.concatenate(parts)].astype(float), scenario.windows)
    both_kinds = np.split(log_odds(scenario, settings, values), np.cumsum([len(part) for part in parts])[:-1], axis=1)
    found = [u[kind] for u, (_, kind) in zip(both_kinds, _CLASSES, strict=True)]
    if any(stride > 1 and (not len(u) or np.ptp(u) > _EVEN_ODDS) for u, stride in zip(found, strides, strict=True)):
        return _sampled_odds(scenario, settings, block, rows, classes, np.ones_like(strides))
    return np.reshape([on_grid(u, np.ones(len(u))) for u in found], (2, len(KINDS), -1))


@kernel
def _tally_photons(alice: Column, bob: Column, clicks: Column, photons: Column, places: Column, table: Column) -> None:
    """Count the rows in a flattened table by [photons, clicks, source pair].

    Each row's place in it is first written to `places`, in a loop of its own that can use vector instructions.
    """
    for k in range(len(clicks)):
        places[k] = PAIRS * ((BOTH + 1) * photons[k] + clicks[k]) + pair_of(alice[k], bob[k])
    for k in range(len(places)):
        table[places[k]] += 1


@kernel
def _label(
    photons: Column,
    flags: Column,
    rows: Column,
    codes: Column,
    label_table: Column,
    class_table: Column,
    classes: Column,
    bits: Column,
) -> None:
    """Label each code, note its class in `classes`, and count it in `bits`. That and the two tables are flattened."""
    for k in range(len(rows)):
        row, code = np.uint32(rows[k]), codes[k]
        number = int(photons[row] > 0) + int(photons[row] >= _SEVERAL)
        cell = np.uint64((code * (_SEVERAL + 1) + number) * FLAGS + flags[row])
        bits[cell] += 1
        codes[k], classes[k] = code | label_table[cell] << LABEL_SHIFT, class_table[cell]


def true_tallies(scenario: Scenario, found: Labelled, key: KeyTables, streams: Streams) -> TrueTallies:
    """From the blocks' truth, and the pairs tallied with their labels."""
    lone, label = found.bits[_LONE_CODES], np.arange(CODES) >> LABEL_SHIFT
    ones, zeros = lone[..., np.arange(FLAGS) & UNTAGGED > 0].sum(axis=(1, 2))
    errors, turned = (lone[..., np.arange(FLAGS) & flag > 0].sum() for flag in (PHASE_ERROR, TURNED_ERROR))
    both_untagged, both_hidden = (np.outer(label & bit > 0, label & bit > 0) for bit in (UNTAGGED, _HIDDEN))
    bits, pairs, grouped = ones + zeros, key.aopp[both_untagged].sum(), key.grouped[both_untagged].sum()
    y = 1 - 2 * share(turned, bits) if scenario.charlie.phase_drift_rad else 0.0
    state = BlochVector(1 - 2 * share(errors, bits), y, share(ones - zeros, bits))
    sampler = FrozenSampler(streams.open(Purpose.PAIRED_ERRORS))
    return TrueTallies(
        lone[:, 1].sum(),
        bits,
        errors,
        pairs,
        aopp_pair_errors(sampler, errors, bits, pairs, state),
        *_entropy(scenario, found.odds).totals(_hidden_counts(found.bits), key.aopp[both_hidden].sum()),
        flag_xor_pairs=key.aopp[both_untagged & ((label[:, None] ^ label) & PHASE_ERROR > 0)].sum(),
        grouped_pairs=grouped if scenario.analysis.two_way else None,
        grouped_errors=random_pair_errors(sampler, errors, bits, grouped) if scenario.analysis.two_way else None,
        photons=found.photons,
    )


def _entropy(scenario: Scenario, odds: Array) -> EntropyPerBit:
    """The hidden bits' mean entropy, from their odds.

    With patterning the odds also depend on the choices in the window before, which has no row. So the mean is then
    the expected one, over all previous choices.
    """
    if patterned_keys(scenario):
        expected = outcome_probabilities(scenario, public_settings(scenario), run_nodes(scenario)).entropy
        assert expected is not None
        return EntropyPerBit(*(table[..., 0] for table in expected))
    occupied = odds.any(axis=(0, 1))
    return mean_entropy(scenario, np.array([GRID[occupied] for _ in KINDS]), odds[..., occupied])
