"""The phase errors that are left after pairing.

A pair's phase error is the XOR of its two bits'. AOPP picks a pair by its bit values, but a qubit has no bit
value when its phase is measured, so that choice must not pick among the phase errors. The run's phase errors
are therefore dealt to its untagged bits at random, whatever their values. docs/findings.md shows the false
alarm that comes of leaving each error with the bit for which it was drawn.
"""

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.events.tallies import BOTH_UNTAGGED, IN_PHASE_ERROR, IS_UNTAGGED, KeyTables

from .sampler import ExpectedValues


def paired_errors(sampler: ExpectedValues, key: KeyTables) -> Column:
    """How many untagged pairs have exactly one bit in error: after AOPP, and after the random grouping."""
    wrong, right = key.bits[IN_PHASE_ERROR].sum(axis=0), key.bits[IS_UNTAGGED & ~IN_PHASE_ERROR].sum(axis=0)
    errors = []
    for table in (key.aopp, key.grouped):
        pairs = table[BOTH_UNTAGGED].sum(axis=0)
        first = sampler.hypergeometric(wrong, right, pairs)
        second = sampler.hypergeometric(wrong - first, right - (pairs - first), pairs)
        errors.append(first + second - 2 * sampler.hypergeometric(first, pairs - first, second))
    return np.array(errors)
