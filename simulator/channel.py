"""A channel: all that lies between the pulses and Charlie's announcements, which is Eve's to choose.

It is asked at many *points* at once. A point is one set of drift values, for one candidate of a search.
"""

import math
from typing import NamedTuple, Protocol

from snsqkd.compute.arrays import Array, Column
from snsqkd.scenarios.source import Pulses


class Heralds(NamedTuple):
    """The chances that just one detector is announced. The points are [node, candidate].

    by_pair[*points, pair, detector, n]: given the source pair, that it holds n photons and this detector is announced.
    fringe[*points, j, detector, n]: the same for two weak decoys at the phase theta from the slice's middle, which is
    the real part of the sum of fringe[j] exp(i j theta).
    """

    by_pair: Array
    fringe: Column


class FewPhotons(NamedTuple):
    """All that the truth needs: what becomes of a lone sender's pulse of at most one photon. The points come last.

    empty: the chance of a herald without a photon.
    caused[sender, way]: that of a herald which the sender's photon causes, in each of the ways that Eve tells apart.
    visibility[way]: what that way leaves of the coherence between the two senders.
    missed[sender]: the chance of a herald which the photon does not cause.
    coherence[sender, caused or missed]: those chances times x + i y, for an untagged photon. At the slice's centre it
    has a phase error with the chance (1 - x) / 2, and after a quarter turn with the chance (1 - y) / 2.
    """

    empty: Array
    caused: Array
    visibility: Array
    missed: Array
    coherence: Column


class Channel(Protocol):
    """`is_guarded` says that its chances allow for the guard already, as they must if its detectors have a memory."""

    is_guarded: bool

    def chances(self, pulses: Pulses, drift: Array, photons: int | None) -> tuple[Heralds, FewPhotons]:
        """For these pulses, at the points drift[variable, node, candidate].

        With `photons`, the axis n has that many entries, and its last stands for all greater numbers too.
        """


def terms_needed(mean: float) -> int:
    """Where the terms mean^k / k! become negligible beside the first ones."""
    k, term = 1, 1.0
    while term > 1e-16 * math.exp(mean) or k < max(mean, 3):
        k += 1
        term *= mean / k
    return k
