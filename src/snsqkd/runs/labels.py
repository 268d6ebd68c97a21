"""The truth of an event-level run. Each raw bit gets it as a label, which pairing carries along unread.

A raw bit's *code* holds Alice's bit and Bob's. Its label says whether it is untagged, has a phase error, and is hidden
from Eve (see `simulator.secrecy`). After pairing, the labels of the pairs add up to the true tallies.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from snsqkd.analysis.sifting import RawKey
from snsqkd.compute.arrays import Column
from snsqkd.compute.columns import counted, nth_places
from snsqkd.compute.kernels import inlined, kernel
from snsqkd.compute.streams import Purpose, Streams
from snsqkd.events.block import BOTH, FIRST, FLAGS, MISSED, PAIRS, PHASE_ERROR, SECOND, TURNED_ERROR, UNTAGGED, Block
from snsqkd.events.tallies import ALICE_BIT, BIT_CODES, BOB_BIT, CODES, LABEL_SHIFT, KeyTables, TrueTallies
from snsqkd.scenarios.drift.averaging import run_nodes
from snsqkd.scenarios.drift.patterning import patterned_keys
from snsqkd.scenarios.drift.variables import components, deviations, transmittances
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import BY_CHOICES, Settings, public_settings
from snsqkd.scenarios.source import Pulses, slice_means, sources_of
from snsqkd.simulator.event_level.blur import flipped
from snsqkd.simulator.phase_errors import BlochVector, aopp_pair_errors, random_pair_errors
from snsqkd.simulator.probabilities import outcome_probabilities
from snsqkd.simulator.sampling.frozen_sampler import FrozenSampler
from snsqkd.simulator.sampling.sampler import share
from snsqkd.simulator.secrecy import KINDS, Hidden, Secrecy, log_odds, why_unknown
from snsqkd.simulator.tracking import mean_visibility

_HIDDEN = 4  # a label has this bit, UNTAGGED and PHASE_ERROR
_LONE_CODES = ALICE_BIT + BOB_BIT, 0  # when Alice alone sent, and when Bob did
_SEVERAL = 2  # stands for this many photons or more
_PHOTONS_SHAPE = 256, *BY_CHOICES, BOTH + 1  # of a table of the rows by their photons, the two choices and the clicks
_BITS_SHAPE = BIT_CODES, _SEVERAL + 1, FLAGS  # of `Labelled.bits`
_NO_BIT, _KIND_COUNT = math.prod(_BITS_SHAPE), len(KINDS)
_CLASSES = tuple(np.ndindex(2, len(KINDS)))  # of hidden bits: the sender, and the photons
# The odds of about _SAMPLE hidden bits of each class stand for all in a block, unless they spread by over _EVEN_ODDS.
_SAMPLE, _EVEN_ODDS = 2048, 0.15
_MOST_POINTS = 2**13  # of the blocks' odds, before those on the same point of the grid are added up


def _is_hidden(code: Any, photons: Any, flags: Any) -> Any:
    """For a raw bit. It works on arrays, and in kernels on single numbers."""
    return ((code == _LONE_CODES[0]) | (code == _LONE_CODES[1])) & (photons < _SEVERAL) & (flags & MISSED == 0)


_hidden_in_kernel = inlined(_is_hidden)
_HIDDEN_BITS = _is_hidden(*np.indices(_BITS_SHAPE))


@dataclass(frozen=True)
class Labelled:
    """The truth of some blocks.

    bits[code, photons, flags] counts the raw bits, photons[Alice's choice, Bob's, n] the heralded events, and
    odds[kind] the hidden bits. `centre_errors` are the phase errors at the slice's centre.
    """

    bits: Column
    photons: Column
    odds: list[Hidden]
    centre_errors: int

    def __add__(self, other: "Labelled") -> "Labelled":
        joined = map(Hidden.joined, zip(self.odds, other.odds, strict=True))
        odds = [own.on_grid() if len(own.log_odds) > _MOST_POINTS else own for own in joined]
        return Labelled(
            self.bits + other.bits, self.photons + other.photons, odds, self.centre_errors + other.centre_errors
        )


def label_bits(scenario: Scenario, settings: Settings, streams: Streams, block: Block, key: RawKey) -> Labelled:
    """Put each row's label above its code in `key`, in place."""
    assert block.photons is not None and block.flags is not None
    numbers, cells, classes = (np.empty(len(block.clicks), kind) for kind in (np.uint16, np.uint8, np.uint8))
    _label(block.photons, block.flags, key, numbers, cells, classes)
    by_photons = counted(numbers, math.prod(_PHOTONS_SHAPE)).reshape(_PHOTONS_SHAPE)
    heralded = np.moveaxis(by_photons[..., FIRST] + by_photons[..., SECOND], 0, -1)
    bits = counted(cells, _NO_BIT)[:_NO_BIT].reshape(_BITS_SHAPE)
    odds = _sampled_odds(scenario, settings, block, key.is_bit, classes, _hidden_counts(bits))
    at_centre = flipped(settings, streams, block.window, block.flags)
    return Labelled(bits, heralded, odds, int(np.count_nonzero((at_centre & PHASE_ERROR) * key.is_bit.view(np.uint8))))


def _hidden_counts(bits: Column) -> Column:
    """By [sender, kind]."""
    return np.asarray((bits * _HIDDEN_BITS).take(_LONE_CODES, axis=0)[:, :_SEVERAL].sum(axis=2))


def _sampled_odds(
    scenario: Scenario, settings: Settings, block: Block, is_bit: Column, classes: Column, counts: Column
) -> list[Hidden]:
    """The counts[sender, kind] hidden bits of a block. Those among every `stride`-th raw bit stand for their class.

    With patterning their odds also depend on the window before, which has no row, and with a measurement on Eve's
    matrices. The table of outcomes then has their mean worth, and none are sampled.
    """
    if patterned_keys(scenario) or scenario.eve.measurement:
        return []
    for strides in (np.maximum(counts.ravel() // _SAMPLE, 1), np.ones(counts.size, int)):
        parts = [_sampled_rows(is_bit, classes, k, stride) for k, stride in enumerate(strides.tolist())]
        drift = deviations(components(scenario), block.window[np.concatenate(parts)].astype(float), scenario.windows).T
        chances = Pulses(sources_of(scenario, settings), drift).lone()
        chances[:, 1] *= transmittances(scenario, drift)
        by_class = np.split(log_odds(settings, chances), np.cumsum([len(part) for part in parts])[:-1], axis=1)
        found = [u[kind] for u, (_, kind) in zip(by_class, _CLASSES, strict=True)]
        if all(stride == 1 or (len(u) and np.ptp(u) <= _EVEN_ODDS) for u, stride in zip(found, strides, strict=True)):
            break
    hidden = []
    for kind, visibility in enumerate((1.0, mean_visibility(scenario.charlie))):
        alice, bob = found[kind :: len(KINDS)]
        senders = np.repeat(np.eye(2), [len(alice), len(bob)], axis=1)[..., None]
        sample = Hidden(np.append(alice, bob)[:, None], np.full((1, 1), visibility), senders)
        hidden.append(sample.on_grid().scaled_to(counts[:, [kind]]))
    return hidden


def _sampled_rows(is_bit: Column, classes: Column, wanted: int, stride: int) -> Column:
    if stride == 1:  # the same, but quicker
        return np.flatnonzero(classes == wanted)
    rows = nth_places(is_bit, stride)
    return np.asarray(rows[classes[rows] == wanted])


@kernel
def _label(photons: Column, flags: Column, key: RawKey, numbers: Column, cells: Column, classes: Column) -> None:
    """Label each row's code. Give its places in _PHOTONS_SHAPE, _BITS_SHAPE and _CLASSES, or one past them."""
    is_bit, codes, outcomes = key
    for k in range(len(codes)):
        numbers[k] = PAIRS * (BOTH + 1) * photons[k] + outcomes[k]
    for k in range(len(codes)):
        code, number, own = codes[k], min(photons[k], np.uint8(_SEVERAL)), flags[k]
        hidden = is_bit[k] & _hidden_in_kernel(code, number, own)
        cell, sender = (code * (_SEVERAL + 1) + number) * FLAGS + own, 1 - (code & BOB_BIT)
        cells[k] = cell if is_bit[k] else _NO_BIT
        classes[k] = _KIND_COUNT * sender + number if hidden else len(_CLASSES)
        codes[k] = code | (own & (UNTAGGED + PHASE_ERROR) | _HIDDEN * hidden) << LABEL_SHIFT


def true_tallies(scenario: Scenario, found: Labelled, key: KeyTables, streams: Streams) -> TrueTallies:
    """From the blocks' truth, and the pairs tallied with their labels."""
    lone, label = found.bits.take(_LONE_CODES, axis=0), np.arange(CODES) >> LABEL_SHIFT
    ones, zeros = lone[..., np.arange(FLAGS) & UNTAGGED > 0].sum(axis=(1, 2))
    errors, turned = (lone[..., np.arange(FLAGS) & flag > 0].sum() for flag in (PHASE_ERROR, TURNED_ERROR))
    both_untagged, both_hidden = (np.outer(label & bit > 0, label & bit > 0) for bit in (UNTAGGED, _HIDDEN))
    bits, pairs, grouped = ones + zeros, key.aopp[both_untagged].sum(), key.grouped[both_untagged].sum()
    y = 1 - 2 * share(turned, bits) if scenario.charlie.phase_drift_rad or scenario.eve.measurement else 0.0
    state = BlochVector(1 - 2 * share(errors, bits), y, share(ones - zeros, bits))
    sampler, settings = FrozenSampler(streams.open(Purpose.PAIRED_ERRORS)), public_settings(scenario)
    pair_errors = aopp_pair_errors(sampler, errors, bits, pairs, state)
    grouped_errors = random_pair_errors(sampler, errors, bits, grouped) if scenario.analysis.two_way else None
    centre = BlochVector(1 - 2 * share(found.centre_errors, bits), y / slice_means(settings, 1), state.z)
    secrecy: Secrecy | None = Secrecy([own.on_grid() for own in found.odds], not why_unknown(scenario))
    if not found.odds:
        secrecy = outcome_probabilities(scenario, settings, run_nodes(scenario)).entropy
    assert secrecy is not None
    secret_bits, secret_pairs = secrecy.totals(_hidden_counts(found.bits)[..., None], key.aopp[both_hidden].sum())
    return TrueTallies(
        lone[:, 1].sum(),
        bits,
        errors,
        pairs,
        pair_errors,
        np.sum(secret_bits),
        np.sum(secret_pairs),
        found.centre_errors,
        aopp_pair_errors(sampler, found.centre_errors, bits, pairs, centre),
        flag_xor_pairs=key.aopp[both_untagged & ((label[:, None] ^ label) & PHASE_ERROR > 0)].sum(),
        grouped_pairs=grouped if scenario.analysis.two_way else None,
        grouped_errors=grouped_errors,
        photons=found.photons,
    )
