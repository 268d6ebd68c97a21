"""The physics of one window, which all three engines share, on the plain numbers that kernels can read.

A new flaw of a source goes here. Put its size into `Optics` and `optics_of`, and then:

- If it changes the intensities, let `_arm` apply it, as it does the leak. Every engine draws its light from there. The
  `events` engine assumes only that a greater drift value never dims a source. The averages in `secrecy.py`,
  `neighbour_averages.py`, `earlier_clicks.py` and `probabilities.py` work intensities out again: follow `leak` there.
- If it changes how phases are chosen, it goes into `phase_from` and `slice_moment`. The `events` engine takes a phase
  difference to be as likely as its opposite, pi further on.
- If it offsets the phase, it goes into `window_state`. Keep the limits in `event_level/extremes.py` true, and
  `phase_drifts` in `engine.py`.
- If it depends on the previous window, add it to the drift values, as patterning is.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from snsqkd.compute.arithmetic import exponential, sine_of_turns
from snsqkd.compute.arrays import Array, Real
from snsqkd.compute.kernels import inlined
from snsqkd.events.block import FIRST
from snsqkd.scenarios.drift.variables import GAIN, LOSS, PHASE, ROUNDING
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import TURN, Settings

_PER_DECIBEL = math.log(10) / 10
_ALICE, _BOB = cast(list[int], np.arange(2))  # with plain 0 and 1, Numba would compile `_arm` once for each


class Sources(NamedTuple):
    """One side's nominal intensities and tolerances, and two numbers of the paper's proof.

    Those are the weak decoy's ceiling mu_1^U, and the share c_z^1 of the signal's pulses that are untagged.
    """

    mu_1: float
    mu_2: float
    mu_z: float
    tolerance_1: float
    tolerance_2: float
    tolerance_z: float
    weak_ceiling: float
    untagged_share: float


class Optics(NamedTuple):
    """The true hardware, as far as it does not drift."""

    transmittance_a: float
    transmittance_b: float
    leak_a: float
    leak_b: float
    efficiency_1: float
    efficiency_2: float
    dark_1: float
    dark_2: float
    visibility: float
    jitter: float
    phase_levels: int  # 0 when the phases are continuous
    loss_drifts: bool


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
        *(alice.transmittance, bob.transmittance, alice.leak, bob.leak),
        *charlie.efficiencies,
        *charlie.dark_counts,
        visibility=1 - 2 * charlie.misalignment,
        jitter=charlie.phase_jitter_rad,
        phase_levels=scenario.phase_levels or 0,
        loss_drifts=bool(alice.loss_drift_db or bob.loss_drift_db),
    )


def source_table(settings: Settings) -> Array:
    """For each side (after any axis of candidates): the fields of `Sources`."""
    entries = [
        value
        for s, share in zip(settings.sides, settings.untagged_shares, strict=True)
        for value in (
            s.mu_1,
            s.mu_2,
            s.mu_z,
            s.tolerance_1,
            s.tolerance_2,
            s.tolerance_z,
            s.weak_ceiling,
            share,
        )
    ]
    table = np.stack(np.broadcast_arrays(*entries), axis=-1, dtype=float)
    return table.reshape(*table.shape[:-1], 2, len(Sources._fields))


def slice_moment(settings: Settings, harmonic: int, middle: Array) -> Real:
    """The mean of cos(k (theta + phi)) over all pulse pairs, counting only those in the slice around 0.

    `middle` is `PhaseMoments.in_slice`, which has that mean for the middle of the slice.
    """
    if settings.phase_levels is None:
        spread = np.sinc(harmonic * settings.slice_half_width_rad / np.pi)
        return np.asarray(settings.slice_fraction / 2 * spread * middle[0, harmonic])
    levels, inside = settings.phase_levels, settings.slice_phases
    whole_turns = round(harmonic / levels)
    aliased = harmonic / levels - whole_turns
    spread = (-1.0) ** (whole_turns * (inside - 1)) * np.sinc(inside * aliased) / np.sinc(aliased)  # Dirichlet's kernel
    return np.asarray(inside / levels * spread * np.where(inside % 2, middle[1, harmonic], middle[0, harmonic]))


def slice_contrast(settings: Settings, optics: Optics, middle: Array) -> Real:
    """What is left of the interference in an X window: V sin(h) / h with ideal hardware."""
    mean_cosine = slice_moment(settings, 1, middle) / slice_moment(settings, 0, middle)
    return optics.visibility * mean_cosine * math.exp(-(optics.jitter**2) / 2)


@inlined
def _arm(s: Sources, drift: Array, side: int, leak: float, transmittance: float, loss_drifts: bool) -> tuple[Arm, bool]:
    """One side (0 is Alice) at these drift values, and whether one of its sources is outside its tolerance."""
    d_1, d_2, d_z = drift[3 * side], drift[3 * side + 1], drift[3 * side + 2]
    # A sum of patterns that reaches -1 may round to just below it.
    mu_1, mu_2, mu_z = s.mu_1 * max(1 + d_1, 0.0), s.mu_2 * max(1 + d_2, 0.0), s.mu_z * max(1 + d_z, 0.0)
    eta = transmittance * max(1 + drift[GAIN + side], 0.0)
    if loss_drifts:
        eta *= exponential(max(-_PER_DECIBEL * drift[LOSS + side], -700.0))
    excess = max(abs(d_1) - s.tolerance_1, abs(d_2) - s.tolerance_2, abs(d_z) - s.tolerance_z)
    return Arm(leak * mu_z, mu_1, mu_2, leak * mu_z, mu_z, eta), excess > ROUNDING


@inlined
def window_state(sources: tuple[Sources, Sources], optics: Optics, drift: Array, loss_drifts: bool) -> WindowState:
    """The link, given the values of the drift variables. `loss_drifts` may be False if those of the loss are 0."""
    alice, out_a = _arm(sources[0], drift, _ALICE, optics.leak_a, optics.transmittance_a, loss_drifts)
    bob, out_b = _arm(sources[1], drift, _BOB, optics.leak_b, optics.transmittance_b, loss_drifts)
    return WindowState(alice, bob, drift[PHASE], out_a | out_b)


@inlined
def detected_means(optics: Optics, x_a: float, x_b: float, cosine: float) -> tuple[float, float]:
    """Mean photons that each detector registers, when x_a and x_b arrive at a phase with this cosine."""
    half, fringe = (x_a + x_b) / 2, optics.visibility * math.sqrt(x_a * x_b) * cosine
    return optics.efficiency_1 * (half + fringe), optics.efficiency_2 * (half - fringe)


@inlined
def virtual_signal(sources: tuple[Sources, Sources], state: WindowState, by_bob: bool) -> tuple[float, float, float]:
    """The sender's real signal mu_z(i), its virtual one mu', and c_z^1 (the paper, II C and D)."""
    arm, sender = (state.bob, sources[1]) if by_bob else (state.alice, sources[0])
    return arm.mu_z, arm.mu_z * sender.weak_ceiling / arm.mu_1, sender.untagged_share


@inlined
def untagged_chance(sources: tuple[Sources, Sources], state: WindowState, by_bob: bool, photons: int) -> float:
    """The chance that a lone sender's pulse of this many photons is untagged, when the other side emits nothing."""
    mu, virtual, share = virtual_signal(sources, state, by_bob)
    chance = share * exponential(mu) / virtual * (1.0 if photons == 1 else virtual - mu)
    return chance if (photons <= 1) & (chance > 0) & (not state.outlier) else 0.0


@inlined
def cosine(radians: float) -> float:
    turns = radians * (0.5 / math.pi)
    return sine_of_turns(turns - np.floor(turns) + 0.25)


@inlined
def coherence(state: WindowState, contrast: float) -> tuple[float, float]:
    """1 - 2 e, for the chance e that a photon of an X window heads for the wrong port.

    The second value is the same with pi / 2 added to the phase.
    """
    w_a, w_b = state.alice.mu_1 * state.alice.eta, state.bob.mu_1 * state.bob.eta
    size = 2 * contrast * math.sqrt(w_a * w_b) / max(w_a + w_b, 1e-300)
    return size * cosine(state.phase), size * cosine(state.phase + math.pi / 2)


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
