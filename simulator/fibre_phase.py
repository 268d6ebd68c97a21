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
from snsqkd.scenarios.drift_variables import PHASE, Component, components
from snsqkd.scenarios.model import Frame, Scenario
from snsqkd.scenarios.timing import frame_of, slots_of

_LEVELS = 60  # the walk has 2^60 pieces


class Walk(NamedTuple):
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
        return Fibre(frame, scenario.windows, patterns, rate, lasts if rate else math.inf, scenario.seed or 0)

    def phase(self, windows: Column) -> Array:
        """phi in the middle of each of these windows, in radians."""
        return self.from_rate(windows) + self.from_patterns(windows)

    def from_rate(self, windows: Column) -> Array:
        phases = np.zeros(len(windows))
        if self.rate_rad_per_s:
            _fill_walked(self.walk(), slots_of(self.frame, windows), phases)
        return phases

    def from_patterns(self, windows: Column) -> Array:
        """Past the run's end, where the last interval may reach, they keep their last value."""
        i = np.minimum(windows, self.windows - 1).astype(float)
        return sum((part.values(i, self.windows) for part in self.patterns), np.zeros(len(i)))

    def walk(self) -> Walk:
        """A walk of its own for each caller, since asking moves it. Like any drift, it is the same in every trial."""
        key = np.uint64(Streams(self.seed).open(Purpose.FIBRE).bit_generator.random_raw())
        step = self.rate_rad_per_s * self.rate_time_s if self.rate_rad_per_s else 0.0
        per_slot = 1 / (self.rate_time_s * self.frame.slot_hz)
        return Walk(key, step, per_slot, np.array([-1]), np.zeros(_LEVELS + 1), np.zeros(_LEVELS + 1))


@inlined
def _normal_at(key: np.uint64, place: int) -> float:
    """A standard normal number from two uniform ones, by the method of Box and Muller."""
    size = math.sqrt(max(-2 * logarithm(1 - uniform_at(key, 2 * place)), 0.0))
    return size * sine_of_turns(uniform_at(key, 2 * place + 1))


@kernel
def move_to(walk: Walk, piece: int) -> None:
    """Afterwards, walk.left[0] and walk.right[0] are the phases at the start and at the end of this piece."""
    level = 0  # becomes the lowest at which the new piece and the last one share their stretch
    if walk.piece[0] < 0:
        level = _LEVELS
        walk.right[level] = walk.step * 2.0 ** (level / 2) * _normal_at(walk.key, 0)
    else:
        while (piece ^ walk.piece[0]) >> level:
            level += 1
    walk.piece[0] = piece
    while level:
        left, right, half = walk.left[level], walk.right[level], 1 << (level - 1)
        middle_piece = (piece >> level << level) + half
        # Given its two ends, the middle of n steps has the variance of n / 4 steps.
        middle = (left + right) / 2 + walk.step * math.sqrt(half / 2) * _normal_at(walk.key, middle_piece)
        level -= 1
        is_later = piece >= middle_piece
        walk.left[level], walk.right[level] = middle if is_later else left, right if is_later else middle


@kernel
def _fill_walked(walk: Walk, slots: Column, phases: Array) -> None:
    for k in range(len(slots)):
        time = (slots[k] + 0.5) * walk.pieces_per_slot
        piece = int(time)
        if piece != walk.piece[0]:
            move_to(walk, piece)
        phases[k] = walk.left[0] + (walk.right[0] - walk.left[0]) * (time - piece)
