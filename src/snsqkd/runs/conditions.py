"""The one list of what a key's proof needs. The terminal, the statement, the certificate and `distill` all read it.

A condition is "not met" when the result has a reason against it, "met" when something shows it, and otherwise
"not checked". A simulation shows most of them by the way that it is built. A lab's data show few.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Literal, NamedTuple

from snsqkd.analysis.methods import METHODS
from snsqkd.scenarios.coverage import coverage_of
from snsqkd.scenarios.drift.monitored import why_unmonitored
from snsqkd.scenarios.drift.patterns import ARMS, SOURCES
from snsqkd.scenarios.keys import Side
from snsqkd.scenarios.model import Scenario

if TYPE_CHECKING:
    from .result import Result

State = Literal["met", "not met", "not checked"]
_AT_SAMPLES = "true at the monitors' samples, and taken on trust between them"


class Condition(NamedTuple):
    """What the proof `needs`, as a clause. `remark` says why it is not met or not checked, or how far it is met."""

    needs: str
    state: State
    remark: str = ""


def conditions_of(result: Result) -> dict[str, Condition]:
    """By name. Each entry of `broken_assumptions` is a condition that is not met, under the same name."""
    listed = dict([*_of_sources(result), *_of_protocol(result), *_of_counts(result)])
    for name, why in result.broken_assumptions.items():
        listed[name] = Condition(listed[name].needs if name in listed else name, "not met", why)
    return listed


def unmet(result: Result) -> list[str]:
    """The names of the conditions that are not met. With any of them, no key is shown to be secure."""
    return [name for name, state in result.conditions.items() if state == "not met"]


def objections(result: Result) -> list[str]:
    """A sentence for each condition that is not met, but for `claims_hold`, which the verdict tells of."""
    conditions = conditions_of(result)
    broken = {name: conditions[name].remark for name in unmet(result) if name not in ("counts_fit", "claims_hold")}
    return [*(f"Doubt ({name}): {text}." for name, text in result.doubts.items()), *not_met(broken)]


def not_met(broken: Mapping[str, str]) -> list[str]:
    """A sentence for each of these broken assumptions."""
    return [f"The proof's assumption is not met ({name}): {why}." for name, why in broken.items()]


def in_words(name: str) -> str:
    """A condition's name as a reader would say it: "no side channel", or "Alice's extinction"."""
    arm, _, words = name.removesuffix("_db").replace("_", " ").rpartition(".")
    return f"{arm.title()}'s {words}" if arm else words


def is_measured(result: Result) -> bool:
    """Whether the counts were given to us, as a lab's are."""
    return result.engine in ("counts", "records")


def pairs_before_original(scenario: Scenario, sign: str) -> dict[str, str]:
    """The broken assumption, if any, of a run whose pairs were announced. `sign` says how that is known."""
    if METHODS[scenario.analysis.method].paired:
        return {}
    why = "Eve then knows each pair's parity, and only AOPP's key is left. Set analysis.method to aopp_scan"
    return {"one_pairing": f"analysis.method is original, but {sign}, so the pairs were announced. {why}"}


def _met_if(is_shown: bool, needs: str) -> Condition:
    return Condition(needs, "met" if is_shown else "not checked")


def _of_sources(result: Result) -> Iterator[tuple[str, Condition]]:
    scenario, simulated = result.scenario, result.truth is not None
    if simulated:
        yield "tolerance", Condition(_near_nominal(scenario), "met")
    elif (why := why_unmonitored(scenario)) is None:
        yield "tolerance", Condition(_near_nominal(scenario), "met", _AT_SAMPLES)
    else:
        yield "tolerance", Condition(_near_nominal(scenario), "not checked", why)
    covered = coverage_of(scenario.analysis).real_sources
    for arm, side in zip(ARMS, scenario.sides, strict=True):
        leak = side.least_extinction_db if covered else None
        vacuum = "is empty" if leak is None else f"is at least {leak:g} dB below the signal"
        yield f"{arm}.extinction_db", _met_if(simulated, f"{arm.title()}'s vacuum {vacuum}")
        limit = ", ".join(f"{a:g}" for a in side.patterning_tolerance or ()) if covered else ""
        effect = f"the logarithms of the next intensities by at most {limit}" if limit else "no later pulse"
        yield f"{arm}.patterning", _met_if(simulated, f"{arm.title()}'s choices change {effect}")
    if covered and any(side.leak_tolerance for side in scenario.sides):
        needs = 'the leak has a random phase like any pulse, and is the same for vacuum and "not sending"'
        yield "leak_phase", _met_if(simulated, needs)
    levels = scenario.phase_levels if covered else None
    phases = f"uniform over {levels} values" if levels else "continuous and uniform"
    yield "phase_levels", _met_if(simulated, f"the phases are {phases}")
    yield "no_side_channel", Condition("the sources reveal nothing by any other route", "not checked")


def _near_nominal(scenario: Scenario) -> str:
    outliers, kept = scenario.analysis.outlier_windows, "kept " * bool(scenario.analysis.exclude)
    windows = f"all but {outliers:,} {kept}windows" if outliers else f"every {kept}window"
    limits = " and ".join(f"{arm.title()}'s {_within(side)}" for arm, side in zip(ARMS, scenario.sides, strict=True))
    return f"in {windows} the intensities are near their nominal values, {limits}"


def _within(side: Side) -> str:
    shares = [f"{100 * getattr(side.tolerance, source):g}%" for source in SOURCES]
    if len(set(shares)) == 1:
        return f"within {shares[0]}"
    return f"within {shares[0]}, {shares[1]} and {shares[2]} for the weak decoy, the strong decoy and the signal"


def _of_protocol(result: Result) -> Iterator[tuple[str, Condition]]:
    simulated, settings = result.truth is not None, result.scenario.settings()
    needs = "every window's choices and phases are fresh random numbers, and no stored sequence repeats"
    yield "random_choices", _met_if(simulated, needs)
    # Any sampled run can be analysed again with other settings, and its result would not show that.
    needs = "the settings, the estimator and the method were fixed beforehand, and not chosen by the data"
    yield "fixed_settings", _met_if(result.engine == "expected", needs)
    if dropped := result.scenario.windows - settings.windows:
        needs = (
            f"the {dropped:,} further windows that are excluded were fixed beforehand or chosen by a monitor ahead of "
            "the modulators, and never by the channel or the clicks"
        )
        yield "exclude", Condition(needs, "not checked")
    needs = "no choice or phase is announced before Charlie's last outcome"
    yield "late_announcements", _met_if(simulated, needs + " and phase estimate" * settings.tracked)
    if settings.guard_windows:
        needs = (
            f"a heralded window is dropped when another lies at most {settings.guard_windows} before it, and phases "
            "are announced only for kept windows with two weak decoys"
        )
        yield "guard", _met_if(simulated, needs)
    needs = "the raw bits serve one key, and are paired once for AOPP and never for the original method"
    yield "one_pairing", _met_if(simulated, needs)
    yield "authentication", Condition("the classical channel is authenticated", "not checked")


def _of_counts(result: Result) -> Iterator[tuple[str, Condition]]:
    simulated = result.truth is not None
    needs = "every count is exact, and the raw errors (raw_errors) are not estimated from a sample"
    yield "exact_counts", _met_if(simulated or (result.engine == "records" and not result.approximations), needs)
    needs = "the counts fit the settings"
    if result.doubts:
        yield "counts_fit", Condition(needs, "not met", f"the result has the doubts {', '.join(result.doubts)}")
    else:  # the first release looked for no doubts, and saved no `secret`
        yield "counts_fit", _met_if(result.secret is not None, needs)
    needs = "every claim holds against the simulated truth"
    if result.fails:
        failing = ", ".join(name for name, gap in result.margins.items() if gap is not None and gap < 0)
        yield "claims_hold", Condition(needs, "not met", f"a claim fails ({failing})")
    elif simulated:
        yield "claims_hold", _met_if(bool(result.holds and result.key_holds), needs)
