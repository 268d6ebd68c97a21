"""A run's two pairings as tables: AOPP, and the separate grouping of all bits two by two at random.

Nobody reads the pairs of that grouping; they are only counted. So their table is drawn from its exact distribution,
which depends on nothing but the numbers of bits of each code.
"""

from collections.abc import Callable

import numpy as np

from snsqkd.analysis.pairing import Pairing, tally_pairs
from snsqkd.compute.arrays import Column
from snsqkd.compute.pool import Mapper
from snsqkd.compute.streams import Purpose
from snsqkd.events.tallies import BIT_CODES, CODES, KeyTables
from snsqkd.simulator.sampling.frozen_sampler import FrozenSampler


def key_tables(
    pairing: Pairing,
    mapper: Mapper,
    advance: Callable[[int], object] = int,
    *,
    grouped_labels: bool = False,
    aopp: Column | None = None,
) -> KeyTables:
    """Pair the run's bits. `advance` is told of pairs done. A drawn grouping has labels only with `grouped_labels`.

    A caller that has gone through AOPP's pairs already gives their tally as `aopp`.
    """
    aopp = pairing.aopp_table(mapper, advance) if aopp is None else aopp
    if grouped := pairing.grouped_pairs(mapper):
        return KeyTables(pairing.bits, aopp, tally_pairs(grouped, advance))
    sampler = FrozenSampler(pairing.streams.open(Purpose.GROUPING))
    return KeyTables(pairing.bits, aopp, drawn_grouping(sampler, pairing.bits, labelled=grouped_labels))


def drawn_grouping(sampler: FrozenSampler, bits: Column, *, labelled: bool) -> Column:
    """The pairs by their two codes, for these numbers of bits. Labels are drawn last, so they change no pair."""
    by_label, table = bits.reshape(-1, BIT_CODES), np.zeros((CODES, CODES), np.int64)
    plain, count = by_label.sum(axis=0), bits.sum() // 2
    first = sampler.choose(plain, count)
    pairs = sampler.match(first, sampler.choose(plain - first, count))
    if not labelled:
        table[:BIT_CODES, :BIT_CODES] = pairs
        return table
    # A bit's place is first in a pair beside some code, second beside some code, or left over.
    places = np.column_stack([pairs, pairs.T, plain - pairs.sum(axis=0) - pairs.sum(axis=1)])
    labels = [sampler.match(places[code], by_label[:, code]) for code in range(BIT_CODES)]
    for a, b in np.ndindex(pairs.shape):
        table[a::BIT_CODES, b::BIT_CODES] = sampler.match(labels[a][b], labels[b][BIT_CODES + a])
    return table
