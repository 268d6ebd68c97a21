"""The source settings with the highest expected key rate, and the same with few digits, to be typed back."""

import logging
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from decimal import ROUND_FLOOR, Context, Decimal

import numpy as np

from snsqkd.analysis.estimation import estimator_of
from snsqkd.analysis.methods import MethodName
from snsqkd.analysis.own_bound import Bound
from snsqkd.files.errors import InputError
from snsqkd.runs.conditions import objections
from snsqkd.runs.estimating import expected_result, with_bound
from snsqkd.runs.result import Result
from snsqkd.scenarios.drift.patterns import ARMS
from snsqkd.scenarios.loading.files import load_scenario
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import public_settings

from .hardware import left_ideal
from .landscape import Landscape, require_key_rate
from .search_space import SLICE, SearchSpace, held_keys, settings_of
from .searching import Search

_log = logging.getLogger(__name__)
_KEPT = 0.999


@dataclass(frozen=True, repr=False)
class Optimum(Result):
    """The expected `Result` at the best settings, which are in its `scenario`.

    Attributes:
        method: The key rate that was maximised.
        found_key: False when no setting gave a key. The settings are then those that came closest.
        settings: The best settings by dotted key, rounded so that they can be typed back.
        left_ideal: The keys that leave Charlie without a flaw that every real one has.

    Example:
        >>> import snsqkd
        >>> best = snsqkd.optimize("long-haul", method="aopp", fixed=["mu_2", "p_2"])
        >>> best.found_key, snsqkd.rate(best.scenario).key_rate == best.key_rate
        (True, True)
    """

    method: MethodName = "aopp_scan"
    found_key: bool = False
    kind: str = field(default="optimum")
    settings: dict[str, float] = field(default_factory=dict)
    left_ideal: list[str] = field(default_factory=list)


def optimum(scenario: Scenario, fixed: Iterable[str], tie_decoys: bool, unequal: bool, bound: Bound | None) -> Optimum:
    """The best result for the scenario's method, with what a person needs to use it."""
    method, held = scenario.analysis.method, held_keys(fixed, scenario.intensities == 3)
    result = best_result(scenario, method, held, tie_decoys, unequal, bound=bound)
    if result.fails:
        _log.warning(" ".join([failure_warning(result), *objections(result)]), extra={"in_result": True})
    return Optimum(
        **{part.name: getattr(result, part.name) for part in fields(result) if part.name != "kind"},
        method=method,
        found_key=getattr(result.key_rate, method) > 0,
        settings=short_settings(result.scenario, method, held, bound),
        left_ideal=left_ideal(scenario),
    )


def failure_warning(result: Result) -> str:
    """A search for the most key finds any hole that a broken assumption leaves in a bound."""
    failing = ", ".join(name for name, gap in result.margins.items() if gap is not None and gap < 0)
    return f"Do not use this key rate: at these settings a claim FAILS against its truth ({failing})."


def best_result(
    scenario: Scenario,
    method: MethodName,
    fixed: Iterable[str],
    tie_decoys: bool,
    unequal: bool,
    near: Sequence[Mapping[str, float]] = (),
    bound: Bound | None = None,
) -> Result:
    """Search, and then evaluate the find on the full drift. The scenario's own settings stay if nothing beats them.

    `near` has the best settings of similar links. The search starts from one of them or from their middle.
    """
    require_key_rate(scenario, "optimise")
    estimator_of(public_settings(scenario))
    space, landscape = SearchSpace(scenario, fixed, tie_decoys, unequal), Landscape(scenario, method, bound)
    starts = [space.point(settings) for settings in near]
    starts += [np.mean(starts, axis=0)] if len(starts) > 1 else []
    point = Search(landscape, space).best(starts) if space.free else np.empty(0)
    try:
        best = load_scenario(scenario, space.changes(point))
    except InputError as refusal:  # with no key in sight, a search can end on decoys that are out of order
        if landscape.heights(space.settings(point[:, None]), 1).bits[0] > 0:
            _log.warning(f"The search ended on settings that cannot be used, so the scenario's own are kept. {refusal}")
        best = scenario
    found = with_bound(expected_result(best), bound)
    own_bits = landscape.heights(public_settings(scenario), 1).bits[0]
    if tie_decoys or own_bits <= 0.99 * getattr(found.key_bits, method):
        return found
    return max(found, with_bound(expected_result(scenario), bound), key=lambda result: getattr(result.key_rate, method))


def short_settings(
    scenario: Scenario, method: MethodName, held: Collection[str], bound: Bound | None = None
) -> dict[str, float]:
    """With the fewest digits, from four on, that are accepted and keep 99.9% of the key. `held` keys keep all."""
    exact, landscape = settings_of(scenario), Landscape(scenario, method, bound)
    bits = landscape.heights(public_settings(scenario), 1).bits[0]
    for digits in range(4, 13):
        short = _rounded(exact, digits) | {key: exact[key] for key in held}
        with suppress(InputError):
            typed = public_settings(load_scenario(scenario, short))
            if bits <= 0 or landscape.heights(typed, 1).bits[0] >= _KEPT * bits:
                return short
    return exact


def _rounded(exact: dict[str, float], digits: int) -> dict[str, float]:
    """Rounding up could take the slice past pi / 2, or p_1 + p_2 past 1. So those two are rounded down."""
    nearest, down = Context(prec=digits), Context(prec=digits, rounding=ROUND_FLOOR)
    values = {key: Decimal(repr(value)) for key, value in exact.items()}
    short = {key: nearest.plus(value) for key, value in values.items()} | {SLICE: down.plus(values[SLICE])}
    for weak, strong in ((f"{arm}.p_1", f"{arm}.p_2") for arm in ARMS):
        short[weak] = down.plus(values[weak] + values[strong] - short[strong])
    return {key: float(value) for key, value in short.items()}
