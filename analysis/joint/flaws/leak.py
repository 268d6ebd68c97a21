"""A leaking vacuum: "vacuum" and "not sending" hold at most a declared share of the signal's light."""

from collections.abc import Iterator

import numpy as np

from snsqkd.compute.arrays import Real
from snsqkd.scenarios.settings import Sender, Settings

from ... import decoy
from ..recipes import Masses, Recipes


def greatest_leak(side: Sender) -> Real:
    """nu, the greatest intensity of the virtual vacuum."""
    return side.leak_tolerance * side.virtual_range(side.mu_z, side.tolerance_z)[1]


def untagged_pulses(settings: Settings) -> tuple[Real, Real]:
    """N u_A and N u_B. A pulse is untagged only if the other side emits nothing. One factor keeps their ratio."""
    unlit = np.exp(-np.maximum(greatest_leak(settings.alice), greatest_leak(settings.bob)))
    from_alice, from_bob = decoy.untagged_pulses(settings)
    return from_alice * unlit, from_bob * unlit


def cover(recipes: Recipes, settings: Settings) -> Recipes:
    """Outweigh the leaked light with negative masses on brighter classes. That leaves no defect."""
    if not any(side.leak_tolerance for side in settings.sides):
        return recipes
    (alice, bob), (from_alice, from_bob) = settings.sides, untagged_pulses(settings)
    nu_a, nu_b = (np.where(greatest_leak(side) < _limit(side), greatest_leak(side), np.nan) for side in settings.sides)
    one_each = alice.single_photon_floor * bob.single_photon_floor

    def decoy_recipe(masses: Masses, untagged: Real, own: Real, other: Real) -> Masses:
        """Class 00 is empty less often, and the sender's one photon can come with light from the other side."""
        return masses | {"00": masses["00"] * np.exp(own), "both_sent": -untagged * other / one_each}

    def cancelled(side: Sender, nu: Real) -> Real:
        """E's credit on 00 includes this side's leak. Its weak decoy has more of every photon number."""
        return -recipes.error["00"] * nu * np.exp(side.weak_ceiling) / side.weak_ceiling

    return Recipes(
        decoy_recipe(recipes.alice, from_alice, nu_a, nu_b),
        decoy_recipe(recipes.bob, from_bob, nu_b, nu_a),
        recipes.error | {"10": cancelled(alice, nu_a), "01": cancelled(bob, nu_b)},
    )


def _limit(side: Sender) -> Real:
    """The leak must be dimmer than the weak decoy, the signal and one photon."""
    return np.minimum(np.minimum(side.weak_ceiling, side.virtual_range(side.mu_z, side.tolerance_z)[0]), 1)


def obstacles(settings: Settings) -> Iterator[str]:
    """A sentence for each side whose leak is too bright for this rule."""
    for name, side in zip(("Alice", "Bob"), settings.sides, strict=True):
        if side.leak_tolerance and not greatest_leak(side) < _limit(side):
            yield (
                f"leak condition: {name}'s vacuum may hold {greatest_leak(side):.4g} photons, but it must stay below "
                f"{_limit(side):.4g} to be dimmer than the weak decoy and the signal. Raise mu_1 or least_extinction_db"
            )
