"""What each declared flaw costs in key."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from snsqkd.scenarios.coverage import coverage_of
from snsqkd.scenarios.settings import Settings

from .counts import Counts
from .estimation import longest_key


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
