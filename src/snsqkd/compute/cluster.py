"""Every call to Dask, with its many kinds of failure put as one clear error."""

import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from snsqkd.files.errors import InputError, flag, named

from .ordering import in_order

_CONNECT_SECONDS = 4


class Cluster:
    """A Dask client. A task's own exception passes through, and Dask's become a ConnectionError."""

    def __init__(self, client: Any) -> None:
        if not all(hasattr(client, name) for name in ("submit", "gather", "nthreads")):
            raise InputError(f"{named('client')} is {client!r}, but it must be a Dask client or a scheduler's address.")
        self._client = client

    def threads(self) -> int:
        """How many threads all the workers have together."""
        with self._clear_errors():
            return int(sum(self._client.nthreads().values()))

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with self._clear_errors():
            return self._client.submit(function, *arguments, pure=False)

    def submit_each(self, function: Callable[..., Any], *arguments: Sequence[Any]) -> list[Any]:
        """A task for each place in these lists, all in one message to the scheduler."""
        with self._clear_errors():
            return list(self._client.map(function, *arguments, pure=False))

    def in_order(self, futures: Iterator[Any]) -> Iterator[Any]:
        """Their results. Enough futures are taken ahead to keep every worker busy."""
        return in_order(futures, lambda: 2 * self.threads() + 2, self.fetch)

    def fetch(self, future: Any) -> Any:
        """A task's result, straight from its worker, so that no events pass through the scheduler."""
        with self._clear_errors(future):
            return self._client.gather(future, direct=True)

    @contextmanager
    def _clear_errors(self, future: Any = None) -> Iterator[None]:
        import asyncio

        from distributed import KilledWorker

        try:
            yield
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
