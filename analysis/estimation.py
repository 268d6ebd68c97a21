"""From public counts and settings to bounds and key lengths. Nothing else goes in."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from snsqkd.files.errors import refuse
from snsqkd.scenarios.coverage import COVERAGE, coverage_of, uncovered
from snsqkd.scenarios.keys import EstimatorName
from snsqkd.scenarios.protocols import ProtocolName
from snsqkd.scenarios.settings import Settings

from .bb84 import BB84
from .counts import Counts, with_real_shares
from .joint.estimator import JOINT, SINGLET, UNIFIED
from .methods import METHODS, Estimate, Estimator, MethodName
from .own_bound import Bound, with_own_bound
from .paper import PAPER
from .possible import only_possible

ESTIMATORS: dict[tuple[ProtocolName, EstimatorName], Estimator] = {
    ("sns", "paper"): PAPER,
    ("sns", "joint"): JOINT,
    ("sns", "singlet"): SINGLET,
    ("sns", "unified"): UNIFIED,
    ("bb84", "paper"): BB84,
}
_CLEARLY_MORE = 1.05


def estimator_of(settings: Settings) -> Estimator:
    """The estimator that the settings name, unless they ask for something that it does not cover."""
    refuse("settings", uncovered(settings.protocol, settings.analysis))
    return ESTIMATORS[settings.protocol, settings.analysis.estimator]


def estimate(
    counts: Counts, settings: Settings, methods: Collection[MethodName] = METHODS, bound: Bound | None = None
) -> Estimate:
    """The bounds, and the key lengths of at least these methods. Leaving a method out can save its time.

    A user's `bound` replaces the claims that it makes, and passes the same check as the estimator.
    """
    settings = with_real_shares(settings, counts)
    with np.errstate(all="ignore"):  # a class that was never sent divides by zero, and gives no bound
        found = estimator_of(settings).estimate(counts, settings, methods)
        if bound is not None:
            found = with_own_bound(found, bound, counts, settings)
        return only_possible(found, counts, settings)


def greatest_tolerance(
    counts: Counts, settings: Settings, method: MethodName, bound: Bound | None = None
) -> float | None:
    """The largest delta, the same for all six sources, at which these counts give a key. None if none does."""
    low, high = 0.0, 1.0
    for _ in range(5):
        deltas = np.linspace(low, high, 32, endpoint=False)
        length = estimate(counts, settings.with_tolerance(deltas), [method], bound).lengths[method]
        keyed = int(np.cumprod(np.broadcast_to(length.bits > 0, deltas.shape)).sum())
        if not keyed:
            return None
        low, high = float(deltas[keyed - 1]), float(np.append(deltas, high)[keyed])
    return low


def longest_key(counts: Counts, settings: Settings, methods: Collection[MethodName] = METHODS) -> float:
    """The bits of the longest key of these methods, for one run. It is negative when there is none."""
    lengths = estimate(counts, settings, methods).lengths
    return max(float(lengths[method].bits) for method in methods)


def better_estimator(
    counts: Counts, settings: Settings, bits: float, methods: Collection[MethodName]
) -> tuple[EstimatorName, float] | None:
    """The estimator with the longest key of these methods and its length, if that is clearly more than `bits`.

    One that would ignore a declared flaw is no rival. Nor is one that needs another guard, and so other counts.
    """
    lengths = {}
    for protocol, name in reversed(ESTIMATORS):  # the later one wins a tie
        rival = replace(settings, analysis=settings.analysis.model_copy(update={"estimator": name}))
        is_other = protocol == settings.protocol and name != settings.analysis.estimator
        if is_other and COVERAGE[name].real_sources and rival.guard_windows == settings.guard_windows:
            lengths[name] = longest_key(counts, rival, methods)
    best = max(lengths.items(), key=lambda item: item[1], default=None)
    return best if best and best[1] >= max(_CLEARLY_MORE * bits, 1) else None


def flaw_costs(counts: Counts, settings: Settings, key_bits: float) -> dict[str, float | None]:
    """By the key that declares a flaw, the share by which paying for it shortens the longest key, `key_bits`.

    The counts stay the same, so the errors that the flaw really causes are not in this share. None says that there
    would be no key without that declaration either.
    """
    lengths = {name: longest_key(counts, flawless) for name, flawless in _each_undeclared(settings)}
    return {name: 1 - key_bits / bits if bits > 0 else None for name, bits in lengths.items()}


def _each_undeclared(settings: Settings) -> Iterator[tuple[str, Settings]]:
    """For each flaw that the estimator pays for, the settings with that one declaration taken away."""
    analysis, real_sources = settings.analysis, coverage_of(settings.analysis).real_sources

    def on_both_sides(**changes: Any) -> Settings:
        return replace(settings, alice=replace(settings.alice, **changes), bob=replace(settings.bob, **changes))

    if real_sources and any(side.leak_tolerance for side in settings.sides):
        yield "least_extinction_db", on_both_sides(leak_tolerance=0.0)
    if settings.guard_windows:
        yield "patterning_tolerance", on_both_sides(patterning_tolerance=())
    if real_sources and settings.phase_levels:
        yield "phase_levels", replace(settings, pays_for_phases=False)  # the slice keeps its size and its contrast
    if analysis.outlier_windows is not None:
        yield "outlier_windows", replace(settings, analysis=analysis.model_copy(update={"outlier_windows": None}))
