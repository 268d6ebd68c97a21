"""The finished tasks of a long study, kept on disk so that it can be resumed."""

import hashlib
import json
import logging
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from snsqkd.files.errors import InputError, flag, named
from snsqkd.files.locks import locked
from snsqkd.files.outputs import check_output

from .pool import Pool, versions

_log = logging.getLogger(__name__)


class Checkpoint:
    """Tasks whose results are plain JSON values. Without a database it keeps nothing."""

    def __init__(self, database: sqlite3.Connection | None) -> None:
        self._database, self.finished = database, 0

    def kept(self, key: str, make: Callable[[], Any]) -> Any:
        """The value stored under `key`. It is made now, unless an earlier attempt has stored it."""
        if self._has(key):
            return self._get(key)
        value = make()
        self._put(key, value)
        return value

    def require(self, settings: Any) -> None:
        """Tie the checkpoint to a hash of the study's settings."""
        digest = hashlib.sha256(json.dumps([settings, versions()], sort_keys=True).encode()).hexdigest()
        if self.kept("settings", lambda: digest) != digest:
            raise InputError(
                "cannot resume: the kept work was done with other settings or another version. "
                f"Restore them, or start anew with {flag('force')} and without {flag('resume')}."
            )

    def map(self, name: str, pool: Pool, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        """Like `pool.map`, with a progress bar. A task that is already in the checkpoint is not run again."""
        done = {k for k in range(len(items)) if self._has(f"{name}/{k}")} if self._database else set()
        fresh = pool.map(function, (item for k, item in enumerate(items) if k not in done))
        with pool.bar(len(items), name, "tasks") as bar:
            for k in range(len(items)):
                yield self.kept(f"{name}/{k}", fresh.__next__)
                self.finished += 1
                bar.update()

    def _has(self, key: str) -> bool:
        return bool(self._database and self._database.execute("SELECT 1 FROM tasks WHERE key = ?", [key]).fetchone())

    def _get(self, key: str) -> Any:
        assert self._database
        return json.loads(self._database.execute("SELECT value FROM tasks WHERE key = ?", [key]).fetchone()[0])

    def _put(self, key: str, value: Any) -> None:
        if self._database:
            self._database.execute("INSERT INTO tasks VALUES (?, ?)", [key, json.dumps(value)])


@contextmanager
def open_checkpoint(path: Path | None, *, resume: bool, force: bool) -> Iterator[Checkpoint]:
    """A checkpoint that is removed when the study ends well, and kept when it does not."""
    if path is None:
        if resume:
            raise InputError(
                f"{flag('resume')} needs the {named('output')} of the job that was stopped: "
                "its work is kept beside that file."
            )
        unkept = Checkpoint(None)
        try:
            yield unkept
        except BaseException:
            if unkept.finished:
                _log.warning(f"No work was kept. With {named('output')} a file, it is kept for {flag('resume')}.")
            raise
        return
    with locked(check_output(path, force=True)), _open_database(path, resume, force) as checkpoint:
        yield checkpoint


@contextmanager
def _open_database(path: Path, resume: bool, force: bool) -> Iterator[Checkpoint]:
    if path.exists() and not resume:
        if not force:
            raise InputError(
                f"{path} holds unfinished work. Continue it with {flag('resume')}, or start anew with {flag('force')}."
            )
        path.unlink()
    tasks = None
    try:
        with closing(sqlite3.connect(path, isolation_level=None)) as database:
            database.execute("PRAGMA synchronous = OFF")  # still safe against a kill; only a power cut is not
            database.execute("CREATE TABLE IF NOT EXISTS tasks (key TEXT PRIMARY KEY, value TEXT)")
            try:
                yield Checkpoint(database)
                tasks = 0
            except BaseException:
                tasks = database.execute("SELECT count(*) FROM tasks WHERE key LIKE '%/%'").fetchone()[0]
                raise
    except sqlite3.OperationalError as error:
        raise OSError(f"cannot keep the finished work in {path}: {error}") from None
    except sqlite3.DatabaseError as error:
        raise InputError(
            f"{path} is not the kept work of a study ({error}). Start anew with {flag('force')}."
        ) from None
    finally:
        if tasks:
            _log.warning(
                f"{tasks} finished tasks are kept in {path}. Repeat the command with {flag('resume')}, "
                f"or with {flag('force')} if you change the settings or a bound's code."
            )
        elif tasks == 0:
            path.unlink()
