"""The honest link as a `Channel`: two fibres, an interferometer and two detectors, with Eve's gain and filters.

The light is followed up to the detectors, and `earlier_clicks.response` says what they make of it.
"""

import math

import numpy as np

from snsqkd.compute.arrays import Array
from snsqkd.compute.kernels import kernel
from snsqkd.events.block import ALICE_ALONE, BOB_ALONE, BOTH, FIRST, PAIRS, SECOND, WEAK_PAIR
from snsqkd.scenarios.drift.variables import PHASE, transmittances
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import CHOICE_COUNT, WEAK, Settings
from snsqkd.scenarios.source import Pulses, phase_means, sources_of

from .channel import FewPhotons, Heralds, terms_needed
from .earlier_clicks import UNLIT, response
from .link import Optics, detected_means, optics_of
from .neighbour_averages import Memory, look_ahead
from .sampling.sampler import share
from .tracking import mean_visibility
from .tracking_error import phase_moments


class HonestLink:
    """Eve's filter is photon_pass[candidate, photons - 1], and `memory` has her look-ahead.

    `drift` has all the points that it will be asked at. They decide how many terms its sums need.
    """

    def __init__(
        self, scenario: Scenario, settings: Settings, drift: Array, photon_pass: Array, memory: Memory
    ) -> None:
        self._scenario, self._settings, self._memory = scenario, settings, memory
        self.is_guarded = bool(scenario.charlie.memory_keys)
        brightest = Pulses(sources_of(scenario, settings), drift).intensity.max(axis=1)
        detected = (brightest * transmittances(scenario, drift)).sum(axis=0).max() * max(scenario.charlie.efficiencies)
        photons = np.arange(terms_needed(brightest.sum(axis=0).max()) + min(photon_pass.shape[-1], 8))
        self._passing = photon_pass.take(photons - 1, axis=-1, mode="clip")
        self._moments = phase_moments(scenario, settings, terms_needed(detected))

    def chances(self, pulses: Pulses, drift: Array, photons: int | None) -> tuple[Heralds, FewPhotons]:
        # A chance is an even function of the phase at which the pulses meet, with only so many harmonics. Its values at
        # as many angles therefore give it exactly, through a cosine transform.
        j = np.arange(len(self._moments.anywhere))
        angles = np.pi * (j + 0.5) / len(j)
        transform = np.where(j, 2, 1)[:, None] / len(j) * np.cos(np.outer(j, angles))
        offset = 0 * drift[PHASE] if self._scenario.has_fibre_phase else drift[PHASE]  # or the moments include it
        turned = np.exp(1j * j * offset[..., None])
        weights = (turned.real * phase_means(self._settings, len(j)) * self._moments.anywhere) @ transform

        eta = transmittances(self._scenario, drift)
        ahead = look_ahead(self._settings, pulses.sources, drift, self._memory)
        lit = np.zeros((*offset.shape, PAIRS + len(j), photons or self._passing.shape[-1], BOTH + 1))
        passing = self._passing * np.ones((offset.shape[1], 1))
        _fill_lit(optics_of(self._scenario), pulses.intensity, eta, np.cos(angles), weights, passing, ahead, lit)

        announced = response(self._scenario, self._settings, lit[:, :, :PAIRS].swapaxes(-1, -2))
        # All the rows of a point go into one product, which is far quicker than a small one for each.
        heralds = lit.reshape(*offset.shape, -1, BOTH + 1) @ np.moveaxis(announced, (0, 1), (-1, -2)).copy()
        heralds = heralds.reshape(*lit.shape[:-1], 2).swapaxes(-1, -2).copy()
        cosines = (transform @ heralds[:, :, PAIRS:].reshape(*offset.shape, len(j), -1)).reshape(*turned.shape, 2, -1)
        fringe = cosines * (turned * self._moments.in_slice)[..., None, None]
        arrives = eta * passing[:, 1] * np.array([ahead[..., ALICE_ALONE], ahead[..., BOB_ALONE]])
        at_centre = turned[..., 1] * self._moments.in_slice[..., 1].real
        few = self._few_photons(pulses.intensity[:, WEAK] * eta, at_centre, arrives, announced)
        return Heralds(heralds[:, :, :PAIRS], fringe), few

    def _few_photons(self, weak: Array, turned: Array, arrives: Array, announced: Array) -> FewPhotons:
        """`weak` is the light that each weak decoy brings to Charlie, and `arrives` the chance of a lone photon."""
        charlie, (first, second) = self._scenario.charlie, announced
        r_1, r_2 = (arrives * efficiency / 2 for efficiency in charlie.efficiencies)
        empty, excess = first[UNLIT] + second[UNLIT], first[UNLIT] - second[UNLIT]
        caused = r_1 * first[FIRST] + r_2 * second[SECOND]
        missed = (1 - r_1 - r_2) * empty + r_1 * second[FIRST] + r_2 * first[SECOND]
        # Of the missed photons' heralds: those in the detector that it headed for, less those in the other.
        aligned = (r_2 - r_1) * excess - r_1 * second[FIRST] - r_2 * first[SECOND]
        balance = share(2 * np.sqrt(weak[0] * weak[1]), weak[0] + weak[1])
        coherence = np.stack([caused, aligned], axis=1) * (1 - 2 * charlie.misalignment) * balance * turned
        visibility = np.full((1, *empty.shape), mean_visibility(charlie))
        return FewPhotons(empty, caused[:, None], visibility, missed, coherence)


@kernel
def _fill_lit(
    optics: Optics, mu: Array, eta: Array, cosines: Array, weights: Array, passing: Array, ahead: Array, lit: Array
) -> None:
    """lit[*points, row, n, detectors]: the chance that a pair holds n photons, and that just these detectors get any.

    The rows are the source pairs, averaged over the angles with these weights, and then two weak decoys at each angle.
    """
    for k, c, row in np.ndindex(lit.shape[:3]):
        pair, table = row if row < PAIRS else WEAK_PAIR, lit[k, c, row]
        mu_a, mu_b = mu[0, pair // CHOICE_COUNT, k, c], mu[1, pair % CHOICE_COUNT, k, c]
        mean, last = mu_a + mu_b, len(table) - 1
        is_averaged = row < PAIRS and mu_a * mu_b > 0  # with only one pulse, any angle will do
        for g in range(len(cosines) if is_averaged else 1):
            cosine = cosines[g + max(row - PAIRS, 0)]
            first, second = detected_means(optics, mu_a * eta[0, k, c], mu_b * eta[1, k, c], cosine)
            r_1, r_2 = (first / mean, second / mean) if mean else (0.0, 0.0)
            poisson = math.exp(-mean) * (weights[k, c, g] if is_averaged else 1.0)
            neither, only_1, only_2, both = 1.0, 0.0, 0.0, 0.0
            for n in range(passing.shape[1] if mean else 1):  # photon by photon
                passed, column = poisson * ahead[k, c, pair] * passing[c, n], np.uint64(min(n, last))
                table[column, UNLIT] += passed * neither + (poisson - passed)  # a pair that Eve blocks lights neither
                table[column, FIRST] += passed * only_1
                table[column, SECOND] += passed * only_2
                table[column, BOTH] += passed * both
                both += only_1 * r_2 + only_2 * r_1
                only_1, only_2 = only_1 * (1 - r_2) + neither * r_1, only_2 * (1 - r_1) + neither * r_2
                neither *= 1 - r_1 - r_2
                poisson *= mean / (n + 1)
