"""The order in which an optimised sweep takes its points, so that most can start from their neighbours' settings."""

from collections.abc import Sequence
from itertools import pairwise


def rounds(values: Sequence[float]) -> list[dict[int, tuple[int, ...]]]:
    """For each round, its points by their place in `values`, each with its nearest points of earlier rounds.

    The two ends come first, and then the middle of every gap. The points of a round can run side by side, and
    each depends only on its two neighbours, however many threads there are.
    """
    place = sorted(range(len(values)), key=values.__getitem__)
    done = sorted({0, len(values) - 1})
    found: list[dict[int, tuple[int, ...]]] = [{place[k]: () for k in done}]
    while gaps := {(a + b) // 2: (a, b) for a, b in pairwise(done) if b - a > 1}:
        found.append({place[k]: (place[a], place[b]) for k, (a, b) in gaps.items()})
        done = sorted([*done, *gaps])
    return found
