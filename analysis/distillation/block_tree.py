"""What Bob knows in one pass of Cascade: Alice's parity of some blocks, of their halves, and of their halves' halves.

A block has a power of two as its size, and starts at a multiple of that. Its node in the tree is 2 start + size.
So the size is the node's lowest set bit, the halves are node - size / 2 and node + size / 2, and single bits are
the odd nodes. A block is "odd" when the two parities differ, which proves that it holds an error.

Only the smallest known block around each bit matters, so Bob's parities of larger blocks are not kept up to date.
"""

from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.compute.kernels import inlined, kernel

_BOB, _ALICE, _KNOWN, _WAITING = 1, 2, 4, 8  # a node's flags: the two parities, whether hers is known, and if queued
ABSENT = -1  # in place of a bit's place in the other pass, when that pass leaves the bit out


class BlockTree(NamedTuple):
    """`nodes` holds the flags of each block. `queue` begins with the `waiting[0]` blocks that may be odd.

    `other_place` is each bit's place in the other pass.
    """

    nodes: Column
    queue: Column
    waiting: Column
    other_place: Column

    @staticmethod
    def over(bits: Column) -> "BlockTree":
        """The tree of Bob's bits, before Alice has told anything."""
        span = max(1 << (len(bits) - 1).bit_length(), 2)
        nodes = np.zeros(2 * span, np.uint8)
        level = np.pad(bits, (0, span - len(bits)), constant_values=_KNOWN)  # past the end, both sides have zeros
        for size in 2 ** np.arange(span.bit_length()):  # from the single bits upwards
            nodes[size :: 2 * size] = level
            left, right = level[::2], level[1::2]
            level = (left ^ right) & _BOB | left & _KNOWN
        return BlockTree(nodes, np.empty(2 * span, np.int32), np.zeros(1, int), np.full(len(bits), ABSENT, np.int32))

    @property
    def bits(self) -> Column:
        """Bob's bits as they are now."""
        return self.nodes[1 : 2 * len(self.other_place) : 2] & _BOB

    def own_parities(self, size: int) -> Column:
        """Bob's parity of every block of this size, before any correction."""
        return self.nodes[size :: 2 * size][: -(-len(self.other_place) // size)] & _BOB

    def begin(self, starts: Column, sizes: Column | int, parities: Column) -> None:
        """Take Alice's parities of the blocks that the pass begins with."""
        blocks = 2 * starts + sizes
        self.nodes[blocks] |= _KNOWN + _ALICE * parities
        odd = blocks[self.nodes[blocks] & _BOB != parities]
        self.nodes[odd] |= _WAITING
        self.queue[: len(odd)], self.waiting[0] = odd, len(odd)

    def questions(self, answers: Column, other: "BlockTree") -> tuple[Column, Column]:
        """One step of the binary search in every odd block: the starts and stops of the halves to ask about next.

        `answers` are Alice's to the last questions. An error that is found is corrected in both passes.
        """
        starts, stops = np.empty((2, self.waiting[0]), int)
        _search(self, other, answers, starts, stops)
        return starts[: self.waiting[0]], stops[: self.waiting[0]]

    def known_levels(self, size: int) -> Column:
        """For each bit, log2 of the size of the smallest known block around it. The pass began with this size."""
        levels = np.empty(len(self.other_place), np.uint8)
        _known_levels(self.nodes, size.bit_length() - 1, levels)
        return levels


@inlined
def _is_odd(flags: int) -> bool:
    """Whether Bob's parity and Alice's differ."""
    return (flags ^ flags >> 1) & 1 == 1


@inlined
def _flip(tree: BlockTree, place: int) -> None:
    """Flip a bit, and queue the smallest known block around it if that has become odd."""
    nodes, node, size = tree.nodes, 2 * place + 1, 1
    nodes[node] ^= _BOB
    while not nodes[node] & _KNOWN:
        node, size = node - size | 2 * size, 2 * size  # the block of which this is a half
        nodes[node] ^= _BOB
    if _is_odd(nodes[node]) and not nodes[node] & _WAITING:
        nodes[node] |= _WAITING
        tree.queue[tree.waiting[0]] = node
        tree.waiting[0] += 1


@inlined
def _mark_right(tree: BlockTree, place: int) -> None:
    """Note that a bit is right, and with it each block that has only such bits. Nobody need ask about those."""
    nodes, node, size = tree.nodes, 2 * place + 1, 1
    while not nodes[node] & _KNOWN:
        nodes[node] |= _KNOWN + _ALICE * (nodes[node] & _BOB)
        if not nodes[node ^ 2 * size] & _KNOWN:  # the other half
            break
        node, size = node - size | 2 * size, 2 * size  # the block of which this is a half


@kernel
def correct_bit(tree: BlockTree, place: int, other: BlockTree) -> None:
    """Correct an error that was found without a search of the tree, in both passes."""
    _flip(tree, place)
    if tree.other_place[place] != ABSENT:
        _flip(other, tree.other_place[place])


@kernel
def _search(tree: BlockTree, other: BlockTree, answers: Column, starts: Column, stops: Column) -> None:
    """Take each queued block's answer, and go down through odd halves as far as Alice's parities are known.

    A search that reaches a single bit corrects it. Any other stays queued, with a question about its left half.
    """
    nodes, asked = tree.nodes, 0
    for k in range(tree.waiting[0]):
        node = np.int64(tree.queue[k])
        half = (node & -node) // 2
        nodes[node] &= ~_WAITING
        if len(answers):
            nodes[node - half] |= _KNOWN + _ALICE * answers[k]
        if not _is_odd(nodes[node]):
            continue
        while half and (nodes[node - half] | nodes[node + half]) & _KNOWN:  # one half's parity gives the other's
            known = node - half if nodes[node - half] & _KNOWN else node + half
            nodes[2 * node - known] |= _KNOWN + ((nodes[node] ^ nodes[known]) & _ALICE)
            node, half = node - half if _is_odd(nodes[node - half]) else node + half, half // 2
        if half:
            tree.queue[asked], starts[asked], stops[asked] = node, node // 2 - half, node // 2
            asked += 1
            continue
        nodes[node] ^= _BOB
        place = node // 2
        if tree.other_place[place] != ABSENT:
            _flip(other, tree.other_place[place])
        for bit in (place, place ^ 1):  # the last step of a search shows that the neighbour is right, too
            is_right = nodes[2 * bit + 1] & _KNOWN and not _is_odd(nodes[2 * bit + 1])
            if is_right and bit < len(tree.other_place) and tree.other_place[bit] != ABSENT:
                _mark_right(other, tree.other_place[bit])
    tree.waiting[0] = asked


@kernel
def _known_levels(nodes: Column, top: int, levels: Column) -> None:
    start = 0
    while start < len(levels):
        level = top
        while level and (start % (1 << level) or nodes[2 * start + (1 << level - 1)] & _KNOWN):
            level -= 1
        levels[start : start + (1 << level)] = level
        start += 1 << level
