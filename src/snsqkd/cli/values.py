"""From an option's text to its value. A reader takes the flag, for its messages, and then the text."""

import math
import re
from typing import Any

from snsqkd.files.errors import InputError
from snsqkd.files.users_code import Function, load_function
from snsqkd.reports.formats import panel_size
from snsqkd.scenarios.loading.overrides import parse_assignments, parse_value

_MOST_VALUES = 100_000


def function_from(flag: str, text: str) -> Function:
    return load_function(flag.removeprefix("--"), text)


def changes_from(flag: str, texts: list[str]) -> dict[str, Any]:
    return parse_assignments(texts)


def size_from(flag: str, text: str) -> tuple[float, float] | None:
    return panel_size(flag, [number_from(flag, side) for side in re.split("[xX,]", text)])


def number_from(flag: str, text: str) -> float:
    """A number, exact if it is written as an integer."""
    try:
        value = int(text) if text.strip().isdecimal() else float(text)
        if math.isfinite(value):
            return value
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{flag} has {text!r}, which is not a finite number. Write it like 0.05 or 1e13.")


def values_from(flag: str, text: str) -> list[float]:
    """A list (1,2,5), a range with its end (0:500:50), or a range by a factor (1e10:1e14:x10)."""
    values: list[float] = []
    for part in text.split(","):
        if ":" not in part:
            values.append(number_from(flag, part))
            continue
        *ends, step = part.split(":")
        start, stop, *_ = (*(number_from(flag, end) for end in ends), math.nan)
        size, factor = number_from(flag, step.removeprefix("x")), step.startswith("x")
        steps = math.nan
        if factor and min(start, stop, size) > 0 and size != 1:
            steps = math.log(stop / start) / math.log(size)
        elif size and not factor:
            steps = (stop - start) / size
        if len(ends) != 2 or not 0 <= steps < _MOST_VALUES:
            raise InputError(
                f"{flag} has {part!r}, but a range is START:STOP:STEP or START:STOP:xFACTOR, and must reach its "
                f"end within {_MOST_VALUES:,} values. Write it like 0:500:50 or 1e10:1e14:x10."
            )
        exact = (start * size**k if factor else start + size * k for k in range(int(steps + 1e-9) + 1))
        values += [float(f"{value:.{6 if factor else 12}g}") for value in exact]
    return values


def ranges_from(texts: list[str]) -> dict[str, list[float | str]]:
    """Read KEY=LOW:HIGH texts, each perhaps with :log after it."""
    ranges: dict[str, list[float | str]] = {}
    for text in texts:
        key, _, limits = (part.strip() for part in text.partition("="))
        parts = [part.strip() for part in limits.split(":")]
        if not key or len(parts) < 2 or parts[2:] not in ([], ["log"]):
            raise InputError(
                f"--vary {text} is not KEY=LOW:HIGH. Write it like --vary distance_km=400:500, or like "
                "--vary windows=1e11:1e13:log."
            )
        if key in ranges:
            raise InputError(f"--vary has {key} twice. Keep one range.")
        ranges[key] = [*(number_from(f"--vary {key}", part) for part in parts[:2]), *parts[2:]]
    return ranges


def for_each_from(flag: str, texts: list[str]) -> dict[str, list[Any]]:
    """Read KEY=VALUES texts. The values are numbers and ranges, or what --set takes, with commas between them."""
    found: dict[str, list[Any]] = {}
    for text in texts:
        key, _, listed = (part.strip() for part in text.partition("="))
        if key in found:
            raise InputError(f"--for-each has {key} twice. Give all its values at once, as in {key}=A,B.")
        parts = [part.strip() for part in listed.split(",")]
        has_toml = any(mark in listed for mark in "[{\"'")  # commas may then stand inside a value
        values = parse_value(f"[{listed}]") if has_toml else [v for part in parts for v in _plain_values(key, part)]
        if not key or isinstance(values, str) or not (has_toml or all(parts)):
            raise InputError(
                f"--for-each {text} is not KEY=VALUES. Write it like tolerance=0:0.06:0.02, estimator=paper,joint "
                "or 'eve.photon_pass=[1],[1,0]'. Inside brackets, text needs quotes."
            )
        found[key] = values
    return found


def _plain_values(key: str, text: str) -> list[Any]:
    is_range = ":" in text and not text[0].isalpha()
    return values_from(f"--for-each {key}", text) if is_range else [parse_value(text)]
