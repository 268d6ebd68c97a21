import zlib

import numpy as np
import pytest

from snsqkd.events.deflate import decode, encode

RNG = np.random.default_rng(0)
SIZE = 2**16
CHUNKS = {
    "two values": RNG.integers(1, 3, SIZE, np.uint8),
    "a long tail": np.minimum(RNG.geometric(0.45, SIZE) - 1, 14).astype(np.uint8),
    "a burst of rare values": np.append(RNG.integers(0, 2, SIZE - 600), RNG.integers(0, 15, 600)).astype(np.uint8),
    "one value too large": np.append(RNG.integers(0, 2, SIZE - 1), 15).astype(np.uint8),
    "even values": RNG.integers(0, 15, SIZE, np.uint8),
    "constant": np.full(SIZE, 3, np.uint8),
    "phases": RNG.integers(0, 2**32, SIZE, np.uint32),
    "modulator phases": RNG.integers(0, 16, SIZE, np.uint32) << 28,
    "noise": RNG.integers(0, 2**64, SIZE, np.uint64),
    "part-filled": RNG.integers(0, 2**40, 1001, np.uint64),
    **{f"gaps of {gap:g}": np.cumsum(RNG.geometric(1 / gap, SIZE)).astype(np.uint64) + 2**52 for gap in (1, 2e4, 1e8)},
}


@pytest.mark.parametrize("name", CHUNKS)
def test_zlib_reads_a_chunk_as_shuffled_bytes_and_so_do_we(name):
    values = np.pad(CHUNKS[name], (0, SIZE - len(CHUNKS[name])))
    data, out = encode(CHUNKS[name], SIZE), np.empty_like(values)
    assert zlib.decompress(data) == values.view(np.uint8).reshape(SIZE, -1).T.tobytes()
    decode(data, out)
    assert np.array_equal(out, values)


def test_the_code_for_small_values_is_right_however_it_ends():
    for size in range(64, 960, 4):
        values = np.minimum(np.random.default_rng(size).geometric(0.5, size), 14).astype(np.uint8)
        assert zlib.decompress(encode(values, size)) == values.tobytes()


def test_two_even_values_take_a_bit_and_a_half():
    assert len(encode(CHUNKS["two values"], SIZE)) == pytest.approx(1.5 * SIZE / 8, rel=0.02)


@pytest.mark.parametrize(
    "data",
    [bytes(99), zlib.compress(bytes(SIZE - 1)), zlib.compress(bytes(99 * SIZE)), zlib.compress(bytes(SIZE))[:-1], b""],
    ids=["zeros", "too short", "too long", "cut", "empty"],
)
def test_a_damaged_chunk_is_refused(data):
    with pytest.raises(ValueError):
        decode(data, np.empty(SIZE, np.uint8))
