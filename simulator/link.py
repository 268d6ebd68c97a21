"""The honest link in one window, on the plain numbers that the kernels of `events` and `windows` can read.

This is the fast path of `honest_link`. The intensities come from `scenarios.source`, as they do there.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from snsqkd.compute.arithmetic import exponential, phasor
from snsqkd.compute.arrays import Array
from snsqkd.compute.kernels import inlined
from snsqkd.events.block import FIRST
from snsqkd.scenarios.drift.variables import GAIN, LOSS, PHASE
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import TURN
from snsqkd.scenarios.source import Source, intensities, is_outside

_PER_DECIBEL = math.log(10) / 10
_ALICE, _BOB = cast(list[int], np.arange(2))  # with plain 0 and 1, Numba would compile `_arm` once for each
_intensities, _is_outside = inlined(intensities), inlined(is_outside)


class Optics(NamedTuple):
    """The true hardware, as far as it does not drift."""

    transmittance_a: float
    transmittance_b: float
    efficiency_1: float
    efficiency_2: float
    dark_1: float
    dark_2: float
    visibility: float
    jitter: float
    phase_levels: int  # 0 when the phases are continuous


class Arm(NamedTuple):
    """One side in one window: the intensity of each choice, in the order of their codes, and the transmittance."""

    vacuum: float
    mu_1: float
    mu_2: float
    not_sending: float
    mu_z: float
    eta: float


class WindowState(NamedTuple):
    """The link in one window."""

    alice: Arm
    bob: Arm
    phase: float  # its drift, in radians
    outlier: bool  # whether any of the six intensities is outside its tolerance


def optics_of(scenario: Scenario) -> Optics:
    alice, bob, charlie = scenario.alice, scenario.bob, scenario.charlie
    return Optics(
        *(alice.transmittance, bob.transmittance),
        *charlie.efficiencies,
        *charlie.dark_counts,
        visibility=1 - 2 * charlie.misalignment,
        jitter=charlie.phase_jitter_rad,
        phase_levels=scenario.phase_levels or 0,
    )


@inlined
def _arm(s: Source, drift: Array, side: int, transmittance: float) -> tuple[Arm, bool]:
    """One side (0 is Alice) at these drift values, and whether one of its sources is outside its tolerance."""
    vacuum, mu_1, mu_2, not_sending, mu_z = _intensities(s, drift[3 * side], drift[3 * side + 1], drift[3 * side + 2])
    eta = transmittance * max(1 + drift[GAIN + side], 0.0)
    eta *= exponential(max(-_PER_DECIBEL * drift[LOSS + side], -700.0))
    return Arm(vacuum, mu_1, mu_2, not_sending, mu_z, eta), _is_outside(s, mu_1, mu_2, mu_z)


@inlined
def window_state(sources: tuple[Source, Source], optics: Optics, drift: Array) -> WindowState:
    """The link, given the values of the drift variables."""
    alice, out_a = _arm(sources[0], drift, _ALICE, optics.transmittance_a)
    bob, out_b = _arm(sources[1], drift, _BOB, optics.transmittance_b)
    return WindowState(alice, bob, drift[PHASE], out_a | out_b)


@inlined
def detected_means(optics: Optics, x_a: float, x_b: float, cosine: float) -> tuple[float, float]:
    """Mean photons that each detector registers, when x_a and x_b arrive at a phase with this cosine."""
    half, fringe = (x_a + x_b) / 2, optics.visibility * math.sqrt(x_a * x_b) * cosine
    return optics.efficiency_1 * (half + fringe), optics.efficiency_2 * (half - fringe)


@inlined
def untagged_chance(sources: tuple[Source, Source], state: WindowState, by_bob: bool, photons: int) -> float:
    """The chance that a lone sender's pulse of this many photons is untagged, when the other side emits nothing.

    It follows from the real signal mu_z(i), the virtual one mu', and c_z^1 (the paper, II C and D).
    """
    arm, sender = (state.bob, sources[1]) if by_bob else (state.alice, sources[0])
    mu, virtual = arm.mu_z, arm.mu_z * sender.weak_ceiling / arm.mu_1
    chance = sender.untagged_share * exponential(mu) / virtual * (1.0 if photons == 1 else virtual - mu)
    return chance if (photons <= 1) & (chance > 0) & (not state.outlier) else 0.0


@inlined
def coherence(state: WindowState, contrast: float) -> tuple[float, float]:
    """1 - 2 e, for the chance e that a photon of an X window heads for the wrong port.

    The second value is the same with pi / 2 added to the phase.
    """
    w_a, w_b = state.alice.mu_1 * state.alice.eta, state.bob.mu_1 * state.bob.eta
    size = 2 * contrast * math.sqrt(w_a * w_b) / max(w_a + w_b, 1e-300)
    turn = phasor(state.phase)
    return size * turn.real, -size * turn.imag


@inlined
def senders_share(optics: Optics, state: WindowState, by_bob: bool, single_pass: float, photon_clicks: int) -> float:
    """When one side sends and the pair holds one photon: the chance that it is the sender's, and not the other's leak.

    `photon_clicks` is the detector that registered it, or 0. `single_pass` is the chance that Eve passes one photon.
    """
    sender, other = (state.bob, state.alice) if by_bob else (state.alice, state.bob)
    registers = single_pass * (optics.efficiency_1 + optics.efficiency_2) / 2  # times eta
    sent = sender.mu_z * (sender.eta if photon_clicks else 1 - registers * sender.eta)
    leaked = other.not_sending * (other.eta if photon_clicks else 1 - registers * other.eta)
    return 1 - leaked / max(sent + leaked, 1e-300)


@inlined
def port_bias(optics: Optics, state: WindowState, by_bob: bool, single_pass: float, photon_clicks: int) -> float:
    """For a lone sender's own photon: the chance that it headed for the first detector, less that for the second.

    The arguments are those of `senders_share`. If no detector registered it, it more likely met the worse one.
    """
    half = single_pass * (state.bob.eta if by_bob else state.alice.eta) / 2
    missed = max(1 - half * (optics.efficiency_1 + optics.efficiency_2), 1e-300)
    if_missed = half * (optics.efficiency_2 - optics.efficiency_1) / missed
    return if_missed if photon_clicks == 0 else (1.0 if photon_clicks == FIRST else -1.0)


@inlined
def phase_from(u: float, levels: int) -> float:
    """A uniformly random phase, as a whole number of parts of a turn."""
    return float(np.floor((np.floor(u * levels) / levels if levels else u) * TURN))


@inlined
def draw_poisson(u: float, mean: float, photons: int, term: float) -> int:
    """Invert a Poisson distribution at `u`, going up from `photons`, whose probability is `term`."""
    while u >= term and (term > 1e-30 or photons < mean):
        u -= term
        photons += 1
        term *= mean / photons
    return photons


@inlined
def pass_chance(photon_pass: Array, photons: int) -> float:
    """The chance that Eve lets a pulse pair of this many photons through."""
    return float(photon_pass[max(min(photons, len(photon_pass)) - 1, 0)])
