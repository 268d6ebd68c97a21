"""The public side of the linear model: disjoint cells of windows, the counts that they add up to, and their deviance.

A cell is a pair of choices and a detector. For two weak decoys it is also a phase bin, inside the slice or outside.
"""

from typing import Literal, NamedTuple

import numpy as np
from scipy.special import kl_div

from snsqkd.analysis.counts import Counts, count
from snsqkd.compute.arrays import Array, Real
from snsqkd.events.announced import announced_of, by_name
from snsqkd.events.block import ALICE_ALONE, BOB_ALONE, PAIRS, WEAK_PAIR
from snsqkd.events.fringe import REGIONS, cell_means
from snsqkd.events.tallies import PublicTable
from snsqkd.scenarios.settings import BY_CHOICES, CHOICE_COUNT, NOT_SENDING, VACUUM, WEAK, Settings
from snsqkd.scenarios.source import phase_means
from snsqkd.simulator.sampling.sampler import ExpectedValues, share
from snsqkd.simulator.tally_engine import draw_key

from .unknowns import Unknowns

Reads = Literal["all", "classes"]
FEWEST = 1e-6  # the deviance of a count of 0 is infinitely steep at 0, so its slope is taken here


class Kind(NamedTuple):
    """Cells that click equally often under every attack. cosines[k] is the mean of cos(k theta) in them."""

    alice: int
    bob: int
    detector: int
    cosines: tuple[float, ...]


class Cells:
    """`windows[place]` are sent in each place, and the cell [place, detector] is of the kind `kind_of` there.

    The places are the pairs of choices, and then the weak decoys' by [region, bin], which stand for their pair.
    """

    def __init__(self, settings: Settings, unknowns: Unknowns) -> None:
        self.settings = settings
        harmonics = np.arange((unknowns.column - unknowns.row).max() + 1)
        fringe = np.array([cell_means(settings, k).real.ravel() for k in harmonics]).T
        pairs = settings.windows * np.array(settings.pair_chances)
        self.windows = np.append(pairs * (np.arange(PAIRS) != WEAK_PAIR), pairs[WEAK_PAIR] * fringe[:, 0])
        anywhere = phase_means(settings, len(harmonics))
        lights = [VACUUM if choice == NOT_SENDING else choice for choice in range(CHOICE_COUNT)]
        places = [(alice, bob, anywhere) for alice in lights for bob in lights]
        places += [(WEAK, WEAK, share(means, means[0])) for means in fringe]
        kinds: dict[Kind, int] = {}
        self.kind_of = np.zeros((len(places), 2), int)
        for place in np.flatnonzero(self.windows):
            alice, bob, cosines = places[place]
            for detector in range(2):
                turned = unknowns.alike and detector == 1
                own = np.round(cosines * (-1.0 if turned else 1.0) ** harmonics, 13)
                kind = Kind(alice, bob, 0 if turned else detector, tuple(own))
                self.kind_of[place, detector] = kinds.setdefault(kind, len(kinds))
        self.kinds = list(kinds)
        self.by_kind = (self.windows[:, None, None] * np.eye(len(kinds))[self.kind_of]).reshape(-1, len(kinds))

    def counts(self, clicks: Array) -> Counts:
        """From clicks[cell, candidate], with the expected outcome of pairing."""
        clicks = clicks.reshape(len(self.windows), 2, -1)
        table = np.concatenate([self.windows[:, None, None] - clicks.sum(axis=1, keepdims=True), clicks], axis=1)
        pairs, fringe = table[:PAIRS], table[PAIRS:].reshape(REGIONS, -1, *table.shape[1:])
        pairs[WEAK_PAIR] = fringe.sum(axis=(0, 1))
        pairs = pairs.reshape(*BY_CHOICES, *table.shape[1:])
        sifted = PublicTable(pairs, fringe, np.zeros(2)).sifted
        key = draw_key(ExpectedValues(), None, self.settings, sifted).key
        return count(sifted, key, self.settings, announced_of(by_name(pairs), fringe.sum(axis=0)))


class Matched(NamedTuple):
    """Some clicks, and the windows that they come from. The raw bits have no such number."""

    clicks: Real
    sent: Real = 1


def matched(counts: Counts, reads: Reads) -> dict[str, Matched]:
    """The counts that an attack must match, by name. None of them tells the detectors, or theta's signs, apart.

    `aopp_pairs` is the length of Bob's shorter list, and so is known before pairing. Every bound on pairs reads it.
    """
    found = {name: Matched(clicks, counts.sent[name]) for name, clicks in counts.heralded.items()}
    found["X"] = Matched(counts.heralded["X"] - counts.x_errors, counts.sent["X"])
    found["x_errors"] = Matched(counts.x_errors, counts.sent["X"])
    found |= {"right bits": Matched(counts.raw_bits - counts.raw_errors), "raw_errors": Matched(counts.raw_errors)}
    if counts.vacuum_heralded is not None and counts.vacuum_sent is not None:
        found["vacuum"] = Matched(counts.vacuum_heralded, counts.vacuum_sent)
    if counts.aopp_pairs is not None:
        found["aopp_pairs"] = Matched(counts.aopp_pairs)
    if reads == "classes":
        return found
    table = counts.announced
    found |= {
        f"pair {name}": Matched(own, table.sent[name]) for name, own in table.heralded.items() if name in table.sent
    }
    if (clicks := table.fringe_clicks) and (sent := table.fringe_sent) and len(sent) % 2 == 0:
        half = len(sent) // 2
        for away in range(half + 1):  # bins from the phase at which the detector is the right one
            cells = [
                ((b + half * detector) % len(sent), detector) for b in {away, -away % len(sent)} for detector in (0, 1)
            ]
            found[f"fringe {away}"] = Matched(sum(clicks[b][d] for b, d in cells), sum(sent[b] for b, _ in cells))
        found.pop("pair 11", None)
    return found


class Deviance:
    """How far expected counts are from observed ones, in standard deviations: the root of their Poisson deviance.

    Counts that share cells are decorrelated first. A lone sender's hidden bits are taken to be as many as expected,
    since a claim is about the run's own number of them: only the rest of that count may stray.
    """

    def __init__(self, cells: Cells, counts: Counts, reads: Reads, longer_list: int) -> None:
        """`longer_list` is the pair of choices whose raw bits lie in Bob's longer list: both send, or neither."""
        self._cells, self._reads = cells, reads
        clicks = np.pad(np.diag(np.repeat(cells.windows > 0, 2).astype(float)), ((0, 0), (1, 0)))
        clicks[2 * longer_list] += 1024
        one_more = matched(cells.counts(clicks), reads)  # each count, and then with one more click in each cell
        gains = {
            name: np.round(np.ravel(own.clicks)[1:] - np.ravel(own.clicks)[0], 9) for name, own in one_more.items()
        }
        names = [name for name, own in matched(counts, reads).items() if own.sent >= 1 and np.any(gains.get(name))]
        self._sent = {name: np.ravel(one_more[name].sent)[0] for name in names}
        self._members = np.array([gains[name] for name in names])  # [count, cell]
        self.observed = self.values(counts)
        self.by_kind = self._members @ cells.by_kind

    def values(self, counts: Counts) -> Array:
        """The matched counts, for as many windows as the scenario sends on average."""
        own = matched(counts, self._reads)
        return np.ravel([own[name].clicks * (sent / own[name].sent) for name, sent in self._sent.items()])

    def roots(self, expected: Array) -> tuple[Array, Array]:
        """Each count's signed root of its deviance, and that root's slope."""
        c, mean = self.observed, np.maximum(expected, FEWEST)
        is_near = np.abs(mean - c) < 1e-4 * mean  # there the exact form loses its digits
        spreads = np.sqrt((c + mean) / 2)
        roots = np.where(is_near, (mean - c) / spreads, np.sign(mean - c) * np.sqrt(2 * np.abs(kl_div(c, mean))))
        return roots, np.where(is_near, 1 / spreads, (1 - c / mean) / np.where(is_near, 1, roots))

    def decorrelating(self, chances: Array, hidden: Array) -> Array:
        """The matrix that makes the roots independent, at these chances[kind] and hidden[sender] bits."""
        clicks = np.maximum(self._cells.by_kind @ chances, 1e-30)
        free = clicks.reshape(-1, 2).copy()
        for pair, own, side in zip((ALICE_ALONE, BOB_ALONE), hidden, self._cells.settings.sides, strict=True):
            free[pair] *= max(1 - own / (free[pair].sum() * float(side.keep)), 1e-3)
        parts = np.sqrt(self._members * free.ravel() / (self._members @ clicks)[:, None])
        variances, directions = np.linalg.eigh(parts @ parts.T)
        kept = variances > 1e-9  # the rest are counts that follow from others
        return np.round(directions[:, kept] / np.sqrt(variances[kept]) @ directions[:, kept].T, 9)
