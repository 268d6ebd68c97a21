"""The table of announcements: all that is public about a run before its raw key is touched."""

from collections.abc import Callable
from dataclasses import dataclass, field, is_dataclass
from itertools import product
from typing import Any, cast

import numpy as np

from snsqkd.compute.arrays import Column, Real
from snsqkd.scenarios.settings import CHOICE_COUNT, NOT_SENDING, SENDING

from .block import FIRST, SECOND

_NUMBERS = np.ndarray | np.number | int | float
_DIGITS = "01203"  # of each choice. Outside Z windows, not sending is announced as vacuum
_OUTSIDE_Z = [pair for pair in product(range(CHOICE_COUNT), repeat=2) if min(pair) < NOT_SENDING]
NAMES = tuple(sorted({_DIGITS[alice] + _DIGITS[bob] for alice, bob in _OUTSIDE_Z}))
Z_PAIRS = {_DIGITS[a] + _DIGITS[b]: (a, b) for a, b in product((NOT_SENDING, SENDING), repeat=2)}


@dataclass(frozen=True)
class Announced:
    """Every source pair outside Z windows by detector, and two weak decoys by their phase difference theta.

    A name's digits are Alice's source and Bob's: vacuum, weak decoy, strong decoy or signal. What the data do not give
    is missing: its name is left out, or the attribute is None.

    Attributes:
        sent: By name, "00" to "32", the windows with those sources.
        heralded: Those of them in which exactly one detector clicked.
        clicks: The same, as [the first detector's, the second's].
        fringe_sent: The windows of "11" in each of `analysis.phase_bins` bins of theta, the first centred on 0.
        fringe_clicks: Their clicks, as [bin][detector].
        z_sent: Where a lab's data tell who sent in the Z windows, those by name: "00", "03", "30" and "33".
        z_heralded: The heralded ones among them, before any post-deletion.

    Example:
        >>> import snsqkd
        >>> table = snsqkd.rate("long-haul").counts.announced
        >>> first, second = table.fringe_clicks[0]
        >>> len(table.sent), len(table.fringe_sent), first > 10 * second
        (15, 16, True)
    """

    sent: dict[str, Real] = field(default_factory=dict)
    heralded: dict[str, Real] = field(default_factory=dict)
    clicks: dict[str, list[Real]] = field(default_factory=dict)
    fringe_sent: list[Real] | None = None
    fringe_clicks: list[list[Real]] | None = None
    z_sent: dict[str, Real] = field(default_factory=dict, compare=False)
    z_heralded: dict[str, Real] = field(default_factory=dict, compare=False)


def by_name(table: Column) -> dict[str, Any]:
    """From [Alice's choice, Bob's choice, ...] to the sources that are announced."""
    named: dict[str, Any] = dict.fromkeys(NAMES, 0)
    for alice, bob in _OUTSIDE_Z:
        named[_DIGITS[alice] + _DIGITS[bob]] += table[alice, bob]
    return named


def announced_of(pairs: dict[str, Column], fringe: Column) -> Announced:
    """From the windows in pairs[name][outcome] and fringe[bin, outcome]. An outcome is no herald, FIRST or SECOND."""
    return Announced(
        {name: own.sum(axis=0) for name, own in pairs.items()},
        {name: own[FIRST] + own[SECOND] for name, own in pairs.items()},
        {name: [own[FIRST], own[SECOND]] for name, own in pairs.items()},
        list(fringe.sum(axis=1)),
        [[own[FIRST], own[SECOND]] for own in fringe],
    )


class Deferred(Announced):
    """A table that is worked out when it is first read. Most bounds never read it, and their trials stay fast."""

    _make: Callable[[], Announced]

    def __init__(self, make: Callable[[], Announced]) -> None:
        object.__setattr__(self, "_make", make)

    def __getattribute__(self, name: str) -> Any:
        return getattr(self.table(), name) if name in Announced.__annotations__ else super().__getattribute__(name)

    def table(self) -> Announced:
        if "_table" not in vars(self):
            vars(self)["_table"] = self._make()
        return cast(Announced, vars(self)["_table"])


def each(change: Callable[..., Any], *alike: Any) -> Any:
    """Counts, tallies or settings like these, in which each number or array is `change` of theirs."""
    if (first := alike[0]) is None:
        return None
    if isinstance(first, _NUMBERS):
        return change(*alike)
    if isinstance(first, dict):
        return {name: each(change, *[own[name] for own in alike]) for name in first}
    if isinstance(first, list):
        return [each(change, *entries) for entries in zip(*alike, strict=True)]
    if isinstance(first, Deferred):
        return Deferred(lambda: each(change, *(own.table() for own in alike)))
    if is_dataclass(first) and not isinstance(first, type):
        return type(first)(**each(change, *map(vars, alike)))
    return first
