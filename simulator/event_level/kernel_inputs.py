"""The inputs that the kernels of both event-level engines share."""

import math
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array
from snsqkd.scenarios.drift.patterning import patterning_table
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import public_settings
from snsqkd.scenarios.source import Source, sources_of
from snsqkd.simulator.link import Optics, optics_of
from snsqkd.simulator.tracking_error import phase_moments

from .drift import Drift, compile_drift


class KernelInputs(NamedTuple):
    """A scenario, as far as the kernels need it."""

    drift: Drift
    sources: tuple[Source, Source]
    optics: Optics
    best_efficiency: float  # that of the better detector
    dark_rates: tuple[float, float]  # each detector's dark counts, as the mean of a Poisson number
    photon_pass: Array  # Eve's filter, from one photon on
    next_pass: Array  # her look-ahead, from no photon on
    contrast: float  # of the interference at the slice's centre
    patterning: Array  # the added relative error, by [side, its previous choice, source]


def kernel_inputs(scenario: Scenario) -> KernelInputs:
    settings, optics = public_settings(scenario), optics_of(scenario)
    contrast = float(optics.visibility * phase_moments(scenario, settings, 2).in_slice[1].real)
    filters = np.array(scenario.eve.photon_pass, float), np.array(scenario.eve.next_pass, float)
    alice, bob = (Source(*map(float, own)) for own in sources_of(scenario, settings))
    best = float(max(optics.efficiency_1, optics.efficiency_2))
    dark_rates = -math.log1p(-optics.dark_1), -math.log1p(-optics.dark_2)
    drift, patterning = compile_drift(scenario), patterning_table(scenario)
    return KernelInputs(drift, (alice, bob), optics, best, dark_rates, *filters, contrast, patterning)
