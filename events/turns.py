"""Blocks that threads finish in any order, written in their own."""

import threading
from collections.abc import Callable

from .block import Block

_MOST_WAITING = 4


class Turns:
    """Whichever thread finds the next block ready writes it, and the others go back to work.

    A thread of its own for writing would compete with the workers for their cores.
    """

    def __init__(self, write: Callable[[Block], None]) -> None:
        self.next_index = 0
        self._write = write
        self._state = threading.Condition()
        self._waiting: dict[int, Block] = {}
        self._busy = self._closed = False

    def add(self, block: Block) -> None:
        """Once every call has returned, every block is written."""
        with self._state:
            self._state.wait_for(lambda: self._closed or block.index <= self.next_index + _MOST_WAITING)
            self._waiting[block.index] = block
            while not (self._busy or self._closed) and self.next_index in self._waiting:
                self._write_unlocked(self._waiting.pop(self.next_index))

    def _write_unlocked(self, block: Block) -> None:
        self._busy, written = True, False
        self._state.release()
        try:
            self._write(block)
            written = True
        finally:
            self._state.acquire()
            self._busy, self.next_index = False, self.next_index + written
            self._state.notify_all()

    def close(self) -> None:
        """Let the write in hand end, and start no other."""
        with self._state:
            self._closed = True
            self._state.notify_all()
            self._state.wait_for(lambda: not self._busy)
