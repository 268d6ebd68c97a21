"""What the fibres' phase and the error of its estimate do to the interference, on average over a run.

Whatever depends on a phase is a sum of cosines of its multiples, the *harmonics*. So it is enough to know each
harmonic's mean. The fibres' phase is read in a sample of the run's windows. The noise of the reference clicks is summed
over all the counts that an interval can have, which also holds when they are few.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array, Column
from snsqkd.events.slices import estimate_from, lowest_step
from snsqkd.scenarios.drift.pieces import picks
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import Settings

from .fibre_phase import Fibre
from .tracking import Reference

_WINDOWS, _INTERVALS = 2**18, 2**16  # in the sample
_MANY_PIECES = 2**22  # of so many drift rates, one seed's sample stands for any other's
_GRID = np.linspace(-1, 1, 257)  # the means of cos phi, and of sin phi, between which the noise is interpolated
_MOST_CLICKS = 2.5e5  # in an interval. Taking any more for this many adds less than 3e-6 / V^2 to an error rate
_HARMONICS_AT_ONCE = 8
_SAMPLED = (
    "The fibres' phase enters through its mean effect in a sample of the run's windows, which is good to about 1% of "
    "that effect. It is taken to be independent of other drift, and from window to window. The events engine is exact."
)


class PhaseMoments(NamedTuple):
    """Means with the harmonic j as their last axis.

    `anywhere` has cos(j phi). `in_slice` has exp(i j times the phase at which pulses meet in the middle of the slice),
    which is phi - phi' when phases are continuous. A modulator's slice has its middle on a step, or half-way between
    two. So within this file, `in_slice` has a row for an even number of steps in the slice, and one for an odd number.
    """

    anywhere: Array
    in_slice: Column


def phase_moments(scenario: Scenario, settings: Settings, harmonics: int) -> PhaseMoments:
    """For j from 0 to `harmonics` - 1, with the jitter. Without a drift rate or tracking, patterns count as drift."""
    jitter = np.exp(-((np.arange(harmonics) * scenario.charlie.phase_jitter_rad) ** 2) / 2)
    if not scenario.has_fibre_phase or scenario.eve.measurement:
        return PhaseMoments(jitter, jitter)
    rounded = math.ceil(harmonics / _HARMONICS_AT_ONCE) * _HARMONICS_AT_ONCE  # so that a search finds them cached
    if scenario.tracking is None:
        found = _untracked(Fibre.of(scenario), rounded)
    else:
        reference = Reference.of(scenario)
        fibre = reference.fibre
        if not fibre.rate_rad_per_s or fibre.windows / fibre.frame.clock_hz > _MANY_PIECES * fibre.rate_time_s:
            reference = reference._replace(fibre=fibre._replace(seed=0))
        found = _tracked(reference, scenario.phase_levels, rounded)
    row = np.asarray(settings.slice_phases % 2, int) if settings.phase_levels else 0
    return PhaseMoments(found.anywhere[:harmonics] * jitter, found.in_slice[row, :harmonics] * jitter)


def phase_approximations(scenario: Scenario) -> list[str]:
    """A sentence if the moments come from a sample."""
    charlie = scenario.charlie
    is_sampled = charlie.phase_rate_rad_per_s or (scenario.tracking and charlie.phase_drift_rad)
    return [_SAMPLED] if is_sampled and not scenario.eve.replaces_link else []


@lru_cache(32)
def _untracked(fibre: Fibre, harmonics: int) -> PhaseMoments:
    _, windows, weights = picks(np.array([fibre.windows]), _WINDOWS)
    phases = fibre.phase(windows.astype(np.int64))
    means = np.array([np.average(np.exp(1j * j * phases), weights=weights) for j in range(harmonics)])
    return PhaseMoments(means.real, np.array([means, means]))


@lru_cache(32)
def _tracked(reference: Reference, levels: int | None, harmonics: int) -> PhaseMoments:
    """The mean of exp(i j phi) exp(i j m), where m, the middle of the slice, follows from the reference clicks."""
    intervals, owner, windows, weights = _sample(reference)
    phasors = np.exp(1j * reference.fibre.phase(windows))
    corners, corner_shares = _on_grid(reference.mean_phasors(intervals))
    excess, chances = _excess_clicks(reference)
    estimates = estimate_from(excess[:, None], excess[None, :])
    middles = [np.exp(1j * middle) for middle in _slice_middles(estimates, levels)]
    found = PhaseMoments(np.ones(harmonics), np.ones((len(middles), harmonics), complex))
    terms, powers = weights / weights.sum() + 0j, [np.ones_like(middle) for middle in middles]
    for j in range(1, harmonics):
        terms *= phasors
        found.anywhere[j] = terms.real.sum()
        by_interval = np.bincount(owner, terms.real) + 1j * np.bincount(owner, terms.imag)
        for row, (power, middle) in enumerate(zip(powers, middles, strict=True)):
            power *= middle
            real, imaginary = chances @ np.array([power.real, power.imag]) @ chances.T
            on_grid = real + 1j * imaginary
            found.in_slice[row, j] = (by_interval * (on_grid.ravel()[corners] * corner_shares).sum(axis=0)).sum()
    return found._replace(in_slice=found.in_slice[[0, -1]])


def _sample(reference: Reference) -> tuple[Column, Column, Column, Array]:
    """Intervals spread over the run. Then windows spread over those: each one's interval, its index and its weight."""
    fibre = reference.fibre
    size = reference.frames * fibre.frame.signal_slots
    work = max(reference.parts, reference.frames * fibre.frame.duration_s / fibre.rate_time_s)  # for one interval
    _, intervals, _ = picks(np.array([-(-fibre.windows // size)]), int(max(_INTERVALS / max(work / 8, 1), 256)))
    intervals = intervals.astype(np.int64)
    sizes = np.minimum(fibre.windows - intervals * size, size)
    owner, offsets, weights = picks(sizes, _WINDOWS // len(intervals))
    return intervals, owner, intervals[owner] * size + offsets.astype(np.int64), weights


def _on_grid(points: Array) -> tuple[Column, Array]:
    """For points (x, y): their four neighbours in the flattened square of _GRID, and each one's share."""
    place = np.clip((points.T + 1) / (_GRID[1] - _GRID[0]), 0, len(_GRID) - 1)
    lower = np.minimum(place.astype(np.int64), len(_GRID) - 2)
    (x, y), (x_share, y_share) = np.stack([lower, lower + 1], 1), np.stack([1 - (place - lower), place - lower], 1)
    return (x[:, None] * len(_GRID) + y).reshape(4, -1), (x_share[:, None] * y_share).reshape(4, -1)


def _excess_clicks(reference: Reference) -> tuple[Array, Array]:
    """The values of D_0 - D_pi, and their chances by [mean of cos phi on _GRID, value]. The sine's are the same.

    It is the difference of two Poisson counts with the means (R / 4) (1 ± V cos phi), so its characteristic function
    is known, and a Fourier transform gives the chances. Of many values, evenly spaced ones stand for their neighbours.
    """
    half = min(reference.clicks, _MOST_CLICKS) / 2  # its variance, and its greatest mean
    reach = half + 8 * math.sqrt(half) + 8
    spacing = max(min(math.ceil(reach / 128), int(math.sqrt(half) / 2)), 1)
    count = 2 * math.ceil(reach / spacing)
    t = 2 * np.pi * np.fft.fftfreq(count, spacing)
    characteristic = np.exp(half * (np.cos(t) - 1 + 1j * reference.visibility * _GRID[:, None] * np.sin(t)))
    return np.rint(np.fft.fftfreq(count) * count) * spacing, np.fft.fft(characteristic).real / count


def _slice_middles(estimates: Array, levels: int | None) -> list[Array]:
    """The difference theta in the middle of the slice: for a modulator, with two steps in the slice and with one."""
    if levels is None:
        return [-estimates]
    turns = estimates / (2 * np.pi)
    return [(lowest_step(turns, inside, levels) + (inside - 1) / 2) * (2 * np.pi / levels) for inside in (2, 1)]
