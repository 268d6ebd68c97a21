"""The honest link that comes nearest to a lab's counts.

The counts are Poisson numbers whose means the simulator gives, and the fit is their maximum likelihood. Each free
value is also held loosely to its first guess, within its `scale`. That changes nothing where the counts decide, and
keeps the errors finite where they cannot.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy

from snsqkd.analysis.counts import Counts
from snsqkd.compute.arrays import Array
from snsqkd.events.announced import NAMES, Z_PAIRS
from snsqkd.files.errors import InputError
from snsqkd.runs.records import Record, Row
from snsqkd.runs.residuals import Residual, by_dotted_name, expected_beside, residuals_of, sigmas
from snsqkd.scenarios.keys import Eve
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.protocols import PROTOCOLS

from .free_values import FreeValues

_STEP = 1e-6  # of a scale, for the slopes
# A value is not told apart when its error is this share of its scale, and this many times what it would be alone.
_LOOSE, _SHARED = 0.1, 3
_NEEDED = 3  # standard deviations by which an intensity must be off, for the fitted scenario to have that


@dataclass(frozen=True)
class Fitted:
    """A value, and one standard deviation of it."""

    value: float
    error: float


@dataclass(frozen=True, repr=False)
class Fit(Record):
    """The hardware that gives a lab's counts on an honest link. An attack could give the same counts.

    Attributes:
        scenario: Simulates this lab. An intensity that is clearly off has a constant drift, and no declaration changes.
        fitted: By dotted key, each free value. An intensity is the true mean of its source.
        inseparable: Groups of keys that these counts cannot tell apart. Those that are not in `fitted` were held.
        chi_squared: The deviance of the counts from the fit. Where it exceeds `degrees_of_freedom`, the errors are
            widened by the root of their ratio.
        degrees_of_freedom: The counts that were used, less the values that they determine.
        residuals: Each count beside its fitted mean.
        kind: Names this sort of result in JSON.

    Example:
        >>> import snsqkd
        >>> found = snsqkd.fit(snsqkd.rate("long-haul").counts, scenario="long-haul", free="charlie.misalignment")
        >>> list(found.fitted), found.chi_squared < 0.01
        (['charlie.misalignment'], True)
    """

    scenario: Scenario = field(repr=False)
    fitted: dict[str, Fitted]
    inseparable: list[list[str]]
    chi_squared: float
    degrees_of_freedom: int
    residuals: dict[str, Residual] = field(repr=False)
    kind: str = "fit"

    def _rows(self) -> list[Row]:
        return [{"key": key, **vars(own)} for key, own in self.fitted.items()]


def best_fit(scenario: Scenario, counts: Counts, keys: Sequence[str]) -> Fit:
    """Without `keys`, those of `FreeValues` are fitted."""
    if not PROTOCOLS[scenario.protocol].twin_field or not counts.raw_bits:
        raise InputError("a fit needs protocol sns and some raw bits. Check the scenario and the counts.")
    scenario = scenario.model_copy(update={"eve": Eve()})
    free, settings, measured = FreeValues(scenario, counts, keys), scenario.settings(), by_dotted_name(counts)
    cells = _disjoint(measured, scenario)
    seen = np.maximum(cells @ list(measured.values()), 0)

    def means(steps: Array) -> Array:
        expected = expected_beside(measured, free.counts_at(free.start + free.scale * steps), settings)
        return np.maximum(cells @ list(expected.values()), 1e-9)

    def misfits(steps: Array) -> Array:
        return np.append(list(map(sigmas, seen, means(steps))), steps)

    limits = (free.limits - free.start) / free.scale
    found = scipy.optimize.least_squares(misfits, 0 * free.start, bounds=limits, x_scale="jac", max_nfev=60)
    best, values = means(found.x), free.start + free.scale * found.x
    slopes = np.array([means(found.x + _STEP * own) - best for own in np.eye(len(values))]) / _STEP
    information = slopes / np.maximum(best, 1) @ slopes.T
    covariance = np.linalg.inv(information + np.eye(len(values))).astype(float)
    spread, alone = np.sqrt(np.diag(covariance)), 1 / np.sqrt(np.diag(information) + 1)
    chi_squared, freedom = float(np.sum(found.fun[: len(seen)] ** 2)), round(len(seen) - np.sum(1 - spread**2))
    covariance *= np.outer(free.scale, free.scale) * max(chi_squared / max(freedom, 1), 1)
    tangled = [free.keys[k] for k in np.flatnonzero(spread > np.maximum(_LOOSE, _SHARED * alone))]
    return Fit(
        scenario=free.scenario_at(values, _NEEDED * alone * free.scale),
        fitted={key: Fitted(*own) for key, own in free.reported(values, covariance).items()},
        inseparable=[tangled] * bool(tangled) + free.held_apart(),
        chi_squared=chi_squared,
        degrees_of_freedom=freedom,
        residuals=residuals_of(counts, free.counts_at(values), settings),
    )


def _disjoint(measured: Mapping[str, Any], scenario: Scenario) -> Array:
    """The finest counts that share no window, as sums and differences of the measured ones: [cell, measured count]."""
    cells: list[dict[str, int]] = []
    for name in NAMES:
        forms = [r"fringe_clicks\..*"] * (name == "11") + [rf"clicks\.{name}\.\d", rf"heralded\.{name}"]
        finest = next(filter(None, ([key for key in measured if re.fullmatch(form, key)] for form in forms)), [])
        if name == "11" and not any(key.startswith("fringe") for key in finest):
            cells += [{"x_errors": 1}, {"heralded.X": 1, "x_errors": -1}]
            cells += [{"heralded.11": 1, "heralded.X": -1}] * bool(finest)
        else:
            cells += [{key: 1} for key in finest]
    # After error correction, the classes hold all Z windows but those in which both sent.
    are_in_classes = scenario.analysis.decoys_after_correction and "clicks.20.0" not in measured
    if "z_heralded.33" in measured:
        cells += [{f"z_heralded.{name}": 1} for name in Z_PAIRS if name == "33" or not are_in_classes]
    elif are_in_classes:
        cells += [{"raw_errors": 1}]
    else:  # Bob's two lists tell the arms apart, which the right and the wrong bits do not
        part = "aopp_pairs" if "aopp_pairs" in measured else "raw_errors"
        cells += [{part: 1}, {"raw_bits": 1, part: -1}]
    return np.array([[cell.get(name, 0) for name in measured] for cell in cells])
