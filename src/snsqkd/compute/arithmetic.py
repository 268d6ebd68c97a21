"""Elementary functions without a call or a branch, so that loops over them compile to vector instructions."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from .kernels import inlined


def _in_pairs(coefficients: list[float]) -> tuple[tuple[float, float], ...]:
    return tuple(zip(coefficients[::-2], coefficients[-2::-2], strict=True))


_SINE = _in_pairs([(-1) ** k * (2 * math.pi) ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(10)])
_EXP = _in_pairs([1 / math.factorial(k) for k in range(14)])
_ATANH = _in_pairs([2 / (2 * k + 1) for k in range(10)])
_LN2_HIGH, _LN2_LOW = math.log(2), 2.3190468138462996e-17
_EXPONENT_BIAS = 2.0**52 + 1023  # adding it leaves a whole number, biased, in the float's lowest bits


@intrinsic  # type: ignore[untyped-decorator]
def _fma(context: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c with a single rounding."""
    signature = types.float64(types.float64, types.float64, types.float64)
    return signature, lambda context, builder, signature, arguments: builder.fma(*arguments)


@intrinsic  # type: ignore[untyped-decorator]
def _as_exponent(context: Any, x: Any) -> Any:
    """The float whose exponent field is the lowest bits of x."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], context.get_value_type(types.int64))
        return builder.bitcast(builder.shl(bits, bits.type(52)), arguments[0].type)

    return types.float64(types.float64), build


@intrinsic  # type: ignore[untyped-decorator]
def _exponent_of(context: Any, x: Any) -> Any:
    """2^52 plus the exponent field of a positive x."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], context.get_value_type(types.int64))
        return builder.bitcast(builder.or_(builder.lshr(bits, bits.type(52)), bits.type(1075 << 52)), arguments[0].type)

    return types.float64(types.float64), build


@inlined
def _polynomial(pairs: tuple[tuple[float, float], ...], x: float) -> float:
    """Horner's rule in x^2 on pairs of coefficients, the highest first. That halves the chain of waiting steps."""
    total = _fma(pairs[0][0], x, pairs[0][1])
    for odd, even in pairs[1:]:
        total = _fma(total, x * x, _fma(odd, x, even))
    return float(total)


@inlined
def logarithm(x: float) -> float:
    """ln(x) for 1e-300 <= x <= 1e300, to 1e-15 of its value."""
    twos = _exponent_of(x * math.sqrt(2)) - _EXPONENT_BIAS
    near_one = x * _as_exponent(_EXPONENT_BIAS - twos)
    y = (near_one - 1) / (near_one + 1)
    return float(_fma(twos, _LN2_HIGH, y * _polynomial(_ATANH, y * y)))


@inlined
def remainder(i: float, period: float) -> float:
    """fmod(i, period), exactly."""
    rest: float = _fma(-np.floor(i / period), period, i)
    return rest + period if rest < 0 else rest


@inlined
def sine_of_turns(x: float) -> float:
    """sin(2 pi x) for 0 <= x <= 1.25, to 1e-15."""
    y = abs(abs(x - 0.25) - 0.5) - 0.25
    return y * _polynomial(_SINE, y * y)


@inlined
def exponential(x: float) -> float:
    """e^x for |x| <= 700, to 1e-15 of its value."""
    twos = np.floor(x * (1 / _LN2_HIGH) + 0.5)
    rest = _fma(-twos, _LN2_LOW, _fma(-twos, _LN2_HIGH, x))
    return float(_polynomial(_EXP, rest) * _as_exponent(twos + _EXPONENT_BIAS))
