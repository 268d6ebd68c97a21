"""States of the link between which every window of a run, or of a segment, lies.

No window need look like any of them.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array
from snsqkd.compute.kernels import kernel
from snsqkd.scenarios.drift.variables import GAIN, LOSS, Component, summed_limits
from snsqkd.scenarios.source import Source
from snsqkd.simulator.link import Arm, Optics, WindowState, window_state

from .kernel_inputs import KernelInputs

_WEAK_DECOYS, _SIGNALS = [0, 3], [2, 5]  # Alice's drift variable, and Bob's


class Link(NamedTuple):
    """`dim` has every intensity, transmittance and phase at its least, and `bright` has all at their greatest.

    The `corners` have each side dim or bright, with its least or greatest transmittance. A quantity that only rises or
    only falls with each of those four has its limits among them.

    Among the `lopsided` states are those with each side's least and greatest ratio of signal to weak decoy.
    """

    inputs: KernelInputs
    dim: WindowState
    bright: WindowState
    corners: list[WindowState]
    lopsided: list[WindowState]


def link_within(inputs: KernelInputs, parts: list[Component], limits: Array) -> Link:
    """Under the drift patterns `parts`, which keep within these limits, and any patterning."""
    ends = summed_limits(parts, limits)
    ends[:, :GAIN] += np.array([inputs.patterning.min(axis=1).ravel(), inputs.patterning.max(axis=1).ravel()])
    ends[:, [LOSS, LOSS + 1]] = ends[::-1, [LOSS, LOSS + 1]]  # the link is dimmest at the greatest loss
    # A pattern that drives both the weak decoy and the signal cannot pull them apart. Only the others can.
    both = [{weak, signal} for weak, signal in zip(_WEAK_DECOYS, _SIGNALS, strict=True)]
    drives_both = np.array([any(own <= set(part.variables) for own in both) for part in parts], bool)
    together = summed_limits(parts, limits * drives_both[:, None])
    apart = ends - together
    apart[:, _SIGNALS] = apart[::-1, _SIGNALS]
    lopsided = [link_at(inputs, shared + own) for shared in together for own in apart]
    dim, bright = (link_at(inputs, end) for end in ends)
    arms = product(_corner_arms(inputs, dim.alice, bright.alice), _corner_arms(inputs, dim.bob, bright.bob))
    return Link(inputs, dim, bright, [WindowState(alice, bob, 0.0, False) for alice, bob in arms], lopsided)


def _corner_arms(inputs: KernelInputs, *ends: Arm) -> list[Arm]:
    most_eta = 1 / max(inputs.best_efficiency, 1e-300)  # a scenario that reaches more is refused
    return [arm._replace(eta=min(other.eta, most_eta)) for arm in ends for other in ends]


def link_at(inputs: KernelInputs, deviations: Array) -> WindowState:
    """The link at these values of the drift variables."""
    return _window_state(inputs.sources, inputs.optics, np.ascontiguousarray(deviations)[:, None])


@kernel
def _window_state(sources: tuple[Source, Source], optics: Optics, column: Array) -> WindowState:
    """The arguments have the types that a batch gives them, so `window_state` is compiled once for both."""
    return window_state(sources, optics, column[:, 0])
