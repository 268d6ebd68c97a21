"""The result of `validate`."""

from dataclasses import dataclass, field
from typing import Any

from snsqkd.runs.records import Record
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


@dataclass(frozen=True)
class Validation(Record):
    """Failure probabilities from many trials. `mean` and `sd` hold counts, claims and truth."""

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


def verdict(interval: tuple[float, float], budget: float) -> str:
    return WITHIN if interval[1] <= budget else EXCEEDS if interval[0] > budget else UNDECIDED


def exceeding(record: Validation) -> list[str]:
    """The claims that are shown to fail too often. The naive analysis is expected to."""
    return [name for name, found in record.failures.items() if found.verdict == EXCEEDS and not TARGETS[name].naive]
