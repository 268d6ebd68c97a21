from collections import Counter

import numpy as np
import pytest
from scipy import stats

from snsqkd.analysis import shuffling
from snsqkd.analysis.format_1 import Format1Pairing
from snsqkd.analysis.pairing import Pairing
from snsqkd.compute.streams import Purpose, Streams
from snsqkd.compute.uniforms import Uniforms, seeded_record
from snsqkd.runs.grouping import key_tables
from support import FIVE_SIGMA, agree


def shuffled(batches):
    shuffle = shuffling.Shuffle(Streams(1), Purpose.ZEROS)
    piles = shuffling.Piles(shuffle)
    for index, batch in enumerate(batches):
        piles.add(shuffle.deal(batch, index))
    items = np.concatenate(list(piles.shuffled(map)))
    piles.close()
    return items


def test_every_order_of_three_items_is_equally_likely():
    sampler, items = (
        seeded_record(Uniforms, shuffling._LANES, np.random.default_rng(0)),
        np.tile(np.uint8([0, 1, 2]), (54_000, 1)),
    )
    for row in items:
        shuffling._fisher_yates(sampler, row)
    orders = Counter(map(bytes, items))
    assert len(orders) == 6
    for count in orders.values():
        agree(count, 9000, (54_000 * 5 / 36) ** 0.5)


@pytest.mark.parametrize("largest", [2**22, 2**13], ids=["one level", "piles dealt again"])
def test_a_large_shuffle_loses_nothing_and_forgets_the_order(monkeypatch, largest):
    monkeypatch.setattr(shuffling, "_LARGEST", largest)
    monkeypatch.setattr(shuffling, "_GROUP_ITEMS", largest // 2**3)
    size = 2**21
    items = shuffled(np.split(np.arange(size, dtype=np.uint32), 16))
    assert np.array_equal(np.sort(items), np.arange(size))
    eighth = items // (size // 8)
    for other in (np.arange(size) // (size // 8), np.roll(eighth, 1)):  # against place, and against the neighbour
        table = np.bincount(8 * eighth + other, minlength=64)
        assert stats.chisquare(table).pvalue > FIVE_SIGMA
        agree(table[0], size / 64)


def paired(blocks, scheme=Pairing):
    with scheme(streams := Streams(2)) as pairing:
        for index, bits in enumerate(blocks):
            pairing.add(scheme.deal(bits, streams, index))
        return key_tables(pairing, map, grouped_labels=True)


@pytest.mark.parametrize("scheme", [Format1Pairing, Pairing])
def test_aopp_pairs_over_the_whole_run(scheme):
    """All of Bob's 0s come early and all his 1s late, so pairing within blocks would find no pair."""
    zeros, ones = np.repeat(np.uint8([0, 2]), [300_000, 100_000]), np.repeat(np.uint8([3, 1]), [450_000, 150_001])
    tables = paired([zeros[:1000], zeros[1000:], ones], scheme)
    assert tables.aopp.sum() == 400_000 and tables.grouped.sum() == 500_000
    agree(tables.aopp[2, 1], 100_000 / 4)
    agree(tables.aopp[0, 3], 300_000 * 3 / 4)
    agree(tables.grouped[::2, 1::2].sum() + tables.grouped[1::2, ::2].sum(), 400_000 * 600_000 / 1e6)


@pytest.mark.parametrize("longer", [0, 1])
def test_any_bit_of_the_longer_list_may_be_paired_with_any_of_the_shorter(longer):
    """A label tells in which quarter of the run a bit lies."""
    quarters = [np.repeat(np.uint8([longer, 1 - longer]) | k << 2, [500_000, 100_000]) for k in range(4)]
    for count in paired(quarters).aopp[0:16:4, 1:16:4].ravel():
        agree(count, 400_000 / 16)


def test_labels_do_not_change_the_pairs():
    rng = np.random.default_rng(3)
    bits, labels = rng.integers(0, 4, (2, 50_000), np.uint8)
    plain, labelled = paired([bits]).unlabelled(), paired([bits | labels << 2]).unlabelled()
    assert np.array_equal(plain.aopp, labelled.aopp) and np.array_equal(plain.grouped, labelled.grouped)
