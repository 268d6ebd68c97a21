"""The one rule by which the reader settles a question, such as which column is meant or how a date is written."""

from collections.abc import Mapping, Sequence
from typing import TypeVar

_Answer = TypeVar("_Answer")


def unbeaten(clues: Mapping[_Answer, Sequence[object]]) -> list[_Answer]:
    """The answers that remain, given for each possible answer which clues speak for it.

    An answer beats another if it has every clue that the other has, and one more. No clue outweighs another, so where
    clues disagree several answers remain. The caller then asks the user.
    """
    held = {answer: {k for k, clue in enumerate(own) if clue} for answer, own in clues.items()}
    return [answer for answer in held if not any(held[answer] < other for other in held.values())]
