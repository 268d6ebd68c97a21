"""Dead time, afterpulses and the guard in expected values: what earlier clicks do to a window, on average.

The link is taken to have stayed as it is now for as long as the detectors and the guard remember. Each detector's
clicks then repeat one cycle: a click, the dead time, and a wait for the next photon, dark count or afterpulse. The
window is at a random place in that cycle, whatever Alice and Bob choose in it. docs/methods/engines.md has the rest.
"""

import numpy as np

from snsqkd.compute.arrays import Array
from snsqkd.files.errors import InputError, flag
from snsqkd.scenarios.drift.patterning import patterned_keys
from snsqkd.scenarios.drift.variables import LOSS, PHASE, components, outer_range, transmittances
from snsqkd.scenarios.keys import Charlie
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import Settings, public_settings
from snsqkd.scenarios.source import Pulses, sources_of

from .neighbour_averages import share_passed

UNLIT = 0  # beside FIRST, SECOND and BOTH, for the detectors that light reaches
_IS_LIT = np.array([[0, 1, 0, 1], [0, 0, 1, 1]], bool)  # by [detector, those four]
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


def approximations_in(scenario: Scenario) -> list[str]:
    """A sentence for each way in which this module is not exact for a scenario."""
    is_uneven = components(scenario) or patterned_keys(scenario) or scenario.eve.looks_ahead
    is_guarded = public_settings(scenario).guard_windows > 0
    remembers = scenario.charlie.memory_keys and not scenario.eve.replaces_link
    return [_DETECTORS] * bool(remembers) + [_GUARD] * bool(is_guarded and is_uneven)


def require_independent_windows(scenario: Scenario) -> None:
    """Refuse to draw whole counts when the detectors' memory would change their spread by more than _SPREAD_ERROR.

    Dead time narrows the spread by about the share of the time that it takes, and afterpulses widen it by about p.
    """
    charlie = scenario.charlie
    if not charlie.memory_keys or scenario.eve.replaces_link:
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
    settings, (least, brightest) = public_settings(scenario), outer_range(components(scenario), scenario.windows)
    brightest[LOSS:PHASE] = least[LOSS:PHASE]
    sent = Pulses(sources_of(scenario, settings), brightest).intensity * [side.choices for side in settings.sides]
    (passed,) = share_passed(scenario, np.array(scenario.eve.next_pass))
    light = passed * sent.sum(axis=1) @ transmittances(scenario, brightest)
    return float(light / 2 * max(scenario.charlie.efficiencies) + max(scenario.charlie.dark_counts))


def response(scenario: Scenario, settings: Settings, lit: Array) -> Array:
    """By [detector, the detectors that light reaches, *points]: the chance that this one alone fires.

    A memory of earlier clicks depends on all the light, which is lit[*points, pair, those detectors, photons].
    """
    charlie, is_lit = scenario.charlie, _IS_LIT[..., None, None]
    dark = np.reshape(charlie.dark_counts, (2, 1, 1, 1)) + np.zeros(lit.shape[:2])
    dead, ready = 0 * dark, 1 + 0 * dark
    if charlie.memory_keys:
        light = np.einsum("...pln,p...->l...", np.ascontiguousarray(lit), settings.pair_chances)
        fires = np.where(is_lit, 1, dark)
        q, both = (light * fires).sum(axis=1, keepdims=True), (light * fires[0] * fires[1]).sum(axis=0)
        dead, ready, dark = _in_cycle(charlie, settings.guard_windows, q, both, dark)
    fires, silent = ready * np.where(is_lit, 1, dark), dead + ready * np.where(is_lit, 0, 1 - dark)
    return np.asarray(fires * silent[::-1])


def _in_cycle(charlie: Charlie, guard: int, q: Array, both: Array, dark: Array) -> tuple[Array, Array, Array]:
    """For each detector, which light or a dark count fires with the chance q; `both` is that of a double click.

    Returns the chance that it is dead and the chance that it is ready, each with no herald of its own in the last L
    windows. Then its chance of a click without light, once it is ready.
    """
    dead_time, p = np.reshape(charlie.dead_times, (2, 1, 1, 1)), charlie.afterpulse_probability
    due = 1 / charlie.afterpulse_delay_windows  # the chance that a pending afterpulse comes in this window
    wait_ends = q + due - q * due
    # q times the mean number of a cycle's windows in which it is ready: with no afterpulse pending, and with one.
    plain, pending = 1 - p, p * q / wait_ends
    cycle = dead_time * q + plain + pending
    # The guard drops a cycle's first L windows: those of the dead time, and then some of the wait. It spares a cycle
    # that begins with a double click, which is no herald.
    spared = (1 - p) * both / np.maximum(q, 1e-300)
    of_dead_time, of_wait = np.minimum(guard, dead_time), np.maximum(guard - dead_time, 0)
    dead = (dead_time - (1 - spared) * of_dead_time) * q
    ready = plain * (spared + (1 - spared) * (1 - q) ** of_wait)
    pending = pending * (spared + (1 - spared) * (1 - wait_ends) ** of_wait)
    afterpulse = due * pending / np.maximum(ready + pending, 1e-300)
    return dead / cycle, (ready + pending) / cycle, dark + afterpulse * (1 - dark)
