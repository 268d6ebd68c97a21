"""A column as the bytes of one page. Its type decides how."""

from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.compute.columns import unaligned
from snsqkd.compute.kernels import kernel

from .headers import signed_varint, varint

PLAIN, RLE, DELTA_BINARY_PACKED, RLE_DICTIONARY = 0, 3, 5, 8
_BLOCK = 128  # steps that share a width
_WIDEST_STEP = 28  # bits. fastparquet misreads any wider
_U = np.uint64  # Numba would turn a mix of signed and unsigned 64-bit integers into floats
Parts = list[bytes | memoryview]


class Encoded(NamedTuple):
    """The page's bytes, in `parts`. Integers have their least and greatest as `limits`, in the type that is stored."""

    encoding: int
    parts: Parts
    limits: Column | None = None
    dictionary: Column | None = None


def encoded(column: Column) -> Encoded:
    """For a contiguous column with at least one row."""
    if column.dtype.kind == "f":
        return _without_nan(column)
    return _by_dictionary(column) if column.itemsize == 1 else _as_steps(column) or _whole(column)


def _without_nan(column: Column) -> Encoded:
    """A bit for each row says whether it has a value, and those values follow."""
    is_known = column == column
    bits = _packed_run(len(column)) + np.packbits(is_known, bitorder="little").tobytes()
    return Encoded(PLAIN, [len(bits).to_bytes(4, "little"), bits, column[is_known].tobytes()])


def _by_dictionary(column: Column) -> Encoded:
    """The dictionary has all numbers from the least to the greatest, and each row its place there in a few bits."""
    dictionary = np.arange(int(column.min()), int(column.max()) + 1, dtype=np.int32)
    width, places = max((len(dictionary) - 1).bit_length(), 1), np.zeros(-(-len(column) // 8), _U)
    np.subtract(column, column.dtype.type(dictionary[0]), out=places.view(column.dtype)[: len(column)])
    out = np.empty(len(places) * width + 8, np.uint8)
    _pack_eights(places, width, unaligned(out))
    return Encoded(
        RLE_DICTIONARY, [bytes([width]) + _packed_run(len(column)), out[:-8].data], dictionary[[0, -1]], dictionary
    )


def _as_steps(column: Column) -> Encoded | None:
    """None unless it rises, by steps that are not too wide."""
    out = np.empty(4 * (len(column) + _BLOCK), np.uint8)
    if column[-1] < column[0] or (size := _pack_steps(column.view(_U), unaligned(out))) < 0:
        return None
    head = varint(_BLOCK) + varint(1) + varint(len(column)) + signed_varint(int(column.view(np.int64)[0]))
    return Encoded(DELTA_BINARY_PACKED, [head, out[:size].data], column[[0, -1]])


def _whole(column: Column) -> Encoded:
    return Encoded(PLAIN, [column.data.cast("B")], np.array([column.min(), column.max()]))


def _packed_run(rows: int) -> bytes:
    """The heading of so many numbers that are packed side by side, in groups of eight."""
    return varint(2 * -(-rows // 8) + 1)


@kernel
def _pack_eights(eights: Column, width: int, words: Column) -> None:
    """Each entry has eight numbers, a byte apart. Closing the gaps in twos, fours and then all leaves `width` bytes."""
    gap = _U(8 - width)
    for k in range(len(eights)):
        twos = eights[k] & _U(0x00FF00FF00FF00FF) | (eights[k] & _U(0xFF00FF00FF00FF00)) >> gap
        fours = twos & _U(0x0000FFFF0000FFFF) | (twos & _U(0xFFFF0000FFFF0000)) >> _U(2) * gap
        words[_U(k * width)] = fours & _U(0x00000000FFFFFFFF) | (fours & _U(0xFFFFFFFF00000000)) >> _U(4) * gap


@kernel
def _pack_steps(values: Column, words: Column) -> int:
    """Returns the number of bytes, or -1. A block has its least step, for which 0 will do, its width, and its steps."""
    at, one = _U(0), _U(1)
    for first in range(0, len(values) - 1, _BLOCK):
        own, used, width = values[first : first + _BLOCK + 1], _U(0), _U(0)
        for k in range(len(own) - 1):
            used |= own[k + 1] - own[k]
        if used >> _U(_WIDEST_STEP):
            return -1
        while used >> width:
            width += one
        words[at], at = width << _U(8), at + _U(2)
        last, waiting, count = _U(len(own) - 1), _U(0), _U(0)  # `count` bits are waiting to fill a byte
        for k in range(0, _BLOCK, 2):  # a short last block is filled up with steps of 0
            a, b, c = own[min(_U(k), last)], own[min(_U(k + 1), last)], own[min(_U(k + 2), last)]
            words[at] = waiting = waiting | (b - a | c - b << width) << count
            count += width + width
            at, waiting, count = at + (count >> _U(3)), waiting >> (count & _U(56)), count & _U(7)
    return int(np.int64(at))
