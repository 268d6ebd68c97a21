"""Made-up power logs, laid out as instruments and programs write them.

In a layout, each run of lines with {fields} is written once for each reading. The fields are those of `_fields`.
"""

from datetime import datetime, timedelta
from itertools import groupby
from string import Formatter

import numpy as np

START = datetime(2025, 1, 31, 23, 59, 55)  # a day and a month end during the log
_STEPS, _POWERS = [1, 1, 3, 1, 1, 4, 1, 2], [1.012, 0.994, 0.987, 1.007, 1.021, 0.979, 1.003, 0.998]


def readings(count):
    """Uneven times in seconds, and powers in mW."""
    return np.append(0, np.cumsum(np.resize(_STEPS, count - 1))), np.resize(_POWERS, count)


def _fields(k, t, p):
    when = START + timedelta(seconds=t)
    seconds = {"t": t, "early": t - 6, "late": t + 20, "big": t + 81234.5, "falling": 1000 - t, "ms": 1000 * t}
    stamps = {"d": when, "clock": timedelta(seconds=t), "of_day": (86395 + t) % 86400, "epoch": 1738367995 + t}
    days = {"day": 45688 + (86395 + t) / 86400, "mjd": 60706 + (t >= 5)}
    powers = {"p": p, "w": p / 1e3, "uw": p * 1e3, "dbm": 10 * np.log10(p * 2), "adc": round(p * 1e3), "neg": -p}
    others = {"k": k, "n": k + 1, "basis": "XZ"[k % 2], "other": 2 + k * 7 % 5 / 100, "temp": 22 + k * 3 % 7 / 10}
    return seconds | stamps | days | powers | others | {"spread": (9 + k * 3 % 5) / 1e4}


class _Formatter(Formatter):
    def format_field(self, value, format_spec):
        text = format(value, format_spec.removesuffix("c"))
        return text.replace(".", ",") if format_spec.endswith("c") else text


def written(layout, count=8):
    """A layout's text. A format that ends in c, as in {p:.3fc}, writes a decimal comma."""
    fields = [_fields(k, int(t), float(p)) for k, (t, p) in enumerate(zip(*readings(count), strict=True))]
    text = ""
    for is_row, lines in groupby(layout.splitlines(keepends=True), key=lambda line: "{" in line):
        part = "".join(lines)
        text += "".join(_Formatter().format(part, **row) for row in fields) if is_row else part
    return text
