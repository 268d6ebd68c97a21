"""The one check that every estimator's claims must pass: they, and the counts, must be possible.

A formula that is fed counts which its assumptions rule out can give any number, and an optimiser will find the
greatest. Withholding a key is always safe, so this check takes nothing from the failure budget.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce

import numpy as np

from snsqkd.compute.arrays import Real, Truths
from snsqkd.scenarios.settings import Settings

from .counts import Counts
from .key_length import KeyLength
from .methods import METHODS, Estimate, Method

# The root of a count is further than this from the root of its mean with a probability below e^-25.
_ROOT_GAP = 5

CONTRADICTIONS = {
    "untagged_bits": "they would prove more untagged bits than there are right raw bits",
    "aopp_untagged_bits": "they would prove more untagged pairs than there are right bits after pairing",
    "secret_bits": "they would prove more secret bits than the string has",
    "x_errors": "the X windows have fewer errors than the dark counts of class 00 would cause alone",
    "raw_errors": "the raw bits have fewer errors than the dark counts of class 00 would cause alone",
    "sources": "no attack gives them with sources that are inside their tolerances",  # see least_tolerance.py
}


def only_possible(found: Estimate, counts: Counts, settings: Settings) -> Estimate:
    """The same estimate, but with no key in each trial that has one of the `CONTRADICTIONS`.

    A claim of more bits than exist is cut to those that do. The truth is held against the uncut claim.
    """
    contradictions: dict[str, Truths] = dict.fromkeys(CONTRADICTIONS, np.False_)
    for name, trials in (*_excess_claims(found, counts), *_missing_errors(counts, settings)):
        contradictions[name] = contradictions[name] | trials
    impossible = reduce(np.logical_or, contradictions.values())
    if not np.any(impossible):
        return found
    existing = {method.untagged_bits: _string_length(counts, method) for method in METHODS.values()}

    def cut(bounds: dict[str, Real]) -> dict[str, Real]:
        return {name: np.minimum(value, existing.get(name, np.inf)) for name, value in bounds.items()}

    lengths = {
        name: KeyLength(np.minimum(length.secret, existing[METHODS[name].untagged_bits]), length.cost, impossible)
        for name, length in found.lengths.items()
    }
    reasons = [name for name, trials in contradictions.items() if np.any(trials)]
    bounds, scan_bounds = cut(found.bounds), cut(found.scan_bounds)
    return replace(found, bounds=bounds, lengths=lengths, scan_bounds=scan_bounds, contradictions=reasons, uncut=found)


def withheld(found: Estimate, contradiction: str) -> Estimate:
    """The same bounds, but no key."""
    lengths = {name: length._replace(withheld=True) for name, length in found.lengths.items()}
    return replace(found, lengths=lengths, contradictions=[contradiction, *found.contradictions])


def _string_length(counts: Counts, method: Method) -> Real:
    bits = counts.aopp_bits if method.paired else counts.raw_bits
    return 0.0 if bits is None else bits


def _excess_claims(found: Estimate, counts: Counts) -> Iterator[tuple[str, Truths]]:
    """An untagged bit comes from a lone sender, so it is one on which Alice and Bob agree."""
    yield "untagged_bits", found.bounds["untagged_bits"] > counts.raw_bits - counts.raw_errors
    if counts.aopp_bits is not None and counts.aopp_errors is not None:
        # The pairs of `scan_bounds` are no claim: where the key is least, there may be more than the run has.
        yield "aopp_untagged_bits", found.bounds["aopp_untagged_bits"] > counts.aopp_bits - counts.aopp_errors
    for name, method in METHODS.items():
        yield "secret_bits", found.lengths[name].secret > _string_length(counts, method)


def _missing_errors(counts: Counts, settings: Settings) -> Iterator[tuple[str, Truths]]:
    """No channel can tell one empty pulse pair from another, so all of them click as often as class 00 does."""
    if any(side.leak_tolerance for side in settings.sides):  # class 00 is then not empty
        return
    outliers = settings.analysis.outlier_windows or 0
    dark = np.maximum(np.sqrt(counts.heralded["00"]) - _ROOT_GAP, 0) ** 2 / counts.sent["00"]

    def too_few(errors: Real, empty_windows: Real) -> Truths:
        return (np.sqrt(errors + outliers) + _ROOT_GAP) ** 2 < dark * empty_windows

    alice, bob = settings.sides
    yield "x_errors", too_few(counts.x_errors, counts.sent["X"] * np.exp(-alice.weak_ceiling - bob.weak_ceiling) / 2)
    neither_sent = settings.windows * settings.z_share("00")
    yield "raw_errors", too_few(counts.raw_errors, neither_sent)
