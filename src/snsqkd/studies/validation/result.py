"""The result of `validate`, with the verdict on each claim."""

from dataclasses import dataclass, field, replace
from typing import Any

from snsqkd.runs.claims import is_own
from snsqkd.runs.records import Record, Row
from snsqkd.scenarios.attacks import attacks_in
from snsqkd.scenarios.model import Scenario
from snsqkd.studies.conclusion import (
    ESTIMATED,
    EXCEEDS,
    NO_PROMISE,
    SILENT,
    UNCHECKED,
    UNDECIDED,
    WITHIN,
    Conclusion,
    against_budget,
    conclude,
)

from .summaries import clopper_pearson


@dataclass(frozen=True)
class Margin:
    """The distribution of a bound's relative margin, which is negative where it fails."""

    trials: int
    mean: float
    sd: float | None
    least: float
    edges: list[float] = field(repr=False)
    counts: list[int] = field(repr=False)


@dataclass(frozen=True)
class Sampling:
    """How far an importance-sampled probability can be trusted. `doubt` is None when it can."""

    effective_sample_size: float
    log10_probability: float | None
    trusted: bool
    doubt: str | None


@dataclass(frozen=True)
class Failure:
    """How often one claim fails, with a 95% interval. `failed` counts plain trials, also with `rare`.

    With `rare` the figures come from importance sampling, unless that is not trusted and plain trials failed.
    """

    probability: float
    interval: tuple[float, float]
    budget: float
    verdict: str
    failed: int
    margin: Margin | None
    rare: Sampling | None

    @property
    def tested(self) -> bool:
        """Whether the claim was held against its truth in any trial, plain or tilted."""
        return bool(self.margin or (self.rare and self.rare.log10_probability is not None))

    @property
    def trusted(self) -> bool:
        """Whether the figures can be relied on. Those of plain trials always can."""
        return bool(not self.rare or self.rare.trusted or self.failed)

    @property
    def measured(self) -> bool:
        """Whether `probability` means something. It does not when importance sampling found no failure to weigh."""
        return self.tested and bool(self.failed or not self.rare or self.rare.log10_probability is not None)


@dataclass(frozen=True)
class Level:
    """The failures at one value of `failure_probability`."""

    failure_probability: float
    failures: dict[str, Failure]


@dataclass(frozen=True, repr=False)
class Validation(Record):
    """How often each claim failed in many independent runs.

    Attributes:
        scenario: Every setting, with the seed that was used.
        engine: What made the trials.
        bound: The name of your own function, if one was tested.
        trials: How many runs there were.
        failures: For each claim, its failure `probability` with a 95% `interval`, its `budget` and the `verdict`.
        mean: Of the counts, the claims and the truth, over the trials.
        sd: Their standard deviations.
        curve: The `failures` at each further `failure_probability`.
        broken_assumptions: By key, what the scenario does that the security proof does not cover.
        kind: Names this sort of result in JSON.
        approximations: A sentence for each way in which averaging the drift was less exact than usual.
        own_claims: The claims that come from your function. None in a result from before this was recorded.
        holds: False if a claim exceeds its budget, here or on the curve. True if claims were shown to be within
            theirs and none is left open, on this link and under its `attacks`. Otherwise None.
            The naive analysis does not count.
        eve: The name of your function for an Eve who adapts, if there was one.
        rounds: How many times in each run it was asked.
        attacks: In words, what Eve did in these trials. Empty if the channel was honest. `holds` is about that alone.

    Example:
        >>> import snsqkd
        >>> snsqkd.validate("gated-attack", trials=200).failures["naive"].verdict
        'shown to exceed it'
    """

    scenario: Scenario = field(repr=False)
    engine: str
    bound: str | None
    trials: int
    failures: dict[str, Failure]
    mean: dict[str, Any] = field(repr=False)
    sd: dict[str, Any] = field(repr=False)
    curve: list[Level] = field(repr=False)
    broken_assumptions: dict[str, str]
    kind: str = "validation"
    approximations: list[str] = field(default_factory=list, repr=False)
    own_claims: list[str] | None = None
    holds: bool | None = None
    eve: str | None = None
    rounds: int | None = None
    attacks: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        """Every verdict follows from the figures here, so a result that was saved earlier gets today's too."""
        object.__setattr__(self, "failures", self._judged(self.failures))
        object.__setattr__(self, "curve", [replace(at, failures=self._judged(at.failures)) for at in self.curve])
        object.__setattr__(self, "holds", conclusion_of(self).holds)
        adaptive = [f"the adaptive Eve {self.eve} in {self.rounds:,} rounds"] if self.rounds else []
        object.__setattr__(self, "attacks", [*attacks_in(self.scenario).values(), *adaptive])

    def _judged(self, failures: dict[str, Failure]) -> dict[str, Failure]:
        own = self.own_claims
        if own is None:  # an earlier release did not say which claims are the user's
            own = list(failures) if self.bound else []
        return {name: judged(found, self.trials, is_own(name, own)) for name, found in failures.items()}

    def _rows(self) -> list[Row]:
        """A row for each claim at each failure probability."""
        shared = {"trials": self.trials, "broken_assumptions": " ".join(self.broken_assumptions)}
        return [
            {"claim": name, "failure_probability": level.failure_probability}
            | _row(found)
            | shared
            | ({"own": is_own(name, self.own_claims)} if self.own_claims else {})
            for level in levels_of(self)
            for name, found in level.failures.items()
        ]


def _row(found: Failure) -> Row:
    estimate = {"probability": found.probability, "interval.low": found.interval[0], "interval.high": found.interval[1]}
    return (
        {"verdict": found.verdict, "budget": found.budget}
        | (estimate if found.measured else dict.fromkeys(estimate))
        | {"failed": found.failed if found.margin else None}
        | {f"margin.{name}": getattr(found.margin, name, None) for name in ("trials", "mean", "sd", "least")}
        | {f"rare.{name}": value for name, value in (vars(found.rare) if found.rare else {}).items()}
    )


def levels_of(record: Validation) -> list[Level]:
    """The scenario's own failure probability, and then those of the curve."""
    return [Level(record.scenario.analysis.failure_probability, record.failures), *record.curve]


def verdicts_of(record: Validation) -> list[tuple[str, str]]:
    """(claim, verdict) at every level."""
    return [(name, found.verdict) for level in levels_of(record) for name, found in level.failures.items()]


def conclusion_of(record: Validation) -> Conclusion:
    return conclude(verdicts_of(record), record.own_claims or ())


def judged(found: Failure, trials: int, own: bool) -> Failure:
    """With the verdict that its figures bear, after this many plain trials. `own` marks a user's claim.

    A plain count assumes nothing, so it wins whenever it decides. Importance sampling sees only the ways to fail that
    its tilts lead to. That can show a claim to fail too often. It cannot clear a function of which nothing is known.
    """
    if not found.tested:
        verdict = UNCHECKED if found.verdict == UNCHECKED else SILENT
        return replace(found, verdict=verdict, interval=(0.0, 1.0), rare=None)
    counted = clopper_pearson(found.failed, trials)
    plain, rare = against_budget(counted, found.budget), found.rare
    if rare is None:
        return replace(found, verdict=plain)
    weighted = against_budget(found.interval, found.budget)
    if found.failed and (found.interval[1] < counted[0] / 3 or (plain, weighted) == (EXCEEDS, WITHIN)):
        rare = replace(rare, trusted=False, doubt=f"{found.failed} plain trials failed, in a way that the tilts miss")
    if found.failed == trials or (found.failed and not rare.trusted):
        found = replace(found, probability=found.failed / trials, interval=counted)
    if plain in (EXCEEDS, NO_PROMISE) or (plain == WITHIN and found.margin):
        return replace(found, verdict=plain, rare=rare)
    verdict = UNDECIDED if not rare.trusted else ESTIMATED if own and weighted == WITHIN else weighted
    return replace(found, verdict=verdict, rare=rare)
