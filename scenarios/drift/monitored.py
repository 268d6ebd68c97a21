"""Whether a lab's monitors saw its six sources through the run. Only then can their logs vouch for the tolerance."""

from collections.abc import Iterator

import numpy as np

from snsqkd.compute.arrays import Column
from snsqkd.scenarios.exclusion import kept_windows
from snsqkd.scenarios.model import Scenario

from .patterns import Trace
from .variables import GAIN, NAMES, components

_PAUSE = 10  # a monitor has paused when a step is this many times as long as nine tenths of its steps
_LEAST_STEPS = 10  # a log with fewer in a run has only spot checks
_SAME_LENGTH = 0.01  # the share by which a log's duration may differ from the run's, besides one step


def longest_step(at: Column) -> float:
    """For samples in the windows `at`: the longest step between two that is no pause."""
    return float(_PAUSE * np.quantile(np.diff(at), 0.9))


def why_unmonitored(scenario: Scenario) -> str | None:
    """None when each source has a log that covers all kept windows. The reason is empty when there is no trace."""
    traces = [part for part in components(scenario) if isinstance(part.pattern, Trace) and max(part.variables) < GAIN]
    if not traces:
        return ""
    for source, name in enumerate(NAMES[:GAIN]):
        own = [(key, trace) for key, trace, sources in traces if source in sources and isinstance(trace, Trace)]
        if not own:
            return f"no monitor's log covers {name}"
        for key, trace in own:
            for gap in _gaps(trace, scenario):
                return f"{key} {gap}"
    return None


def _gaps(trace: Trace, scenario: Scenario) -> Iterator[str]:
    """What keeps one trace from showing its sources in every kept window."""
    if trace.summary is None or trace.period or trace.amplitude != 1:
        yield "is not a monitor's log as it was read from its file"
        return
    if not trace.summary.has_nominal_value:
        yield "has no reference, so it shows how the power moved about its mean, and not how far it is from nominal"
    if trace.summary.span_s is None or not scenario.clock_hz:
        yield "is not known to span the run, which takes times with their unit in the log, and clock_hz"
        return
    logged, run = trace.summary.span_s, scenario.windows / scenario.clock_hz
    if abs(logged - run) > _SAME_LENGTH * run + logged / (trace.summary.readings - 1):
        yield f"lasts {logged:.6g} s, and the run {run:.6g} s"
    at, kept = trace.knots(scenario.windows)[0], kept_windows(scenario)
    is_pause = np.diff(at) > min(longest_step(at), scenario.windows / _LEAST_STEPS)
    if unseen := int(kept.between(np.ceil(at))[is_pause].sum()):
        yield f"pauses, or has too few readings, in {unseen / kept.total:.2%} of the kept windows"
