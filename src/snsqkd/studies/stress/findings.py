"""The result of `stress`."""

from dataclasses import dataclass, field

from snsqkd.runs.records import Record, Row
from snsqkd.scenarios.model import Scenario

from .amplitude_scan import PatternRatio


@dataclass(frozen=True)
class Finding:
    """The worst case found for one claim. A `ratio` above 1 is a failure on average, and 0 means no claim.

    `look_ahead_cost` is the share of the raw bits that Eve gives up by looking ahead.
    """

    ratio: float
    scenario: Scenario = field(repr=False)
    shape: str
    raw_bits_ratio: float
    trials: int
    sampled_ratio: float | None
    sampled_ratio_sd: float | None
    failed: int
    look_ahead_cost: float = 0.0


@dataclass(frozen=True)
class Overclaim:
    """The least drift found at which a key claims more secret bits than exist.

    Each source then errs by its tolerance plus `excess` at most, and the worst of them by `amplitude`. All three are
    None when nothing was found up to an excess of `searched`.
    """

    excess: float | None
    amplitude: float | None
    scenario: Scenario | None = field(repr=False)
    searched: float


@dataclass(frozen=True, repr=False)
class Stress(Record):
    """The worst cases that a search found.

    Each has the `scenario` that reaches it, and a `ratio` that is above 1 for a failure.

    Attributes:
        scenario: The undisturbed link.
        band: How far Eve could move the number of raw bits, as a fraction.
        robust: The worst case for the bound on the untagged bits.
        naive: The same for an analysis that ignores drift.
        bounds: The worst case for each bound.
        patterns: The ratios for each standard drift pattern, as its amplitude grows past the tolerance.
        kind: Names this sort of result in JSON.
        key: The worst case for each claim of secret bits.
        naive_key: The same for an analysis that ignores drift.
        undeclared_drift: The least drift beyond the tolerance at which a key was made to claim too much.
        patterning: If asked for, the worst case for each bound when errors depend on the previous window's source.
        broken_assumptions: By key, what the scenario does that the security proof does not cover.

    Example:
        >>> import snsqkd
        >>> found = snsqkd.stress("bb84")
        >>> snsqkd.rate(found.naive.scenario).naive.holds  # a find is a scenario like any other
        False
    """

    scenario: Scenario = field(repr=False)
    band: float
    robust: Finding
    naive: Finding
    bounds: dict[str, Finding] = field(repr=False)
    patterns: list[PatternRatio] = field(repr=False)
    kind: str = "stress"
    key: dict[str, Finding] = field(default_factory=dict, repr=False)
    naive_key: dict[str, Finding] = field(default_factory=dict, repr=False)
    undeclared_drift: dict[str, Overclaim] = field(default_factory=dict, repr=False)
    patterning: dict[str, Finding] = field(default_factory=dict, repr=False)
    broken_assumptions: dict[str, str] = field(default_factory=dict)

    def _rows(self) -> list[Row]:
        """A row for each worst case. One that made no claim has no ratio and no verdict."""
        return [
            {"claim": name, "patterning": finds is self.patterning, "holds": found.ratio <= 1 if found.ratio else None}
            | {key: value for key, value in vars(found).items() if key != "scenario"}
            | {"ratio": found.ratio or None, "broken_assumptions": " ".join(self.broken_assumptions)}
            for finds in (inside_tolerance(self), self.patterning)
            for name, found in finds.items()
        ]


def inside_tolerance(record: Stress) -> dict[str, Finding]:
    """Every find that keeps to the proof's assumptions, by the name of its target."""
    naive_key = {f"naive_{name}": found for name, found in record.naive_key.items()}
    return record.bounds | record.key | {"naive": record.naive} | naive_key


def broken(record: Stress) -> list[str]:
    """The claims that fail inside the tolerance. The naive analysis is expected to."""
    return [name for name, found in (record.bounds | record.key).items() if found.ratio > 1]


def scenarios_found(record: Stress) -> dict[str, Scenario]:
    """Every find, by the name of its file."""
    finds = {"robust" if n == "untagged_bits" else n: found.scenario for n, found in inside_tolerance(record).items()}
    finds |= {f"patterning_{name}": found.scenario for name, found in record.patterning.items()}
    return finds | {f"undeclared_{n}": found.scenario for n, found in record.undeclared_drift.items() if found.scenario}
