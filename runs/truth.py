"""The true tallies, and how far each bound is from its own."""

import numpy as np

from snsqkd.compute.arrays import Array, Column, Real
from snsqkd.compute.kernels import kernel
from snsqkd.events.block import ALICE_ALONE, BOB_ALONE, BOTH, FIRST, SECOND, Block
from snsqkd.events.tallies import BOTH_UNTAGGED, IN_PHASE_ERROR, IS_UNTAGGED, LABEL_SHIFT, Outcome
from snsqkd.scenarios.protocols import PROTOCOLS
from snsqkd.scenarios.settings import Settings

FLOORS = ("untagged_bits", "aopp_untagged_bits")
HELD = ("untagged_bits", "phase_error_rate", "aopp_untagged_bits", "aopp_phase_error_rate")
TARGETS = (*HELD, "naive")
PHOTON_NUMBERS = 256


def label_bits(block: Block, rows: Column, codes: Column) -> tuple[int, Column]:
    """Put each raw bit's truth above its code. Returns single-photon bits, and heralds by photon number."""
    assert block.photons is not None and block.flags is not None
    table = np.zeros((BOTH + 1, 25, PHOTON_NUMBERS), np.int64)
    singles = _label(block.alice, block.bob, block.clicks, block.photons, block.flags, rows, codes, table)
    return singles, (table[FIRST] + table[SECOND]).reshape(5, 5, -1)


@kernel
def _label(
    alice: Column,
    bob: Column,
    clicks: Column,
    photons: Column,
    flags: Column,
    rows: Column,
    codes: Column,
    table: Column,
) -> int:
    for k in range(len(clicks)):
        table[clicks[k], np.uint8(5 * alice[k] + bob[k]), photons[k]] += 1
    singles = 0
    for k in range(len(rows)):
        row = np.uint32(rows[k])
        pair = 5 * alice[row] + bob[row]
        codes[k] |= flags[row] << LABEL_SHIFT
        singles += ((pair == ALICE_ALONE) | (pair == BOB_ALONE)) & (photons[row] == 1)
    return singles


def untagged_in_pairs(table: Column, errors: Real) -> tuple[Real, Real]:
    """Pairs of two untagged bits, which always survive, and their phase error rate."""
    return _count_and_rate(table[BOTH_UNTAGGED].sum(axis=0), errors)


def flag_xor_rate(table: Column) -> Real:
    """The share of untagged pairs whose two stored phase-error flags differ. No bound is held against it."""
    differ = BOTH_UNTAGGED & (IN_PHASE_ERROR[:, None] != IN_PHASE_ERROR)
    return untagged_in_pairs(table, table[differ].sum(axis=0))[1]


def _count_and_rate(bits: Real, errors: Real) -> tuple[Real, Real]:
    return bits, errors / np.where(bits > 0, bits, np.nan)


def true_values(outcome: Outcome, settings: Settings) -> dict[str, Real]:
    """The truth by name, with NaN for a rate that has nothing to count."""
    singles, bits = outcome.single_photon_bits, outcome.key.bits
    assert singles is not None
    values: tuple[Real, ...] = (
        *_count_and_rate(bits[IS_UNTAGGED].sum(axis=0), bits[IN_PHASE_ERROR].sum(axis=0)),
        *untagged_in_pairs(outcome.key.aopp, outcome.paired_errors[0]),
    )
    if not PROTOCOLS[settings.protocol].twin_field:  # Appendix C bounds the real single-photon counts, and nothing else
        values = (singles, *[np.nan * bits[0]] * 3)
    return {"single_photon_bits": singles, **dict(zip(HELD, values, strict=True))}


def against_truth(target: str, bound: Real, truth: dict[str, Real]) -> tuple[Array, Array]:
    """(what must be smaller, what must be larger) for a bound to hold. The naive claim is on single photons."""
    bound, true = np.asarray(bound), np.asarray(truth["single_photon_bits" if target == "naive" else target])
    return (bound, true) if target in FLOORS or target == "naive" else (true, bound)


def margin(smaller: Real, larger: Real) -> Array:
    """The gap as a share of the greater value. It is negative when a bound fails, and NaN when it is not held."""
    scale = np.maximum(np.abs(smaller), np.abs(larger))
    return (larger - smaller) / np.where(scale == 0, 1, scale)
