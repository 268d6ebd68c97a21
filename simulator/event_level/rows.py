"""The arrays that an engine's kernel fills, and their way into a Block."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.compute.kernels import inlined
from snsqkd.events.block import IN_SLICE, PAIRS, WEAK_PAIR, pair_of
from snsqkd.events.layout import PHASES, ROWS, TRUTH
from snsqkd.events.tallies import slice_of

COLUMNS = ROWS | PHASES | TRUTH
ROW_COUNT, PHASE_COUNT = range(2)
_slice_of = inlined(slice_of)


class RowBuffer(NamedTuple):
    """The columns of a Block and its silent tallies, while a kernel fills them.

    filled[ROW_COUNT] and filled[PHASE_COUNT] say how many entries the kernel has written. Once the buffer is `trimmed`,
    the columns' own lengths do.
    """

    window: Column
    clicks: Column
    alice: Column
    bob: Column
    alice_phase: Column
    bob_phase: Column
    photons: Column
    flags: Column
    silent: Column
    filled: Column


def empty_rows(capacity: int) -> RowBuffer:
    columns = {name: np.empty(capacity, field.dtype) for name, field in COLUMNS.items()}
    return RowBuffer(**columns, silent=np.zeros(PAIRS + 1, np.int64), filled=np.zeros(2, np.int64))


def trimmed(rows: RowBuffer) -> RowBuffer:
    """Without the unused capacity."""
    used = {name: getattr(rows, name)[: rows.filled[PHASE_COUNT if name in PHASES else ROW_COUNT]] for name in COLUMNS}
    return rows._replace(**used)


def joined(parts: Sequence[RowBuffer]) -> RowBuffer:
    """Trimmed rows, one after the other."""
    columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in COLUMNS}
    return parts[0]._replace(**columns, silent=np.sum([part.silent for part in parts], axis=0))


def _is_weak_pair(rows: RowBuffer) -> Column:
    return np.asarray(pair_of(rows.alice, rows.bob) == WEAK_PAIR)


def interleaved(rows: RowBuffer, few: RowBuffer) -> RowBuffer:
    """Two sets of trimmed rows with no window in common, in window order."""
    if not len(few.window):
        return rows._replace(silent=rows.silent + few.silent)
    places = np.searchsorted(rows.window, few.window)
    phase_places = np.searchsorted(rows.window[_is_weak_pair(rows)], few.window[_is_weak_pair(few)])
    columns = {
        name: np.insert(getattr(rows, name), phase_places if name in PHASES else places, getattr(few, name))
        for name in COLUMNS
    }
    return rows._replace(**columns, silent=rows.silent + few.silent)


def selected(rows: RowBuffer, kept: Column) -> RowBuffer:
    """Some of the trimmed rows."""
    phase_kept = kept[_is_weak_pair(rows)]
    return rows._replace(**{name: getattr(rows, name)[phase_kept if name in PHASES else kept] for name in COLUMNS})


def among(windows: Column, ordered: Column) -> Column:
    """Which of the windows are in an ordered list."""
    if not len(ordered):
        return np.zeros(len(windows), bool)
    return np.asarray(ordered.take(np.searchsorted(ordered, windows), mode="clip") == windows)


@inlined
def add_phases(rows: RowBuffer, kept: bool, alice_phase: float, bob_phase: float, slice_limit: int) -> None:
    """For a pair of weak decoys: its phases if it has a row, and otherwise whether it is one more silent X window."""
    if kept:
        entry = rows.filled[PHASE_COUNT]
        rows.alice_phase[entry], rows.bob_phase[entry] = alice_phase, bob_phase
        rows.filled[PHASE_COUNT] += 1
    elif _slice_of(alice_phase, bob_phase, slice_limit):
        rows.silent[IN_SLICE] += 1
