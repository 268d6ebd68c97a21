"""A Python function given as a pattern's `values`, turned into samples as the scenario is loaded.

Only the samples are kept, so a scenario can always be saved, and loading one never runs code.
"""

import logging
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from snsqkd.compute.arrays import Array
from snsqkd.files.fields import finite, whole
from snsqkd.files.limits import MAX_SAMPLES

_log = logging.getLogger(__name__)
_FEWEST, _MOST, _PROBES = 2**12, 2**17, 2**12
_ACCURACY = 1e-4  # the samples' mean error that is aimed at, as a share of the function's range


def with_function_sampled(pattern: Any) -> Any:
    """The keys of a `trace` or of `steps`, with samples in place of a function. A ValueError says what is wrong."""
    if not isinstance(pattern, Mapping) or not callable(function := pattern.get("values")):
        return pattern
    keys = {key: value for key, value in pattern.items() if key != "samples"}
    if placed := [key for key in ("at", "times") if keys.get(key) is not None]:
        raise ValueError(f"has a function as its values, which is sampled evenly. Leave {placed[0]} out.")
    period, is_held = keys.get("period"), keys.get("pattern") == "steps"
    period = period if isinstance(period, int | float) and 1 <= period < math.inf else None
    # A trace's last sample is that of the last window of its period, which lies one window before the share 1.
    end = 1 - 1 / max(period, 2) if period else 1.0

    def shares(count: int) -> Array:
        return np.arange(count) / count if is_held else np.linspace(0, end, count)

    if "samples" in pattern:
        try:
            count = whole(1, MAX_SAMPLES)(pattern["samples"])
        except ValueError as error:
            raise ValueError(f"has a number of samples that {error}") from None
    elif period and period <= _FEWEST and not period % 1:
        count = int(period)  # one for every window
    else:
        count = _enough(function, shares, end, is_held)
    return keys | {"values": _values(function, shares(count)).tolist()}


def _enough(function: Callable[[Any], Any], shares: Callable[[int], Array], end: float, is_held: bool) -> int:
    """The number of samples is doubled until they agree with the function at random places in between."""
    probes = np.random.RandomState(0).uniform(0, end, _PROBES)
    wanted, count = _values(function, probes), _FEWEST
    while True:
        values = _values(function, at := shares(count))
        found = values[np.searchsorted(at, probes, side="right") - 1] if is_held else np.interp(probes, at, values)
        error = np.abs(found - wanted).mean() / (np.ptp(np.append(values, wanted)) or 1)
        if error <= _ACCURACY or count >= _MOST:
            break
        count *= 2
    if error > _ACCURACY:
        _log.warning(
            f"{count:,} samples of a drift's function still miss it by {error:.2%} of its range on average. "
            "If it repeats, give one cycle and a period. Otherwise choose the number with the key samples."
        )
    return count


def _values(function: Callable[[Any], Any], shares: Array) -> Array:
    values = np.empty(len(shares))
    for k, share in enumerate(shares.tolist()):
        try:
            value = function(share)
        except Exception as error:
            raise ValueError(
                f"has a function as its values that fails at {share:g}: {type(error).__name__}: {error}. "
                "It is called with one number from 0 to 1 at a time."
            ) from error
        try:
            values[k] = finite(int(value) if isinstance(value, bool | np.bool_) else value)
        except ValueError as error:
            raise ValueError(f"has a function as its values, whose result at {share:g} {error}") from None
    return values
