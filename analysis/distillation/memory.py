"""The memory that distilling takes, and the largest piece of the hash that fits beside the strings."""

from snsqkd.files.errors import InputError, named

from .toeplitz import LONGEST

# In bytes. While Bob corrects and checks his string there are up to seven arrays of its length, and each thread
# works on a frame. Hashing holds both strings, the seed and both keys, and 18 bytes for each term of a convolution.
_CORRECTING_PER_BIT, _PER_THREAD = 7, 60e6
_HASHING_PER_BIT, _PER_TERM = 3, 18
_SHORTEST = 10**7  # terms. With fewer, a long string needs so many tiles that the hash would take days


def longest_convolution(bits: int, key_bits: float, threads: int, free: int) -> int:
    """The `longest` for `long_hashes`, with strings of this length and `free` bytes. Too few are refused."""
    held = _HASHING_PER_BIT * (bits + key_bits) + _PER_THREAD * threads
    hashing = held + _PER_TERM * min(bits + key_bits, _SHORTEST) * (key_bits > 0)
    needed = max(_CORRECTING_PER_BIT * bits + _PER_THREAD * threads, hashing)
    if needed > free:
        raise InputError(
            f"distilling strings of {bits:,} bits needs about {needed / 1e9:.2g} GB of memory, but {free / 1e9:.2g} GB "
            f"are free. Free some, or export a part of the run with {named('start')} and {named('stop')}, and distill "
            "that folder. 'analyze' gives the length of the key in little memory."
        )
    return int(min(max(0.8 * (free - held) / _PER_TERM, _SHORTEST), LONGEST))
