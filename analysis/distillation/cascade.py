"""Bob's side of error correction: Cascade. He sees Alice's string only through `Parities`, and knows no error rate.

It follows Martinez-Mateo et al. (arXiv 1407.3257): blocks are powers of two, every half whose parity was told is
used again, the first blocks hold about one error, and each pass after the second compares halves of the frame.
The second pass groups the bits by how sure the first has made them, as in Pacher et al. (ISIT 2015).
"""

import math

import numpy as np

from snsqkd.compute.arrays import Array, Column
from snsqkd.compute.kernels import kernel
from snsqkd.compute.pool import Pool
from snsqkd.compute.streams import Purpose, Streams

from .block_tree import BlockTree, correct_bit
from .parities import Parities, running_parity
from .toeplitz import inner_product, packed

_FRAME_BITS = 2**20
# The first pass halves its blocks until the share that is odd is at most _ODD_SHARE, and is also _SIGMAS standard
# deviations below one half. A block is odd when Alice's parity and Bob's differ.
_ODD_SHARE, _SIGMAS = 0.46, 3.5
_SECOND_ERRORS = 4  # the most errors that a block of the second pass is expected to hold
_CONFIRMATIONS = 20  # an error is left in a string with a probability of about 2^-20
_MOST_LATE_ERRORS = 50  # if halves of the frame find this many, the first two passes were too coarse, and begin again
_ORDERS, _SUBSETS = range(2)  # the two random streams of error correction


def corrected(bits: Column, alice: Parities, streams: Streams, pool: Pool) -> Column:
    """Bob's bits, made equal to Alice's. The string is cut into frames, which are corrected side by side."""
    result, frames = bits.copy(), -(-len(bits) // _FRAME_BITS)
    if not frames:
        return result
    edges = [len(bits) * k // frames for k in range(frames + 1)]
    orders = _random_orders(streams.open(Purpose.CORRECTION, _ORDERS).bit_generator, -(-len(bits) // frames))
    confirmations = _CONFIRMATIONS + (frames - 1).bit_length()

    def correct(index: int) -> int:
        span = slice(edges[index], edges[index + 1])
        frame, generator = result[span], streams.open(Purpose.CORRECTION, _SUBSETS, index).bit_generator
        shuffles = tuple(order if len(order) == len(frame) else order[order < len(frame)] for order in orders)
        while not _correct_frame(frame, alice.select(span), shuffles, generator, confirmations):
            shuffles = _random_orders(generator, len(frame))
        return len(frame)

    with pool.bar(len(bits), "correcting", "bits") as bar:
        for done in pool.local_map(correct, range(frames)):
            bar.update(done)
    return result


def _random_orders(generator: np.random.BitGenerator, size: int) -> tuple[Column, ...]:
    """A permutation for each of the first two passes."""
    return tuple(np.random.RandomState(generator).permutation(size) for _ in range(2))


def _correct_frame(
    bits: Column, alice: Parities, orders: tuple[Column, ...], generator: np.random.BitGenerator, confirmations: int
) -> bool:
    """Correct the bits in place. True when `confirmations` random halves in a row had equal parities."""
    # The first pass: shuffle, and find one error in each odd block.
    alice, first = alice.select(orders[0]), BlockTree.over(bits.take(orders[0]))
    size, parities = _first_parities(first, alice)
    rate = _error_rate(float(np.mean(parities != first.own_parities(size))), size)
    first.begin(np.arange(len(parities)) * size, size, parities)
    _bisect(first, alice, first)
    levels = first.known_levels(size)
    confirmed = not levels.any()  # Alice has told every bit
    if not confirmed:
        # The second pass: a bit whose smallest known block is large is more likely wrong, so bits are grouped by that.
        counts, order = np.bincount(levels), np.empty(np.count_nonzero(levels), np.int32)
        _group(levels, orders[1], np.cumsum(counts) - counts - counts[0], order, first.other_place)
        second, regrouped = BlockTree.over(first.bits.take(order)), alice.select(order)
        second.other_place[:] = order
        starts, sizes = _second_blocks(counts[1:], _wrong_in_even_block(rate, 2 ** np.arange(1, len(counts))))
        second.begin(starts, sizes, regrouped.of_blocks(starts, np.minimum(starts + sizes, len(order))))
        # Each correction makes a block of the other pass odd. When none is left, random halves look for more errors.
        for _ in range(_MOST_LATE_ERRORS):
            while first.waiting[0] or second.waiting[0]:
                _bisect(first, alice, second)
                _bisect(second, regrouped, first)
            place = _error_by_halves(first.bits, alice, generator, confirmations)
            if confirmed := place is None:
                break
            correct_bit(first, place, second)
    bits[orders[0]] = first.bits
    return confirmed


def _first_parities(tree: BlockTree, alice: Parities) -> tuple[int, Column]:
    """The first block size, k_1, and Alice's parities of those blocks.

    Blocks with many errors are odd half of the time, so they are halved until clearly fewer are. That finds the
    error rate at no cost: one parity splits a block, so the parities asked are as many as the final blocks.
    """
    length, size = len(tree.other_place), len(tree.nodes) // 2
    parities = alice.of_blocks(np.array([0]), np.array([length]))
    while size > 1:
        odd_share = np.mean(parities != tree.own_parities(size))
        if odd_share <= min(_ODD_SHARE, 0.5 - _SIGMAS * 0.5 / math.sqrt(len(parities))):
            break
        size //= 2
        middles = np.arange(size, length, 2 * size)
        left, parities = alice.of_blocks(middles - size, middles), parities.repeat(2)[: len(parities) + len(middles)]
        parities[: 2 * len(left) : 2] = left
        parities[1::2] ^= left
    return size, parities


def _error_rate(odd_share: float, size: int) -> float:
    """Q, from the share (1 - (1 - 2 Q)^k) / 2 of odd blocks."""
    return odd_share if size == 1 else float(1 - (1 - 2 * odd_share) ** (1 / size)) / 2


def _wrong_in_even_block(rate: float, size: Column) -> Array:
    """The probability that a bit is wrong, given that its block of this size has an even number of errors."""
    return rate * (1 - (1 - 2 * rate) ** (size - 1)) / (1 + (1 - 2 * rate) ** size)


def _second_blocks(counts: Column, rates: Array) -> tuple[Column, Column]:
    """Starts and sizes of the second pass's blocks, over groups of `counts` bits with these rising error rates."""
    edges, errors = np.append(0, np.cumsum(counts)), np.append(0, np.cumsum(counts * rates))
    length, starts, sizes, start = int(edges[-1]), [], [], 0
    for level in range((length - 1).bit_length(), -1, -1):
        candidates = np.arange(start, length, 2**level)
        expected = np.diff(np.interp(np.append(candidates, length), edges, errors))
        taken = int(np.append(expected > _SECOND_ERRORS, True).argmax())
        starts.append(candidates[:taken])
        sizes.append(np.full(taken, 2**level))
        start += taken * 2**level
    return np.concatenate(starts), np.concatenate(sizes)


def _bisect(tree: BlockTree, alice: Parities, other: BlockTree) -> None:
    """Find and correct one error in each odd block of a pass. That makes blocks of the other pass odd."""
    answers = np.empty(0, np.uint8)
    while len((halves := tree.questions(answers, other))[0]):
        answers = alice.of_blocks(*halves)


def _error_by_halves(bits: Column, alice: Parities, generator: np.random.BitGenerator, tries: int) -> int | None:
    """The place of an error, from the first random subset whose parities differ. Each try misses with chance 1/2."""
    words = packed(bits)
    for _ in range(tries):
        members = generator.random_raw(len(words)).astype("<u8", copy=False).view(np.uint64)
        if inner_product(words, members) != alice.of_subset(members):
            places = np.flatnonzero(np.unpackbits(members.view(np.uint8), count=len(bits)).view(bool))
            return int(places[_binary_search(bits.take(places), alice.select(places))])
    return None


def _binary_search(bits: Column, alice: Parities) -> int:
    """The place of an error, in bits that have an odd number of them."""
    running, low, high = running_parity(bits), 0, len(bits)
    while high - low > 1:
        middle = (low + high) // 2
        differs = alice.of_blocks(np.array([low]), np.array([middle]))[0] != running[low] ^ running[middle]
        low, high = (low, middle) if differs else (middle, high)
    return low


@kernel
def _group(levels: Column, shuffle: Column, cursors: Column, order: Column, places: Column) -> None:
    """Sort the shuffled bits by level, without those of level 0, which are known. `places` inverts `order`."""
    for k in range(len(shuffle)):
        bit = shuffle[k]
        if levels[bit]:
            place = cursors[levels[bit]]
            order[place], places[bit], cursors[levels[bit]] = bit, place, place + 1
