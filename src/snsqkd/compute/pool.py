"""Where tasks run: in this thread, on a pool of threads, or on a Dask cluster. Results come back in order."""

import os
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from itertools import islice
from typing import Any, TypeVar

import numpy as np
from tqdm import tqdm

from snsqkd.files.fields import option, whole

from .cluster import Cluster, connected
from .kernels import compilation_notice

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]  # an ordered, maybe parallel, map


class Pool:
    """Maps a function over items with only a few tasks started ahead, so that memory stays bounded too."""

    def __init__(
        self, threads: int = 1, executor: Any = None, cluster: Cluster | None = None, progress: bool = False
    ) -> None:
        self.threads, self.cluster, self._executor, self._progress = threads, cluster, executor, progress

    def local_map(self, function: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]:
        """On this machine, for tasks whose data is already here."""
        if self._executor is None:
            yield from map(function, items)
            return
        futures = (self._executor.submit(function, item) for item in items)
        waiting = deque(islice(futures, self.threads + 1))
        while waiting:
            waiting += islice(futures, 1)
            yield waiting.popleft().result()

    def begin(self, task: Callable[[], None]) -> Callable[[], None]:
        """Begin a task on a thread, if there is one. The function that is returned sees it finished."""
        return task if self._executor is None else self._executor.submit(task).result

    def ahead(self, items: Generator[_Item, None, None]) -> Generator[_Item, None, None]:
        """The same items, none of which may be None. Each is made on a thread while the one before is in use."""
        with closing(items):
            if self._executor is None:
                yield from items
                return
            coming = self._executor.submit(next, items, None)
            try:
                while (item := coming.result()) is not None:
                    coming = self._executor.submit(next, items, None)
                    yield item
            finally:
                if not coming.cancel():
                    coming.exception()  # which waits, since a generator cannot be closed while it runs

    def map(self, function: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]:
        """On the cluster when there is one. A task that a lost worker held is simply run again."""
        if self.cluster is None:
            return self.local_map(function, items)
        return self.cluster.in_order(self.cluster.started(function, items))

    def with_bar(self, name: str, search: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
        """`map` for a few long searches, with a progress bar."""
        return list(self.bar(len(items), name, "searches", over=self.map(search, items)))

    def bar(self, total: float, name: str, unit: str, done: float = 0, over: Iterable[Any] | None = None) -> Any:
        """A progress bar on standard error, which may iterate `over` its steps. In a log file it is redrawn seldom."""
        shown = self._progress and sys.stderr is not None and not getattr(sys.stderr, "closed", False)
        pause = 0.1 if shown and (sys.stderr.isatty() or "ipykernel" in sys.modules) else 10
        style = {
            "unit_scale": total > 999,
            "mininterval": pause,
            "maxinterval": 60,
            "leave": False,
            "delay": 0.5,
        }
        return tqdm(over, total=total, initial=done, desc=name, unit=f" {unit}", disable=not shown, **style)


def _keep_freed_memory() -> None:
    """Make glibc reuse the arrays of one block for the next. Fetching them anew costs a tenth of a run's time.

    Its allocator hands a freed array back to the system only if that is larger than any freed before, a threshold
    that stops rising at 32 MB. Making and freeing one array of nearly that size raises it all the way.
    """
    np.empty(2**25 - 2**16, np.uint8)


@contextmanager
def open_pool(
    threads: int | None = None, client: Any = None, progress: bool = False, *, searching: bool = False
) -> Iterator[Pool]:
    """`client` is a Dask client, which stays open, or a scheduler's address.

    A search is many small NumPy calls, which hold the GIL. More threads slow it, so its default is one.
    """
    if threads is None and searching:
        threads = 1
    elif threads is None:
        threads = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    threads = option("threads", threads, whole(1, 1024))
    _keep_freed_memory()
    with ExitStack() as stack:
        stack.enter_context(compilation_notice())
        if isinstance(client, str):
            client = stack.enter_context(connected(client))
        executor = ThreadPoolExecutor(threads) if threads > 1 else None
        if executor:
            stack.callback(executor.shutdown, cancel_futures=True)
        yield Pool(threads, executor, None if client is None else Cluster(client), progress)
