"""Walker's alias method: a choice among many values, from one uniform number and without a search.

The range from 0 to 1 is cut into equal slots. Each slot is shared between at most two values, at a border inside it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .arrays import Array, Column
from .kernels import inlined


class AliasTable(NamedTuple):
    """In each row, a slot gives values[2 * slot] below its border, and values[2 * slot + 1] from there on."""

    borders: Array
    values: Column


def alias_table(values: Sequence[Column] | Column, weights: Sequence[Array] | Array) -> AliasTable:
    """A row for each list of values, drawn in proportion to its weights. No rounding can pick one of weight zero."""
    slots = 2 ** (max(map(len, values)) - 1).bit_length()  # a power of two, so that finding a slot is exact
    rows = [_row(*own, slots) for own in zip(values, weights, strict=True)]
    return AliasTable(*map(np.array, zip(*rows, strict=True)))


def _row(values: Column, weights: Array, slots: int) -> tuple[Array, Column]:
    sizes = (weights / (weights.sum() or 1) * slots).tolist() + [0.0] * (slots - len(values))  # in slots
    owners = np.repeat(np.arange(slots), 2)
    small, large = [k for k in range(slots) if sizes[k] < 1], [k for k in range(slots) if sizes[k] >= 1]
    while small and large:  # a large value fills up the slot of a small one, and may become small by that
        filled, giver = small.pop(), large.pop()
        owners[2 * filled + 1] = giver
        sizes[giver] -= 1 - sizes[filled]
        (small if sizes[giver] < 1 else large).append(giver)
    return (np.arange(slots) + sizes) / slots, values.take(owners, mode="clip")


@inlined
def alias_value(table: AliasTable, row: int, u: float) -> int:
    borders, values = table.borders[row], table.values[row]
    slot = np.uint64(np.uint32(u * len(borders)))
    value: int = values[slot + slot + np.uint64(u >= borders[slot])]
    return value
