"""The result of a run, of an analysis or of expected values, and how it reads."""

from dataclasses import dataclass, field

from snsqkd.analysis.budget import Budget
from snsqkd.analysis.counts import Counts
from snsqkd.analysis.methods import METHODS
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.protocols import PROTOCOLS

from .records import Record, Table, plain, shown
from .truth import HELD, against_truth, margin

TITLES = {
    "untagged_bits": "untagged bits",
    "phase_error_rate": "phase error rate",
    "aopp_untagged_bits": "AOPP untagged bits",
    "aopp_phase_error_rate": "AOPP phase error rate",
    "naive": "naive analysis",
    "original": "original",
    "aopp": "AOPP",
    "aopp_scan": "AOPP with scan",
}


@dataclass(frozen=True)
class Bounds:
    """What Alice and Bob can prove. None is a bound that says nothing."""

    s10: float | None
    s01: float | None
    untagged_bits: float | None
    phase_error_rate: float | None
    aopp_untagged_bits: float | None
    aopp_phase_error_rate: float | None


@dataclass(frozen=True)
class Truth:
    """What only a simulator knows. None is a rate with nothing to count."""

    single_photon_bits: float
    untagged_bits: float
    phase_error_rate: float | None
    aopp_untagged_bits: float | None
    aopp_phase_error_rate: float | None


@dataclass(frozen=True)
class KeyRates:
    """A value for each method, never negative."""

    original: float
    aopp: float
    aopp_scan: float


@dataclass(frozen=True)
class Naive:
    """The claim of an analysis with tolerance 0, held against the single-photon bits."""

    untagged_bits: float | None
    holds: bool | None


@dataclass(frozen=True)
class Outliers:
    """Windows outside the tolerance."""

    declared: int | None
    true: int | None


@dataclass(frozen=True)
class TwoWay:
    """Standard two-way post-processing. It has no finite-size bound, so its estimates are mean values."""

    pairs: float
    bits: float
    errors: float
    error_rate: float | None
    asymptotic_untagged_bits: float | None
    asymptotic_phase_error_rate: float | None
    asymptotic_key_rate: float
    true_untagged_bits: float | None
    true_phase_error_rate: float | None


@dataclass(frozen=True)
class Result(Record):
    """Counts, bounds and key rates, beside the truth where it is known. docs/results.md lists every field."""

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

    def _verdict(self) -> str:
        if self.holds is None:
            return "No truth is known, so the bounds are not checked."
        if all(getattr(self.bounds, name) is None for name in HELD):
            return "No bound says anything."
        failed = [TITLES[name] for name in HELD if self._line(name)[-1] == "FAILS"]
        return f"A bound FAILS: {', '.join(failed)}." if failed else "Every bound holds."

    def _lead(self) -> list[str]:
        best = max(METHODS, key=lambda method: getattr(self.key_rate, method))
        rate, naive = (
            getattr(self.key_rate, best),
            ["The naive analysis FAILS."] * (self.naive.holds is False),
        )
        key = (
            f"The key has {shown(rate * self.scenario.windows)} bits ({TITLES[best]})." if rate else "There is no key."
        )
        return [" ".join([key, *naive]), self._summary(), *self._caveats()]

    def _line(self, target: str) -> list[str]:
        bound = self.naive.untagged_bits if target == "naive" else getattr(self.bounds, target)
        is_rate = target.endswith("rate")
        stated = "none" if bound is None else f"{'<=' if is_rate else '>='} {shown(bound)}"
        truth = plain(self.truth) or {}
        true = truth.get("single_photon_bits" if target == "naive" else target)
        title = "single-photon bits" if target == "naive" else TITLES[target]
        if bound is None or true is None:
            return [
                title,
                stated,
                shown(true) if truth else "unknown",
                "",
                "says nothing" if bound is None else "",
            ]
        gap = margin(*against_truth(target, bound, truth))
        return [title, stated, shown(true), f"{gap:+.2%}", "FAILS" if gap < 0 else "holds"]

    def _tables(self) -> list[Table]:
        scenario, header = self.scenario, ("", "bound", "true", "margin", "verdict")
        held = HELD if PROTOCOLS[scenario.protocol].twin_field else HELD[:1]
        tables = [
            Table(scenario.name or "Run", notes=[self._summary()]),
            Table(
                "Bounds against truth",
                header,
                [self._line(name) for name in held],
                [self._verdict(), *self._caveats()],
            ),
            Table("Naive analysis, which ignores drift", ("", "claim", *header[2:]), [self._line("naive")]),
            self._key_table(),
        ]
        return [*tables, _two_way_table(self.two_way)] if self.two_way else tables

    def _summary(self) -> str:
        scenario, counts = self.scenario, self.counts
        sampled = f"{self.engine} engine, seed {scenario.seed}"
        origin = {"expected": "expected values", "counts": "given counts"}.get(self.engine, sampled)
        errors = f", {counts.raw_errors / counts.raw_bits:.2%} wrong" if counts.raw_bits else ""
        return (
            f"{scenario.windows:.4g} windows over {scenario.alice.length_km + scenario.bob.length_km:g} km; "
            f"{origin}. There are {shown(float(counts.raw_bits))} raw bits{errors}."
        )

    def _caveats(self) -> list[str]:
        notes = [f"The proof's assumption is not met ({key}): {why}." for key, why in self.broken_assumptions.items()]
        if self.outliers.declared is not None:
            true = "" if self.outliers.true is None else f", {self.outliers.true:,} true"
            notes.append(f"Outlier windows (Appendix D): {self.outliers.declared:,} declared{true}.")
        return [*notes, f"Hardware effects: {', '.join(self.hardware)}."] if self.hardware else notes

    def _key_table(self) -> Table:
        columns = {"": [TITLES[method] for method in METHODS]}
        rates = [getattr(self.key_rate, method) for method in METHODS]
        columns["bits/window"] = [f"{rate:.4g}" if rate else "no key" for rate in rates]
        columns["PLOB bound"] = [f"{self.plob_rate:.4g}" if self.plob_rate is not None else "infinite"] * len(rates)
        columns["key/PLOB"] = [shown(rate / self.plob_rate, 3) if rate and self.plob_rate else "" for rate in rates]
        if self.key_bits_per_second:
            columns["bit/s"] = [shown(getattr(self.key_bits_per_second, method)) for method in METHODS]
        if self.greatest_tolerance:
            deltas = self.greatest_tolerance.values()
            columns["greatest tolerance"] = ["none" if delta is None else f"{delta:.2%}" for delta in deltas]
        lost: dict[str, list[str]] = {}
        for method, why in self.no_key.items():
            lost.setdefault(why, []).append(TITLES[method])
        notes = [f"No key ({', '.join(methods)}). Lost at {why}." for why, methods in lost.items()]
        notes.append(f"Total failure probability: {self.failure_budget.total:.3g}.")
        return Table("Key rate", list(columns), list(zip(*columns.values(), strict=True)), notes)


def _two_way_table(found: TwoWay) -> Table:
    rows = [
        ("surviving bits", "", shown(found.bits)),
        ("error rate", "", shown(found.error_rate)),
        ("untagged bits", shown(found.asymptotic_untagged_bits), shown(found.true_untagged_bits)),
        ("phase error rate", shown(found.asymptotic_phase_error_rate), shown(found.true_phase_error_rate)),
        ("key, bits/window", shown(found.asymptotic_key_rate), ""),
    ]
    note = "The paper gives this method no finite-size bound, so its key rate is asymptotic."
    return Table("Standard two-way post-processing", ("", "asymptotic", "found"), rows, [note])
