"""A lab's counts beside those that its scenario expects."""

import math
import re
from dataclasses import dataclass

from snsqkd.analysis.counts import Counts, forecast_key, is_forecast
from snsqkd.events.announced import Z_PAIRS
from snsqkd.scenarios.settings import Settings

from .records import flattened, plain

# By a count's name, that of the windows from which it is taken.
_SENT = {
    r"(?:heralded|clicks)\.(\w+)(?:\.\d)?": r"sent.\1",
    r"x_errors": "sent.X",
    r"fringe_clicks\.(\d+)\.\d": r"fringe_sent.\1",
    r"(z|vacuum)_heralded(.*)": r"\1_sent\2",
}


@dataclass(frozen=True)
class Residual:
    """One count. `sigma` is how many standard deviations it lies above its expectation, and None if that is 0."""

    measured: float
    expected: float
    sigma: float | None


def by_dotted_name(counts: Counts) -> dict[str, float]:
    """Every count that a run has. The whole table's are named as the six classes are, as in heralded.12."""
    summed = flattened(plain(counts))
    return summed | {name: n for name, n in flattened(plain(counts.announced)).items() if name not in summed}


def expected_beside(measured: dict[str, float], expected: Counts, settings: Settings) -> dict[str, float]:
    """The same counts as expected, each from the windows that were really sent, where those are known."""
    nominal = by_dotted_name(expected)
    values = dict(nominal)
    for name in measured:
        for form, windows in _SENT.items():
            if (found := re.fullmatch(form, name)) and (sent := found.expand(windows)) in measured and nominal[sent]:
                values[name] *= measured[sent] / nominal[sent]
    if any(name.startswith("z_sent") for name in measured):
        values |= forecast_key({name: values[f"z_heralded.{name}"] for name in Z_PAIRS}, settings)
    return {name: values[name] for name in measured}


def sigmas(measured: float, expected: float) -> float:
    """The signed root of a Poisson count's deviance. It is near (n - mean) / sqrt(mean), but suits few counts too."""
    if not measured or not expected > 0:
        return math.inf if measured else -math.sqrt(2 * max(expected, 0))
    excess = measured - expected
    return math.copysign(math.sqrt(2 * max(measured * math.log1p(excess / expected) - excess, 0)), excess)


def residuals_of(counts: Counts, expected: Counts, settings: Settings) -> dict[str, Residual]:
    """By dotted name. Counts that were forecast are not measured, and are left out."""
    measured = by_dotted_name(counts)
    if is_forecast(counts, settings):
        measured = {name: value for name, value in measured.items() if not name.startswith(("aopp_", "odd_"))}
    values = expected_beside(measured, expected, settings)
    return {name: Residual(n, values[name], plain(sigmas(n, values[name]))) for name, n in measured.items()}
