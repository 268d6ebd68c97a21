"""Which mixes and stakes an estimator tries, and the share of the failure budget that each pair of them gets.

Any plan is sound, as long as the counts play no part in it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array
from snsqkd.scenarios.coverage import coverage_of
from snsqkd.scenarios.settings import Settings


class Mix(NamedTuple):
    """An untagged bit weighs -alice or -bob, and a phase error `error` more. The mix's risk is `share` times xi."""

    name: str
    alice: float
    bob: float
    error: float
    share: float


class Plan(NamedTuple):
    """The mixes, and the stakes of each.

    Attributes:
        joined: The mixes that bound (n, m). E may join only equal factors on A and B: their sum does not ask who
            sent, and so commutes with the X measurement.
        separate: Those that stand in for them when the counts tell who sent.
        sides: A and B alone, which bound each side's untagged bits.
        stakes: The stakes t as [..., mix, stake]. At a stake of 1, it is given the size of each mix's most negative
            weight, and the stake that is best if every window is heralded.
        stake_shares: How a mix's risk is split over its stakes.
    """

    joined: tuple[Mix, ...]
    separate: tuple[Mix, ...]
    sides: tuple[Mix, ...]
    stakes: Callable[[Array, Array], Array]
    stake_shares: Array


# The size of the most negative weight at each stake. The best is near 7 / sqrt(its class's count). A long run loses
# little by a poor stake or a small share, so the small stakes lie far apart and get the least.
_DEPTHS = np.array([900, 700, 500, 380, 270, 190, 120, 76, 44, 24, 12, 5, 2, 0.7, 0.2, 0.05, 0.01, 0.001]) / 1000
_WORTH = _DEPTHS**0.75 * (1 - _DEPTHS) ** 1.5

# The key is decided where a phase error costs about 4 bits, so that mix gets most of the 7 xi.
UNIFIED_PLAN = Plan(
    joined=(
        Mix("A + B", 1, 1, 0, 0.1),
        Mix("A + B + 3 E", 1, 1, 3, 0.4),
        Mix("A + B + 4 E", 1, 1, 4, 4.8),
        Mix("A + B + 5.4 E", 1, 1, 5.4, 1.4),
        Mix("A + B + 8 E", 1, 1, 8, 0.2),
        Mix("E", 0, 0, 1, 0.1),
    ),
    separate=(Mix("A + B", 1, 1, 0, 3), Mix("E", 0, 0, 1, 4)),
    sides=(Mix("A", 1, 0, 0, 0.9), Mix("B", 0, 1, 0, 0.9)),
    stakes=lambda deepest, _: _DEPTHS / deepest[..., None],
    stake_shares=_WORTH / _WORTH.sum(),
)


STAKES = 16  # of each mix in the plan of `joint` and `singlet`


def _in_equal_ratios(deepest: Array, least_useful: Array) -> Array:
    """From the stake that brings a weight to -0.9 down to the least useful one, and over a factor of 16 at least."""
    highest = 0.9 / deepest
    lowest = np.minimum(least_useful, highest / 16)
    return highest[..., None] * (lowest / highest)[..., None] ** np.linspace(0, 1, STAKES)


JOINT_PLAN = Plan(
    joined=(
        Mix("A + B", 1, 1, 0, 0.25),
        Mix("A + B + 3 E", 1, 1, 3, 1.5),
        Mix("A + B + 4.5 E", 1, 1, 4.5, 2),
        Mix("A + B + 7 E", 1, 1, 7, 1),
        Mix("E", 0, 0, 1, 0.25),
    ),
    separate=(Mix("A + B", 1, 1, 0, 2.5), Mix("E", 0, 0, 1, 2.5)),
    sides=(Mix("A", 1, 0, 0, 1), Mix("B", 0, 1, 0, 1)),
    stakes=_in_equal_ratios,
    stake_shares=np.full(STAKES, 1 / STAKES),
)


def plan_of(settings: Settings) -> Plan:
    return UNIFIED_PLAN if coverage_of(settings.analysis).at_centre else JOINT_PLAN
