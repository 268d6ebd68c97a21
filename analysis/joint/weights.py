"""The weights w(c, o) of the joint bound, and the half-planes that they give.

The weights depend on the settings and never on the counts. Arrays here lead with the axes of trials or candidates.
"""

from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array, Real
from snsqkd.scenarios.settings import Sender, Settings

from ..counts import CLASSES, Counts, nominal_sent
from ..decoy import single_photon_yield_floor, untagged_pulses

# The weights on an untagged bit from Alice and from Bob, and what a phase error adds to either.
HIDDEN = ("alice", "bob", "phase_error")
COLUMNS = (*HIDDEN, *CLASSES)
STAKES = 16
_TOP_STAKE, _LEAST_SPAN = 0.9, 16


class Mix(NamedTuple):
    """Factors on the recipes A, B and E. The mix may fail with the probability `share` times xi."""

    name: str
    alice: float
    bob: float
    error: float
    share: float


# E may join only equal factors on A and B: their sum does not ask who sent, and so commutes with the X measurement.
# The key is decided where an error costs 3 to 5 bits, so those mixes get most of the 5 xi.
REGION_MIXES = (
    Mix("A + B", 1, 1, 0, 0.25),
    Mix("A + B + 3 E", 1, 1, 3, 1.5),
    Mix("A + B + 4.5 E", 1, 1, 4.5, 2),
    Mix("A + B + 7 E", 1, 1, 7, 1),
    Mix("E", 0, 0, 1, 0.25),
)
SIDE_MIXES = (Mix("A", 1, 0, 0, 1), Mix("B", 0, 1, 0, 1))
MIXES = (*REGION_MIXES, *SIDE_MIXES)


class HalfPlanes(NamedTuple):
    """per_bit * n - per_error * m >= level, each [..., mix, stake].

    n counts the untagged bits that the mix weighs, and m their phase errors.
    """

    per_bit: Array
    per_error: Array
    level: Array


def expected_sent(settings: Settings) -> dict[str, Real]:
    """N P_c for each public class."""
    sent, all_vacuum = nominal_sent(settings)
    return sent | {"00": all_vacuum} if settings.analysis.vacuum_after_correction else sent


def weighed_counts(counts: Counts, settings: Settings) -> dict[str, Real]:
    """n_c for each public class. In X windows only a wrong click has a weight."""
    heralded = counts.heralded | {"X": counts.x_errors}
    if settings.analysis.vacuum_after_correction:
        assert counts.vacuum_heralded is not None
        heralded["00"] = counts.vacuum_heralded
    return heralded


def _decoy_recipe(side: Sender, untagged: Real, classes: tuple[str, ...], sent: dict[str, Real]) -> dict[str, Real]:
    """u a / P_10, u b / P_20 and u d / P_00, where <s_10> >= a S_10 + b S_20 + d S_00 (App. A)."""
    factors = (single_photon_yield_floor(side, *unit) for unit in np.eye(3))
    return {name: untagged * factor / sent[name] for name, factor in zip(classes, factors, strict=True)}


def _error_recipe(settings: Settings, untagged: Real, sent: dict[str, Real]) -> dict[str, Real]:
    """-u e^U / (U P_X) and u / (2 U P_00), with U = mu_a1^U + mu_b1^U."""
    both = settings.alice.weak_ceiling + settings.bob.weak_ceiling
    return {"X": -untagged * np.exp(both) / (both * sent["X"]), "00": untagged / (2 * both * sent["00"])}


def _stacked(values: dict[str, Real], names: tuple[str, ...]) -> Array:
    return np.stack(np.broadcast_arrays(*(np.asarray(values.get(name, 0), float) for name in names)), axis=-1)


def _recipes(settings: Settings) -> Array:
    """A, B and E, as [..., recipe, column]. Each meets the operator inequality."""
    sent, (from_alice, from_bob) = expected_sent(settings), untagged_pulses(settings)
    recipes = (
        _decoy_recipe(settings.alice, from_alice, ("10", "20", "00"), sent) | {"alice": -1.0},
        _decoy_recipe(settings.bob, from_bob, ("01", "02", "00"), sent) | {"bob": -1.0},
        _error_recipe(settings, from_alice + from_bob, sent) | {"phase_error": 1.0},
    )
    return np.stack(np.broadcast_arrays(*(_stacked(recipe, COLUMNS) for recipe in recipes)), axis=-2)


def _stakes(mixed: Array, settings: Settings) -> Array:
    """The stakes t, as [..., mix, stake], in equal ratios over the range in which the best one lies.

    The best stake is near sqrt(2 ln(1 / xi) / sum of n_c w_c^2). That is least when every window is heralded.
    At the other end, no weight may reach -1.
    """
    sent = _stacked(expected_sent(settings), CLASSES)[..., None, :]
    variance = (sent * mixed[..., len(HIDDEN) :] ** 2).sum(axis=-1)
    highest = _TOP_STAKE / np.maximum(-mixed.min(axis=-1), 1)
    lowest = np.minimum(np.sqrt(-2 * np.log(settings.analysis.failure_probability) / variance), highest / _LEAST_SPAN)
    return highest[..., None] * (lowest / highest)[..., None] ** np.linspace(0, 1, STAKES)


def weights(settings: Settings) -> Array:
    """w = t (alpha_A A + alpha_B B + gamma E), as [..., mix, stake, column]. NaN where the recipes do not exist."""
    mixed = np.array([(mix.alice, mix.bob, mix.error) for mix in MIXES]) @ _recipes(settings)
    mixed = np.where(np.isfinite(mixed), mixed, np.nan)
    return _stakes(mixed, settings)[..., None] * mixed[..., None, :]


def log_risks(settings: Settings) -> Array:
    """ln eps of one half-plane of each mix: the union bound splits the mix's share evenly over its stakes."""
    return np.log([mix.share / STAKES for mix in MIXES]) + np.log(settings.analysis.failure_probability)


def half_planes(counts: Counts, settings: Settings) -> HalfPlanes:
    """The inequality sum of n_c ln(1 + w_c) <= ln(1 / eps), with the hidden classes on the left."""
    table = weights(settings)
    on_bit, on_error = np.minimum(table[..., 0], table[..., 1]), table[..., 2]
    observed = _stacked(weighed_counts(counts, settings), CLASSES)
    public = np.einsum("...c,...msc->...ms", observed, np.log1p(table[..., len(HIDDEN) :]))
    return HalfPlanes(-np.log1p(on_bit), np.log1p(on_error / (1 + on_bit)), public + log_risks(settings)[:, None])
