"""How far the sources must have been off, for any channel or attack to give a run's counts.

Eve cannot tell which source sent a pulse. She sees only j photons from Alice and k from Bob, and may know the state of
their drift. So a count is the sum over states and photon numbers of sent * c^j c^k * y, with one yield y >= 0 for all
source pairs. The yields that fit best are a non-negative least-squares problem. Nothing here holds them below 1, and
no phase is read, so a real attack may need a greater tolerance, and never a smaller one.
"""

import math
from bisect import bisect_left

import numpy as np
import scipy

from snsqkd.compute.arrays import Array
from snsqkd.scenarios.settings import SENDING, STRONG, VACUUM, WEAK, Settings, poisson
from snsqkd.scenarios.source import Pulses, ideal_sources

from .counts import Counts, heralds_by_pair
from .source_states import source_states

FITS = 6  # standard deviations
_FEW = 9  # added to each count's variance, so that the test stays safe where counts are few
_RARE = 1e-5  # photon numbers that a side's pulses reach less often are left out, and allowed for as an error
_STEPS = 2**14  # into which the tolerances from 0 to 1 are divided
_FEWEST_PHASES = 8


def can_be_judged(settings: Settings) -> bool:
    """With memory, or with few phases, a pulse tells Eve more of its source than its photons do."""
    has_memory = any(any(side.patterning_tolerance) for side in settings.sides)
    return not has_memory and (settings.phase_levels or math.inf) >= _FEWEST_PHASES


def distance(counts: Counts, settings: Settings, one_source: bool) -> float:
    """From the counts to the nearest that an attack gives within the declarations, in standard deviations."""
    alice, bob = (_photon_chances(settings, one_source, side) for side in (0, 1))
    left_out = np.add.outer(*(1 - chances.sum(axis=2).min(axis=1) for chances in (alice, bob)))
    rows, targets, outliers = [], [], settings.analysis.outlier_windows or 0
    for count, sent, is_assumed in heralds_by_pair(counts, settings, whole_table=True).values():
        pairs = [(windows, int(name[0]), int(name[1])) for name, windows in sent.items()]
        unexplained = outliers + sum(windows * left_out[a, b] for windows, a, b in pairs)
        deviation = math.hypot(math.sqrt(count + _FEW), unexplained / FITS, _rounding(count))
        if pairs and not (is_assumed and settings.analysis.repeated_choices):  # a sequence has shares of its own
            rows.append(sum(windows * np.outer(alice[a], bob[b]).ravel() for windows, a, b in pairs) / deviation)
            targets.append(count / deviation)
    sizes = np.linalg.norm(rows, axis=0)
    return float(scipy.optimize.nnls(np.array(rows)[:, sizes > 0] / sizes[sizes > 0], targets, maxiter=10**5)[1])


def least_tolerance(counts: Counts, settings: Settings, one_source: bool) -> float | None:
    """The least delta, the same for all six sources, at which an attack fits. None if none below 1 does."""

    def fits(delta: float) -> bool:
        return distance(counts, settings.with_tolerance(delta), one_source) <= FITS

    if fits(0.0):
        return 0.0
    least = bisect_left(range(_STEPS), True, 1, key=lambda step: fits(step / _STEPS))
    return least / _STEPS if least < _STEPS else None


def _photon_chances(settings: Settings, one_source: bool, side: int) -> Array:
    """c^k by [digit of the source, state, k]. The states are the corners of the tolerances, with a leak and without."""
    errors, ideal = source_states(settings, one_source), ideal_sources(settings)
    leaking = [source._replace(leak=own.leak_tolerance) for source, own in zip(ideal, settings.sides, strict=True)]
    states = np.hstack([Pulses(sources, errors.T).intensity[side] for sources in (ideal, leaking)])
    mu = np.unique(states[[VACUUM, WEAK, STRONG, SENDING]], axis=1)
    brightest, numbers = max(settings.sides[side].mu_2, settings.sides[side].mu_z), 4
    while scipy.special.pdtrc(numbers - 1, brightest) > _RARE:
        numbers += 1
    return np.stack([poisson(k, mu) for k in range(numbers)], axis=-1)


def _rounding(count: float) -> float:
    """A published count may have three digits. One that ends in zeros is taken to be rounded there."""
    digits = str(round(count))
    return 10.0 ** (len(digits) - max(len(digits.rstrip("0")), 3)) / 3
