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
from .key_length import KeyLength, correction_bits, overhead_bits

BOUNDS = ("s10", "s01", "untagged_bits", "phase_error_rate", "aopp_untagged_bits", "aopp_phase_error_rate")
SCAN_BOUNDS = BOUNDS[-2:]
Risks = dict[str, dict[str, float]]  # for each bound, the failure probability of each estimate that it rests on


class Method(NamedTuple):
    """`paired` says that the bits go through AOPP. Then come the names of its two bounds, and of its true tally."""

    title: str
    paired: bool
    untagged_bits: str
    phase_error_rate: str
    secret_bits: str

    def cost(self, counts: Counts, settings: Settings) -> Real:
        """The bits that its key pays for error correction and the security parameters (section II E, items 4 and 5)."""
        bits, errors = (counts.aopp_bits, counts.aopp_errors) if self.paired else (counts.raw_bits, counts.raw_errors)
        assert bits is not None and errors is not None
        return correction_bits(bits, errors, settings) + overhead_bits(counts, settings, self.paired)


METHODS: dict[MethodName, Method] = {
    "original": Method("original", False, "untagged_bits", "phase_error_rate", "secret_bits"),
    "aopp": Method("AOPP", True, "aopp_untagged_bits", "aopp_phase_error_rate", "aopp_secret_bits"),
    "aopp_scan": Method("AOPP with scan", True, "aopp_untagged_bits", "aopp_phase_error_rate", "aopp_secret_bits"),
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
