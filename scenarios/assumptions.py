"""Where a scenario leaves the assumptions of the proof."""

from .model import Scenario
from .outliers import OutlierCount
from .patterning import patterned_keys
from .patterns import ARMS


def broken_assumptions(scenario: Scenario, outliers: OutlierCount | None) -> dict[str, str]:
    """By key, what the proof does not cover. Charlie's effects are never here: the proof does not trust him."""
    broken, declared = {}, scenario.analysis.outlier_windows or 0
    if outliers is not None and outliers.most > declared:
        broken["tolerance"] = (
            f"{_how_many(outliers, declared)} an intensity outside its tolerance, and {declared:,} are declared"
        )
    for key in patterned_keys(scenario):
        broken[key] = "the proof needs errors that do not depend on the choices, and each pulse depends on the last"
    if scenario.phase_levels:
        broken["phase_levels"] = f"the proof needs continuous random phases, and there are {scenario.phase_levels}"
    for arm, side in zip(ARMS, scenario.sides, strict=True):
        if side.extinction_db is not None:
            broken[f"{arm}.extinction_db"] = f"the proof needs a true vacuum, and {side.leak:.3g} of the signal leaks"
    return broken


def _how_many(outliers: OutlierCount, declared: int) -> str:
    if outliers.exact is not None:
        return f"{outliers.exact:,} windows have"
    if outliers.least > declared:
        return f"about {outliers.likely:.2g} windows have"
    return f"the drift could not be followed everywhere, so up to {outliers.most:.2g} windows may have"


def hardware_in_use(scenario: Scenario) -> list[str]:
    """The keys of the hardware effects that are switched on."""
    charlie = scenario.charlie
    used = {
        "charlie.efficiency": len(set(charlie.efficiencies)) > 1,
        "charlie.dark_count": len(set(charlie.dark_counts)) > 1,
        **dict.fromkeys(charlie.memory_keys, True),
        "charlie.phase_jitter_rad": bool(charlie.phase_jitter_rad),
        "charlie.phase_drift_rad": bool(charlie.phase_drift_rad),
        "phase_levels": bool(scenario.phase_levels),
    }
    for arm, side in zip(ARMS, scenario.sides, strict=True):
        used |= {
            f"{arm}.extinction_db": side.extinction_db is not None,
            f"{arm}.loss_drift_db": bool(side.loss_drift_db),
        }
    return [key for key, on in used.items() if on]
