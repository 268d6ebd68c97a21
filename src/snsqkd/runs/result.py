"""The result of a run, of an analysis or of expected values."""

import json
import logging
import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from typing import Any, NamedTuple

from snsqkd.analysis.budget import Budget
from snsqkd.analysis.counts import Counts
from snsqkd.analysis.joint.certificate import proof_of, require_certificate
from snsqkd.analysis.methods import METHODS
from snsqkd.events.announced import Announced
from snsqkd.files.outputs import PathLike, write_text
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import public_settings

from .claims import CLAIMS, Check, Claim, check, claim_names, claims_for, verdict
from .conditions import State, conditions_of, unmet
from .records import Record, Row, flattened, plain, row_of
from .residuals import Residual

_log = logging.getLogger(__name__)
_FIGURES = ("bounds", "scan_bounds", "secret", "naive", "truth")


@dataclass(frozen=True)
class Bounds:
    """What Alice and Bob can prove. `s10` and `s01` are floors on each side's single-photon yield.

    None is a bound that says nothing: a floor of 0, or a rate of 1 or more.
    """

    s10: float | None
    s01: float | None
    untagged_bits: float | None
    phase_error_rate: float | None
    aopp_untagged_bits: float | None
    aopp_phase_error_rate: float | None


@dataclass(frozen=True)
class ScanBounds:
    """The AOPP bounds at the point where the scan's key is least. Only n (1 - H(e)) is proven, and neither alone."""

    aopp_untagged_bits: float | None
    aopp_phase_error_rate: float | None


@dataclass(frozen=True)
class Truth:
    """What only a simulator knows. None is a rate with nothing to count, or a tally that is not known."""

    single_photon_bits: float
    untagged_bits: float
    phase_error_rate: float | None
    aopp_untagged_bits: float | None
    aopp_phase_error_rate: float | None
    secret_bits: float | None = None
    aopp_secret_bits: float | None = None
    centre_phase_error_rate: float | None = None
    aopp_centre_phase_error_rate: float | None = None


@dataclass(frozen=True)
class KeyRates:
    """A value for each method, never negative."""

    original: float
    aopp: float
    aopp_scan: float


@dataclass(frozen=True)
class Epsilons:
    """A composable security parameter for each method. None is one that is not known."""

    original: float | None
    aopp: float | None
    aopp_scan: float | None


@dataclass(frozen=True)
class Security:
    """What can be quoted as the key's security, where the proof's assumptions are met."""

    epsilon: Epsilons


@dataclass(frozen=True)
class Naive:
    """The claims of an analysis with tolerance 0. Its `untagged_bits` is held against the single-photon bits."""

    untagged_bits: float | None
    holds: bool | None
    secret: KeyRates | None = None
    key_holds: bool | None = None


@dataclass(frozen=True)
class Outliers:
    """Windows outside the tolerance. `true` is None when it is not known."""

    declared: int | None
    true: int | None


@dataclass(frozen=True)
class TwoWay:
    """Standard two-way post-processing. It has no finite-key bound, so its estimates are mean values."""

    pairs: float
    bits: float
    errors: float
    error_rate: float | None
    asymptotic_untagged_bits: float | None
    asymptotic_phase_error_rate: float | None
    asymptotic_key_rate: float
    true_untagged_bits: float | None
    true_phase_error_rate: float | None


@dataclass(frozen=True, repr=False)
class Result(Record):
    """Counts, bounds and key rates, beside the truth where it is known. None is a value that is not known.

    Attributes:
        scenario: Every setting, with the seed that was used.
        engine: What made the counts: "events", "windows", "tally", "expected", "counts" or "records" (a lab's logs).
        counts: What Alice and Bob observe.
        bounds: What they can prove from that: the least untagged (single-photon) bits and the greatest phase error
            rate.
        key_rate: Final key bits per window, by method: `original`, `aopp` and `aopp_scan`.
        truth: The true values of what they bound, and the bits that Eve does not know.
        holds: Whether every bound is on the safe side of its truth. None when there is none, or one is not checked.
        naive: The claims and verdicts of an analysis that ignores drift.
        key_bits_per_second: `key_rate` times the scenario's clock_hz.
        plob_rate: -log2(1 - η): the most key per window that the two arms' loss allows without a middle station.
        no_key: For each method without a key, the step that lost it.
        failure_budget: How often each estimate and bound may fail.
        outliers: The windows outside the tolerance, as declared and in truth.
        broken_assumptions: By key, what the scenario does that the security proof does not cover.
        hardware: The keys of the hardware effects in use.
        aopp_flag_xor_rate: The XOR of the stored phase-error flags over untagged pairs. No bound is held against it.
        two_way: The outcome of standard two-way post-processing, when the scenario asks for it.
        greatest_tolerance: For given counts, by method, the largest tolerance that still leaves a key.
        heralded_by_photons: By the two sides' choices, the heralded events with 0, 1, 2 … photons.
        kind: Names this sort of result in JSON.
        secret: By method, the secret bits that it claims before error correction.
        key_bits: By method, the length of the final key.
        key_holds: Whether every claim in `secret` is at most its truth. None likewise.
        margins: For each claim, its gap to the truth as a share of the greater. It is negative when the claim fails.
        doubts: By name, each way in which the counts do not fit the scenario.
        unknown: For each true value that is not known, the reason.
        approximations: A sentence for each way in which expected values are less exact than usual, or logs incomplete.
        scan_bounds: The AOPP bounds behind the key of `aopp_scan`.
        flaw_costs: By the key that declares a flaw, the share of the longest key that it costs on these counts.
        security: Its `epsilon` has each method's composable security parameter.
        bound: The name of your own function, if one was used.
        own_claims: The bounds and the tallies of secret bits that come from it.
        own_methods: The methods whose key rests on it.
        conditions: By name, each condition of the key's proof: "met", "not met" or "not checked".
        uncut: By dotted name, each claim of more bits than exist, as it was made. The verdict is on these.
        residuals: For a lab's data, each count beside the scenario's expectation, by dotted name.
        least_tolerance: For a lab's data, the least tolerance of all six sources at which any attack gives its counts.
        announced: The whole table of announcements, which a bound reads as `counts.announced`.

    Example:
        >>> import snsqkd
        >>> result = snsqkd.rate("long-haul")
        >>> result.holds, result.bounds.untagged_bits < result.truth.untagged_bits
        (True, True)
        >>> result.save("result.json")
    """

    scenario: Scenario = field(repr=False)
    engine: str
    counts: Counts
    bounds: Bounds
    key_rate: KeyRates
    truth: Truth | None
    holds: bool | None
    naive: Naive
    key_bits_per_second: KeyRates | None
    plob_rate: float | None
    no_key: dict[str, str]
    failure_budget: Budget = field(repr=False)
    outliers: Outliers
    broken_assumptions: dict[str, str]
    hardware: list[str]
    aopp_flag_xor_rate: float | None
    two_way: TwoWay | None
    greatest_tolerance: dict[str, float | None] | None
    heralded_by_photons: dict[str, list[float]] | None = field(repr=False)
    kind: str = "result"
    # A result that an earlier release saved has none of these.
    secret: KeyRates | None = None
    key_bits: KeyRates | None = None
    key_holds: bool | None = None
    margins: dict[str, float | None] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)
    unknown: dict[str, str] = field(default_factory=dict)
    approximations: list[str] = field(default_factory=list)
    scan_bounds: ScanBounds | None = None
    flaw_costs: dict[str, float | None] = field(default_factory=dict)
    security: Security | None = None
    bound: str | None = None
    own_claims: list[str] = field(default_factory=list)
    own_methods: list[str] = field(default_factory=list)
    _: KW_ONLY  # so that the fields of `Optimum` keep their places
    conditions: dict[str, State] = field(default_factory=dict)
    uncut: dict[str, float] = field(default_factory=dict)
    residuals: dict[str, Residual] | None = field(default=None, repr=False)
    least_tolerance: float | None = None
    announced: Announced = field(default_factory=Announced, repr=False)

    def __post_init__(self) -> None:
        """Every verdict follows from the figures here, so a result that was saved earlier gets today's too."""
        object.__setattr__(self, "counts", replace(self.counts, announced=self.announced))
        for name, value in _verdict_fields(self).items():
            object.__setattr__(self, name, value)
        object.__setattr__(self, "conditions", {name: own.state for name, own in conditions_of(self).items()})

    @property
    def fails(self) -> bool:
        """Whether a bound or the key fails against the truth. `--strict` then exits with status 1."""
        return False in (self.holds, self.key_holds)

    def save_certificate(self, path: PathLike, *, force: bool = False) -> None:
        """Write the weights that one of our own bounds used, as JSON that `check_certificate` verifies.

        Args:
            path: The file to write.
            force: Replace the file if it exists.

        Example:
            >>> import snsqkd
            >>> result = snsqkd.rate(snsqkd.load_scenario("long-haul", {"analysis.estimator": "joint"}))
            >>> result.save_certificate("weights.json")
        """
        write_certificate(self, path, force)

    def _rows(self) -> list[Row]:
        """The verdict comes first and the scenario last. A truth that is not known keeps its columns."""
        values = self.to_dict()
        values["truth"] = values["truth"] or dict.fromkeys(tally.name for tally in fields(Truth))
        del values["heralded_by_photons"], values["announced"], values["residuals"], values["kind"]
        first = ("holds", "key_holds", "broken_assumptions", "doubts", "key_rate", "bounds", "truth", "margins")
        order = [*first, *(name for name in values if name not in (*first, "scenario")), "scenario"]
        return [row_of({name: values[name] for name in order if values[name] is not None or name in first})]


def checks_of(result: Result, claims: Mapping[str, Claim] | None = None) -> dict[str, Check]:
    """A result's figures as one trial: of these claims, or of all that its protocol has."""
    settings = public_settings(result.scenario)
    figures = flattened({part: plain(getattr(result, part)) for part in _FIGURES}) | result.uncut
    figures |= {f"truth.{name}": math.nan for name in result.unknown}
    claims = claims or {name: CLAIMS[name] for name in claims_for(settings)}
    return {name: check(claim, figures, settings, result.own_claims) for name, claim in claims.items()}


def secret_checks(result: Result, group: str = "secret") -> dict[str, Check]:
    """By method, its own claim of secret bits. The naive analysis has the group "naive.secret"."""
    rows = {name: CLAIMS[own.secret_bits]._replace(claimed=[f"{group}.{name}"]) for name, own in METHODS.items()}
    return checks_of(result, {str(name): row for name, row in rows.items()})


def _verdict_fields(result: Result) -> dict[str, Any]:
    checks = checks_of(result)

    def of(naive: bool, is_key: bool) -> bool | None:
        return verdict(checks[name] for name in claim_names(naive=naive, is_key=is_key) if name in checks)

    return {
        "margins": {name: plain(checks[name].margin) if name in checks else None for name in claim_names(naive=False)},
        "holds": of(naive=False, is_key=False),
        "key_holds": of(naive=False, is_key=True),
        "naive": replace(result.naive, holds=of(naive=True, is_key=False), key_holds=of(naive=True, is_key=True)),
    }


class FinalKey(NamedTuple):
    """A key that was really made: its length, what error correction disclosed, and the check's part of that."""

    bits: int
    leaked_bits: int
    check_bits: int


def certificate(result: Result, final: FinalKey | None = None) -> dict[str, Any]:
    """Ready for JSON. Its claims and its conditions are the result's own, so it can vouch for no more.

    The one key that it claims is that of `analysis.method`.
    """
    require_certificate(result.scenario.analysis, result.bound)
    chosen, claims = result.scenario.analysis.method, dict[str, float | None]()
    for name in dict.fromkeys(("original", chosen)):
        method = METHODS[name]
        if name == "original" or getattr(result.bounds, method.untagged_bits) is not None:
            claims |= {own: getattr(result.bounds, own) for own in (method.untagged_bits, method.phase_error_rate)}
            claims[method.secret_bits] = getattr(result.secret, name, None)
    if METHODS[chosen].secret_bits in claims:
        bits = final.bits if final else getattr(result.key_bits, chosen, None)
        claims["aopp_key_bits" if METHODS[chosen].paired else "key_bits"] = bits
    about = {name: getattr(result, name) for name in ("engine", "conditions", "broken_assumptions", "doubts")}
    if final and final.bits:
        about["final_key"] = {"leaked_bits": final.leaked_bits, "check_bits": final.check_bits}
    return {"kind": "certificate", "format": 3} | about | proof_of(result.counts, result.scenario.settings(), claims)


def write_certificate(result: Result, path: PathLike, force: bool, final: FinalKey | None = None) -> None:
    write_text(path, json.dumps(certificate(result, final), indent=1, allow_nan=False) + "\n", force=force)
    if names := unmet(result):
        _log.warning(f"The checker will reject {path}, since these conditions are not met: {', '.join(names)}.")
