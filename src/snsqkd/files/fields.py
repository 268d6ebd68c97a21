"""Checked kinds of value. Each complaint reads on from the key's name: "alice.p_z" + " is 60, but ..."."""

import math
from collections.abc import Callable
from numbers import Integral, Real
from reprlib import repr as brief
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict

from .errors import InputError
from .limits import MAX_SAMPLES
from .numpy_values import native

Hint = Callable[[float], str]


class Frozen(BaseModel):
    """Settings that cannot change once checked, and that take no unknown key."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


def finite(value: Any) -> float:
    """The value as a float, or a complaint."""
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value[()]
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, Real):
        raise ValueError(f"is {brief(value)}, but it must be a number, written without quotes or a unit.")
    size: Any = abs(native(value))  # a float32 cannot even be compared with the limit
    if not size < 1e300:
        raise ValueError(f"is {brief(value)}, but it must be a finite number.")
    return float(value)


def per_cent(value: float) -> str:
    """The remedy for a fraction that was typed in per cent."""
    return f" For {value:g}%, write {value / 100:g}." if 1 <= value <= 100 else ""


def degrees(value: float) -> str:
    """The remedy for an angle that was typed in degrees."""
    return f" For {value:g} degrees, write {math.radians(value):.4g}." if value > 1 else ""


def number(
    low: float, high: float = math.inf, *, above: bool = False, below: bool = False, hint: Hint | None = None
) -> Callable[[Any], float]:
    """A check for a number from `low` to `high`. `above` and `below` exclude those ends."""
    rule = f"{'above' if above else 'at least'} {low:g}"
    if high < math.inf:
        rule += f" and {'below' if below else 'at most'} {high:g}"

    def check(value: Any) -> float:
        x = finite(value)
        if x < low or x > high or (above and x == low) or (below and x == high):
            raise ValueError(f"is {value}, but it must be {rule}.{hint(x) if hint else ''}")
        return x

    return check


def whole(low: int, high: int) -> Callable[[Any], int]:
    """A check for an integer, or a float that is a whole number."""

    def check(value: Any) -> int:
        x = finite(value)
        exact = int(value) if isinstance(value, Integral) else int(x)
        if not x.is_integer() or not low <= exact <= high:
            raise ValueError(f"is {value}, but it must be a whole number from {low} to {high:.7g}.")
        return exact

    return check


def option(name: str, value: Any, check: Callable[[Any], Any]) -> Any:
    """Apply one of these checks to a command's option."""
    try:
        return check(value)
    except ValueError as error:
        raise InputError(f"{name} {error}") from None


def _series(value: Any) -> tuple[float, ...]:
    if isinstance(value, str | dict) or not hasattr(value, "__len__") or getattr(value, "ndim", 1) != 1:
        raise ValueError(f"is {brief(value)}, but it must be a flat list of numbers.")
    if not 1 <= len(value) <= MAX_SAMPLES:
        raise ValueError(f"has {len(value):,} entries, but it takes 1 to {MAX_SAMPLES:,}. A trace takes more.")
    entries = np.asarray(value, dtype=object).tolist()
    for position, entry in enumerate(entries):
        if type(entry) is not float or not abs(entry) < 1e300:
            try:
                entries[position] = finite(entry)
            except ValueError as error:
                raise ValueError(f"has an entry, number {position + 1}, that {error}") from None
    return tuple(entries)


def _switch(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"is {brief(value)}, but it must be true or false, without quotes.")
    return bool(value)


fraction = number(0, 1, hint=per_cent)

Finite = Annotated[float, BeforeValidator(finite)]
NonNegative = Annotated[float, BeforeValidator(number(0))]
Probability = Annotated[float, BeforeValidator(fraction)]
Risk = Annotated[float, BeforeValidator(number(1e-300, 1, below=True))]
Series = Annotated[tuple[float, ...], BeforeValidator(_series)]
Switch = Annotated[bool, BeforeValidator(_switch)]
