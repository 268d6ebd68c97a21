"""The error that bad input raises."""

import re
from collections.abc import Hashable, Iterable
from contextvars import ContextVar
from difflib import get_close_matches

_in_shell = False
task_from_shell: ContextVar[bool] = ContextVar("task_from_shell")  # a cluster's worker answers in the sender's words
# Arguments whose flag has another name.
_FLAGS = {"output": "-o", "client": "--scheduler", "fixed": "--fix", "changes": "--set", "methods": "--method"}
_FLAGS |= {"links": "--link", "claims": "--claim"}


class InputError(ValueError):
    """Input that cannot be used. It is a ValueError, and its message names the value, the rule and the remedy.

    Example:
        >>> import snsqkd
        >>> try:
        ...     snsqkd.load_scenario("long-haul", {"alice.p_z": 60})
        ... except snsqkd.InputError as error:
        ...     print(error)
        long-haul: alice.p_z is 60, but it must be at least 0 and at most 1. For 60%, write 0.6.
    """


def refuse(origin: object, problems: Iterable[str]) -> None:
    """Raise one error that lists every problem, if there is any."""
    lines = [f"{origin}: {problem}" for problem in dict.fromkeys(problems)]
    if lines:
        raise InputError("\n".join(lines))


def suggestion(wrong: object, known: Iterable[str]) -> str:
    """A sentence with the nearest known name, or with all of them when none is near."""
    names = list(known)
    nearest = get_close_matches(str(wrong).lower(), names, n=1)
    return f"Did you mean {nearest[0]}?" if nearest else f"Choose from: {', '.join(names)}."


def require_choice(name: str, value: object, known: Iterable[str]) -> None:
    """Refuse an option whose value is not one of the known ones."""
    names = list(known)
    if not isinstance(value, Hashable) or value not in names:
        raise InputError(f"{name} is {value!r}, which is not known. {suggestion(value, names)}")


def printable(text: str) -> str:
    """Users' text cannot steer the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


def flag(name: str, value: object = True) -> str:
    """An option as the user would write it: force=True in Python, and --force in a shell."""
    if not in_shell():
        return f"{name}={value!r}"
    return named(name) + ("" if value is True else f" {value}")


def named(name: str) -> str:
    """An option's name alone: max_hours in Python, and --max-hours in a shell."""
    return _FLAGS.get(name, "--" + name.replace("_", "-")) if in_shell() else name


def worded(*, python: str, shell: str) -> str:
    """A remedy that differs by more than an option's name."""
    return shell if in_shell() else python


def in_shell() -> bool:
    """Whether the user reads this message in a shell."""
    return task_from_shell.get(_in_shell)


def speak_as_shell() -> None:
    """From now on, messages name flags. The command line calls this."""
    global _in_shell
    _in_shell = True
