"""What Alice and Bob really send: the pulses, with drift and every flaw.

A flaw that changes the light goes into this file. Give its size a field in `Source`, with the default of an ideal
source. Fill that in `sources_of`, and let `intensities` apply it. `rate`, the three engines and the truth all take
their pulses from there. The `events` engine assumes only that a greater error never dims a pulse. A flaw of the phases
goes into `phase_means` and `slice_means`.

An *error* is a source's relative deviation in one window: its drift, and any patterning from the choice before.
"""

from typing import Any, NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array, Real

from .drift.variables import ROUNDING
from .model import Scenario
from .settings import CHOICE_COUNT, NOT_SENDING, SENDING, STRONG, WEAK, Settings


class Source(NamedTuple):
    """One side's nominal intensities, tolerances and flaws. Each is a number, or an array by candidate."""

    mu_1: Any
    mu_2: Any
    mu_z: Any
    tolerance_1: Any
    tolerance_2: Any
    tolerance_z: Any
    weak_ceiling: Any  # mu_1^U of the paper's proof
    untagged_share: Any  # c_z^1, the share of the signal's pulses that the proof counts as untagged
    leak: Any = 0.0  # the intensity of "vacuum", as a share of the signal's


def sources_of(scenario: Scenario, settings: Settings) -> list[Source]:
    """Alice's and Bob's. What a search may vary comes from `settings`, and the true flaws from `scenario`."""
    pairs = zip(ideal_sources(settings), scenario.sides, strict=True)
    return [source._replace(leak=side.leak) for source, side in pairs]


def ideal_sources(settings: Settings) -> list[Source]:
    """From public settings alone, and so without flaws."""
    return [
        Source(s.mu_1, s.mu_2, s.mu_z, s.tolerance_1, s.tolerance_2, s.tolerance_z, s.weak_ceiling, share)
        for s, share in zip(settings.sides, settings.untagged_shares, strict=True)
    ]


def intensities(source: Source, error_1: Any, error_2: Any, error_z: Any) -> tuple[Any, Any, Any, Any, Any]:
    """The mean photons of vacuum, the weak decoy, the strong decoy, not sending and sending.

    It works on arrays, and in kernels on single numbers. An error of -1 or below leaves no light.
    """
    weak = source.mu_1 * (1 + error_1) * (error_1 > -1)
    strong = source.mu_2 * (1 + error_2) * (error_2 > -1)
    signal = source.mu_z * (1 + error_z) * (error_z > -1)
    return source.leak * signal, weak, strong, source.leak * signal, signal


def is_outside(source: Source, weak: Any, strong: Any, signal: Any) -> Any:
    """Whether one of these intensities is outside its tolerance. Kernels use it too."""
    return (
        (abs(weak - source.mu_1) > source.mu_1 * (source.tolerance_1 + ROUNDING))
        | (abs(strong - source.mu_2) > source.mu_2 * (source.tolerance_2 + ROUNDING))
        | (abs(signal - source.mu_z) > source.mu_z * (source.tolerance_z + ROUNDING))
    )


class Pulses:
    """Both sides' pulses in many windows. `intensity` is by [side, choice], and then by the windows' own axes."""

    def __init__(self, sources: list[Source], errors: Array) -> None:
        """The first six rows of `errors` are those of Alice's three sources and of Bob's."""
        sent = [mu for s, source in enumerate(sources) for mu in intensities(source, *errors[3 * s : 3 * s + 3])]
        table = np.array(np.broadcast_arrays(*sent))
        self.sources, self.intensity = sources, table.reshape(2, CHOICE_COUNT, *table.shape[1:])

    def lone(self) -> Array:
        """By [sender, photons] in a Z window: the chance that it emits none or one, and the other side leaks none."""
        signal, others_leak = self.intensity[:, SENDING], self.intensity[::-1, NOT_SENDING]
        empty = np.exp(-signal - others_leak)
        return np.stack([empty, empty * signal], axis=1)

    def untagged(self) -> Array:
        """The part of `lone` that is untagged (the paper, II C and D). An outlier's pulses never are.

        The virtual source emits one untagged photon with the chance c_z^1. Its attenuator passes that photon with the
        chance t = mu_1(i) / mu_1^U, and otherwise leaves an empty pulse.
        """
        sides = list(zip(self.sources, self.intensity, strict=True))
        is_outlier = np.any([is_outside(source, *mu[[WEAK, STRONG, SENDING]]) for source, mu in sides], axis=0)
        found = []
        for (source, mu), others_leak in zip(sides, self.intensity[::-1, NOT_SENDING], strict=True):
            t = np.minimum(mu[WEAK] / np.maximum(source.weak_ceiling, 1e-300), 1)
            found.append(source.untagged_share * np.exp(-others_leak) * ~is_outlier * np.array([1 - t, t]))
        return np.array(found)


def poisson_terms(means: Array, count: int) -> Array:
    """The chances of 0 … count - 1 photons, on a new last axis."""
    n, means = np.arange(count), means[..., None]
    return np.asarray(np.exp(-means) * np.cumprod(np.where(n, means / np.maximum(n, 1), 1), axis=-1))


def phase_means(settings: Settings, harmonics: int) -> Array:
    """For each harmonic j, the mean of cos(j theta) over all pulse pairs."""
    return 1.0 * (np.arange(harmonics) % (settings.phase_levels or harmonics) == 0)


def slice_means(settings: Settings, j: Real) -> Array:
    """The mean of cos(j theta) within a slice, with theta counted from its middle. For j = 1, that is its contrast."""
    if settings.phase_levels is None:
        return np.sinc(j * settings.slice_half_width_rad / np.pi)
    inside, whole_turns = settings.slice_phases, np.rint(j / settings.phase_levels)
    aliased = j / settings.phase_levels - whole_turns
    sign = (-1.0) ** (whole_turns * (inside - 1))
    return np.asarray(sign * np.sinc(inside * aliased) / np.sinc(aliased))  # Dirichlet's kernel
