from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from snsqkd.events.turns import Turns


def blocks(count):
    return [SimpleNamespace(index=index) for index in range(count)]


def test_blocks_from_many_threads_are_written_in_order():
    written = []
    turns = Turns(written.append)
    with ThreadPoolExecutor(8) as threads:
        list(threads.map(turns.add, [block for k in range(0, 2000, 4) for block in blocks(k + 4)[k:][::-1]]))
    assert written == blocks(2000)


def test_a_failed_write_ends_the_writing_and_closing_frees_those_who_wait():
    tried = []

    def write(block):
        tried.append(block.index)
        if block.index == 3:
            raise OSError("disk full")

    turns = Turns(write)
    with ThreadPoolExecutor(4) as threads:
        with pytest.raises(OSError, match="disk full"):
            list(threads.map(turns.add, blocks(30)))
        turns.close()
    assert tried == [0, 1, 2, 3]
