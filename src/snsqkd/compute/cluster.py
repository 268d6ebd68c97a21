"""Every call to Dask, with its many kinds of failure put as one clear error."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from copy import copy
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from itertools import islice
from operator import call
from typing import Any

from snsqkd.files.errors import InputError, flag, in_shell, named, task_from_shell

from .jobs import versions

_log = logging.getLogger(__name__)
_CONNECT_SECONDS, _LOOK_SECONDS = 4, 2
_BACKLOG_SECONDS = 15  # an adaptive cluster asks for a worker for every 5 s of work that is waiting


class Cluster:
    """A Dask client. A task's own exception passes through, and Dask's become a ConnectionError."""

    def __init__(self, client: Any) -> None:
        if not all(hasattr(client, name) for name in ("submit", "gather", "nthreads")):
            raise InputError(f"{named('client')} is {client!r}, but it must be a Dask client or a scheduler's address.")
        self._client = client
        self._checked: set[str] = set()  # the workers' addresses
        self._is_empty = False
        for package in versions():
            with self._clear_errors():
                try:
                    found = client.run_on_scheduler(version, package)
                except PackageNotFoundError:
                    found = None
            _require_version("the Dask scheduler", package, found)
        self.threads()

    def threads(self) -> int:
        """How many threads all the workers have together. It checks any new worker, and says when none is left."""
        with self._clear_errors():
            workers = self._client.nthreads()
        if new := sorted(workers.keys() - self._checked):
            self._check_workers(new)
        if not workers and not self._is_empty:
            _log.warning(
                f"{'No Dask worker is left' if self._checked else 'The scheduler has no workers yet'}. Waiting for "
                f"one: start it with 'dask worker ADDRESS'. It needs snsqkd {versions()['snsqkd']}, or it will die."
            )
        self._is_empty = not workers
        return int(sum(workers.values()))

    def _check_workers(self, addresses: list[str]) -> None:
        """The question imports nothing of ours, since a worker dies of a task that it cannot unpickle."""
        for package in versions():
            with self._clear_errors():
                answers = self._client.run(version, package, workers=addresses, on_error="return")
            for address, found in answers.items():
                if isinstance(found, str | PackageNotFoundError):  # any other answer is from a worker that has gone
                    _require_version(f"the Dask worker {address}", package, found if isinstance(found, str) else None)
        self._checked.update(addresses)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with self._clear_errors():
            return self._client.submit(function, *arguments, pure=False)

    def submit_each(self, function: Callable[..., Any], *arguments: Sequence[Any]) -> list[Any]:
        """A task for each place in these lists, all in one message to the scheduler."""
        with self._clear_errors():
            return list(self._client.map(function, *arguments, pure=False))

    def started(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """A future for each item. Its task starts when it is taken.

        The function travels once. As the result of a task it stays on the workers, and later tasks only refer to it.
        """
        shipped = self.submit(copy, partial(_run_task, function, versions(), in_shell()))
        return (self.submit(call, shipped, item) for item in items)

    def in_order(self, futures: Iterator[Any]) -> Iterator[Any]:
        """Their results, oldest first. A task starts when its future is taken.

        Enough are taken ahead to keep every worker busy. While the workers are what holds the job up, more are taken,
        so that an adaptive cluster sees work to grow for. Finished results never pile up.
        """
        waiting: deque[tuple[float, Any]] = deque()
        while True:
            enough = 2 * self.threads() + 2
            is_short = bool(waiting) and time.monotonic() - waiting[0][0] < _BACKLOG_SECONDS
            extra = 2 if is_short and sum(future.done() for _, future in waiting) < enough / 2 else 0
            waiting += ((time.monotonic(), future) for future in islice(futures, max(enough - len(waiting), extra)))
            if not waiting:
                return
            yield self.fetch(waiting.popleft()[1])

    def fetch(self, future: Any) -> Any:
        """A task's result, straight from its worker, so that no events pass through the scheduler."""
        from distributed import wait

        with self._clear_errors(future):
            while not future.done():
                try:
                    with self._client.as_current():
                        wait(future, timeout=_LOOK_SECONDS)
                except TimeoutError:
                    self.threads()
            return self._client.gather(future, direct=True)

    @contextmanager
    def _clear_errors(self, future: Any = None) -> Iterator[None]:
        import asyncio

        from distributed import KilledWorker

        try:
            yield
        except InputError:
            raise
        except (Exception, asyncio.CancelledError) as error:
            if isinstance(error, KilledWorker):
                what = "several Dask workers died on one task. See their logs, and give them more memory"
            elif future is not None and future.status == "error":
                raise
            elif self._client.status != "running" or isinstance(error, OSError | CancelledError):
                what = "the connection to the Dask scheduler is lost. Start it again"
            else:
                what = f"Dask could not take the job ({str(error)[:300]}). Install the same packages on every machine"
            raise ConnectionError(
                f"{what}, or leave {named('client')} out to use threads. A job that keeps its finished work beside "
                f"its output goes on from there with {flag('resume')}."
            ) from error


def _run_task(function: Callable[[Any], Any], client_versions: dict[str, str], shell: bool, item: Any) -> Any:
    if client_versions != versions():  # it has joined since the workers were last checked
        raise InputError(f"a worker has {versions()}, but the client has {client_versions}. Install the same on both.")
    task_from_shell.set(shell)  # Dask gives each task a context of its own
    try:
        return function(item)
    except InputError as error:
        message = str(error)
    raise InputError(message)  # without its cause, which may be a user's exception that cannot be sent back


def _require_version(machine: str, package: str, found: str | None) -> None:
    if found != (own := versions()[package]):
        has = f"no {package}" if found is None else f"{package} {found}"
        raise InputError(f"{machine} has {has}, but this machine has {own}. Install the same on both.")


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A client for this job alone. Dask's log is off meanwhile, since it would repeat each failure as a traceback."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(f"{named('client')} needs Dask. Install snsqkd with its extra [cluster].") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False, direct_to_workers=True)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}). Start one with 'dask scheduler' and give the "
            f"address that it prints, or leave {named('client')} out to use threads."
        ) from None
    levels = {log: log.level for log in map(logging.getLogger, ("distributed", "distributed.client"))}
    try:
        for log in levels:
            log.setLevel(logging.CRITICAL + 1)
        yield client
    finally:
        with suppress(Exception):  # a scheduler that is gone must not hide the job's result, or its own error
            client.close()
        for log, level in levels.items():
            log.setLevel(level)
