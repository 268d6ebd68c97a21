"""Patterning: the error that a modulator's last pulse leaves on the next."""

import numpy as np

from snsqkd.compute.arrays import Array
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import CHOICE_COUNT, NOT_SENDING, SENDING, STRONG, VACUUM, WEAK

from .patterns import SOURCES
from .variables import GAIN, components, outer_range, tolerances

# The choices that use each source.
AFTER = {"vacuum": [VACUUM, NOT_SENDING], "mu_1": [WEAK], "mu_2": [STRONG], "mu_z": [SENDING]}


def patterning_table(scenario: Scenario) -> Array:
    """The added relative error, by [side, its previous choice, source]."""
    table = np.zeros((2, CHOICE_COUNT, len(SOURCES)))
    for own, side in zip(table, scenario.sides, strict=True):
        for rule in side.patterning:
            after, sources = set(AFTER[rule.after]), {SOURCES.index(source) for source in rule.sources}
            if scenario.intensities == 3:  # the strong decoy and the signal are one source
                after |= {STRONG, SENDING} if after & {STRONG, SENDING} else set()
                sources |= {1, 2} if sources & {1, 2} else set()
            own[np.ix_(sorted(after), sorted(sources))] += rule.amplitude
    return table


def patterning_range(scenario: Scenario) -> Array:
    """The least and the most (rows) that it adds to each of the six sources."""
    table = patterning_table(scenario)
    return np.array([table.min(axis=1).ravel(), table.max(axis=1).ravel()])


def patterned_keys(scenario: Scenario) -> list[str]:
    """The keys through which a pulse depends on the one before."""
    tables = zip(("alice", "bob"), patterning_table(scenario), strict=True)
    return [f"{arm}.patterning" for arm, table in tables if table.any()]


def least_patterning_tolerance(scenario: Scenario) -> list[float]:
    """For each side, the least a_1 that covers its patterning: ln of the greatest ratio between two choices' effects.

    That ratio is greatest where the drift makes the pulse dimmest. A window that can leave its tolerance is an
    outlier, and needs no such bound.
    """
    least, most = patterning_range(scenario)
    if np.array_equal(least, most):
        return [0.0, 0.0]
    lowest_drift = outer_range(components(scenario), scenario.windows)[0, :GAIN]
    dimmest = 1 + np.maximum(lowest_drift + least, -tolerances(scenario))
    return [float(own.max()) for own in np.log1p((most - least) / dimmest).reshape(2, -1)]
