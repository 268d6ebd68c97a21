import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import fft, linalg

from snsqkd.analysis.distillation.toeplitz import long_hashes, random_bits, short_hash
from snsqkd.compute.pool import Pool, open_pool


def drawn(seed, *sizes):
    rng = np.random.default_rng(seed)
    return [rng.integers(0, 2, size, dtype=np.uint8) for size in sizes]


def by_tables(seed, bits):
    """T x with no floating point: the XOR of the columns that x picks, eight columns at a time."""
    length, table = len(seed) - len(bits) + 1, [np.zeros(len(seed) // 8 + 2, np.uint8)]
    for shift in range(8):
        shifted = np.packbits(np.pad(seed[shift:], (0, 8 * len(table[0]) - len(seed) + shift)))
        table += [entry ^ shifted for entry in table]
    total = np.zeros(-(-length // 8), np.uint8)
    for place, octet in enumerate(np.packbits(bits[::-1], bitorder="little").tolist()):
        total ^= table[octet][place : place + len(total)]
    return np.unpackbits(total, count=length)


@settings(max_examples=80)
@given(st.integers(1, 300), st.integers(1, 300), st.sampled_from([50, 333, 10**6]))
def test_both_hashes_are_the_plain_matrix_product(columns, rows, longest):
    seed, *strings = drawn(1000 * columns + rows, columns + rows - 1, columns, columns)
    matrix = linalg.toeplitz(seed[columns - 1 :], seed[columns - 1 :: -1]).astype(int)
    for bits, hashed in zip(strings, long_hashes(seed, strings, Pool(), longest), strict=True):
        assert hashed.tolist() == short_hash(seed, bits, rows).tolist() == (matrix @ bits % 2).tolist()


@pytest.mark.parametrize("longest", [10**7, 500_000])
def test_a_million_bits_against_a_second_implementation(longest):
    seed, bits = drawn(1, 1_000_003 + 300_007 - 1, 1_000_003)
    with open_pool(2) as pool:
        assert np.array_equal(long_hashes(seed, [bits], pool, longest)[0], by_tables(seed, bits))


def test_the_hash_is_that_of_cryptomite_and_randextract_with_a_rolled_seed():
    """cryptomite 0.3.0 and randextract 0.2.2 both gave this hash, for this string and this seed."""
    bits, their_seed, their_hash = (
        np.unpackbits(np.frombuffer(bytes.fromhex(text), np.uint8), count=count)
        for text, count in (
            ("d6e6e4b7195c29016bd25e7700c9bd9d31e2081d81750cd21d", 200),
            ("04988babd53dd388fa6fe42b3343698d3a7dd381090f131d3f7fdc25ae901008887bb0", 276),
            ("c0ebc8d936b71d12f5c0", 77),
        )
    )
    seed = np.roll(their_seed, len(bits) - 1)
    assert long_hashes(seed, [bits], Pool())[0].tolist() == short_hash(seed, bits, 77).tolist() == their_hash.tolist()


def test_the_largest_terms_are_exact():
    ones = np.ones(1_500_000, np.uint8)
    odd, even = long_hashes(ones, [ones[:1_000_001], np.append(ones[:1_000_000], np.uint8(0))], Pool())
    assert len(odd) == 500_000 and odd.all() and not even.any()


def test_an_inaccurate_fft_gives_no_hash(monkeypatch):
    exact = fft.irfft
    monkeypatch.setattr(fft, "irfft", lambda *arguments, **options: exact(*arguments, **options) + 0.2)
    seed, bits = drawn(2, 150, 100)
    with pytest.raises(ArithmeticError):
        long_hashes(seed, [bits], Pool())


def test_seeds_are_the_generators_raw_bits():
    octets = b"".join(int(word).to_bytes(8, "little") for word in np.random.SFC64(3).random_raw(2))
    assert "".join(map(str, random_bits(np.random.SFC64(3), 100))) == "".join(f"{o:08b}" for o in octets)[:100]
