"""The `tally` engine: a run's tallies, drawn directly. With `ExpectedValues` it gives their expected values.

The draws are nested as the events are (untagged bits among the heralded, those among the sent), so counts
and truth keep their correlations.
"""

import numpy as np

from snsqkd.compute.arrays import Column, Real
from snsqkd.events.block import ALICE_ALONE, BOB_ALONE, PAIRS, PHASE_ERROR, UNTAGGED, WEAK_PAIR
from snsqkd.events.tallies import ALICE_BIT, BOB_BIT, CODES, LABEL_SHIFT, KeyTables, Outcome, Sifted
from snsqkd.scenarios.settings import NOT_SENDING, SENDING, Settings

from .phase_errors import paired_errors
from .probabilities import X_RIGHT, X_WRONG, OutcomeProbabilities
from .sampler import ExpectedValues, share

_LONE = (ALICE_ALONE, BOB_ALONE)
_NEITHER, _BOTH = 5 * NOT_SENDING + NOT_SENDING, 5 * SENDING + SENDING
_LABELS = np.array([0, UNTAGGED, UNTAGGED + PHASE_ERROR]) << LABEL_SHIFT
_RIGHT_CODES = (_LABELS + ALICE_BIT + BOB_BIT, _LABELS)  # when Alice alone sends, and when Bob does
_ZEROS, _ONES = [ALICE_BIT, *_RIGHT_CODES[1]], [BOB_BIT, *_RIGHT_CODES[0]]


def draw_outcome(
    sampler: ExpectedValues,
    probabilities: OutcomeProbabilities,
    settings: Settings,
    trials: int,
    *,
    photons: bool = False,
) -> Outcome:
    """The tallies of many trials, or of as many candidates. `photons` asks for the photon numbers too."""
    alice, bob = (side.choices for side in settings.sides)
    sent = sampler.multinomial(np.full(trials, settings.windows), [a * b for a in alice for b in bob])
    fraction, rates = settings.slice_fraction, probabilities.heralded.sum(axis=1)
    x_sent = sampler.binomial(sent[WEAK_PAIR], fraction)
    windows = [*sent, x_sent]
    windows[WEAK_PAIR] = sent[WEAK_PAIR] - x_sent
    given = [*rates[:PAIRS], share(rates[X_RIGHT] + rates[X_WRONG], fraction)]
    given[WEAK_PAIR] = share(rates[WEAK_PAIR], 1 - fraction)
    *heralded, x_heralded = (sampler.binomial(n, np.minimum(p, 1)) for n, p in zip(windows, given, strict=True))
    x_errors = sampler.binomial(x_heralded, share(rates[X_WRONG], rates[X_RIGHT] + rates[X_WRONG]))
    lone = [_lone_kinds(sampler, probabilities, side, heralded[pair]) for side, pair in enumerate(_LONE)]
    by_photons = None
    if photons:
        by_photons = _photon_numbers(sampler, probabilities, [*heralded, x_heralded - x_errors, x_errors], lone)
    heralded[WEAK_PAIR] = heralded[WEAK_PAIR] + x_heralded

    bits, single_photon_bits = np.zeros((CODES, trials), sent.dtype), 0
    bits[BOB_BIT], bits[ALICE_BIT] = heralded[_NEITHER], heralded[_BOTH]
    for kinds, codes, sender in zip(lone, _RIGHT_CODES, settings.sides, strict=True):
        if settings.analysis.post_deletion:
            kinds = np.array([sampler.binomial(kind, sender.keep) for kind in kinds])
            bits[ALICE_BIT] = sampler.binomial(bits[ALICE_BIT], sender.keep)
        bits[codes] = kinds[:3] + kinds[3:6]
        bits[codes[0]] += kinds[6]
        single_photon_bits = single_photon_bits + kinds[3:6].sum(axis=0)
    sifted = Sifted(sent.reshape(5, 5, -1), np.array(heralded).reshape(5, 5, -1), x_sent, x_heralded, x_errors)
    key = KeyTables(bits, _aopp(sampler, bits), _grouped(sampler, bits, settings.analysis.two_way))
    return Outcome(sifted, key, single_photon_bits, by_photons, paired_errors(sampler, key))


def _lone_kinds(sampler: ExpectedValues, probabilities: OutcomeProbabilities, side: int, heralded: Real) -> Column:
    """A lone sender's heralds: tagged, untagged, and untagged in error, with no photon and with one; the rest."""
    by_photons, weights = probabilities.heralded[_LONE[side]], []
    for n, untagged in enumerate(probabilities.untagged[side]):
        weights += [np.maximum(by_photons[n] - untagged.sum(axis=0), 0), *untagged]
    return sampler.multinomial(heralded, [*weights, by_photons[2:].sum(axis=0)])


def _photon_numbers(
    sampler: ExpectedValues, probabilities: OutcomeProbabilities, heralded: list[Real], lone: list[Column]
) -> Column:
    table = []
    for row, (count, weights) in enumerate(zip(heralded, probabilities.heralded, strict=True)):
        if row in _LONE:
            kinds = lone[_LONE.index(row)]
            table.append([kinds[:3].sum(axis=0), kinds[3:6].sum(axis=0), *sampler.multinomial(kinds[6], weights[2:])])
        else:
            table.append(list(sampler.multinomial(count, weights)))
    photons = np.array(table)
    photons[WEAK_PAIR] += photons[X_RIGHT] + photons[X_WRONG]
    return photons[:PAIRS].reshape(5, 5, *photons.shape[1:])


def _aopp(sampler: ExpectedValues, bits: Column) -> Column:
    zeros, ones = bits[_ZEROS], bits[_ONES]
    pairs = np.minimum(zeros.sum(axis=0), ones.sum(axis=0))
    table = np.zeros((CODES, *bits.shape), bits.dtype)
    table[np.ix_(_ZEROS, _ONES)] = sampler.match(sampler.choose(zeros, pairs), sampler.choose(ones, pairs))
    return table


def _grouped(sampler: ExpectedValues, bits: Column, in_full: bool) -> Column:
    """All bits two by two. Unless two-way post-processing needs more, only Bob's values are followed."""
    codes = _ZEROS + _ONES if in_full else [0, BOB_BIT]
    classes = bits[codes] if in_full else np.array([bits[_ZEROS].sum(axis=0), bits[_ONES].sum(axis=0)])
    pairs = sampler.half(classes.sum(axis=0))
    first = sampler.choose(classes, pairs)
    table = np.zeros((CODES, *bits.shape), bits.dtype)
    table[np.ix_(codes, codes)] = sampler.match(first, sampler.choose(np.maximum(classes - first, 0), pairs))
    return table
