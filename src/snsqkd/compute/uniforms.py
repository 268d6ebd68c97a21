"""Uniform random numbers for kernels, 256 at a time.

This is NumPy's SFC64 generator in 256 independent lanes, which compile to vector instructions. A number then
costs a tenth of a call to NumPy. It is a multiple of 2^-52.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from .kernels import inlined

LANES = 256
LANES_FIELD = ("lanes", np.uint64, (4, LANES))  # the generator's state, as a field of a record
SINGLE_ROW = np.dtype([LANES_FIELD, ("uniform", float, (1, LANES))])  # a generator and nothing else
_BITS_OF_ONE = 0x3FF << 52


@intrinsic  # type: ignore[untyped-decorator]
def _as_float(context: Any, bits: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(types.float64))

    return types.float64(types.uint64), build


def seeded_record(layout: Any, rng: np.random.Generator) -> Any:
    """A record of zeros, whose field `lanes` is seeded from `rng`."""
    record = np.zeros(1, layout)[0]
    record["lanes"][:3] = rng.bit_generator.random_raw((3, LANES))
    record["lanes"][3] = 1
    return record


@inlined
def uniform_at(key: np.uint64, place: int) -> float:
    """The number at any place of the SplitMix64 stream with this key, without those before it."""
    word = key + np.uint64(place) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((word ^ (word >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53)


@inlined
def fill_uniform(record: Any, row: int) -> None:
    """Put the next number of each lane into record.uniform[row]."""
    for k in range(LANES):
        a, b, c, counter = record.lanes[0, k], record.lanes[1, k], record.lanes[2, k], record.lanes[3, k]
        word = a + b + counter
        record.lanes[0, k], record.lanes[1, k] = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3))
        record.lanes[2, k] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + word
        record.lanes[3, k] = counter + np.uint64(1)
        record.uniform[row, k] = _as_float((word >> np.uint64(12)) | np.uint64(_BITS_OF_ONE)) - 1
