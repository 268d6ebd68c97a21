"""Dead time, afterpulses and the guard in expected values: what earlier clicks do to a window, on average.

The link is taken to have stayed as it is now for as long as the detectors and the guard remember. Each detector's
clicks then repeat one cycle: a click, the dead time, and a wait for the next photon, dark count or afterpulse. The
window is at a random place in that cycle, whatever Alice and Bob choose in it. docs/hardware.md has the formulas.
"""

from typing import NamedTuple

import numpy as np

from snsqkd.compute.kernels import inlined
from snsqkd.files.errors import InputError, flag
from snsqkd.scenarios.drift.patterning import patterned_keys
from snsqkd.scenarios.drift.variables import GAIN, LOSS, components, outer_range
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import SENDING, STRONG, WEAK, Settings, public_settings

from .link import Optics
from .neighbour_averages import share_passed

_SPREAD_ERROR = 0.01
_DETECTORS = (
    "Dead time and afterpulses enter by the usual correction, which takes the two detectors as independent and the "
    "click rate as steady for as long as they remember. It corrects the counts' means, and not their spread. The "
    "events engine is exact."
)
_GUARD = (
    "The guard is taken to drop the same share of all heralds at each moment. Fast drift, patterning and look-ahead "
    "change that share a little. The events engine is exact."
)


class Aftereffects(NamedTuple):
    """How a click acts on later windows. The lengths are in windows."""

    dead_1: float  # D, of the first detector
    dead_2: float
    afterpulse: float  # p
    afterpulse_delay: float  # tau
    guard: int  # L


class ClickChances(NamedTuple):
    """For ready detectors without afterpulses, over all source pairs: that each fires, and that just one does."""

    first: float
    second: float
    herald: float


class DetectorCase(NamedTuple):
    """One state of the two detectors, and the chance that a window finds it and is not dropped by the guard."""

    chance: float
    ready_1: float  # 1, or 0 in the dead time
    ready_2: float
    dark_1: float  # the chance of a click without light, afterpulses included
    dark_2: float


def aftereffects_of(scenario: Scenario, settings: Settings) -> Aftereffects:
    charlie = scenario.charlie
    detectors = *charlie.dead_times, charlie.afterpulse_probability, charlie.afterpulse_delay_windows
    dead_1, dead_2, afterpulse, delay = map(float, detectors)
    return Aftereffects(dead_1, dead_2, afterpulse, delay, settings.guard_windows)


def approximations_in(scenario: Scenario) -> list[str]:
    """A sentence for each way in which this module is not exact for a scenario."""
    is_uneven = components(scenario) or patterned_keys(scenario) or scenario.eve.looks_ahead
    is_guarded = public_settings(scenario).guard_windows > 0
    return [_DETECTORS] * bool(scenario.charlie.memory_keys) + [_GUARD] * bool(is_guarded and is_uneven)


def require_independent_windows(scenario: Scenario) -> None:
    """Refuse to draw whole counts when the detectors' memory would change their spread by more than _SPREAD_ERROR.

    Dead time narrows the spread by about the share of the time that it takes, and afterpulses widen it by about p.
    """
    charlie = scenario.charlie
    if not charlie.memory_keys:
        return
    error = max(charlie.dead_times) * _most_clicks(scenario) + charlie.afterpulse_probability
    if error > _SPREAD_ERROR:
        keys = " and ".join(charlie.memory_keys)
        raise InputError(
            f"whole counts are drawn here as if windows were independent. With {keys}, their spread could be wrong by "
            f"{min(error, 1):.1%}, and the limit is {_SPREAD_ERROR:.0%}. Lower that or set it to 0, or use "
            f"{flag('engine', 'events')} with run or validate. For expected values, use rate."
        )


def _most_clicks(scenario: Scenario) -> float:
    """About the greatest chance of a click that a detector has in the run. On average it gets half of the light."""
    least, most = outer_range(components(scenario), scenario.windows)
    light = 0.0
    for s, (side, sender) in enumerate(zip(scenario.sides, public_settings(scenario).sides, strict=True)):
        mu = np.array([side.mu_1, side.mu_2, side.mu_z]) * (1 + most[3 * s : 3 * s + 3])
        sent = np.array(sender.choices)[[WEAK, STRONG, SENDING]] @ mu + side.leak * mu[-1]
        light += sent * side.transmittance * (1 + most[GAIN + s]) * 10 ** (-least[LOSS + s] / 10)
    light *= float(share_passed(scenario, np.array(scenario.eve.next_pass)))
    return float(light / 2 * max(scenario.charlie.efficiencies) + max(scenario.charlie.dark_counts))


@inlined
def detector_cases(
    after: Aftereffects, optics: Optics, clicks: ClickChances
) -> tuple[DetectorCase, DetectorCase, DetectorCase]:
    """Both detectors ready, only the first, and only the second. With both dead, nothing is heralded."""
    if after.dead_1 == after.dead_2 == after.afterpulse == 0:  # then the guard is exact: none of L windows had a herald
        never = DetectorCase(0.0, 0.0, 0.0, 0.0, 0.0)
        return DetectorCase((1 - clicks.herald) ** after.guard, 1.0, 1.0, optics.dark_1, optics.dark_2), never, never
    both = (clicks.first + clicks.second - clicks.herald) / 2
    dead_1, ready_1, dark_1 = _one_detector(after, after.dead_1, clicks.first, both, optics.dark_1)
    dead_2, ready_2, dark_2 = _one_detector(after, after.dead_2, clicks.second, both, optics.dark_2)
    return (
        DetectorCase(ready_1 * ready_2, 1.0, 1.0, dark_1, dark_2),
        DetectorCase(ready_1 * dead_2, 1.0, 0.0, dark_1, 0.0),
        DetectorCase(dead_1 * ready_2, 0.0, 1.0, 0.0, dark_2),
    )


@inlined
def _one_detector(
    after: Aftereffects, dead_time: float, q: float, both: float, dark: float
) -> tuple[float, float, float]:
    """For a detector that light or a dark count fires with the chance q; `both` is that of a double click.

    Returns the chance that it is dead and the chance that it is ready, each with no herald of its own in the last L
    windows. Then its chance of a click without light, once it is ready.
    """
    due = 1 / after.afterpulse_delay  # the chance that a pending afterpulse comes in this window
    wait_ends = q + due - q * due
    # q times the mean number of a cycle's windows in which it is ready: with no afterpulse pending, and with one.
    plain, pending = 1 - after.afterpulse, after.afterpulse * q / wait_ends
    cycle = dead_time * q + plain + pending
    # The guard drops a cycle's first L windows: those of the dead time, and then some of the wait. It spares a cycle
    # that begins with a double click, which is no herald.
    spared = (1 - after.afterpulse) * both / max(q, 1e-300)
    of_dead_time, of_wait = min(after.guard, dead_time), max(after.guard - dead_time, 0.0)
    dead = (dead_time - (1 - spared) * of_dead_time) * q
    plain *= spared + (1 - spared) * (1 - q) ** of_wait
    pending *= spared + (1 - spared) * (1 - wait_ends) ** of_wait
    afterpulse = due * pending / max(plain + pending, 1e-300)
    return dead / cycle, (plain + pending) / cycle, dark + afterpulse * (1 - dark)
