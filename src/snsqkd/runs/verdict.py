"""The one verdict on a run. The JSON, the terminal, the page, the exit status and an ensemble's labels all show it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from snsqkd.analysis.key_length import secret_bits
from snsqkd.analysis.methods import METHODS, MethodName
from snsqkd.scenarios.protocols import PROTOCOLS

from .truth import HELD, SECRETS, TARGETS, margin

if TYPE_CHECKING:
    from .result import KeyRates, Result

SCAN = "scan_bounds"
BOUND_CLAIMS = (*HELD, SCAN)  # what `holds` is about; `key_holds` is about SECRETS


class Check(NamedTuple):
    """A claim beside its truth. A claim of None says nothing, and a truth of None is not known."""

    claim: float | None
    truth: float | None
    is_floor: bool = True

    @property
    def margin(self) -> float | None:
        """Negative when the claim fails, and None when it is not checked."""
        if self.claim is None or self.truth is None:
            return None
        return float(margin(self.claim, self.truth) if self.is_floor else margin(self.truth, self.claim))

    @property
    def fails(self) -> bool:
        return self.margin is not None and self.margin < 0


def verdict(checks: Iterable[Check]) -> bool | None:
    """False when a claim fails. True when there are claims, and all of them are checked. Otherwise None."""
    made = [check for check in checks if check.claim is not None]
    if any(check.fails for check in made):
        return False
    return True if made and all(check.truth is not None for check in made) else None


def verdict_fields(result: Result) -> dict[str, Any]:
    """The fields of a result that follow from its claims and its truth."""
    checks = checks_of(result)

    def of(*names: str) -> bool | None:
        return verdict(checks[name] for name in names if name in checks)

    return {
        "margins": {name: checks[name].margin if name in checks else None for name in (*HELD, *SECRETS, SCAN)},
        "holds": of(*BOUND_CLAIMS),
        "key_holds": of(*SECRETS),
        "naive": replace(result.naive, holds=of("naive"), key_holds=of(*(f"naive_{name}" for name in SECRETS))),
    }


def checks_of(result: Result) -> dict[str, Check]:
    """Every claim that the protocol has, by its name in `TARGETS`, and the scan's bounds where there are any."""
    twin_field = PROTOCOLS[result.scenario.protocol].twin_field
    claims = {name: getattr(result.bounds, name) for name in (HELD if twin_field else HELD[:1])}
    if twin_field and result.secret:
        claims |= {name: _greatest_claim(result.secret, name) for name in SECRETS}
    claims["naive"] = result.naive.untagged_bits
    if twin_field and result.naive.secret:
        claims |= {f"naive_{name}": _greatest_claim(result.naive.secret, name) for name in SECRETS}
    checks = {
        name: Check(claim, getattr(result.truth, TARGETS[name].truth, None), TARGETS[name].is_floor)
        for name, claim in claims.items()
    }
    if scan := _scan_check(result):  # it is listed with the other bounds
        return {name: checks[name] for name in HELD} | {SCAN: scan} | checks
    return checks


def secret_check(result: Result, method: MethodName) -> Check:
    """One method's claim of secret bits."""
    tally = METHODS[method].secret_bits
    return Check(getattr(result.secret, method, None) or None, getattr(result.truth, tally, None))


def _greatest_claim(secret: KeyRates, tally: str) -> float | None:
    """The most that any method claims of one tally of secret bits."""
    return max(getattr(secret, name) for name, method in METHODS.items() if method.secret_bits == tally) or None


def _scan_check(result: Result) -> Check | None:
    """The scan proves n (1 - H(e)), and neither n nor e alone: where its key is least, one of them may be too good.

    So the two are held together against that expression of the true n and e.
    """
    scan, truth = result.scan_bounds, result.truth
    if not (scan and scan.aopp_untagged_bits and scan.aopp_phase_error_rate is not None):
        return None
    if not (claim := float(secret_bits(scan.aopp_untagged_bits, scan.aopp_phase_error_rate))):
        return None
    if truth is None or truth.aopp_untagged_bits is None or "aopp_phase_error_rate" in result.unknown:
        return Check(claim, None)
    return Check(claim, float(secret_bits(truth.aopp_untagged_bits, truth.aopp_phase_error_rate or 0)))
