"""The three recipes A, B and E for an ideal transmitter, and the classes of windows that they weigh.

A recipe gives each public class c a mass N P_c w_c, where w_c is its weight. The hidden weights are -1 on Alice's
untagged pulses in A, and -1 on Bob's in B. In E they are (1 - kappa) / 2 on all of them and kappa more on a
phase error, where kappa is the `contrast`.
"""

from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array, Real
from snsqkd.scenarios.coverage import coverage_of
from snsqkd.scenarios.settings import Sender, Settings

from ..counts import CLASSES, Counts, nominal_sent
from ..decoy import single_photon_yield_floor

# The weights on an untagged bit from Alice and from Bob, and what a phase error adds to either.
HIDDEN = ("alice", "bob", "phase_error")
PUBLIC = (*CLASSES, "both_sent")  # the last is the Z windows in which both sent
COLUMNS = (*HIDDEN, *PUBLIC)
Masses = dict[str, Real]


class Recipes(NamedTuple):
    """The public masses of A, B and E."""

    alice: Masses
    bob: Masses
    error: Masses


def ideal_recipes(settings: Settings, from_alice: Real, from_bob: Real) -> Recipes:
    """For these expected numbers of untagged pulses, N u_A and N u_B. Each recipe meets the operator inequality."""
    return Recipes(
        _decoy_recipe(settings.alice, from_alice, ("10", "20", "00")),
        _decoy_recipe(settings.bob, from_bob, ("01", "02", "00")),
        _error_recipe(settings, from_alice + from_bob),
    )


def _decoy_recipe(side: Sender, untagged: Real, classes: tuple[str, ...]) -> Masses:
    """u a, u b and u d, where <s_10> >= a S_10 + b S_20 + d S_00 (App. A)."""
    factors = (single_photon_yield_floor(side, *unit) for unit in np.eye(3))
    return {name: untagged * factor for name, factor in zip(classes, factors, strict=True)}


def _error_recipe(settings: Settings, untagged: Real) -> Masses:
    """-u e^U / U on a wrong click in an X window and u / 2U on 00, with U = mu_a1^U + mu_b1^U."""
    both = settings.alice.weak_ceiling + settings.bob.weak_ceiling
    return {"X": -untagged * np.exp(both) / both, "00": untagged / (2 * both)}


def contrast(settings: Settings) -> Real:
    """kappa, the mean cosine of the angle between an X window's phase and the basis of the phase errors.

    That basis lies at the slice's centre. Or it is spread over the slice as the X windows are, and then kappa is 1.
    """
    if not coverage_of(settings.analysis).at_centre:
        return 1.0
    if settings.phase_levels is None:
        return np.sinc(settings.slice_half_width_rad / np.pi)
    return np.sinc(settings.slice_phases / settings.phase_levels) / np.sinc(1 / settings.phase_levels)


def expected_sent(settings: Settings) -> dict[str, Real]:
    """N P_c for each public class. Windows in which both sent count only if post-deletion keeps them."""
    sent, all_vacuum = nominal_sent(settings)
    sent["both_sent"] = settings.windows * settings.z_share("33") * settings.alice.keep * settings.bob.keep
    return sent | {"00": all_vacuum} if settings.analysis.vacuum_after_correction else sent


def weighed_counts(counts: Counts, settings: Settings) -> dict[str, Real]:
    """n_c for each public class. In X windows only a wrong click has a weight.

    A window in which both sent gives a wrong raw bit, so `raw_errors` is a ceiling on their count. A ceiling is safe
    here, because their weight is never positive.
    """
    heralded = counts.heralded | {"X": counts.x_errors, "both_sent": counts.raw_errors}
    if settings.analysis.vacuum_after_correction:
        assert counts.vacuum_heralded is not None
        heralded["00"] = counts.vacuum_heralded
    return heralded


def stacked(values: dict[str, Real], names: tuple[str, ...]) -> Array:
    """The values of these names along a new last axis, with 0 for a name that has none."""
    return np.stack(np.broadcast_arrays(*(np.asarray(values.get(name, 0), float) for name in names)), axis=-1)
