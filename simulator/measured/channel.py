"""Eve's own measurements as a `Channel`. They replace both fibres and Charlie's station.

She counts the pair's photons. With n of them, k from Alice, the pair has the amplitudes

    psi_k = sqrt( P(k; mu_a) P(n - k; mu_b) ) exp(i k theta),

where P is Poisson's law. She announces the first detector with the chance <psi|F_n|psi>, and the second by S_n.
"""

import numpy as np

from snsqkd.compute.arrays import Array, Column
from snsqkd.events.block import PAIRS, WEAK_PAIR
from snsqkd.scenarios.drift.variables import TURN
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import Settings
from snsqkd.scenarios.source import Pulses, phase_means, poisson_terms
from snsqkd.simulator.channel import FewPhotons, Heralds
from snsqkd.simulator.sampling.sampler import share


class MeasuredChannel:
    """operators[n][turn, detector] is F_n or S_n of the measurement whose turn it is."""

    is_guarded = False

    def __init__(self, scenario: Scenario, settings: Settings) -> None:
        turns, self._settings = scenario.eve.measurement or (), settings
        numbers = max(3, *(own.photon_numbers for own in turns))
        self.operators = [np.array([own.operators(n) for own in turns]) for n in range(numbers)]
        # No phase is estimated. A tracked modulator's slice of an even number of steps then lies half a step below 0.
        levels = settings.phase_levels
        self.middle = (settings.slice_phases % 2 - 1) * np.pi / levels if settings.tracked and levels else 0.0

    def chances(self, pulses: Pulses, drift: Array, photons: int | None) -> tuple[Heralds, FewPhotons]:
        turn, numbers = np.rint(drift[TURN]).astype(int), len(self.operators)
        alice, bob = np.moveaxis(np.sqrt(poisson_terms(pulses.intensity, numbers)), 1, -2)
        by_pair = np.zeros((*turn.shape, PAIRS, 2, photons or numbers))
        fringe = np.zeros((*turn.shape, numbers, *by_pair.shape[-2:]), complex)
        for n, operators in enumerate(self.operators):
            sizes = (alice[..., None, : n + 1] * bob[..., None, :, n::-1]).reshape(*turn.shape, PAIRS, -1)  # of psi_k
            column = min(n, by_pair.shape[-1] - 1)
            for j, mean in enumerate(phase_means(self._settings, n + 1)):
                entries = np.diagonal(operators, j, -2, -1)[turn].swapaxes(-1, -2) * (2 if j else 1)
                own = sizes if mean else sizes[..., [WEAK_PAIR], :]
                harmonic = (own[..., : n + 1 - j] * own[..., j:]) @ entries  # the factor on exp(i j theta)
                by_pair[..., column] += mean * harmonic.real
                fringe[..., j, :, column] += harmonic[..., WEAK_PAIR if mean else 0, :]
        turned = np.exp(1j * np.multiply.outer(self.middle, np.arange(numbers)))
        return Heralds(by_pair, fringe * turned[..., None, None]), self.few_photons(pulses, turn)

    def few_photons(self, pulses: Pulses, turn: Column) -> FewPhotons:
        """Each detector is a way of its own. No photon misses, as nothing but the measurement causes a click."""
        empty, single = (np.moveaxis(own[turn], (-3, -2, -1), (2, 0, 1)) for own in self.operators[:2])
        caused, cross = np.maximum(np.array([single[1, 1], single[0, 0]]).real, 0), single[0, 1]
        visibility = np.minimum(share(np.abs(cross), np.sqrt(caused[0] * caused[1])), 1)
        # An untagged photon is in a superposition of the two senders, with these weights.
        a, b = (lone * own[1] for lone, own in zip(self._settings.lone_sending, pulses.untagged(), strict=True))
        heralded, centred = caused.sum(axis=1), (cross[0] - cross[1]) * np.exp(1j * self.middle)
        state = share(2 * np.sqrt(a * b) * centred, a * heralded[0] + b * heralded[1])
        coherence = np.stack([heralded * state, 0 * heralded], axis=1)
        return FewPhotons(empty[0, 0].real.sum(axis=0), caused, visibility, 0 * heralded, coherence)
