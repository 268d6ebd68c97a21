"""The bins into which two weak decoys fall by their phase difference theta, counted from the middle of the slice.

A slice may end inside a bin. So a *cell* is the part of a bin that lies in one region: outside the slice, near 0 or
near pi. A region's number is that of `slices.right_detector`.
"""

import numpy as np

from snsqkd.compute.arrays import Column, Real
from snsqkd.scenarios.settings import TURN, Settings

from .block import Block
from .slices import corrected_difference, place_in_slice, region_of_place

REGIONS = 3


def phase_bin(block: Block, settings: Settings) -> Column:
    """For each row with phases. A difference on the border of two bins lies in the upper one."""
    bins = settings.analysis.phase_bins
    if settings.phase_levels is not None:
        return _bin_of_place(place_in_slice(block, settings), settings)
    nearest = (corrected_difference(block).astype(np.int64) * bins + TURN // 2) // TURN
    return np.where(nearest == bins, 0, nearest)


def _bin_of_place(place: Column, settings: Settings) -> Column:
    assert settings.phase_levels is not None
    levels, bins = settings.phase_levels, settings.analysis.phase_bins
    half_steps = 2 * place - (np.asarray(settings.slice_phases, np.int64) - 1)
    return np.asarray((half_steps * bins + levels) // (2 * levels) % bins)


def cell_means(settings: Settings, harmonic: int) -> Column:
    """By [region, bin]: the mean of exp(i k theta) over all pairs of weak decoys, counting only those in that cell.

    For k = 0 that is the cell's share. A last axis runs over candidates, if the slice's width has one.
    """
    means = np.zeros((REGIONS, settings.analysis.phase_bins, np.size(settings.slice_half_width_rad)), complex)
    (_add_arcs if settings.phase_levels is None else _add_steps)(means, settings, harmonic)
    return means.reshape(*means.shape[:2], *np.shape(settings.slice_half_width_rad))


def _add_arcs(means: Column, settings: Settings, harmonic: int) -> None:
    """For continuous phases, in turns. The slices are arcs around even quarter turns, and the rest around odd ones."""
    bins, inside = means.shape[1], settings.slice_half_width_rad / (2 * np.pi)
    edges = (np.arange(bins + 1)[:, None] - 0.5) / bins
    for quarter in range(-2, 5):
        half_width: Real = 0.25 - inside if quarter % 2 else inside
        ends = np.clip(edges, quarter / 4 - half_width, quarter / 4 + half_width)
        width, middle = ends[1:] - ends[:-1], (ends[1:] + ends[:-1]) / 2
        region = (1, 0, 2, 0)[quarter % 4]
        means[region] += width * np.sinc(harmonic * width) * np.exp(2j * np.pi * harmonic * middle)


def _add_steps(means: Column, settings: Settings, harmonic: int) -> None:
    """For a modulator's differences."""
    assert settings.phase_levels is not None
    levels, inside = settings.phase_levels, np.atleast_1d(settings.slice_phases)
    place = np.arange(levels)[:, None]
    cells = region_of_place(place, settings), _bin_of_place(place, settings), np.arange(len(inside))
    np.add.at(means, cells, np.exp(2j * np.pi * harmonic * (place - (inside - 1) / 2) / levels) / levels)
