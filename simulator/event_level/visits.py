"""Which windows of a block the engines visit, and of what kind each is.

They are the candidates of the `envelope`, and some windows that are visited whatever they hold: spikes, a block's two
ends if windows depend on their neighbours, and all for the `windows` engine. When Eve looks ahead, the window that
follows each of those is visited too.

She may then block nearly every candidate. So each candidate's kind, and that of its follower, are drawn along with
its gap. One that has no dark count, whose follower surely makes her block it, and which has no other candidate near,
can neither click nor matter to a window that does. It is *dropped*: it and its follower are only counted.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from snsqkd.compute.arithmetic import logarithm
from snsqkd.compute.arrays import Array, Column
from snsqkd.compute.kernels import inlined, kernel
from snsqkd.compute.uniforms import Uniforms, fill_uniform, seeded_record
from snsqkd.scenarios.drift.pieces import union

from .batch import BATCH
from .cells import ANY, BLOCKING, CANDIDATE, MAYBE_DARK, PASSING, SILENT
from .envelope import Envelope

_LONGEST_GAP = 2.0**62
_NO_WINDOW = 2**62


class Visits(NamedTuple):
    """Rising windows with their kinds, and the number of candidates that were dropped between them."""

    windows: Column
    kinds: Column
    dropped: int


class _Gaps(Uniforms):
    """For a batch of candidates: the windows before each, its follower's kind if that is silent, and if it is kept."""

    gap: Annotated[Array, np.float64]
    follower: Annotated[Column, np.int64]
    kept: Annotated[Column, np.int64]


class Jumps(NamedTuple):
    """How to find the candidates. A window is one with this `chance`.

    If Eve `looks_ahead`, the share `maybe_dark` of them is of that kind, and has a follower that is just SILENT. The
    next share, up to `not_blocking`, has a PASSING one, and the rest a BLOCKING one.
    """

    chance: float
    looks_ahead: bool
    maybe_dark: float
    not_blocking: float
    drops: bool

    @staticmethod
    def under(envelope: Envelope, *, looks_ahead: bool, afterpulses: bool) -> "Jumps":
        """None is dropped if an afterpulse or a spike could fall beside it, since it would then matter."""
        size = envelope.weights.sum(axis=1).tolist()
        maybe_dark = size[MAYBE_DARK] / (size[MAYBE_DARK] + size[CANDIDATE] or 1)
        blocking = (1 - maybe_dark) * size[BLOCKING] / (size[PASSING] + size[BLOCKING] or 1)
        drops = looks_ahead and not afterpulses and not envelope.spikes
        return Jumps(envelope.candidate_chance, looks_ahead, maybe_dark, max(1 - blocking, maybe_dark), drops)

    @property
    def kept_chance(self) -> float:
        """That a window is a candidate and is not dropped. A dropped one has a silent window before, and two after."""
        dropped = (1 - self.not_blocking) * (1 - self.chance) ** 3 * (1 - 1 / BATCH)  # a batch's last is always kept
        return self.chance * (1 - self.drops * dropped)

    def visits(self, rng: np.random.Generator, start: int, stop: int, always: Column) -> Visits:
        """The candidates from `start` to before `stop`, the rising windows `always`, and any followers."""
        candidates, followers, dropped = self._candidates(rng, start, stop)
        if not len(always):
            return Visits(candidates, np.full(len(candidates), CANDIDATE, np.uint8), dropped)
        room = (len(candidates) + len(always)) * (1 + self.looks_ahead)
        out = Visits(np.empty(room, np.int64), np.empty(room, np.uint8), dropped)
        count = _merge(candidates, followers, always, self.looks_ahead, out)
        return Visits(out.windows[:count], out.kinds[:count], dropped)

    def _candidates(self, rng: np.random.Generator, start: int, stop: int) -> tuple[Column, Column, int]:
        mean = max(stop - start, 0) * self.kept_chance
        room = int(mean + 4 * math.sqrt(mean)) + 2 * BATCH
        found, followers = np.empty(room, np.int64), np.empty(room, np.uint8)
        if not self.chance:
            return found[:0], followers[:0], 0
        scale = -1 / math.log1p(-self.chance) if self.chance < 1 else 0.0
        count, drawn, reached = _jump(seeded_record(_Gaps, BATCH, rng), self, scale, start, stop, found, followers)
        dropped = drawn - count
        if reached >= stop:
            return found[:count], followers[:count], dropped
        more, theirs, also_dropped = self._candidates(rng, reached, stop)  # `found` was too short, which is rare
        return np.append(found[:count], more), np.append(followers[:count], theirs), dropped + also_dropped


def spike_windows(envelope: Envelope, start: int, stop: int) -> Column:
    """Those that the envelope leaves out, from `start` to before `stop`."""
    found = np.empty(0, np.int64)
    for first, spacing, count in envelope.spikes:
        low, high = (min(max(-((first - end) // spacing), 0), count) for end in (start, stop))
        found = union(found, first + spacing * np.arange(low, high)) if high > low else found
    return found


@kernel
def _jump(
    gaps: _Gaps, jumps: Jumps, scale: float, window: int, stop: int, found: Column, followers: Column
) -> tuple[int, int, int]:
    """List candidates from `window` on, until `stop` is reached or there is no room.

    Returns how many were listed, how many were drawn, and the first window that is still to be drawn. A gap is an
    exponential number of mean `scale`, rounded down. A candidate is dropped by writing the next one over it.
    """
    count, drawn = np.uint64(0), 0
    gaps.kept[:] = 1
    while np.int64(count) + BATCH <= len(found):
        fill_uniform(gaps, 0)
        for k in range(BATCH):
            gaps.gap[k] = min(-scale * logarithm(1 - gaps.uniform[0, k]), _LONGEST_GAP)
        if jumps.looks_ahead:
            _draw_followers(gaps, jumps)
        for k in range(BATCH):
            window += int(gaps.gap[k]) + 1
            if window + 1 >= stop:  # the window at `stop` is visited, and may need the one before it
                if window > stop:
                    return int(np.int64(count)), drawn + k, stop
                gaps.kept[k] = 1
            found[count] = window - 1
            if jumps.looks_ahead:
                followers[count] = gaps.follower[k]
            count += np.uint64(gaps.kept[k])
        drawn += BATCH
    return int(np.int64(count)), drawn, window


@inlined
def _draw_followers(gaps: _Gaps, jumps: Jumps) -> None:
    fill_uniform(gaps, 0)
    u = gaps.uniform[0]
    for k in range(BATCH):
        gaps.follower[k] = SILENT if u[k] < jumps.maybe_dark else PASSING if u[k] < jumps.not_blocking else BLOCKING
    if jumps.drops:
        for k in range(BATCH - 1):
            gaps.kept[k] = (u[k] < jumps.not_blocking) | (gaps.gap[k] < 1) | (gaps.gap[k + 1] < 2)


@kernel
def _merge(candidates: Column, followers: Column, always: Column, looks_ahead: bool, out: Visits) -> int:
    """Fill `out`, and return its length. A window in `always` is of ANY kind, even if a jump ended there."""
    count = k = np.uint64(0)
    for j in range(len(always) + 1):
        forced = always[j] if j < len(always) else _NO_WINDOW
        while np.int64(k) < len(candidates) and candidates[k] <= forced:
            if candidates[k] < forced:
                kind = MAYBE_DARK if looks_ahead & (followers[k] == SILENT) else CANDIDATE
                count = _append(out, count, candidates[k], kind, followers[k], looks_ahead)
            k += np.uint64(1)
        if j < len(always):
            count = _append(out, count, forced, ANY, SILENT, looks_ahead)
    return int(np.int64(count))


@inlined
def _append(out: Visits, count: np.uint64, window: int, kind: int, follower: int, looks_ahead: bool) -> np.uint64:
    one = np.uint64(1)
    if looks_ahead and count and out.windows[count - one] == window:  # it was listed as a silent follower, and is none
        count -= one
    out.windows[count], out.kinds[count] = window, kind
    if looks_ahead:
        count += one
        out.windows[count], out.kinds[count] = window + 1, follower
    return count + one
