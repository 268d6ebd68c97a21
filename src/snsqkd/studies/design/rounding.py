"""Settings with few digits, which can be typed back."""

from collections.abc import Collection
from contextlib import suppress
from decimal import ROUND_FLOOR, Context, Decimal

from snsqkd.analysis.methods import MethodName
from snsqkd.analysis.own_bound import Bound
from snsqkd.files.errors import InputError
from snsqkd.scenarios.drift.patterns import ARMS
from snsqkd.scenarios.loading.files import load_scenario
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import public_settings

from .landscape import Landscape
from .search_space import SLICE, settings_of

_KEPT = 0.999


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
