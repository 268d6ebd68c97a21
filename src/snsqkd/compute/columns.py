"""Some of NumPy's jobs on a long column, done two to three times as fast."""

from typing import Any

import numpy as np

from .arrays import Column
from .kernels import kernel

_COPIES = 4  # of a tally. Neighbouring values add to different copies, so that no addition waits for the one before
_LEAP = 16  # entries that one vector instruction adds up


def counted(values: Column, size: int) -> Column:
    """np.bincount(values, minlength=size), for unsigned integers."""
    copies = np.zeros((int(values.max(initial=0)) + 1, _COPIES), np.int64)
    _count(values, copies.ravel())
    counts = np.zeros(max(size, len(copies)), np.int64)
    counts[: len(copies)] = copies @ np.ones(_COPIES, np.int64)
    return counts


def picked(column: Column, is_kept: Column) -> Column:
    """column[is_kept], which NumPy is slow at when the two kinds of entry alternate at random."""
    if len(column) != len(is_kept):
        raise ValueError(f"{len(column)} entries, but a mask of {len(is_kept)}")
    kept = np.empty_like(column)
    return kept[: _pick(column, is_kept, kept)]


def nth_places(is_marked: Column, step: int) -> Column:
    """np.flatnonzero(is_marked)[::step], without the places in between."""
    places = np.empty(-(-np.count_nonzero(is_marked) // step), np.int64)
    _find_every_nth(is_marked.view(np.uint8), step, places)
    return places


def unaligned(octets: Column) -> Column:
    """A view whose entry k is the eight bytes from k on, so that a kernel can read or write those at any place."""
    return np.ndarray(len(octets) - 7, np.uint64, octets, strides=(1,))


@kernel
def _count(values: Column, copies: Column) -> None:
    for k in range(len(values)):
        copies[np.uint64(_COPIES * np.int64(values[k]) + k % _COPIES)] += 1


@kernel
def _pick(column: Column, is_kept: Column, kept: Column) -> int:
    count = np.uint64(0)
    for k in range(len(column)):  # each is written at `count`, and the next overwrites one that is not kept
        kept[count] = column[k]
        count += np.uint64(is_kept[k])
    return int(count)


@kernel
def _find_every_nth(marks: Column, step: int, places: Column) -> None:
    """While `missing` marks are still to be passed, at least as many entries follow. So no leap goes too far."""
    place, missing = np.uint64(0), 1
    for k in range(len(places)):
        while missing >= _LEAP:
            passed: Any = np.uint8(0)
            for later in range(_LEAP):
                passed = np.uint8(passed + marks[place + np.uint64(later)])
            place, missing = place + np.uint64(_LEAP), missing - passed
        while missing:
            place, missing = place + np.uint64(1), missing - marks[place]
        places[k], missing = place - np.uint64(1), step
