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
_SAME_LENGTH = 1.5  # the steps by which a log's duration may differ from the run's


def longest_step(at: Column) -> float:
    """For samples in the windows `at`: the longest step between two that is no pause."""
    return float(_PAUSE * np.quantile(np.diff(at), 0.9))


def stretched(trace: Trace, scenario: Scenario) -> str | None:
    """For a log that has no `start_s` and is known to differ from the run in length: the two lengths."""
    logged = trace.summary and trace.summary.span_s
    if not (trace.summary and logged and scenario.clock_hz) or trace.start_s is not None or trace.period:
        return None
    run = scenario.windows / scenario.clock_hz
    differs = abs(logged - run) > _SAME_LENGTH * min(logged / (trace.summary.readings - 1), run / _LEAST_STEPS)
    return f"lasts {logged:.6g} s, and the run {run:.6g} s" if differs else None


def timing_notes(scenario: Scenario) -> Iterator[str]:
    """A sentence for each trace that a simulation does not follow on real time through the whole run."""
    for key, trace, _ in (part for part in components(scenario) if not part.shift):
        if not isinstance(trace, Trace):
            continue
        if lengths := stretched(trace, scenario):
            yield f"{key} {lengths}, so the log is stretched over the run. To follow it on real time, give start_s."
        elif trace.start_s is not None and (share := _unreached(trace, scenario) / kept_windows(scenario).total):
            yield f"{key} does not reach {100 * share:.3g}% of the run. A simulation holds its nearest reading."


def _unreached(trace: Trace, scenario: Scenario) -> int:
    """The kept windows before its first sample and after its last."""
    first, last = np.clip(trace.sample_windows(scenario.windows)[[0, -1]], -1, scenario.windows)
    kept = kept_windows(scenario)
    return kept.total - int(kept.between([np.ceil(first), np.floor(last) + 1])[0])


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
    if lengths := stretched(trace, scenario):
        yield f"{lengths}, and it has no start_s"
    at, kept = trace.sample_windows(scenario.windows), kept_windows(scenario)
    if trace.start_s is not None and (unreached := _unreached(trace, scenario)):
        yield f"does not reach {100 * unreached / kept.total:.3g}% of the kept windows"
    is_pause = np.diff(at) > min(longest_step(at), scenario.windows / _LEAST_STEPS)
    if unseen := int(kept.between(np.ceil(np.clip(at, 0, scenario.windows)))[is_pause].sum()):
        yield f"pauses, or has too few readings, in {unseen / kept.total:.2%} of the kept windows"
