"""Results in the order of their tasks, with only a few tasks started ahead."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any


def in_order(futures: Iterator[Any], most_waiting: Callable[[], int], fetch: Callable[[Any], Any]) -> Iterator[Any]:
    """The results, oldest first. A task starts when it is taken from `futures`, and only so many may wait at once."""
    waiting: deque[Any] = deque()
    limit = most_waiting()
    for future in futures:
        waiting.append(future)
        if len(waiting) >= limit:
            yield fetch(waiting.popleft())
            limit = most_waiting()
            while len(waiting) > limit:
                yield fetch(waiting.popleft())
    while waiting:
        yield fetch(waiting.popleft())
