"""Which pairs of weak decoys are X windows, and Charlie's estimate of the fibres' phase, which helps to choose them.

Phases are whole numbers, of which TURN make a full turn.
"""

import numpy as np

from snsqkd.compute.arrays import Array, Column
from snsqkd.scenarios.settings import TURN, Settings

from .block import Block

_TIE = 1e-6  # in steps of the modulator: an estimate this near a tie is one, however it was rounded


def right_detector(block: Block, settings: Settings) -> Column:
    """For each row with phases: the detector that should click if it is an X window, and otherwise 0."""
    if block.estimate is None or settings.phase_levels is None:
        return slice_of(corrected_difference(block), settings)
    return region_of_place(place_in_slice(block, settings), settings)


def slice_of(difference: Column, settings: Settings) -> Column:
    """The detector that should click: 1 for a difference in the slice around 0, 2 in that around pi, and else 0."""
    limit = int(settings.slice_limit)
    shifted = (difference.astype(np.int64) + limit) % TURN
    return np.asarray((shifted % (TURN // 2) <= 2 * limit) * (1 + shifted // (TURN // 2)))


def place_in_slice(block: Block, settings: Settings) -> Column:
    """For each row with a modulator's phases: by how many steps theta lies above the lowest of the slice around 0."""
    assert settings.phase_levels is not None
    levels, estimate = settings.phase_levels, np.zeros(1) if block.estimate is None else block.estimate / TURN
    step = np.rint((block.alice_phase - block.bob_phase) * (levels / TURN))
    return np.asarray((step - lowest_step(estimate, int(settings.slice_phases), levels)).astype(np.int64) % levels)


def region_of_place(place: Column, settings: Settings) -> Column:
    """The detector that should click at that place, or 0 outside the slices."""
    assert settings.phase_levels is not None
    half, place_in_half = np.divmod(place, settings.phase_levels // 2)
    return np.asarray((place_in_half < settings.slice_phases) * (1 + half))


def corrected_difference(block: Block) -> Column:
    """theta + phi' for each row with phases: where Alice and Bob believe that their pulses met."""
    theta = block.alice_phase - block.bob_phase  # unsigned numbers wrap around after a turn
    return np.asarray(theta if block.estimate is None else theta + block.estimate)


def lowest_step(estimate_turns: Array, inside: int, levels: int) -> Array:
    """Of a modulator's `inside` differences theta that lie nearest to -phi', the lowest. A tie goes to the lower."""
    return np.ceil(-estimate_turns * levels - inside / 2 - _TIE)


def fringe_terms(set_phase: Array, first: Column, second: Column) -> tuple[Array, Array]:
    """D_b cos b and -D_b sin b, for the reference clicks at the difference b. D_b is `first` less `second`.

    Summed over an interval, they grow as the cosine and the sine of the fibres' phase. The factors are rounded so that
    a multiple of pi / 2 gives exactly 0 or 1.
    """
    excess = first.astype(float) - second
    return excess * np.round(np.cos(set_phase), 12), -excess * np.round(np.sin(set_phase), 12)


def estimate_from(cosine_sum: Array, sine_sum: Array) -> Array:
    """phi' in radians, from the sums of `fringe_terms`. It is 0 when both are."""
    return np.arctan2(sine_sum + 0.0, cosine_sum + 0.0)  # adding zero turns -0.0 into 0.0


def in_parts(radians: Array) -> Column:
    """A phase as a whole number of parts of a turn."""
    return (np.rint(radians / (2 * np.pi) % 1 * TURN).astype(np.int64) % TURN).astype(np.uint32)
