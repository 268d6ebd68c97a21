from collections import Counter
from itertools import permutations

import numpy as np
import pytest
from scipy import stats

from snsqkd.events.tallies import CODES
from snsqkd.runs.grouping import drawn_grouping
from snsqkd.simulator.sampling.frozen_sampler import FrozenSampler
from support import FIVE_SIGMA, agree

SAMPLER = FrozenSampler(np.random.default_rng(0))


def test_every_pair_of_codes_and_labels_is_as_frequent_as_in_a_shuffle():
    bits = np.zeros(CODES, np.int64)
    bits[[0, 1, 2, 3, 20, 23, 31]] = np.array([3, 1, 1, 2, 5, 4, 1]) * 10**11 + 1
    table, total = drawn_grouping(SAMPLER, bits, labelled=True), bits.sum()
    left_over = bits - table.sum(axis=0) - table.sum(axis=1)
    assert left_over.min() == 0 and left_over.sum() == 1
    for a in np.flatnonzero(bits):
        for b in np.flatnonzero(bits):
            agree(table[a, b], bits[a] / total * bits[b] / 2)


@pytest.mark.slow
def test_five_bits_are_grouped_as_by_all_their_orders():
    items, draws = [0, 0, 4, 1, 5], 1500
    exact = Counter(tuple(sorted([order[:2], order[2:4]])) for order in permutations(items))
    tables = (drawn_grouping(SAMPLER, np.bincount(items, minlength=CODES), labelled=True) for _ in range(draws))
    found = Counter(tuple((a, b) for a, b in np.argwhere(table) for _ in range(table[a, b])) for table in tables)
    assert set(found) == set(exact)
    assert stats.chisquare([found[key] for key in exact], [draws * n / 120 for n in exact.values()]).pvalue > FIVE_SIGMA
