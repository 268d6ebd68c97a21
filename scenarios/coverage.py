"""What each estimator's proof covers. Other code asks this table, and never the estimator's name."""

from collections.abc import Callable
from typing import NamedTuple

from .keys import Analysis, EstimatorName, Keys
from .protocols import PROTOCOLS, ProtocolName


class Coverage(NamedTuple):
    """What an estimator can do, and what it needs.

    Attributes:
        one_sender: It covers a protocol in which only Alice sends.
        real_sources: It covers a declared leak, declared patterning and discrete phases.
        certificate: Its claims can be saved with their weights, for a checker.
        needs_odd_pairs: Its bounds after AOPP read the count `odd_pairs`.
        estimates: The failure budget of its costliest key, in units of xi.
        at_centre: Its phase errors are those in the basis at the slice's centre, without the slice's own error.
    """

    one_sender: bool
    real_sources: bool
    certificate: bool
    needs_odd_pairs: bool
    estimates: int
    at_centre: bool = False


COVERAGE: dict[EstimatorName, Coverage] = {
    "paper": Coverage(one_sender=True, real_sources=False, certificate=False, needs_odd_pairs=True, estimates=25),
    "joint": Coverage(one_sender=False, real_sources=True, certificate=True, needs_odd_pairs=True, estimates=25),
    "singlet": Coverage(one_sender=False, real_sources=True, certificate=True, needs_odd_pairs=False, estimates=9),
    "unified": Coverage(
        one_sender=False, real_sources=True, certificate=True, needs_odd_pairs=False, estimates=9, at_centre=True
    ),
}


def coverage_of(analysis: Analysis) -> Coverage:
    return COVERAGE[analysis.estimator]


def estimators_that(test: Callable[[Coverage], bool]) -> str:
    """The estimators that pass the test, for a message: '"joint" or "singlet"'."""
    return " or ".join(f'"{name}"' for name, coverage in COVERAGE.items() if test(coverage))


def covers_memory(analysis: Analysis) -> bool:
    """Whether the chosen estimator covers declared patterning. Such an estimator needs the guard."""
    return coverage_of(analysis).real_sources


def memory_windows(scenario: Keys) -> int:
    """L, the number of later pulses that a choice may change, as far as the estimator covers that."""
    lengths = [len(side.patterning_tolerance or ()) for side in scenario.sides]
    return max(lengths) if covers_memory(scenario.analysis) else 0


def uncovered(protocol: ProtocolName, analysis: Analysis) -> list[str]:
    """A sentence for each setting that the chosen estimator does not cover. Such a scenario is refused at once."""
    if PROTOCOLS[protocol].twin_field or coverage_of(analysis).one_sender:
        return []
    return [
        f'analysis.estimator is "{analysis.estimator}", which does not cover protocol {protocol}. '
        f"For that protocol, set analysis.estimator to {estimators_that(lambda coverage: coverage.one_sender)}."
    ]
