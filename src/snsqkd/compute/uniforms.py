"""Uniform random numbers for kernels, a row at a time.

This is NumPy's SFC64 generator in many independent lanes, which compile to vector instructions. A number then
costs a tenth of a call to NumPy. It is a multiple of 2^-52.

The lanes live in a NumPy record, whose fields lie at fixed offsets. The compiler can therefore see that no two fields
overlap, which it cannot for separate arrays. A class describes the record's fields to NumPy and to mypy alike.
"""

from functools import cache
from typing import Annotated, Any, TypeVar, cast, get_type_hints

import numpy as np

from .arithmetic import float_from_bits
from .arrays import Array, Column
from .kernels import inlined

_BITS_OF_ONE = 0x3FF << 52
_CACHE_LINE = 64  # bytes


class Uniforms:
    """A record with the generator, and one row of its numbers. A subclass adds fields.

    Each field has an entry for every lane. Its annotation gives its dtype, and then its number of rows if it has rows.
    """

    generator: Annotated[Column, np.uint64, 4]  # SFC64's three words and its counter
    uniform: Annotated[Array, np.float64, 1]


_Record = TypeVar("_Record", bound=Uniforms)


@cache
def _layout(fields: type, lanes: int) -> np.dtype[Any]:
    described = {name: hint.__metadata__ for name, hint in get_type_hints(fields, include_extras=True).items()}
    return np.dtype((np.record, [(name, dtype, (*rows, lanes)) for name, (dtype, *rows) in described.items()]))


def seeded_record(fields: type[_Record], lanes: int, rng: np.random.Generator) -> _Record:
    """A record with these fields. Its generator is seeded from `rng`, and the rest is zero.

    The number of lanes decides which numbers a seed gives.
    """
    layout = _layout(cast(type, fields), lanes)
    memory = np.zeros(layout.itemsize + _CACHE_LINE, np.uint8)
    first = -memory.ctypes.data % _CACHE_LINE  # so that no vector lies across two lines
    record = cast(_Record, memory[first : first + layout.itemsize].view(layout)[0])
    record.generator[:3] = rng.bit_generator.random_raw((3, lanes))
    record.generator[3] = 1
    return record


@inlined
def fill_uniform(record: Uniforms, row: int) -> None:
    """Put the next number of each lane into record.uniform[row]."""
    state = record.generator
    for k in range(state.shape[1]):
        a, b, c, counter = state[0, k], state[1, k], state[2, k], state[3, k]
        word = a + b + counter
        state[0, k], state[1, k] = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3))
        state[2, k] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + word
        state[3, k] = counter + np.uint64(1)
        record.uniform[row, k] = float_from_bits((word >> np.uint64(12)) | np.uint64(_BITS_OF_ONE)) - 1


@inlined
def uniform_at(key: np.uint64, place: int) -> float:
    """The number at any place of the SplitMix64 stream with this key, without those before it."""
    word = key + np.uint64(place) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((word ^ (word >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53)
