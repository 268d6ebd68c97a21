"""A batch of windows: all that a kernel works out for them, in one record.

A kernel takes each step for the whole batch before it takes the next. Those short loops compile to vector
instructions. They always run over all BATCH places, also in a last batch that has fewer windows.
"""

from typing import Annotated

import numpy as np

from snsqkd.compute.arrays import Array, Column
from snsqkd.compute.uniforms import Uniforms, seeded_record
from snsqkd.scenarios.drift.variables import VARIABLES
from snsqkd.simulator.link import Arm

# Tuned for speed: with a power of two, the fields would compete for the same places in the processor's cache. Another
# size gives other events for a seed, but changes nothing of a stored file.
BATCH = 264
MOST_UNIFORMS = 8  # for one window

_Floats = Annotated[Array, np.float64]
_Integers = Annotated[Column, np.int64]
_Arms = Annotated[Array, np.float64, len(Arm._fields)]


class Batch(Uniforms):
    """The fields, in the order in which they are filled. The last index of each is the window's place in the batch."""

    uniform: Annotated[Array, np.float64, MOST_UNIFORMS]  # each engine names its rows

    # The link, whatever is chosen (`drift` and `light`).
    index: _Floats  # of the window in the run
    pattern: _Floats  # the value of the drift pattern that is being added, at amplitude 1
    drift: Annotated[Array, np.float64, VARIABLES]  # by drift variable, with any patterning
    alice: _Arms  # by the fields of `Arm`, so alice[choice] is the intensity of a choice
    bob: _Arms
    outlier: _Integers  # 1 when an intensity is outside its tolerance

    # What Alice and Bob choose.
    pair: _Integers  # the source pair
    phases: Annotated[Array, np.float64, 2]  # Alice's and Bob's, in whole parts of a turn
    mu_a: _Floats  # the intensity that Alice sends
    mu_b: _Floats
    empty_chance: _Floats  # that the pulse pair holds no photon

    # What reaches Charlie (`light`).
    added_phase: _Floats  # the jitter and the fibres' phase, in radians
    mean_1: _Floats  # the mean number of photons that the first detector registers
    mean_2: _Floats

    # Only the events engine fills these.
    point_rate: _Floats  # the envelope's mean number of points for this source pair
    one_point: _Floats  # its chance of no second point
    arrived: _Floats  # the mean number of photons that the better detector would register, if it met them all
    photons: _Integers  # in the pulse pair
    photon_clicks: _Integers  # the detectors that registered a photon, in the form of `Block.clicks`
    dark_clicks: _Integers  # those that fired in the dark
    lost_rest: _Floats  # what the first steps of drawing the lost photons leave of their uniform number
    lost_term: _Floats  # the Poisson probability with which that draw goes on
    flags: _Integers  # as `flags.drawn_flags` gives them

    # Only a measurement of Eve's fills this. For one photon: the chance of this window's announcement if it is Alice's,
    # and if it is Bob's; likewise that of a herald; and the two parts of (F_1 - S_1)[0, 1], negated for a SECOND.
    of_photon: Annotated[Array, np.float64, 6]


def new_batch(rng: np.random.Generator) -> Batch:
    return seeded_record(Batch, BATCH, rng)
