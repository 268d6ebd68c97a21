"""The table of outcomes: the chance of all that can happen in a window, and of its truth, averaged over the run.

The `Source` gives the pulses at each drift node, the `Channel` their chances, and this file adds those up. A node is a
set of drift values that stands for a share of the windows. A candidate is one of many settings that a search tries.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array, Column, Real
from snsqkd.events.block import ALICE_ALONE, BOB_ALONE, PAIRS, WEAK_PAIR
from snsqkd.scenarios.attacks import absent_and_present
from snsqkd.scenarios.drift.averaging import Nodes
from snsqkd.scenarios.drift.variables import ACTIVE
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import Settings
from snsqkd.scenarios.source import Pulses, slice_means, sources_of

from .channel import Channel, FewPhotons, Heralds
from .honest_link import HonestLink
from .measured.channel import MeasuredChannel
from .neighbour_averages import Memory, memory_of, with_neighbours
from .secrecy import Hidden, Secrecy, hidden_bits, why_unknown

X_RIGHT, X_WRONG = PAIRS, PAIRS + 1
# A lone sender's herald with at most one photon in the pair: there was none, it was the sender's and caused the click,
# or it was not both of these.
EMPTY, CAUSED, NOT_CAUSED = range(3)
_POINTS_AT_ONCE = 1024  # so that their tables stay small, and Ctrl-C is noticed soon


class OutcomeProbabilities(NamedTuple):
    """Probabilities given the source pair, of heralds that any guard keeps. The last axis runs over candidates.

    heralded[pair, n]: heralded, with n photons. For the weak pair this leaves out the X windows, which have
    the rows X_RIGHT and X_WRONG.
    clicks[pair, detector, n]: the same by detector, at any phase.
    harmonics[j, detector]: `Heralds.fringe`, for any number of photons.
    lone[sender, kind]: a lone sender's herald is EMPTY, CAUSED or NOT_CAUSED. `untagged` is the part of that, and
    `coherence` is `untagged` times the mean x + i y of `FewPhotons`.
    entropy: what the hidden bits keep secret. Without it, no truth is drawn.
    """

    heralded: Array
    clicks: Array
    harmonics: Column
    lone: Array
    untagged: Array
    coherence: Column
    entropy: Secrecy | None

    @property
    def by_detector(self) -> Array:
        """By [pair, detector]."""
        return np.asarray(self.clicks.sum(axis=2))


def outcome_probabilities(
    scenario: Scenario,
    settings: Settings,
    nodes: Nodes,
    photon_pass: Array | None = None,
    *,
    memory: Memory | None = None,
    truth: bool = True,
    photons: int | None = None,
) -> OutcomeProbabilities:
    """The probabilities of a scenario.

    `settings`, `nodes`, `photon_pass` and `memory` may lead with an axis of candidates. `photons` is as for
    `Channel.chances`. Without `truth`, nothing needs more than none, one and several, which is much quicker.
    """
    memory, sources = memory or memory_of(scenario), sources_of(scenario, settings)
    passing = np.atleast_2d(scenario.eve.photon_pass if photon_pass is None else photon_pass)
    values, weights, _ = with_neighbours(scenario, settings, nodes, memory)
    varied = weights[:, 0], values[:, 0, 0], passing[:, 0], memory.next_pass[..., 0], settings.slice_half_width_rad
    candidates = np.broadcast(*varied, *sources[0], *sources[1], settings.pair_chances[0]).size
    drift = np.broadcast_to(values, (candidates, *values.shape[1:])).T.copy()
    sums: list[Any] = []
    hidden: list[list[Hidden]] = []
    for channel, is_there in _channels(scenario, settings, drift, passing, memory):
        shares = weights.T * is_there
        for first in range(0, drift.shape[1], step := max(_POINTS_AT_ONCE // candidates, 1)):
            some = drift[:, first : first + step]
            pulses = Pulses(sources, some)
            heralds, few = channel.chances(pulses, some, photons if truth else 3)
            kept = shares[first : first + step] * (1.0 if channel.is_guarded else _unguarded(settings, heralds))
            found, bits = _summed(settings, pulses, heralds, few, np.broadcast_to(kept, some.shape[1:]))
            sums, hidden = list(map(_added, sums, found)) or found, [*hidden, bits]
    entropy = Secrecy([Hidden.joined(kind) for kind in zip(*hidden, strict=True)], not why_unknown(scenario))
    return _table(settings, sums, entropy if truth else None)


def _channels(
    scenario: Scenario, settings: Settings, drift: Array, passing: Array, memory: Memory
) -> Iterator[tuple[Channel, Real]]:
    """Each channel of the run, with 1 at the points that it serves. Outside `eve.active`, she filters nothing."""
    is_there: Real = 1.0
    if scenario.eve.active is not None:
        (absent, scenario), is_there = absent_and_present(scenario), np.rint(drift[ACTIVE])
        yield HonestLink(absent, settings, drift, np.ones((1, 1)), memory._replace(next_pass=np.ones(1))), 1 - is_there
    if scenario.eve.measurement:
        yield MeasuredChannel(scenario, settings), is_there
    else:
        yield HonestLink(scenario, settings, drift, passing, memory), is_there


def _added(one: Column, other: Column) -> Column:
    """Two channels may need different numbers of photons and of harmonics. What one lacks is 0."""
    total = np.zeros(np.maximum(one.shape, other.shape), np.result_type(one, other))
    for table in (one, other):
        total[tuple(map(slice, table.shape))] += table
    return total


def _unguarded(settings: Settings, heralds: Heralds) -> Real:
    """The chance that none of the L windows before is heralded, if the link stays as it is for so long."""
    if not settings.guard_windows:
        return 1.0
    herald = np.einsum("...pdn,p...->...", heralds.by_pair, settings.pair_chances)
    return np.asarray((1 - herald) ** settings.guard_windows)


def _summed(
    settings: Settings, pulses: Pulses, heralds: Heralds, few: FewPhotons, weights: Array
) -> tuple[list[Column], list[Hidden]]:
    """The sums over some nodes that `_table` takes, and the hidden bits of each kind."""
    lone, untagged = pulses.lone() * weights, pulses.untagged() * weights
    empty, caused = lone[:, :1] * few.empty, lone[:, 1:] * few.caused
    hidden = [hidden_bits(settings, empty, np.ones_like(empty[0])), hidden_bits(settings, caused, few.visibility)]
    sums = [np.einsum("kc,kc...->c...", weights, table) for table in heralds]
    by_kind = untagged[:, [0, 1, 1]]  # EMPTY has no photon, and so no coherence
    heralded = np.stack(np.broadcast_arrays(few.empty, few.caused.sum(axis=1), few.missed), axis=1)
    coherence = np.concatenate([0 * few.coherence[:, :1], few.coherence], axis=1)
    return [*sums, caused.sum(axis=(1, 2)), (by_kind * heralded).sum(axis=2), (by_kind * coherence).sum(axis=2)], hidden


def _table(settings: Settings, sums: list[Column], entropy: Secrecy | None) -> OutcomeProbabilities:
    *heralds, caused, untagged, coherence = sums
    clicks, fringe = (np.moveaxis(table, 0, -1) for table in heralds)
    j = np.arange(len(fringe), dtype=float)[:, None, None, None]
    in_slice = np.real(fringe) * slice_means(settings, j) * settings.slice_fraction / 2
    near_zero, near_pi = in_slice.sum(axis=0), (in_slice * (-1) ** j).sum(axis=0)
    heralded = np.concatenate([clicks.sum(axis=1), near_zero + near_pi[::-1]])
    heralded[WEAK_PAIR] -= heralded[X_RIGHT] + heralded[X_WRONG]
    empty, single = heralded[[ALICE_ALONE, BOB_ALONE], :2].swapaxes(0, 1)
    lone = np.stack([empty, caused, single - caused], axis=1)
    # Some angles and some nodes have negative weights, so a chance of zero can round to just below it.
    heralded, clicks, lone, untagged = (np.maximum(table, 0) for table in (heralded, clicks, lone, untagged))
    return OutcomeProbabilities(heralded, clicks, fringe.sum(axis=2), lone, untagged, coherence, entropy)
