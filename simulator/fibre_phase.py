"""phi(t), the phase that the fibres add: the patterns of `phase_drift_rad`, and the integral of a random drift rate.

The rate is normal, and is drawn afresh for each *piece* of time. So the phase at the pieces' ends is a random walk,
with straight lines between. Any piece can be found without those before it. The walk's two far ends are drawn first,
then its middle given those, then the middle of the half that is wanted, and so on down to one piece. Each of these
draws has its own place in one stream, so the phase is a fixed function of the seed and the time.
"""

import math
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arithmetic import logarithm, sine_of_turns
from snsqkd.compute.arrays import Array, Column
from snsqkd.compute.kernels import inlined, kernel
from snsqkd.compute.streams import Purpose, Streams
from snsqkd.compute.uniforms import uniform_at
from snsqkd.scenarios.drift.variables import PHASE, Component, components
from snsqkd.scenarios.keys import Frame
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.timing import frame_of, slots_of

_LEVELS = 60  # the walk has 2^60 pieces
_LEAF_LEVEL = 5  # the ends of 2^5 pieces, a *leaf*, are drawn at once, since vector instructions make that quick
_LEAF = 2**_LEAF_LEVEL


class PhaseWalk(NamedTuple):
    """The random walk, and where on it the last question was. Questions in the order of time are the quickest.

    At each level l, `left` and `right` hold the phase at the ends of the stretch of 2^l pieces around `leaf`.
    `ends` has the phases at the ends of that leaf's own pieces.
    """

    key: np.uint64
    step: float  # the standard deviation of the phase gained in one piece
    pieces_per_slot: float
    leaf: Column  # one entry
    left: Array
    right: Array
    ends: Array


class Fibre(NamedTuple):
    """A scenario's phi(t). A pattern counts windows, so a reference slot takes that of its frame's first window."""

    frame: Frame
    windows: int
    patterns: tuple[Component, ...]
    rate_rad_per_s: float
    rate_time_s: float
    seed: int

    @staticmethod
    def of(scenario: Scenario) -> "Fibre":
        frame, charlie = frame_of(scenario), scenario.charlie
        assert frame is not None, "a drift rate and tracking both need a clock"
        patterns = tuple(part for part in components(scenario) if part.variables == (PHASE,))
        rate, lasts = charlie.phase_rate_rad_per_s or 0.0, charlie.phase_rate_time_s or math.inf
        rate *= not scenario.eve.replaces_link  # which has no fibres
        return Fibre(frame, scenario.windows, patterns, rate, lasts if rate else math.inf, scenario.seed or 0)

    def phase(self, windows: Column) -> Array:
        """phi in the middle of each of these windows, in radians."""
        phases = np.zeros(len(windows))
        if self.rate_rad_per_s:
            _fill_walked(self.walk(), slots_of(self.frame, windows), phases)
        return phases + self.from_patterns(windows) if self.patterns else phases

    def from_patterns(self, windows: Column) -> Array:
        """Past the run's end, where the last interval may reach, they keep their last value."""
        i = np.minimum(windows, self.windows - 1).astype(float)
        return sum((part.values(i, self.windows) for part in self.patterns), np.zeros(len(i)))

    def walk(self) -> PhaseWalk:
        """A walk of its own for each caller, since asking moves it. Like any drift, it is the same in every trial."""
        key = np.uint64(Streams(self.seed).open(Purpose.FIBRE).bit_generator.random_raw())
        step = self.rate_rad_per_s * self.rate_time_s if self.rate_rad_per_s else 0.0
        per_slot = 1 / (self.rate_time_s * self.frame.slot_hz)
        return PhaseWalk(
            key, step, per_slot, np.array([-1]), np.zeros(_LEVELS + 1), np.zeros(_LEVELS + 1), np.zeros(_LEAF + 1)
        )


@inlined
def _normal_at(key: np.uint64, place: int) -> float:
    """A standard normal number from two uniform ones, by the method of Box and Muller."""
    size = math.sqrt(max(-2 * logarithm(1 - uniform_at(key, 2 * place)), 0.0))
    return size * sine_of_turns(uniform_at(key, 2 * place + 1))


@inlined
def _middle(walk: PhaseWalk, left: float, right: float, half: int, normal: float) -> float:
    """Given the two ends of 2 `half` steps, their middle has the variance of `half` / 2 steps."""
    return (left + right) / 2 + walk.step * math.sqrt(half / 2) * normal


@kernel
def _move_to(walk: PhaseWalk, leaf: int) -> None:
    first, level = leaf * _LEAF, _LEAF_LEVEL
    if walk.leaf[0] < 0:
        level = _LEVELS
        walk.right[level] = walk.step * 2.0 ** (level / 2) * _normal_at(walk.key, 0)
    else:  # go up to the shortest stretch that holds both this leaf and the last one
        while (first ^ walk.leaf[0] * _LEAF) >> level:
            level += 1
    walk.leaf[0] = leaf
    while level > _LEAF_LEVEL:
        left, right, half = walk.left[level], walk.right[level], 1 << (level - 1)
        middle_piece = (first >> level << level) + half
        middle = _middle(walk, left, right, half, _normal_at(walk.key, middle_piece))
        level -= 1
        is_later = first >= middle_piece
        walk.left[level], walk.right[level] = middle if is_later else left, right if is_later else middle
    ends, key = walk.ends, walk.key
    for k in range(_LEAF):  # each end first holds its normal number
        ends[k] = _normal_at(key, first + k)
    ends[0], ends[_LEAF] = walk.left[level], walk.right[level]
    while level:
        level -= 1
        half = 1 << level
        for k in range(half, _LEAF, 2 * half):
            ends[k] = _middle(walk, ends[k - half], ends[k + half], half, ends[k])


@inlined
def piece_at(walk: PhaseWalk, slot: int) -> tuple[float, float, float]:
    """In the middle of a slot: the phase, what its piece gains in all, and the share of that piece which has passed."""
    time = (slot + 0.5) * walk.pieces_per_slot
    piece = int(time)
    if piece >> _LEAF_LEVEL != walk.leaf[0]:
        _move_to(walk, piece >> _LEAF_LEVEL)
    place, passed = piece & (_LEAF - 1), time - piece
    gain = walk.ends[place + 1] - walk.ends[place]
    return walk.ends[place] + gain * passed, gain, passed


@kernel
def _fill_walked(walk: PhaseWalk, slots: Column, phases: Array) -> None:
    for k in range(len(slots)):
        phases[k] = piece_at(walk, slots[k])[0]
