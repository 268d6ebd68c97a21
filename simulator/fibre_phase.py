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


class PhaseWalk(NamedTuple):
    """The random walk, and where on it the last question was. Questions in the order of time are the quickest.

    At each level l, `left` and `right` hold the phase at the ends of the stretch of 2^l pieces around `piece`.
    """

    key: np.uint64
    step: float  # the standard deviation of the phase gained in one piece
    pieces_per_slot: float
    piece: Column  # one entry
    left: Array
    right: Array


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
        return PhaseWalk(key, step, per_slot, np.array([-1]), np.zeros(_LEVELS + 1), np.zeros(_LEVELS + 1))


@inlined
def _normal_at(key: np.uint64, place: int) -> float:
    """A standard normal number from two uniform ones, by the method of Box and Muller."""
    size = math.sqrt(max(-2 * logarithm(1 - uniform_at(key, 2 * place)), 0.0))
    return size * sine_of_turns(uniform_at(key, 2 * place + 1))


@kernel
def _move_to(walk: PhaseWalk, piece: int) -> None:
    level = 0
    if walk.piece[0] < 0:
        level = _LEVELS
        walk.right[level] = walk.step * 2.0 ** (level / 2) * _normal_at(walk.key, 0)
    else:  # go up to the shortest stretch that holds both this piece and the last one
        while (piece ^ walk.piece[0]) >> level:
            level += 1
    walk.piece[0] = piece
    while level:
        left, right, half = walk.left[level], walk.right[level], 1 << (level - 1)
        middle_piece = (piece >> level << level) + half
        # Given the two ends of 2 `half` steps, their middle has the variance of `half` / 2 steps.
        middle = (left + right) / 2 + walk.step * math.sqrt(half / 2) * _normal_at(walk.key, middle_piece)
        level -= 1
        is_later = piece >= middle_piece
        walk.left[level], walk.right[level] = middle if is_later else left, right if is_later else middle


@inlined
def piece_at(walk: PhaseWalk, slot: int) -> tuple[float, float, float]:
    """In the middle of a slot: the phase, what its piece gains in all, and the share of that piece which has passed."""
    time = (slot + 0.5) * walk.pieces_per_slot
    piece = int(time)
    if piece != walk.piece[0]:
        _move_to(walk, piece)
    gain, passed = walk.right[0] - walk.left[0], time - piece
    return walk.left[0] + gain * passed, gain, passed


@kernel
def _fill_walked(walk: PhaseWalk, slots: Column, phases: Array) -> None:
    for k in range(len(slots)):
        phases[k] = piece_at(walk, slots[k])[0]
