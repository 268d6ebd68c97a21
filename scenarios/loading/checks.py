"""Rules that tie several keys together."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import pairwise
from operator import attrgetter

import numpy as np

from snsqkd.compute.arrays import Array
from snsqkd.files.limits import MAX_DRIFTED_INTENSITY, MAX_MEASUREMENTS, MAX_PATTERNS
from snsqkd.scenarios.attacks import attacks_in
from snsqkd.scenarios.coverage import uncovered
from snsqkd.scenarios.drift.averaging import run_nodes
from snsqkd.scenarios.drift.patterning import patterning_range
from snsqkd.scenarios.drift.patterns import ARMS, SOURCES, Pattern, Seeded, Spikes, Steps, Trace
from snsqkd.scenarios.drift.variables import GAIN, LOSS, PHASE, ROUNDING, Component, components, outer_range
from snsqkd.scenarios.exclusion import misplaced_exclusions
from snsqkd.scenarios.keys import Side
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.protocols import IDLE_SIDE, PROTOCOLS
from snsqkd.scenarios.timing import frame_of

_MOST_FRAMES, _MOST_RATES = 10**6, 10**4  # in one interval of the tracking


class RefusedKeyError(Exception):
    """Raised on reading a key that is missing or was refused, in what is left of a scenario with mistakes."""


def conflicts(scenario: Scenario) -> list[str]:
    """Every broken rule. A rule that needs a refused key stops there, since that key's mistake is listed already."""
    rules: list[Callable[[Scenario], Iterable[str]]] = [_phase_levels, _slices, _protocol, _outliers, _patterns]
    rules += [_decoys_after_correction, lambda own: uncovered(own.protocol, own.analysis), misplaced_exclusions]
    rules += [_frame, _tracking, _phase_rate, _measurements, _turns, _beside_a_measurement, _active]
    rules += [partial(rule, arm=arm) for arm in ARMS for rule in (_decoy_shares, _decoy_order, _one_source)]
    found: list[str] = []
    for rule in rules:
        with suppress(RefusedKeyError):
            for problem in rule(scenario):
                found.append(problem)
    return found


def _decoy_shares(scenario: Scenario, arm: str) -> Iterator[str]:
    side: Side = getattr(scenario, arm)
    if side.p_1 + side.p_2 > 1 + ROUNDING:
        yield (
            f"{arm}.p_1 + {arm}.p_2 is {side.p_1 + side.p_2:.12g}, but they share the decoy windows "
            "and may add up to 1 at most."
        )


def _decoy_order(scenario: Scenario, arm: str) -> Iterator[str]:
    side: Side = getattr(scenario, arm)
    if side.mu_1 >= side.mu_2 and arm in PROTOCOLS[scenario.protocol].senders:
        strong = "mu_2" if scenario.intensities == 4 else "mu_z"
        yield (
            f"{arm}.mu_1 is {side.mu_1:g}, but the weak decoy must be weaker than {arm}.{strong}, "
            f"which is {side.mu_2:g}. Lower mu_1, or swap the two."
        )


def _one_source(scenario: Scenario, arm: str) -> Iterator[str]:
    side: Side = getattr(scenario, arm)
    if scenario.intensities == 3:
        for key, values in ((arm, side), (f"{arm}.tolerance", side.tolerance)):
            if values.mu_2 != values.mu_z:
                yield (
                    f"{key}.mu_2 is {values.mu_2:g} and {key}.mu_z is {values.mu_z:g}, but with three "
                    "intensities they are one source. Make them equal, or leave mu_2 out."
                )


def _phase_levels(scenario: Scenario) -> Iterator[str]:
    if (scenario.phase_levels or 0) % 2:
        yield f"phase_levels is {scenario.phase_levels}, but it must be even, so that pi is one of the phases."


def _slices(scenario: Scenario) -> Iterator[str]:
    width = scenario.analysis.slice_half_width_rad
    if (scenario.phase_levels or 1) % 4 == 0 and width > math.pi / 2 - 1e-8 and scenario.tracking is None:
        yield (
            f"analysis.slice_half_width_rad is {width:g}, but with {scenario.phase_levels} phases that puts the "
            "phase pi/2 into both slices. Lower it."
        )


def _frame(scenario: Scenario) -> Iterator[str]:
    if (frame := scenario.frame) is None:
        if scenario.charlie.timing_jitter_s:
            yield "charlie.timing_jitter_s needs a [frame]: without one, a time tag is its window's start. Add it."
        return
    if frame.gap_slots < 0:
        yield (
            f"frame.slots is {frame.slots}, but its reference and signal slots add up to "
            f"{frame.slots - frame.gap_slots}. Raise slots, or lower the other two."
        )
        return
    if scenario.clock_hz is not None and scenario.clock_hz != frame.clock_hz:
        yield (
            f"clock_hz is {scenario.clock_hz:.12g}, but [frame] has {frame.clock_hz:.12g} signal slots in a second. "
            "Leave clock_hz out: it follows from the frame."
        )
    for arm, side in zip(ARMS, scenario.sides, strict=True):
        if (memory := len(side.patterning_tolerance or ())) > frame.gap_slots:
            yield (
                f"frame.slots leaves a gap of {frame.gap_slots} slots, but {arm}.patterning_tolerance lets a choice "
                f"change {memory} later pulses, and the next frame's reference pulses would give it away. "
                f"Raise frame.slots to {frame.slots - frame.gap_slots + memory}, or lower frame.signal_slots."
            )


def _tracking(scenario: Scenario) -> Iterator[str]:
    if (tracking := scenario.tracking) is None:
        return
    if (frame := scenario.frame) is None or not frame.reference_slots:
        yield "[tracking] needs reference pulses. Add a [frame] with reference_slots, or remove [tracking]."
        return
    frames, given = tracking.interval_s / frame.duration_s, f"tracking.interval_s is {tracking.interval_s:.12g}"
    if frames > _MOST_FRAMES + 0.5:
        yield f"{given}, which is {frames:.4g} frames, but the limit is {_MOST_FRAMES:,}. Give it in seconds."
    elif abs(frames - round(frames)) > 1e-6 * frames:
        nearest = " or ".join(f"{n * frame.duration_s:.12g}" for n in (math.floor(frames), math.ceil(frames)) if n)
        yield f"{given}, which is {frames:.8g} frames, but it must be a whole number of them. Use {nearest}."


def _phase_rate(scenario: Scenario) -> Iterator[str]:
    if not scenario.charlie.phase_rate_rad_per_s:
        return
    if (frame := frame_of(scenario)) is None:
        yield "charlie.phase_rate_rad_per_s needs a clock. Add a [frame], or clock_hz at the top."
        return
    least = max(1 / frame.slot_hz, scenario.tracking.interval_s / _MOST_RATES if scenario.tracking else 0)
    if (lasts := scenario.charlie.phase_rate_time_s or math.inf) < least * (1 - ROUNDING):
        yield (
            f"charlie.phase_rate_time_s is {lasts:g}, but a rate must last for a slot, and for 1 / {_MOST_RATES:,} "
            f"of tracking.interval_s. Use at least {least:g}. For faster noise, use charlie.phase_jitter_rad."
        )


def _measurements(scenario: Scenario) -> Iterator[str]:
    for k, measurement in enumerate(scenario.eve.measurement or ()):
        yield from measurement.faults(f"eve.measurement.{k}")


def _turns(scenario: Scenario) -> Iterator[str]:
    shares = [own.share for own in scenario.eve.measurement or ()]
    if len(shares) > MAX_MEASUREMENTS:
        yield f"eve.measurement has {len(shares):,} entries, but it takes {MAX_MEASUREMENTS} at most."
    if shares and abs(sum(shares) - 1) > 1e-6:
        yield (
            f"the shares of eve.measurement add up to {sum(shares):.9g}, but they must fill the period. Give each its "
            "share, so that they add up to 1. For a stretch without clicks, add one with first = [] and second = []."
        )
    if len(shares) > 1 and scenario.eve.period is None:
        yield f"eve.period is missing, but {len(shares)} measurements take turns within it. Add it, in windows."
    if not shares and scenario.eve.period is not None:
        yield "eve.period is the cycle of her measurements, but there is none. Add [[eve.measurement]], or remove it."


def _beside_a_measurement(scenario: Scenario) -> Iterator[str]:
    eve = scenario.eve
    in_use = {"photon_pass": set(eve.photon_pass) != {1}, "gain": bool(eve.gain), "next_pass": eve.looks_ahead}
    for key in (key for key, is_used in in_use.items() if is_used and eve.measurement):
        yield f"eve.{key} acts on the fibres, which eve.measurement replaces. Remove one of the two."


def _active(scenario: Scenario) -> Iterator[str]:
    eve = scenario.eve
    if eve.active and eve.switches[-1] > scenario.windows:
        yield (
            f"eve.active has a stretch that ends at window {eve.switches[-1]:,}, but the run has "
            f"{scenario.windows:,} windows. End it there at the latest."
        )
    if eve.active is not None and list(attacks_in(scenario)) == ["eve.gain"]:
        yield "eve.active switches her filter or measurement, but she has only a gain. Give that the pattern steps."


def _outliers(scenario: Scenario) -> Iterator[str]:
    analysis = scenario.analysis
    if analysis.outlier_failure_probability and analysis.outlier_windows is None:
        yield (
            f"analysis.outlier_failure_probability is {analysis.outlier_failure_probability:g}, but no "
            "outliers are declared. Set analysis.outlier_windows too."
        )


def _decoys_after_correction(scenario: Scenario) -> Iterator[str]:
    if scenario.analysis.decoys_after_correction and scenario.intensities != 3:
        yield (
            f"analysis.decoys_after_correction counts signal pulses as strong decoys, but intensities is "
            f"{scenario.intensities}, so they come from different sources. Set intensities = 3, and leave mu_2 out."
        )


def _protocol(scenario: Scenario) -> Iterator[str]:
    name, protocol = scenario.protocol, PROTOCOLS[scenario.protocol]
    for arm in set(ARMS) - set(protocol.senders):
        if any(value != getattr(Side.model_validate(IDLE_SIDE), key) for key, value in getattr(scenario, arm)):
            yield f"[{arm}] has settings, but in protocol {name} {arm.title()} never sends. Remove the [{arm}] section."
    for key, value in protocol.unused.items():
        if (given := attrgetter(key)(scenario)) != value:
            yield f"{key} is {given}, but protocol {name} has no use for it. Leave it out."


def _patterns(scenario: Scenario) -> Iterator[str]:
    parts = [part for part in components(scenario) if not part.shift]
    if len(parts) > MAX_PATTERNS:
        yield f"there are {len(parts)} drift patterns, but the limit is {MAX_PATTERNS}. Sum them into a trace."
        return
    malformed = [problem for part in parts for problem in _pattern(part, scenario.windows)]
    malformed += [problem for key, pattern, _ in parts for problem in _start(key, pattern, scenario)]
    malformed += [
        f"{arm}.patterning.{k} has an empty list of sources. Name at least one, or leave the list out."
        for arm, side in zip(ARMS, scenario.sides, strict=True)
        for k, rule in enumerate(side.patterning)
        if not rule.sources
    ]
    yield from malformed
    if not malformed and any(_unphysical(scenario, outer_range(parts, scenario.windows))):
        yield from _unphysical(scenario, _reached_range(scenario, parts))


def _pattern(part: Component, windows: int) -> Iterator[str]:
    key, pattern, variables = part
    for target, home in (("sources", ".drift."), ("arms", ".gain.")):
        if getattr(pattern, target) is not None and home not in key:
            yield f"unknown key {key}.{target}. Only a {home.strip('.')} pattern takes it; remove it here."
    if not variables:
        yield f"{key} has an empty list of sources or arms. Name at least one, or leave the list out."
    if isinstance(pattern, Spikes) and pattern.count:
        last = pattern.start + (pattern.count - 1) * pattern.spacing(windows)
        if last >= windows:
            yield (
                f"{key}.count is {pattern.count}, which puts the last spike at window {last}, but the run "
                f"has {windows} windows. Lower count, start or every."
            )
    if isinstance(pattern, Steps | Trace):
        name, places = ("at", pattern.at) if isinstance(pattern, Steps) else ("times", pattern.times)
        if places and len(places) != len(pattern.values):
            yield f"{key}.{name} has {len(places)} entries, but it needs one for each of the values."
        if places and any(a >= b for a, b in pairwise(places)):
            yield f"{key}.{name} does not rise from each entry to the next. Sort it, and drop repeats."
        if places and name == "at" and places[0] != 0:
            yield f"{key}.at begins at {places[0]:g}, but the first step must begin at window 0."
        if places and name == "at" and places[-1] >= pattern.repeats_after:
            yield (
                f"{key}.at ends at {places[-1]:g}, but with a period of {pattern.period:g} every step must begin "
                "before that window. Lengthen the period, or drop the later steps."
            )


def _start(key: str, trace: Pattern, scenario: Scenario) -> Iterator[str]:
    if not isinstance(trace, Trace) or trace.start_s is None:
        return
    if scenario.clock_hz is None:
        yield f"{key}.start_s needs a clock. Add a [frame], or clock_hz at the top."
    elif trace.period:
        yield f"{key} has start_s and a period, but a log that runs on real time does not repeat. Keep one."
    elif trace.seconds_per_unit is None and len(trace.values) > 1:
        yield f"{key}.start_s needs the readings' times with their unit. Give the log a column such as time_s."


def _reached_range(scenario: Scenario, parts: list[Component]) -> Array:
    """Tighter limits than `outer_range`, for patterns that do not peak together."""
    outer = outer_range(parts, scenario.windows)
    is_undrawn = any(isinstance(part.pattern, Seeded) and part.pattern.seed == "run" for part in parts)
    if is_undrawn or (nodes := run_nodes(scenario, excluded_too=True)).sampled:
        return outer
    smooth = outer_range([part for part in parts if not part.pattern.stepwise], scenario.windows)
    between_nodes = 0.03 * (smooth[1] - smooth[0])
    low, high = nodes.values.min(axis=0) - between_nodes, nodes.values.max(axis=0) + between_nodes
    return np.array([np.maximum(low, outer[0]), np.minimum(high, outer[1])])


def _unphysical(scenario: Scenario, limits: Array) -> Iterator[str]:
    low, high = (limits[:, :PHASE] + np.pad(patterning_range(scenario), ((0, 0), (0, PHASE - GAIN)))).tolist()
    for s, (arm, side) in enumerate(zip(ARMS, scenario.sides, strict=True)):
        drift = f"{arm}.drift{f' with {arm}.patterning' * bool(side.patterning)}"
        for variable, source in enumerate(SOURCES, start=3 * s):
            if low[variable] < -1 - ROUNDING:
                yield (
                    f"{drift} reaches {low[variable]:g}, which takes {arm}.{source} below zero. "
                    "An amplitude is relative (0.05 is 5%): keep the sum at -1 or above."
                )
            elif (peak := getattr(side, source) * (1 + high[variable])) > MAX_DRIFTED_INTENSITY:
                yield (
                    f"{drift} takes {arm}.{source} to {peak:g} photons, but the limit is "
                    f"{MAX_DRIFTED_INTENSITY:g}. Lower the amplitude."
                )
        if low[GAIN + s] < -1 - ROUNDING:
            yield (
                f"eve.gain reaches {low[GAIN + s]:g}, which takes {arm}'s transmittance below zero. "
                "Keep the sum of its amplitudes at -1 or above."
            )
    for s, (arm, side) in enumerate(zip(ARMS, scenario.sides, strict=True)):
        eta = side.transmittance * max(scenario.charlie.efficiencies) * (1 + high[GAIN + s])
        eta *= math.pow(10, min(-low[LOSS + s] / 10, 300))
        if eta > 1 + ROUNDING or low[LOSS + s] < -1000:
            yield (
                f"eve.gain (up to {high[GAIN + s]:g}) and {arm}.loss_drift_db (down to {low[LOSS + s]:g}) "
                f"take {arm}'s transmittance to {eta:.4g}, but it cannot exceed 1. Lower their amplitudes."
            )
