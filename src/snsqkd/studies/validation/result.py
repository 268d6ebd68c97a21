"""The result of `validate`."""

from dataclasses import dataclass, field
from typing import Any

from snsqkd.runs.records import Record, Row
from snsqkd.runs.truth import TARGETS
from snsqkd.scenarios.model import Scenario

WITHIN, EXCEEDS, UNDECIDED = "shown to be within budget", "shown to exceed it", "too few trials to say"
SILENT, UNCHECKED = "said nothing in any trial", "no truth to check it against"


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
    """How often one bound fails, with a 95% interval. `failed` counts plain trials, also with `rare`."""

    probability: float
    interval: tuple[float, float]
    budget: float
    verdict: str
    failed: int
    margin: Margin | None
    rare: Sampling | None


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

    def _rows(self) -> list[Row]:
        """A row for each claim at each failure probability."""
        levels = [Level(self.scenario.analysis.failure_probability, self.failures), *self.curve]
        shared = {"trials": self.trials, "broken_assumptions": " ".join(self.broken_assumptions)}
        return [
            {"claim": name, "failure_probability": level.failure_probability} | _row(found) | shared
            for level in levels
            for name, found in level.failures.items()
        ]


def _row(found: Failure) -> Row:
    """A claim that was never tested has no probability, and nor has one whose failures could not be found."""
    known = found.margin and not (found.rare and found.rare.log10_probability is None)
    estimate = {"probability": found.probability, "interval.low": found.interval[0], "interval.high": found.interval[1]}
    return (
        {"verdict": found.verdict, "budget": found.budget}
        | (estimate if known else dict.fromkeys(estimate))
        | {"failed": found.failed if found.margin else None}
        | {f"margin.{name}": getattr(found.margin, name, None) for name in ("trials", "mean", "sd", "least")}
        | {f"rare.{name}": value for name, value in (vars(found.rare) if found.rare else {}).items()}
    )


def verdict(interval: tuple[float, float], budget: float) -> str:
    return WITHIN if interval[1] <= budget else EXCEEDS if interval[0] > budget else UNDECIDED


def exceeding(record: Validation) -> list[str]:
    """The claims that are shown to fail too often. The naive analysis is expected to."""
    return [name for name, found in record.failures.items() if found.verdict == EXCEEDS and not TARGETS[name].naive]
