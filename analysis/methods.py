"""The methods that turn raw bits into a key, and what every estimator gives for them."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from snsqkd.compute.arrays import Real
from snsqkd.files.errors import InputError, named, require_choice
from snsqkd.scenarios.keys import MethodName as MethodName
from snsqkd.scenarios.settings import Settings

from .counts import Counts
from .key_length import KeyLength, aopp_cost, original_cost

BOUNDS = ("s10", "s01", "untagged_bits", "phase_error_rate", "aopp_untagged_bits", "aopp_phase_error_rate")
SCAN_BOUNDS = BOUNDS[-2:]
Risks = dict[str, dict[str, float]]  # for each bound, the failure probability of each estimate that it rests on


class Method(NamedTuple):
    """`paired` says that the bits go through AOPP. `cost` gives the bits that correction and security take."""

    title: str
    paired: bool
    cost: Callable[[Counts, Settings], Real]

    @property
    def untagged_bits(self) -> str:
        """The name of its bound on untagged bits."""
        return "aopp_untagged_bits" if self.paired else "untagged_bits"

    @property
    def phase_error_rate(self) -> str:
        """The name of its bound on their phase error rate."""
        return "aopp_phase_error_rate" if self.paired else "phase_error_rate"

    @property
    def secret_bits(self) -> str:
        """The name of the tally that its claim of secret bits is held against."""
        return "aopp_secret_bits" if self.paired else "secret_bits"


METHODS: dict[MethodName, Method] = {
    "original": Method("original", False, original_cost),
    "aopp": Method("AOPP", True, aopp_cost),
    "aopp_scan": Method("AOPP with scan", True, aopp_cost),
}


def with_method(changes: Mapping[str, Any] | None, method: MethodName | None) -> Mapping[str, Any] | None:
    """A command's changes to its scenario. Its option `method` is short for the change of `analysis.method`."""
    if method is None:
        return changes
    require_choice("method", method, METHODS)
    if (other := (changes or {}).get("analysis.method", method)) != method:
        raise InputError(f"{named('method')} is {method}, but analysis.method is set to {other}. Give one of them.")
    return {**(changes or {}), "analysis.method": method}


@dataclass(frozen=True)
class Estimate:
    """The six `BOUNDS`, with NaN for one that says nothing, and the key length of each method.

    `scan_bounds` has the `SCAN_BOUNDS` at the point where the key of "aopp_scan" is least. `contradictions` names the
    reasons, if any, for which `only_possible` withheld the key. `returned` names what a user's bound gave.
    `uncut` is the estimate before that check cut it to the bits that exist.
    """

    bounds: dict[str, Real]
    lengths: dict[MethodName, KeyLength]
    scan_bounds: dict[str, Real] = field(default_factory=lambda: dict.fromkeys(SCAN_BOUNDS, np.nan))
    contradictions: list[str] = field(default_factory=list)
    returned: list[str] = field(default_factory=list)
    uncut: "Estimate | None" = None

    @staticmethod
    def nothing(counts: Counts) -> "Estimate":
        """No bound and no key, in the shape of these counts."""
        none = KeyLength(0.0 * counts.raw_bits, 1.0)
        return Estimate(dict.fromkeys(BOUNDS, np.nan * counts.raw_bits), dict.fromkeys(METHODS, none))


class Estimator(NamedTuple):
    """One way from public counts to bounds.

    `estimate` works on arrays over trials, and may skip the methods that are not asked for. `risks` lists its
    estimates. `obstacles` says why the counts of a single run gave no bound. `caveat` is shown with all its results.
    """

    title: str
    estimate: Callable[[Counts, Settings, Collection[MethodName]], Estimate]
    risks: Callable[[Settings], Risks]
    obstacles: Callable[[Counts, Settings], Iterable[str]]
    caveat: str | None = None
