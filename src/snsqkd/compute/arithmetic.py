"""Elementary functions without a call or a branch, so that loops over them compile to vector instructions.

They multiply and add in one instruction, which only Numba's low-level interface offers. Should that change, set
SNSQKD_NO_INTRINSICS=1: the functions are then slower and as accurate, but may round their last digit differently.
"""

import math
import os
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from .kernels import inlined


def _in_pairs(coefficients: list[float]) -> tuple[tuple[float, float], ...]:
    """A series' coefficients as (odd, even) pairs, the highest powers first."""
    return tuple(zip(coefficients[::-2], coefficients[-2::-2], strict=True))


_SINE = _in_pairs([(-1) ** k * (2 * math.pi) ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(10)])
_EXP = _in_pairs([1 / math.factorial(k) for k in range(14)])
_ATANH = _in_pairs([2 / (2 * k + 1) for k in range(10)])
_LN2_HIGH, _LN2_LOW = math.log(2), 2.3190468138462996e-17
_MANTISSA_BITS = np.uint64(52)
# A float stores its exponent n as n + 1023. Adding 2^52 as well moves that whole number into the sum's lowest bits.
_EXPONENT_BIAS = 2.0**52 + 1023


@intrinsic  # type: ignore[untyped-decorator]
def _fma_instruction(context: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c with a single rounding."""
    signature = types.float64(types.float64, types.float64, types.float64)
    return signature, lambda context, builder, signature, arguments: builder.fma(*arguments)


@inlined
def _halves(x: float) -> tuple[float, float]:
    """x as the sum of two floats of 26 bits each, whose products are exact."""
    scaled = x * (2**27 + 1)
    high = scaled - (scaled - x)
    return high, x - high


@inlined
def _fma_in_steps(a: float, b: float, c: float) -> float:
    """a * b + c. What rounding takes from the product is worked out exactly, and added last."""
    product, (a_high, a_low), (b_high, b_low) = a * b, _halves(a), _halves(b)
    return (product + c) + (a_high * b_high - product + a_high * b_low + a_low * b_high + a_low * b_low)


_fma = _fma_in_steps if os.environ.get("SNSQKD_NO_INTRINSICS") == "1" else _fma_instruction


@inlined
def float_from_bits(bits: np.uint64) -> float:
    return float(np.uint64(bits).view(np.float64))


@inlined
def _bits_of(x: float) -> np.uint64:
    return np.float64(x).view(np.uint64)


@inlined
def _power_of_two(n: float) -> float:
    """2^n for a whole number n from -1022 to 1023."""
    return float_from_bits(_bits_of(n + _EXPONENT_BIAS) << _MANTISSA_BITS)


@inlined
def _exponent_of(x: float) -> float:
    """The whole number n with 2^n <= x < 2^(n + 1)."""
    return float_from_bits(_bits_of(x) >> _MANTISSA_BITS | _bits_of(2.0**52)) - _EXPONENT_BIAS


@inlined
def _polynomial(pairs: tuple[tuple[float, float], ...], x: float) -> float:
    """Horner's rule in x^2. Each step must wait for the one before, and taking two powers at once halves the steps."""
    total = _fma(pairs[0][0], x, pairs[0][1])
    for odd, even in pairs[1:]:
        total = _fma(total, x * x, _fma(odd, x, even))
    return float(total)


@inlined
def logarithm(x: float) -> float:
    """ln(x) for 1e-300 <= x <= 1e300, to 1e-15 of its value."""
    twos = _exponent_of(x * math.sqrt(2))
    near_one = x * _power_of_two(-twos)
    y = (near_one - 1) / (near_one + 1)  # ln(near_one) is 2 atanh(y)
    return float(_fma(twos, _LN2_HIGH, y * _polynomial(_ATANH, y * y)))


@inlined
def remainder(i: float, period: float) -> float:
    """fmod(i, period), exactly."""
    rest: float = _fma(-np.floor(i / period), period, i)
    return rest + period if rest < 0 else rest


@inlined
def sine_of_turns(x: float) -> float:
    """sin(2 pi x) for 0 <= x <= 1.25, to 1e-15."""
    y = abs(abs(x - 0.25) - 0.5) - 0.25  # has the same sine, and lies within a quarter turn of 0
    return y * _polynomial(_SINE, y * y)


@inlined
def phasor(radians: float) -> complex:
    """e^(i radians)."""
    turns = radians / (2 * math.pi)
    turns -= np.floor(turns)
    return complex(sine_of_turns(turns + 0.25), sine_of_turns(turns))


@inlined
def exponential(x: float) -> float:
    """e^x for |x| <= 700, to 1e-15 of its value."""
    twos = np.floor(x * (1 / _LN2_HIGH) + 0.5)
    rest = _fma(-twos, _LN2_LOW, _fma(-twos, _LN2_HIGH, x))
    return float(_polynomial(_EXP, rest) * _power_of_two(twos))
