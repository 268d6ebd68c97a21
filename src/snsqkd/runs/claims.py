"""The one table of claims, and the one check of a claim against its truth. A run is one trial.

Every verdict, margin, table and plot follows from `CLAIMS`. To add a claim, add its row.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

from snsqkd.analysis.key_length import secret_bits
from snsqkd.analysis.methods import METHODS, Estimate, MethodName
from snsqkd.compute.arrays import Array, Count, Real, Truths
from snsqkd.events.tallies import TrueTallies
from snsqkd.scenarios.coverage import coverage_of
from snsqkd.scenarios.protocols import PROTOCOLS
from snsqkd.scenarios.settings import Settings

from .records import flattened

Figures = Mapping[str, Real]  # by their dotted names in a result's JSON. What is NaN or left out says nothing
SECRETS = ("secret_bits", "aopp_secret_bits")
FLOOR, CEILING = True, False
_N, _E, _PAIRED_N, _PAIRED_E = "untagged_bits", "phase_error_rate", "aopp_untagged_bits", "aopp_phase_error_rate"
_AT_CENTRE = {_E: "centre_phase_error_rate", _PAIRED_E: "aopp_centre_phase_error_rate"}


def _greatest(*values: Real) -> Real:
    return reduce(np.fmax, values)


def _after_amplification(bits: Real, error: Real) -> Real:
    """n (1 - H(e)). Without a bit, no error rate is needed."""
    return np.where(bits == 0, 0.0, np.where(np.isnan(bits + error), np.nan, secret_bits(bits, error)))


class Claim(NamedTuple):
    """A row of the table.

    Attributes:
        title: What tables and plots call it.
        is_floor: A FLOOR fails above its truth, and a CEILING below.
        claimed: The figures that make the claim. Those under "naive." are of the analysis that ignores drift.
        truth: The true values that it is held against.
        rests_on: The bounds behind it. It has the failure budget of the last, whose proof includes the others.
        is_key: Whether it counts in `key_holds`, and not in `holds`.
        formula: Makes one number of the `claimed` figures, and likewise of the true ones.
    """

    title: str
    is_floor: bool
    claimed: list[str]
    truth: list[str]
    rests_on: list[str]
    is_key: bool = False
    formula: Callable[..., Real] = _greatest

    @property
    def naive(self) -> bool:
        return self.claimed[0].startswith("naive.")

    @property
    def methods(self) -> list[MethodName]:
        """Those whose key must be worked out for this claim."""
        parts = {part for name in self.claimed for part in name.replace("scan_bounds", "aopp_scan").split(".")}
        return [name for name in METHODS if name in parts]


def _bound(title: str, is_floor: bool, name: str) -> Claim:
    return Claim(title, is_floor, [f"bounds.{name}"], [name], [name])


def _key(title: str, group: str, tally: str) -> Claim:
    """The most that any method claims of one tally of secret bits."""
    methods = {f"{group}.{name}": method for name, method in METHODS.items() if method.secret_bits == tally}
    method = next(iter(methods.values()))
    return Claim(title, FLOOR, list(methods), [tally], [method.untagged_bits, method.phase_error_rate], is_key=True)


# A claim's place here is part of what a seed means: add to the end.
CLAIMS = {
    "untagged_bits": _bound("untagged bits", FLOOR, _N),
    "phase_error_rate": _bound("phase error rate", CEILING, _E),
    "aopp_untagged_bits": _bound("AOPP untagged bits", FLOOR, _PAIRED_N),
    "aopp_phase_error_rate": _bound("AOPP phase error rate", CEILING, _PAIRED_E),
    "naive": Claim("naive analysis", FLOOR, ["naive.untagged_bits"], ["single_photon_bits"], [_N]),
    "secret_bits": _key("secret bits", "secret", "secret_bits"),
    "aopp_secret_bits": _key("AOPP secret bits", "secret", "aopp_secret_bits"),
    "naive_secret_bits": _key("naive secret bits", "naive.secret", "secret_bits"),
    "naive_aopp_secret_bits": _key("naive AOPP secret bits", "naive.secret", "aopp_secret_bits"),
    # The scan proves n (1 - H(e)), and neither alone: where its key is least, n or e may be too good.
    "scan_bounds": Claim(
        "scan's n (1 - H(e))",
        FLOOR,
        claimed=[f"scan_bounds.{_PAIRED_N}", f"scan_bounds.{_PAIRED_E}"],
        truth=[_PAIRED_N, _PAIRED_E],
        rests_on=[_PAIRED_N, _PAIRED_E],
        formula=_after_amplification,
    ),
}


def claim_names(*, naive: bool | None = None, is_key: bool | None = None) -> list[str]:
    """All claims or those of one kind, in the order in which they are shown."""
    names = [name for name, row in CLAIMS.items() if naive in (None, row.naive) and is_key in (None, row.is_key)]
    return sorted(names, key=lambda name: (CLAIMS[name].naive, CLAIMS[name].is_key))


def claims_for(settings: Settings) -> list[str]:
    """The claims that the protocol has. Without twin fields, only untagged bits are bounded."""
    return [name for name in claim_names() if PROTOCOLS[settings.protocol].twin_field or CLAIMS[name].rests_on == [_N]]


def is_own(name: str, own_claims: Collection[str]) -> bool:
    """Whether a claim rests on a user's function, which made these claims."""
    return not CLAIMS[name].naive and any(own in own_claims for own in (name, *CLAIMS[name].rests_on))


class Check(NamedTuple):
    """A claim beside its truth, in each trial. A claim of NaN says nothing, and a truth of NaN is not known."""

    claim: Real
    truth: Real
    is_floor: bool

    @property
    def sides(self) -> tuple[Array, Array]:
        """(what must be smaller, what must be larger) for the claim to hold."""
        claim, truth = np.broadcast_arrays(self.claim, self.truth)
        return (claim, truth) if self.is_floor else (truth, claim)

    @property
    def margin(self) -> Array:
        """The gap as a share of the greater value. It is negative when the claim fails, and NaN when not checked."""
        smaller, larger = self.sides
        scale = np.maximum(np.abs(smaller), np.abs(larger))
        return (larger - smaller) / np.where(scale == 0, 1, scale)

    @property
    def is_made(self) -> Truths:
        return ~np.isnan(self.claim)

    @property
    def fails(self) -> Truths:
        return self.margin < 0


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
        "centre_phase_error_rate": rate_of(truth.centre_errors, truth.untagged_bits),
        "aopp_centre_phase_error_rate": np.minimum(rate_of(truth.centre_pair_errors, truth.untagged_pairs), 0.5),
    }
    if not PROTOCOLS[settings.protocol].twin_field:  # Appendix C bounds the real single-photon counts, and nothing else
        values["untagged_bits"] = truth.single_photon_bits
        unknown = values.keys() - {"single_photon_bits", "untagged_bits"}
    return values | dict.fromkeys(unknown, np.nan * truth.untagged_bits)


def figures_of(found: Estimate, naive: Estimate, truth: Mapping[str, Real], *, cut: bool = False) -> Figures:
    """What the estimator and the naive analysis claim, and what is true.

    A claim that is `cut` to the bits that exist may equal its truth, and must not pass for that.
    """
    if not cut:
        found, naive = found.uncut or found, naive.uncut or naive
    secret, naive_secret = ({name: own.secret for name, own in both.lengths.items()} for both in (found, naive))
    parts = {"bounds": found.bounds, "truth": truth, "naive": {_N: naive.bounds[_N], "secret": naive_secret}}
    return flattened(parts | {"secret": secret, "scan_bounds": found.scan_bounds})


def at_centre(settings: Settings, own_claims: Collection[str]) -> list[str]:
    """The phase error rates that are held against the errors at the slice's centre.

    A proof may use any one basis. So these are a user's, and those of an estimator that takes the slice's error off.
    """
    return [name for name in _AT_CENTRE if name in own_claims or coverage_of(settings.analysis).at_centre]


def check(claim: Claim, figures: Figures, settings: Settings, own_claims: Collection[str]) -> Check:
    """A claim of no secret bits says nothing."""

    def true(name: str) -> Real:
        value = figures.get(f"truth.{name}", np.nan)
        if name in at_centre(settings, own_claims):  # a result of an earlier release has only the slice's rate
            return np.minimum(figures.get(f"truth.{_AT_CENTRE[name]}", value), 0.5)
        return value

    claimed = claim.formula(*(figures.get(name, np.nan) for name in claim.claimed))
    if claim.methods:
        claimed = np.where(claimed > 0, claimed, np.nan)
    return Check(claimed, claim.formula(*map(true, claim.truth)), claim.is_floor)


def verdict(checks: Iterable[Check]) -> bool | None:
    """Of one run. False when a claim fails. True when there are claims, and all are checked. Otherwise None."""
    margins = np.array([own.margin for own in checks if own.is_made])
    return False if (margins < 0).any() else True if len(margins) and (margins >= 0).all() else None
