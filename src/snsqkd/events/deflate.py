"""A chunk as HDF5's shuffle and deflate filters store it (RFC 1950 and 1951), made and read without HDF5.

HDF5 runs its filters on one thread, with zlib. These functions release the GIL, and use ISA-L. A compressor's search
for repeats is wasted on noise, so two kinds of deflate block are written by hand:

- The low bytes of a wide integer are stored as they are.
- A column of a few small values gets a Huffman code, with no search for repeats.

Measured on the six columns of `paper-350km`, that takes 7 ns for a row, where ISA-L alone takes 21 and zlib 127. The
Huffman blocks are 2.8 times as fast as ISA-L, and 20% smaller. The stored bytes are 3.1 times as fast, and 27% larger.
A whole row takes 3.9 bytes in place of 3.5. Without the Huffman blocks, `simulate` takes about a quarter more CPU time.

A "plane" is one byte of every integer. HDF5's shuffle stores the plane of the lowest bytes first, and so on upwards.
"""

import struct

import numpy as np
from isal import igzip_lib, isal_zlib

from snsqkd.compute.arrays import Column
from snsqkd.compute.kernels import inlined, kernel

_ZLIB_HEADER = b"\x78\x01"
_STORED_BYTES = 2**16 - 1  # the most that a stored block holds
_MOST_STORED_PLANES = 3
_SAMPLE = 1024  # entries from which a chunk's treatment is chosen
_NOISY = 1 / 8  # the share of bytes that differ from the one before, above which repeats are not worth finding
_SYMBOLS, _MOST_BITS = 15, 2.5  # the values that `_unary` can code, and the mean length at which it still pays
# A block's header lists the lengths of its length codes in this order, and writes each code with its bits reversed.
_LENGTH_ORDER = (16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15)
_REVERSED = tuple(int(f"{length:04b}"[::-1], 2) for length in range(16))
_U = np.uint64  # Numba would turn a mix of signed and unsigned 64-bit integers into floats


def encode(values: Column, entries: int) -> bytes:
    """A chunk of `entries` unsigned integers: these values, and zeros after them."""
    if len(values) < entries:
        return isal_zlib.compress(_shuffled(np.pad(values, (0, entries - len(values)))).data, 1)
    planes = _shuffled(values)
    body = _small_values(values) if values.itemsize == 1 else _wide_values(planes)
    return b"".join([_ZLIB_HEADER, *body, struct.pack(">I", isal_zlib.adler32(planes.data))])


def decode(data: bytes, out: Column) -> None:
    """Fill `out` from a chunk of as many entries. A damaged one raises ValueError."""
    inflater = igzip_lib.IgzipDecompressor(igzip_lib.DECOMP_ZLIB)
    try:
        planes = np.frombuffer(inflater.decompress(data, out.nbytes + 1), np.uint8)
    except isal_zlib.error as error:  # type: ignore[misc]
        raise ValueError(str(error)) from None
    if not inflater.eof or len(planes) != out.nbytes:
        raise ValueError("the chunk has another length")
    if out.itemsize == 1:
        out[:] = planes
    else:
        _join_planes(planes.reshape(out.itemsize, -1), out)


def _shuffled(values: Column) -> Column:
    """A row for each byte of the integers, from the lowest."""
    if values.itemsize == 1:
        return values[None]
    planes = np.empty((values.itemsize, len(values)), np.uint8)
    _split_planes(values.astype(_U, copy=False), planes)  # one type, so that it is compiled once
    return planes


def _deflated(data: Column) -> bytes:
    return igzip_lib.compress(data.data, 1, igzip_lib.COMP_DEFLATE)


def _wide_values(planes: Column) -> list[bytes | memoryview]:
    """Deflate blocks: the noisy low planes as they are, and the rest through ISA-L."""
    noisy = 0
    while noisy < _MOST_STORED_PLANES and _is_noisy(planes[noisy, :_SAMPLE]):
        noisy += 1
    stored = planes[:noisy].ravel().data
    parts: list[bytes | memoryview] = []
    for start in range(0, len(stored), _STORED_BYTES):
        piece = stored[start : start + _STORED_BYTES]
        parts += [struct.pack("<BHH", 0, len(piece), len(piece) ^ 0xFFFF), piece]
    return [*parts, _deflated(planes[noisy:])]


def _small_values(values: Column) -> list[bytes | memoryview]:
    """Deflate blocks for single bytes: our own Huffman code where a sample says that it pays, and else ISA-L."""
    sample = values[:: len(values) // _SAMPLE + 1].copy()
    if len(values) % 8 or values.max() >= _SYMBOLS or not _is_noisy(sample):
        return [_deflated(values)]
    counts = np.bincount(sample, minlength=_SYMBOLS)
    lengths = (-counts).argsort(kind="stable").argsort() + 1  # the k-th commonest value gets a code of k bits
    if counts @ lengths > _MOST_BITS * len(sample):
        return [_deflated(values)]
    words = np.empty(len(values) // 2 + 64, np.uint32)
    size = _unary(values.view(_U), lengths, np.empty((2, 256), _U), words)
    return [words.data.cast("B")[:size]]


def _is_noisy(sample: Column) -> bool:
    return bool(np.count_nonzero(sample[1:] != sample[:-1]) > _NOISY * len(sample))


@kernel
def _split_planes(values: Column, planes: Column) -> None:
    """This and `_join_planes` are five times as fast as NumPy's transposition."""
    varying = _U(0)  # the bits in which any two values differ. A plane above them all is one repeated byte
    for k in range(len(values)):
        varying |= values[k] ^ values[0]
    for place in range(len(planes)):
        plane, shift = planes[place], _U(8 * place)
        plane[:] = values[0] >> shift
        for k in range(len(values) if varying >> shift else 0):
            plane[k] = values[k] >> shift


@kernel
def _join_planes(planes: Column, values: Column) -> None:
    values[:] = 0
    for place in range(0, len(planes), 4):
        a, b, c, d = planes[place], planes[place + 1], planes[place + 2], planes[place + 3]
        for k in range(len(values)):
            values[k] |= _U(a[k] | b[k] << 8 | c[k] << 16 | d[k] << 24) << _U(8 * place)


_Cursor = tuple[
    np.uint64, np.uint64, np.uint64
]  # the index of the word being filled, its bits so far, and their number


@inlined
def _put(words: Column, cursor: _Cursor, code: np.uint64, length: np.uint64) -> _Cursor:
    """Append up to 32 bits, lowest first, without a branch."""
    at, bits, count = cursor[0], cursor[1] | code << cursor[2], cursor[2] + length
    words[at] = bits
    return at + (count >> _U(5)), bits >> (count & _U(32)), count & _U(31)


@inlined
def _unary_header(lengths: Column, words: Column) -> _Cursor:
    """A last block with its own code (RFC 1951, 3.2.7). Each code length is spelt out in four bits."""
    cursor = _put(words, (_U(0), _U(0), _U(0)), _U(0b101), _U(3))
    cursor = _put(words, cursor, _U(1 << 5 | 15 << 10), _U(14))  # 257 literal codes, 2 distance codes, 19 length codes
    for length in _LENGTH_ORDER:
        cursor = _put(words, cursor, _U(4 * (length < 16)), _U(3))
    for symbol in range(259):  # the byte values, the end of the block (256), and two unused distance codes
        length = lengths[symbol] if symbol < _SYMBOLS else _SYMBOLS if symbol == 256 else int(symbol > 256)
        cursor = _put(words, cursor, _U(_REVERSED[length]), _U(4))
    return cursor


@kernel
def _unary(eights: Column, lengths: Column, table: Column, words: Column) -> int:
    """Code the values, eight at a time, as 0, 10, 110 … from the commonest. Returns the number of bytes.

    `eights` holds eight values in each entry. `table` is filled with the joint code of every two values and its length,
    so that four look-ups code them.
    """
    codes, sizes = table[0], table[1]
    for first in range(_SYMBOLS):
        for second in range(_SYMBOLS):
            a, b = lengths[first], lengths[second]
            codes[first + 16 * second], sizes[first + 16 * second] = (1 << a - 1) - 1 | (1 << b - 1) - 1 << a, a + b
    cursor = _unary_header(lengths, words)
    for k in range(len(eights)):
        twos, code, size = eights[k] | eights[k] >> _U(4), _U(0), _U(0)  # every other byte now holds two values
        for place in range(0, 64, 16):
            two = twos >> _U(place) & _U(255)
            code, size = code | codes[two] << (size & _U(63)), size + sizes[two]
        if size <= _U(32):
            cursor = _put(words, cursor, code, size)
        else:  # rare values, whose codes are too long to append together
            for place in range(0, 64, 16):
                two = twos >> _U(place) & _U(255)
                cursor = _put(words, cursor, codes[two], sizes[two])
    at, bits, count = _put(words, cursor, _U(2**_SYMBOLS - 1), _U(_SYMBOLS))  # the end of the block
    words[at] = bits
    return 4 * int(at) + (int(count) + 7) // 8
