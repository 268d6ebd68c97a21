"""The result of `stress`, with the verdict on each find."""

from dataclasses import dataclass, field, replace

from snsqkd.runs.claims import SECRETS, is_own
from snsqkd.runs.records import Record, Row, plain, row_of
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.ranges import Range
from snsqkd.scenarios.settings import public_settings
from snsqkd.studies.claims import budgets
from snsqkd.studies.conclusion import (
    EXCEEDS,
    FAILURES,
    NO_PROMISE,
    OVERCLAIMS,
    PASSES,
    SILENT,
    UNCHECKED,
    UNDECIDED,
    WITHSTOOD,
    Conclusion,
    against_budget,
    conclude,
)
from snsqkd.studies.validation.result import Sampling
from snsqkd.studies.validation.summaries import clopper_pearson

from .amplitude_scan import PatternRatio

_FURTHER = ("patterning", "measurement", "endless")  # the searches beside that of drift, gain and filter


@dataclass(frozen=True)
class Finding:
    """The worst case found for one claim. A `ratio` above 1 is a failure on average, and 0 means no claim.

    `look_ahead_cost` is the share of the raw bits that Eve gives up by looking ahead. `budget` is how often the
    claim may fail, and `Stress` fills in the `verdict`. `settings` has the values found for the keys that were varied.

    With the objective "failure", `probability` and `interval` say how often the claim fails here, and `rare` how far
    importance sampling can be trusted. The probability is None when no way to a failure was found.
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
    budget: float | None = None
    verdict: str = ""
    settings: dict[str, float] = field(default_factory=dict)
    probability: float | None = None
    interval: tuple[float, float] | None = None
    rare: Sampling | None = None

    @property
    def holds(self) -> bool | None:
        return False if self.verdict in FAILURES else True if self.verdict in PASSES else None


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
        patterning: If it is declared or asked for, the worst case for each claim when errors depend on the previous
            window's source.
        broken_assumptions: By key, what the scenario does that the security proof does not cover.
        bound: The name of your own function, if one was tested.
        own_claims: The claims that come from it.
        holds: False if a find breaks a claim, in any of the searches. True if claims withstood them and none is
            left open. Otherwise None. The naive analysis and drift beyond the tolerance do not count.
        objective: What the search maximised: the expected "ratio", or the probability of a "failure".
        varied: The range of each setting that was searched too.
        measurement: The worst case for each claim when Eve puts any measurement in Charlie's place.
        endless: The same in a run a million times as long, in which she need not hide. A failure there shows that the
            claim is wrong, though it may hold on this run.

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
    bound: str | None = None
    own_claims: list[str] = field(default_factory=list)
    holds: bool | None = None
    objective: str = "ratio"
    varied: dict[str, Range] = field(default_factory=dict, repr=False)
    measurement: dict[str, Finding] = field(default_factory=dict, repr=False)
    endless: dict[str, Finding] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        """Every verdict follows from the figures here, so a result that was saved earlier gets today's too."""
        allowed = budgets(public_settings(self.scenario))
        for group in ("bounds", "key", "naive_key", *_FURTHER):
            prefix = "naive_" * (group == "naive_key")
            finds = {
                name: _judged(found, allowed.get(prefix + name, 1)) for name, found in getattr(self, group).items()
            }
            object.__setattr__(self, group, finds)
        object.__setattr__(self, "robust", _judged(self.robust, allowed["untagged_bits"]))
        object.__setattr__(self, "naive", _judged(self.naive, allowed["naive"]))
        object.__setattr__(self, "holds", conclusion_of(self).holds)

    def _finds(self) -> dict[str, Scenario]:
        finds = {"robust" if n == "untagged_bits" else n: own.scenario for n, own in inside_tolerance(self).items()}
        finds |= {f"{search}_{n}": own.scenario for search in _FURTHER for n, own in getattr(self, search).items()}
        return finds | {f"undeclared_{n}": own.scenario for n, own in self.undeclared_drift.items() if own.scenario}

    def _rows(self) -> list[Row]:
        """A row for each worst case. One that made no claim has no ratio and no verdict."""
        return [
            {"claim": name, "search": search, "patterning": search == "patterning", "holds": found.holds}
            | row_of({key: plain(value) for key, value in vars(found).items() if key not in ("scenario", "interval")})
            | dict(zip(("interval.low", "interval.high"), found.interval or (), strict=False))
            | {"ratio": found.ratio or None, "broken_assumptions": " ".join(self.broken_assumptions)}
            | ({"own": is_own(name, self.own_claims)} if self.own_claims else {})
            for search, finds in by_search(self).items()
            for name, found in finds.items()
        ]


def inside_tolerance(record: Stress) -> dict[str, Finding]:
    """Every find that keeps to the proof's assumptions, by the name of its target."""
    naive_key = {f"naive_{name}": found for name, found in record.naive_key.items()}
    return record.bounds | record.key | {"naive": record.naive} | naive_key


def by_search(record: Stress) -> dict[str, dict[str, Finding]]:
    """The finds of each search that was made. The first, "drift", is that of drift, gain and filter."""
    further = {search: getattr(record, search) for search in _FURTHER}
    return {"drift": inside_tolerance(record)} | {search: finds for search, finds in further.items() if finds}


def _judged(found: Finding, estimators_budget: float) -> Finding:
    budget = estimators_budget if found.budget is None else found.budget
    return replace(found, budget=budget, verdict=_verdict(found, budget))


def _verdict(found: Finding, budget: float) -> str:
    """A claim can hold on average and still fail too often, so the sampled trials count too."""
    if found.ratio > 1:
        return OVERCLAIMS
    if against_budget(clopper_pearson(found.failed, found.trials), budget) == EXCEEDS:
        return EXCEEDS
    measured = found.interval and against_budget(found.interval, budget)
    if measured == EXCEEDS:
        return EXCEEDS if found.rare is None or found.rare.trusted else UNDECIDED
    if not found.ratio:
        return SILENT
    return measured if measured in (UNDECIDED, NO_PROMISE) else WITHSTOOD


def conclusion_of(record: Stress) -> Conclusion:
    verdicts = [(name, found.verdict) for finds in by_search(record).values() for name, found in finds.items()]
    if not record.key and record.broken_assumptions:  # an earlier release knew no secret bits on a flawed source
        verdicts += [(name, UNCHECKED) for name in budgets(public_settings(record.scenario)) if name in SECRETS]
    return conclude(verdicts, record.own_claims)
