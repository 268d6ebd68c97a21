"""The true tallies by name, and how far each claim is from its own."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from snsqkd.analysis.methods import METHODS, Estimate
from snsqkd.compute.arrays import Array, Count, Real
from snsqkd.events.tallies import TrueTallies
from snsqkd.scenarios.protocols import PROTOCOLS
from snsqkd.scenarios.settings import Settings


class Target(NamedTuple):
    """A claim that is held against the truth.

    `claim` and `truth` name the two. A floor fails above its truth, and a ceiling below. `risk` is the bound whose
    failure budget it has, and `naive` says that the analysis ignores drift.
    """

    claim: str
    truth: str
    is_floor: bool
    risk: str
    naive: bool = False


HELD = ("untagged_bits", "phase_error_rate", "aopp_untagged_bits", "aopp_phase_error_rate")
SECRETS = ("secret_bits", "aopp_secret_bits")
_RISKS = {method.secret_bits: method.phase_error_rate for method in METHODS.values()}
# The order is part of what a seed means: add to the end.
TARGETS = {
    **{name: Target(name, name, name.endswith("bits"), name) for name in HELD},
    "naive": Target("untagged_bits", "single_photon_bits", True, "untagged_bits", naive=True),
    **{name: Target(name, name, True, _RISKS[name]) for name in SECRETS},
    **{f"naive_{name}": Target(name, name, True, _RISKS[name], naive=True) for name in SECRETS},
}


def rate_of(errors: Count, bits: Count) -> Array:
    """NaN where there is nothing to count."""
    return errors / np.where(bits > 0, bits, np.nan)


def true_values(truth: TrueTallies, settings: Settings, unknown: Collection[str] = ()) -> dict[str, Real]:
    """The truth by name. NaN is a rate with nothing to count, or a tally that is not known."""
    values = {
        "single_photon_bits": truth.single_photon_bits,
        "untagged_bits": truth.untagged_bits,
        "phase_error_rate": rate_of(truth.phase_errors, truth.untagged_bits),
        "aopp_untagged_bits": truth.untagged_pairs,
        "aopp_phase_error_rate": np.minimum(rate_of(truth.pair_errors, truth.untagged_pairs), 0.5),
        "secret_bits": truth.secret_bits,
        "aopp_secret_bits": truth.aopp_secret_bits,
    }
    if not PROTOCOLS[settings.protocol].twin_field:  # Appendix C bounds the real single-photon counts, and nothing else
        values["untagged_bits"], unknown = truth.single_photon_bits, (*HELD[1:], *SECRETS)
    return values | dict.fromkeys(unknown, np.nan * truth.untagged_bits)


def claimed_values(found: Estimate) -> dict[str, Real]:
    """An estimate's bounds, and its greatest claim on each tally of secret bits. NaN says nothing, as does 0 bits."""
    claims = dict(found.bounds)
    for name in SECRETS:
        best = _greatest(found.lengths[key].secret for key, method in METHODS.items() if method.secret_bits == name)
        claims[name] = np.where(best > 0, best, np.nan)
    return claims


def _greatest(values: Iterable[Real]) -> Array:
    return np.max(np.broadcast_arrays(*values), axis=0)


def against_truth(target: str, claim: Real, truth: dict[str, Real]) -> tuple[Array, Array]:
    """(what must be smaller, what must be larger) for a claim to hold."""
    claimed, true = np.asarray(claim), np.asarray(truth[TARGETS[target].truth])
    return (claimed, true) if TARGETS[target].is_floor else (true, claimed)


def margin(smaller: Real, larger: Real) -> Array:
    """The gap as a share of the greater value. It is negative when a claim fails, and NaN when it is not held."""
    scale = np.maximum(np.abs(smaller), np.abs(larger))
    return (larger - smaller) / np.where(scale == 0, 1, scale)
