"""The record of one stretch of windows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.scenarios.settings import CHOICE_COUNT, NOT_SENDING, SENDING, WEAK

FIRST, SECOND, BOTH = 1, 2, 3  # values of `clicks`
# The bits of `flags`, for Z windows in which one side sent. The third is the phase error after a quarter turn, drawn
# only under phase drift. The fourth marks a pulse of one photon that did not cause the click, or that leaked from the
# other side.
UNTAGGED, PHASE_ERROR, TURNED_ERROR, MISSED = 1, 2, 4, 8
FLAGS = 16
_Codes = TypeVar("_Codes", int, np.int64, Column)


def pair_of(alice: _Codes, bob: _Codes) -> _Codes:
    """The source pair: one number for Alice's choice and Bob's."""
    return CHOICE_COUNT * alice + bob


def choices_in(pair: Column) -> tuple[Column, Column]:
    """Alice's choice and Bob's, from the source pair."""
    return pair // CHOICE_COUNT, pair % CHOICE_COUNT


PAIRS = CHOICE_COUNT**2
WEAK_PAIR = pair_of(WEAK, WEAK)
# The four pairs of a Z window, by who sends.
ALICE_ALONE, BOB_ALONE = pair_of(SENDING, NOT_SENDING), pair_of(NOT_SENDING, SENDING)
NEITHER_SENDS, BOTH_SEND = pair_of(NOT_SENDING, NOT_SENDING), pair_of(SENDING, SENDING)
IN_SLICE = PAIRS  # the last entry of `silent`


@dataclass(frozen=True)
class Block:
    """The windows `start` … `stop` - 1: a row for each recorded window, and tallies of the rest.

    `events.layout` describes the columns. The two phase columns have an entry only for the rows in which
    both sides chose the weak decoy, because no other phase is ever announced. With tracking, `estimate` has Charlie's
    phi' for the same rows. `deleted` marks the rows that post-deletion dropped, where a lab has announced them.
    """

    index: int
    start: int
    stop: int
    window: Column
    clicks: Column
    alice: Column
    bob: Column
    alice_phase: Column
    bob_phase: Column
    photons: Column | None
    flags: Column | None
    silent: Column
    detectors: Column
    deleted: Column | None = None
    estimate: Column | None = None

    @property
    def has_phases(self) -> Column:
        """Which rows have an entry in the phase columns."""
        return np.asarray((self.alice == WEAK) & (self.bob == WEAK))

    def blinded(self) -> "Block":
        """Without what only a simulator knows."""
        return replace(self, photons=None, flags=None)


def inconsistent(block: Block, *, dense: bool) -> Iterator[str]:
    """How a stored block contradicts itself. Only a `dense` one may have rows without a click."""
    window, silent = block.window, block.silent
    if len(window):
        if window[0] < block.start or window[-1] >= block.stop or (window[1:] <= window[:-1]).any():
            yield "charlie/window is out of order"
        if block.clicks.max() > BOTH or (block.clicks.min() == 0 and not dense):
            yield "charlie/clicks has an impossible value"
        if max(block.alice.max(), block.bob.max()) > SENDING:
            yield "a choice has an impossible value"
    if np.count_nonzero(block.has_phases) != len(block.alice_phase):
        yield "the phases do not match the choices"
    total = sum(silent[:PAIRS].tolist()) + len(window)
    if total != block.stop - block.start or silent.min() < 0 or silent[IN_SLICE] > silent[WEAK_PAIR]:
        yield "the windows do not add up"
