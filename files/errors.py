"""The error that bad input raises."""

import re
from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Input that cannot be used. The message names the value and the remedy."""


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
    if value not in names:
        raise InputError(f"{name} is {value!r}, which is not known. {suggestion(value, names)}")


def printable(text: str) -> str:
    """Users' text cannot steer the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)
