"""Ranges of settings, as `vary` gives them."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from reprlib import repr as brief
from typing import Any

from snsqkd.files.errors import InputError, named
from snsqkd.files.fields import finite, option


@dataclass(frozen=True)
class Range:
    """A setting is drawn evenly from `low` to `high`, or with `log` evenly in its logarithm."""

    low: float
    high: float
    log: bool
    whole: bool = False

    def at(self, u: float) -> float:
        """The value for a uniform number `u` from 0 to 1."""
        top = self.high + self.whole
        value = self.low ** (1 - u) * top**u if self.log else self.low + u * (top - self.low)
        value = min(max(value, self.low), self.high)  # against rounding
        return math.floor(value) if self.whole else value


def ranges_of(vary: Any) -> dict[str, Range]:
    """From (low, high) or (low, high, "log") by dotted key."""
    if not isinstance(vary, Mapping):
        raise InputError(f'vary is {brief(vary)}, but it must be a dict such as {{"distance_km": (400, 500)}}.')
    return {key: _range(key, limits) for key, limits in vary.items()}


def _range(key: Any, limits: Any) -> Range:
    place, entries = f"{named('vary')} {key}", []
    with suppress(TypeError):
        entries = [] if isinstance(limits, str | set | Mapping) else list(limits)
    if not isinstance(key, str) or len(entries) < 2 or entries[2:] not in ([], ["log"]):
        raise InputError(f'{place} is {brief(limits)}, but a key takes (low, high) or (low, high, "log").')
    if key.replace("/", ".").rpartition(".")[2] == "seed":
        raise InputError(
            f"{place}: a seed has no range, and every run draws random numbers of its own already. Leave it out."
        )
    low, high = (option(f"{place}: an end", end, finite) for end in entries[:2])
    if low > high:
        raise InputError(f"{place} goes from {low:g} down to {high:g}, but the low end comes first. Swap the two.")
    if len(entries) > 2 and low <= 0:
        raise InputError(f"{place} begins at {low:g}, which has no logarithm. Begin above 0, or leave log out.")
    return Range(low, high, len(entries) > 2)
