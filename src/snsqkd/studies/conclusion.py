"""The verdict of a study: from one for each claim to one for the whole. Reports word it, and compute none."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from snsqkd.runs.claims import CLAIMS

WITHIN, EXCEEDS, UNDECIDED = "shown to be within budget", "shown to exceed it", "too few trials to say"
ESTIMATED = "estimated to be within budget"
SILENT, UNCHECKED, NO_PROMISE = (
    "said nothing in any trial",
    "no truth to check it against",
    "a budget of 1 promises nothing",
)
WITHSTOOD, OVERCLAIMS = "withstood the search", "fails on average"
PASSES, FAILURES = (WITHIN, WITHSTOOD), (EXCEEDS, OVERCLAIMS)


def against_budget(interval: tuple[float, float], budget: float) -> str:
    """What an interval for a failure probability shows."""
    if budget >= 1:
        return NO_PROMISE
    return WITHIN if interval[1] <= budget else EXCEEDS if interval[0] > budget else UNDECIDED


class Conclusion(NamedTuple):
    """`holds` is False when a claim fails, True when claims were shown and none is left open, and otherwise None.

    `claims` has, by verdict, the claims that got it at least once. The naive analysis is not among them, since it is
    expected to fail: `naive_fails` says whether it did.
    """

    holds: bool | None
    claims: dict[str, list[str]]
    naive_fails: bool

    def having(self, *verdicts: str) -> list[str]:
        """The claims that got any of these verdicts."""
        return list(dict.fromkeys(name for verdict in verdicts for name in self.claims.get(verdict, ())))


def conclude(verdicts: Iterable[tuple[str, str]], own: Collection[str]) -> Conclusion:
    """From (claim, verdict) pairs. A claim may have several, one for each setting at which it was tested.

    A claim that says or promises nothing leaves nothing open, unless it is the user's `own`: the study was made for
    those, so each must have passed somewhere.
    """
    pairs = list(verdicts)
    pairs += [(name, UNCHECKED) for name in own if name not in dict(pairs)]  # this protocol has no such claim
    claims: dict[str, list[str]] = {}
    for name, verdict in dict.fromkeys(pairs):
        if not CLAIMS[name].naive:
            claims.setdefault(verdict, []).append(name)
    found = Conclusion(None, claims, any(CLAIMS[name].naive and verdict in FAILURES for name, verdict in pairs))
    if found.having(*FAILURES):
        return found._replace(holds=False)
    passed = found.having(*PASSES)
    is_open = found.having(UNDECIDED, ESTIMATED, UNCHECKED) or any(name not in passed for name in own)
    return found._replace(holds=True if passed and not is_open else None)
