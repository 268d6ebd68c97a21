"""Where a scenario leaves the assumptions of the proof."""

from decimal import ROUND_CEILING, Context

from .coverage import coverage_of, estimators_that
from .drift.outliers import OutlierCount
from .drift.patterning import least_patterning_tolerance, patterned_keys
from .drift.patterns import ARMS
from .drift.variables import ROUNDING
from .keys import Side
from .model import Scenario
from .protocols import PROTOCOLS


def broken_assumptions(scenario: Scenario, outliers: OutlierCount | None) -> dict[str, str]:
    """By key, what the chosen estimator's proof does not cover. Charlie is never here: no proof trusts him."""
    broken, declared = {}, scenario.analysis.outlier_windows or 0
    if outliers is not None and outliers.most > declared:
        broken["tolerance"] = (
            f"{_how_many(outliers, declared)} an intensity outside its tolerance, and {declared:,} are declared"
        )
    for arm, side, factor in zip(ARMS, scenario.sides, least_patterning_tolerance(scenario), strict=True):
        broken |= _patterning(scenario, arm, side, factor)
    if levels := scenario.phase_levels:
        broken |= _flaw(scenario, "phase_levels", f"the proof needs continuous random phases, and there are {levels}")
    for arm, side in zip(ARMS, scenario.sides, strict=True):
        broken |= _leak(scenario, arm, side)
    if scenario.analysis.repeated_choices:
        broken["random_choices"] = "the choices are a stored sequence that repeats, which Eve could learn"
    return broken


def _patterning(scenario: Scenario, arm: str, side: Side, needed: float) -> dict[str, str]:
    """`needed` is the least a_1 that covers this side's true patterning."""
    key, declared = f"{arm}.patterning", side.patterning_tolerance or ()
    is_true, is_beyond = key in patterned_keys(scenario), needed > (declared[0] + ROUNDING if declared else 0)
    ideal = "the proof needs errors that do not depend on the choices, and "
    ideal += "each pulse depends on the last" if is_true else "patterning is declared"
    real = f"a choice changes the next pulse by a factor of up to exp({needed:.4g}), and "
    real += f"exp({declared[0]:g}) is declared" if declared else "no patterning is declared"
    declaration = f"{key}_tolerance = {[_rounded_up(needed), *declared[1:]]}" if is_beyond else None
    return _flaw(scenario, key, ideal, real, declaration) if is_true or any(declared) else {}


def _rounded_up(value: float) -> float:
    """To three digits."""
    return float(Context(3, ROUND_CEILING).create_decimal(repr(value)))


def _leak(scenario: Scenario, arm: str, side: Side) -> dict[str, str]:
    true, declared = side.extinction_db, side.least_extinction_db
    is_beyond = true is not None and (declared is None or true < declared)
    ideal = "the proof needs a true vacuum, and "
    ideal += "a leak is declared" if true is None else f"{side.leak:.3g} of the signal leaks"
    real = f"{side.leak:.3g} of the signal leaks into the vacuum, and "
    real += "no leak is declared" if declared is None else f"at most {side.leak_tolerance:.3g} is declared"
    declaration = f"{arm}.least_extinction_db = {true!r}".removesuffix(".0") if is_beyond else None
    return _flaw(scenario, f"{arm}.extinction_db", ideal, real, declaration) if true is not None or declared else {}


def _flaw(scenario: Scenario, key: str, ideal: str, real: str = "", declaration: str | None = None) -> dict[str, str]:
    """The words for a flaw, by whether the proof is for `ideal` sources or `real` ones, and what would cover it.

    A proof for real sources covers it already, unless it needs another `declaration`. With one sender, nothing does.
    """
    found, changes = real, [declaration] if declaration else []
    if not coverage_of(scenario.analysis).real_sources:
        found = ideal
        changes.append(f"analysis.estimator = {estimators_that(lambda coverage: coverage.real_sources)}")
    remedy = f". To cover it, set {' and '.join(changes)}" if PROTOCOLS[scenario.protocol].twin_field else ""
    return {key: found + remedy} if changes else {}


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
        "charlie.phase_rate_rad_per_s": bool(charlie.phase_rate_rad_per_s),
        "tracking": scenario.tracking is not None,
        "phase_levels": bool(scenario.phase_levels),
    }
    for arm, side in zip(ARMS, scenario.sides, strict=True):
        used |= {
            f"{arm}.extinction_db": side.extinction_db is not None,
            f"{arm}.loss_drift_db": bool(side.loss_drift_db),
        }
    is_replaced = scenario.eve.replaces_link  # which leaves only the sources
    return [key for key, on in used.items() if on and (not is_replaced or key.endswith(("levels", "extinction_db")))]
