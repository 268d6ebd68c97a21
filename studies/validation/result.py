"""The result of `validate`, and how it reads."""

from dataclasses import dataclass, field
from typing import Any

from snsqkd.runs.records import Record, Table, shown
from snsqkd.runs.result import TITLES
from snsqkd.scenarios.model import Scenario

WITHIN, EXCEEDS, UNDECIDED = "shown to be within budget", "shown to exceed it", "too few trials to say"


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

    @property
    def _shown(self) -> str:
        exponent = self.rare and self.rare.log10_probability
        if exponent and not self.probability:  # too small for a float
            return f"{10 ** (exponent % 1):.3g}e{exponent // 1:.0f}"
        return f"{self.probability:.3g}"


@dataclass(frozen=True)
class Level:
    """The failures at one value of `failure_probability`."""

    failure_probability: float
    failures: dict[str, Failure]


@dataclass(frozen=True)
class Validation(Record):
    """Failure probabilities from many trials. `mean` and `sd` hold `counts`, `bounds` and `truth`."""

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

    def _verdict(self) -> str:
        verdicts = {name: found.verdict for name, found in self.failures.items() if name != "naive"}
        if exceeding := [TITLES.get(name, name) for name, verdict in verdicts.items() if verdict == EXCEEDS]:
            return f"A bound FAILS more often than its budget allows: {', '.join(exceeding)}."
        if UNDECIDED in verdicts.values():
            return "No bound is shown to exceed its budget, but there are too few trials to clear them all."
        return "Every bound is shown to be within its budget."

    def _tables(self) -> list[Table]:
        subject = f"the bounds of {self.bound}" if self.bound else "the paper's bounds"
        summary = f"{self.trials:,} trials of {subject}; {self.engine} engine, seed {self.scenario.seed}."
        notes = [
            self._verdict(),
            *(f"The proof's assumption is not met ({k}): {why}." for k, why in self.broken_assumptions.items()),
        ]
        margins = [
            (
                TITLES.get(name, name),
                f"{m.mean:+.3%}",
                "" if m.sd is None else f"{m.sd:.3%}",
                f"{m.least:+.3%}",
                f"{found.failed:,}",
            )
            for name, found in self.failures.items()
            if (m := found.margin)
        ]
        return [
            Table(self.scenario.name or "Validation", notes=[summary]),
            _failure_table("Failure probability", self.failures, notes),
            Table("Margin in plain trials", ("", "mean", "sd", "least", "failed"), margins),
            *(
                _failure_table(f"At failure_probability = {at.failure_probability:g}", at.failures, [])
                for at in self.curve
            ),
        ]


def _failure_table(title: str, failures: dict[str, Failure], notes: list[str]) -> Table:
    rows, rare = [], {TITLES.get(name, name): found.rare for name, found in failures.items() if found.rare}
    for name, found in failures.items():
        interval = f"{found.interval[0]:.3g} to {found.interval[1]:.3g}"
        rows.append((TITLES.get(name, name), found._shown, interval, f"{found.budget:.3g}", found.verdict))
    if rare:
        sizes = ", ".join(shown(round(sampling.effective_sample_size)) for sampling in rare.values())
        notes = [*notes, f"Importance sampling; effective sample sizes, row by row: {sizes}."]
    doubts = [
        f"Do not trust the figure for {name}: {sampling.doubt}." for name, sampling in rare.items() if sampling.doubt
    ]
    return Table(title, ("", "observed", "95% interval", "budget", "verdict"), rows, [*notes, *doubts])


def verdict(interval: tuple[float, float], budget: float) -> str:
    return WITHIN if interval[1] <= budget else EXCEEDS if interval[0] > budget else UNDECIDED
