"""The description of a job, which decides whether a stopped or finished job on the disk is its own."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from reprlib import repr as brief
from typing import Any

from snsqkd.files.errors import InputError, flag
from snsqkd.files.outputs import other_settings
from snsqkd.files.users_code import fingerprint, name_of


def versions() -> dict[str, str]:
    """The packages on which the random streams depend. An unfinished job can only go on with the same."""
    return {name: version(name) for name in ("snsqkd", "numpy", "numba")}


class Job:
    """All that decides a job's result: JSON values and users' functions, by name. The order within a value counts."""

    def __init__(self, **settings: Any) -> None:
        self.settings: dict[str, Any] = json.loads(json.dumps(dict(sorted(settings.items())), default=_as_text))

    def require_same(self, earlier: "Job", path: Path) -> None:
        """Refuse to take up the work in `path`, unless it is this job's. A job without a seed takes the earlier one."""
        then, now = {"seed": None} | earlier.settings, {"seed": None} | self.settings
        if now["seed"] is None:
            now["seed"] = then["seed"]
        if changed := list(islice(_changes("", then, now), 5)):
            raise other_settings(path, f": {'; '.join(changed)}")


def _as_text(value: Any) -> str:
    if not callable(value):
        return repr(value)
    return f"{name_of(value)} (code {hashlib.sha256(json.dumps(fingerprint(value)).encode()).hexdigest()[:12]})"


def _changes(place: str, then: Any, now: Any) -> Iterator[str]:
    """A phrase for each value that differs, with its dotted key."""
    if isinstance(then, list) and isinstance(now, list):
        then, now = dict(enumerate(then)), dict(enumerate(now))
    if not (isinstance(then, Mapping) and isinstance(now, Mapping)):
        if then != now:  # 1 and 1.0 are the same
            yield f"{place[:-1]} was {_shown(then)} and is now {_shown(now)}"
    elif then.keys() == now.keys() and list(then) != list(now):
        yield f"{place[:-1]} came in the order {', '.join(then)}"
    else:
        for key in {**now, **then}:
            yield from _changes(f"{place}{key}.", then.get(key), now.get(key))


def _shown(value: Any) -> str:
    return value if isinstance(value, str) else brief(value)


def refuse_unfinished(path: Path, *, resume: bool, force: bool) -> None:
    """Unfinished work is never lost without the user's word."""
    if path.exists() and not (resume or force):
        raise InputError(
            f"{path} holds unfinished work. Continue it with {flag('resume')}, or start anew with {flag('force')}."
        )
