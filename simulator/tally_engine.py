"""The `tally` engine: a run's tallies, drawn directly. With `ExpectedValues` it gives their expected values.

The draws are nested as the events are (untagged bits among the heralded, those among the sent), so counts
and truth keep their correlations.
"""

from dataclasses import replace

import numpy as np

from snsqkd.compute.arrays import Column, Count
from snsqkd.events.announced import Deferred
from snsqkd.events.block import ALICE_ALONE, BOB_ALONE, BOTH_SEND, NEITHER_SENDS, PAIRS, WEAK_PAIR, pair_of
from snsqkd.events.tallies import ALICE_BIT, BIT_CODES, BOB_BIT, KeyTables, Outcome, Sifted, TrueTallies
from snsqkd.scenarios.settings import BY_CHOICES, NOT_SENDING, STRONG, VACUUM, WEAK, Settings
from snsqkd.scenarios.source import slice_means

from .announcements import drawn_announced
from .phase_errors import (
    BlochVector,
    aopp_pair_errors,
    centre_errors,
    centre_pair_errors,
    random_pair_errors,
    xor_errors,
)
from .probabilities import CAUSED, EMPTY, NOT_CAUSED, X_RIGHT, X_WRONG, OutcomeProbabilities
from .sampling.sampler import ExpectedValues, share

_LONE = [ALICE_ALONE, BOB_ALONE]
# A lone sender's heralds come in seven classes: the three kinds tagged, the same untagged, and those of more photons.
TAGGED, UNTAGGED, _SEVERAL = slice(0, 3), slice(3, 6), 6
# Bob's 1s are wrong when neither sent and right when Alice did. His 0s are wrong when both sent and right when he did.
_WRONG, _RIGHT = range(2)
_ONE_CODES, _ZERO_CODES = [BOB_BIT, ALICE_BIT + BOB_BIT], [ALICE_BIT, 0]
# The truth of pairing needs the right bits in classes: hidden and untagged, only untagged, only hidden, and neither.
_BOTH, _ONLY_UNTAGGED, _ONLY_HIDDEN, _NEITHER = range(4)
_EACH_PAIR = [[pair] for pair in range(PAIRS)]
# The pairs of choices that estimation counts, in pools. It reads only the sum of each (see `analysis.counts`).
_COUNTED_POOLS = [
    [pair_of(VACUUM, VACUUM), pair_of(VACUUM, NOT_SENDING), pair_of(NOT_SENDING, VACUUM)],
    *([pair_of(decoy, VACUUM), pair_of(decoy, NOT_SENDING)] for decoy in (WEAK, STRONG)),
    *([pair_of(VACUUM, decoy), pair_of(NOT_SENDING, decoy)] for decoy in (WEAK, STRONG)),
    *([pair] for pair in (NEITHER_SENDS, ALICE_ALONE, BOB_ALONE, BOTH_SEND)),
]


def draw_outcome(
    sampler: ExpectedValues,
    probabilities: OutcomeProbabilities,
    settings: Settings,
    trials: int,
    *,
    details: bool = False,
) -> Outcome:
    """The tallies of many trials, or of as many candidates.

    `details` asks for all the tables and truth of a single run. Without it, `sifted` is fit only for making `Counts`.
    `announced` is whole either way, and is drawn when it is first read.
    """
    pools = _EACH_PAIR if details else _COUNTED_POOLS
    sifted = draw_sifted(sampler, probabilities, settings, np.full(trials, settings.windows), pools)
    lone = draw_lone_senders(sampler, probabilities, sifted)
    outcome = draw_key(sampler, probabilities, settings, sifted, details, lone)
    if details and outcome.truth:
        photons = draw_photons(sampler, probabilities, sifted, lone)
        outcome = replace(outcome, truth=replace(outcome.truth, photons=photons))
    announced = Deferred(lambda: drawn_announced(sampler, probabilities, settings, sifted, whole=details))
    return replace(outcome, announced=announced)


def draw_sifted(
    sampler: ExpectedValues,
    probabilities: OutcomeProbabilities,
    settings: Settings,
    sizes: Column,
    pools: list[list[int]] = _EACH_PAIR,
) -> Sifted:
    """The first half: what is sent and heralded in stretches of `sizes` windows, be they whole runs or parts of one.

    The first pair of each pool holds the pool's sum, and every other entry is 0. Fewer pools take fewer draws.
    """
    fraction, rates = settings.slice_fraction, probabilities.heralded.sum(axis=1)
    chances = [*settings.pair_chances, settings.pair_chances[WEAK_PAIR] * fraction]  # the last is of the X windows
    clicking = [chances[pair] * rates[pair] for pair in range(PAIRS)]
    clicking.append(chances[WEAK_PAIR] * (rates[X_RIGHT] + rates[X_WRONG]))
    chances[WEAK_PAIR] = chances[WEAK_PAIR] * (1 - fraction)
    pools = [*pools, [PAIRS]]
    weights = [sum(chances[pair] for pair in pool) for pool in pools]
    unpooled = sum(chances[pair] for pair in range(PAIRS) if not any(pair in pool for pool in pools))
    *pooled, _ = sampler.multinomial(sizes, [*weights, unpooled])
    sent, heralded = tables = np.zeros((2, PAIRS + 1, *pooled[0].shape), pooled[0].dtype)
    for pool, weight, windows in zip(pools, weights, pooled, strict=True):
        rate = share(sum(clicking[pair] for pair in pool), weight)
        sent[pool[0]], heralded[pool[0]] = windows, sampler.binomial(windows, np.minimum(rate, 1))
    x_errors = sampler.binomial(heralded[PAIRS], share(rates[X_WRONG], rates[X_RIGHT] + rates[X_WRONG]))
    if [WEAK_PAIR] in pools:
        tables[:, WEAK_PAIR] += tables[:, PAIRS]
    by_choices = tables[:, :PAIRS].reshape(2, *BY_CHOICES, -1)
    return Sifted(by_choices[0], by_choices[1], sent[PAIRS], heralded[PAIRS], x_errors)


def draw_key(
    sampler: ExpectedValues,
    probabilities: OutcomeProbabilities | None,
    settings: Settings,
    sifted: Sifted,
    details: bool = False,
    drawn: list[Column] | None = None,
) -> Outcome:
    """The second half: post-deletion, pairing and the truth of whole runs.

    `drawn` has the classes of each lone sender's heralds, if `draw_lone_senders` has sorted them already. Without
    `probabilities`, or their entropy, there is no truth.
    """
    heralded = sifted.heralded.reshape(PAIRS, -1)
    drawn = drawn or draw_lone_senders(sampler, probabilities, sifted)
    lone, both = drawn, heralded[BOTH_SEND]
    if settings.analysis.post_deletion:
        keep = [side.keep for side in settings.sides]
        lone = [np.array([sampler.binomial(n, p) for n in own]) for own, p in zip(drawn, keep, strict=True)]
        both = sampler.binomial(both, keep[0] * keep[1])
    ones = np.array([heralded[NEITHER_SENDS], lone[0].sum(axis=0)])  # by _WRONG and _RIGHT
    zeros = np.array([both, lone[1].sum(axis=0)])
    pairs = np.minimum(zeros.sum(axis=0), ones.sum(axis=0))
    aopp = sampler.match(sampler.choose(zeros, pairs), sampler.choose(ones, pairs))
    grouped, grouped_pairs = _grouped(sampler, ones, zeros, lone, settings.analysis.two_way)
    bits = _by_code(np.concatenate([ones, zeros]), [*_ONE_CODES, *_ZERO_CODES])
    key = KeyTables(bits, _by_code(aopp, _ZERO_CODES, _ONE_CODES), grouped)
    if probabilities is None or probabilities.entropy is None:
        return Outcome(sifted, key, None)
    truth = _truth(sampler, probabilities, settings, np.array(lone), aopp[_RIGHT, _RIGHT], grouped_pairs, details)
    return Outcome(sifted, key, truth)


def draw_lone_senders(sampler: ExpectedValues, table: OutcomeProbabilities | None, sifted: Sifted) -> list[Column]:
    """Each lone sender's heralds in their seven classes, or in one when no truth is drawn."""
    heralded = sifted.heralded.reshape(PAIRS, -1)[_LONE]
    if table is None or table.entropy is None:
        return list(heralded[:, None])
    several = table.heralded[_LONE, 2:].sum(axis=1, keepdims=True)
    chances = np.concatenate([np.maximum(table.lone - table.untagged, 0), table.untagged, several], axis=1)
    return [sampler.multinomial(*own) for own in zip(heralded, chances, strict=True)]


def _pairing_classes(lone: Column) -> Column:
    tagged, untagged = lone[TAGGED], lone[UNTAGGED]
    hidden = [kinds[EMPTY] + kinds[CAUSED] for kinds in (untagged, tagged)]
    return np.array([hidden[0], untagged[NOT_CAUSED], hidden[1], tagged[NOT_CAUSED] + lone[_SEVERAL]])


def _untagged_and_hidden(sampler: ExpectedValues, ones: Column, zeros: Column, pairs: Count) -> tuple[Count, Count]:
    """Of this many pairs of a right 0 and a right 1: those of two untagged bits, and those of two hidden ones.

    The 0s in those pairs take their partners class by class, from the 1s that are left.
    """
    paired = sampler.choose(zeros, pairs)
    of_both = sampler.choose(ones, paired[_BOTH])
    left = np.maximum(ones - of_both, 0)
    of_untagged = sampler.choose(left, paired[_ONLY_UNTAGGED])
    left = np.maximum(left - of_untagged, 0)
    hidden, others = left[_BOTH] + left[_ONLY_HIDDEN], left[_ONLY_UNTAGGED] + left[_NEITHER]
    return (
        of_both[_BOTH] + of_both[_ONLY_UNTAGGED] + of_untagged[_BOTH] + of_untagged[_ONLY_UNTAGGED],
        of_both[_BOTH] + of_both[_ONLY_HIDDEN] + sampler.hypergeometric(hidden, others, paired[_ONLY_HIDDEN]),
    )


def _by_code(table: Column, *codes: list[int]) -> Column:
    """A table whose leading axes run over classes, added up by the classes' codes."""
    summed = np.zeros((*[BIT_CODES] * len(codes), *table.shape[len(codes) :]), table.dtype)
    for place in np.ndindex(table.shape[: len(codes)]):
        summed[tuple(own[k] for own, k in zip(codes, place, strict=True))] += table[place]
    return summed


def _grouped(
    sampler: ExpectedValues, ones: Column, zeros: Column, lone: list[Column], in_full: bool
) -> tuple[Column, Count | None]:
    """All bits two by two: by code, and the untagged pairs. Only two-way post-processing needs more than Bob's bits."""
    codes, classes = [BOB_BIT, 0], [ones.sum(axis=0), zeros.sum(axis=0)]
    if in_full:
        codes = [own[kind] for kind in (_WRONG, _RIGHT, _RIGHT) for own in (_ONE_CODES, _ZERO_CODES)]
        untagged = [own[UNTAGGED].sum(axis=0) for own in lone]
        tagged = [np.maximum(own[_RIGHT] - part, 0) for own, part in zip((ones, zeros), untagged, strict=True)]
        classes = [ones[_WRONG], zeros[_WRONG], *tagged, *untagged]
    pairs = sampler.half(sum(classes))
    first = sampler.choose(np.array(classes), pairs)
    table = sampler.match(first, sampler.choose(np.maximum(classes - first, 0), pairs))
    return _by_code(table, codes, codes), table[-2:, -2:].sum(axis=(0, 1)) if in_full else None


def _truth(
    sampler: ExpectedValues,
    probabilities: OutcomeProbabilities,
    settings: Settings,
    lone: Column,
    right_pairs: Count,
    grouped_pairs: Count | None,
    details: bool,
) -> TrueTallies:
    assert probabilities.entropy is not None
    kinds, untagged = lone[:, TAGGED] + lone[:, UNTAGGED], lone[:, UNTAGGED].sum(axis=1)
    contrast, centre = slice_means(settings, 1), _mean_state(probabilities, settings)
    x = share(probabilities.coherence.real.sum(axis=1), probabilities.untagged.sum(axis=1))
    rates = np.clip((1 - contrast * x) / 2, 0, 1)
    errors = [sampler.binomial(bits, rate) for bits, rate in zip(untagged, rates, strict=True)]
    pairs, hidden_pairs = _untagged_and_hidden(
        sampler, _pairing_classes(lone[0]), _pairing_classes(lone[1]), right_pairs
    )
    wrong, bits = errors[0] + errors[1], untagged.sum(axis=0)
    pair_errors = aopp_pair_errors(sampler, wrong, bits, pairs, centre.blurred(contrast))
    truth = TrueTallies(
        (kinds[:, CAUSED] + kinds[:, NOT_CAUSED]).sum(axis=0),
        bits,
        wrong,
        pairs,
        pair_errors,
        *probabilities.entropy.totals(kinds[:, :NOT_CAUSED], hidden_pairs),
        centre_errors(sampler, wrong, bits, centre.x, contrast),
        centre_pair_errors(sampler, pair_errors, centre, contrast),
    )
    if details:
        flags = xor_errors(sampler, (errors[0], untagged[0]), (errors[1], untagged[1]), pairs)
        truth = replace(truth, flag_xor_pairs=flags)
    if details and grouped_pairs is not None:
        grouped_errors = random_pair_errors(sampler, wrong, bits, grouped_pairs)
        truth = replace(truth, grouped_pairs=grouped_pairs, grouped_errors=grouped_errors)
    return truth


def _mean_state(probabilities: OutcomeProbabilities, settings: Settings) -> BlochVector:
    sending = settings.lone_sending
    ones, zeros = (chance * own.sum(axis=0) for chance, own in zip(sending, probabilities.untagged, strict=True))
    alice, bob = probabilities.coherence.sum(axis=1)
    both = sending[0] * alice + sending[1] * bob
    return BlochVector(*(share(part, ones + zeros) for part in (both.real, both.imag, ones - zeros)))


def draw_photons(
    sampler: ExpectedValues, probabilities: OutcomeProbabilities, sifted: Sifted, lone: list[Column]
) -> Column:
    """All heralds by [Alice's choice, Bob's choice, photons], given the classes of the `lone` senders' heralds."""
    heralded = [*sifted.heralded.reshape(PAIRS, -1), sifted.x_heralded - sifted.x_errors, sifted.x_errors]
    heralded[WEAK_PAIR] = heralded[WEAK_PAIR] - sifted.x_heralded
    table = []
    for row, (count, weights) in enumerate(zip(heralded, probabilities.heralded, strict=True)):
        if row in _LONE:
            classes = lone[_LONE.index(row)]
            kinds = classes[TAGGED] + classes[UNTAGGED]
            several = sampler.multinomial(classes[_SEVERAL], weights[2:])
            table.append([kinds[EMPTY], kinds[CAUSED] + kinds[NOT_CAUSED], *several])
        else:
            table.append(list(sampler.multinomial(count, weights)))
    photons = np.array(table)
    photons[WEAK_PAIR] += photons[X_RIGHT] + photons[X_WRONG]
    return photons[:PAIRS].reshape(*BY_CHOICES, *photons.shape[1:])
