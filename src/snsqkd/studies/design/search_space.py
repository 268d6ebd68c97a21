"""The source settings that the optimiser may change, as a box of unconstrained coordinates."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np
from scipy.special import expit, logit

from snsqkd.compute.arrays import Array, Real
from snsqkd.files.errors import InputError, flag, require_choice
from snsqkd.scenarios.drift.patterns import ARMS
from snsqkd.scenarios.loading.overrides import keys_set_by
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import Sender, Settings, poisson, public_settings

SIDE_KEYS = ("mu_1", "mu_2", "mu_z", "p_z", "p_2", "p_1", "p_send")
SLICE = "analysis.slice_half_width_rad"
KEYS = (*(f"{arm}.{key}" for arm in ARMS for key in SIDE_KEYS), SLICE)
# For each setting: the limits of the search, and the narrower range in which the first guesses are spread.
_RANGES = {
    "mu_1": (1e-6, 0.002, 0.2, 0.8),
    "mu_2": (0.01, 0.2, 0.7, 1.5),
    "mu_z": (1e-4, 0.1, 0.7, 1.5),
    "p_z": (0.01, 0.3, 0.99, 1 - 1e-6),
    "p_2": (1e-6, 0.003, 0.2, 0.9),
    "p_1": (0.01, 0.4, 0.99, 1 - 1e-6),  # as a share of what p_2 leaves
    "p_send": (1e-6, 0.01, 0.4, 0.9),
    "slice_half_width_rad": (0.005, 0.08, 0.6, np.pi / 2),
}
_IMBALANCE = np.array([-6.0, -0.3, 0.3, 6.0])


_OVERSHOOT = 1.001  # p_1 often ends at its limit, leaving no vacuum. Plain log-odds would put that very far away


def settings_of(scenario: Scenario) -> dict[str, float]:
    """The settings that the optimiser can change, by dotted key."""
    return {key: attrgetter(key)(scenario) for key in KEYS}


def _encoded(key: str, value: Real) -> Array:
    if ".p_" not in key:
        return np.log(value)
    return logit(value / _OVERSHOOT if key.endswith("p_1") else value)


def _decoded(key: str, coordinate: Real) -> Array:
    if ".p_" not in key:
        return np.exp(coordinate)
    return np.minimum(_OVERSHOOT * expit(coordinate), 1) if key.endswith("p_1") else expit(coordinate)


class SearchSpace:
    """Logarithms of intensities and log-odds of probabilities.

    The key has a ridge where Eq. (2) holds. So with unequal arms one weak decoy (`linked`) is measured from
    that ridge, and its coordinate is the logarithm of the imbalance. Equal arms get equal settings, unless
    `unequal` frees them. With decoys after error correction, the Z windows do all that vacuum and strong decoy
    windows could, so those get no share.
    """

    def __init__(self, scenario: Scenario, fixed: Iterable[str], tie_decoys: bool, unequal: bool = False) -> None:
        self._base, self._tied, self._three = public_settings(scenario), tie_decoys, scenario.intensities == 3
        held = held_keys(fixed, self._three)
        pinned = _without_spare_decoys(scenario, held) if scenario.analysis.decoys_after_correction else {}
        self._base = _with_values(self._base, pinned)
        free = [key for key in KEYS if key not in {*held, *pinned} and not (self._three and key.endswith("mu_2"))]
        self._mirrored = not unequal and _are_alike(scenario, held)
        weak = [key for key in ("bob.mu_1", "alice.mu_1") if key in free]
        if tie_decoys and not weak and not self._mirrored:
            raise InputError(
                f"both weak decoys are held fixed, so they cannot be tied. Free one, or drop {flag('tie_decoys')}."
            )
        self.linked = weak[0] if weak and not self._mirrored else None
        self._held = held
        self.free = [
            k for k in free if not (self._mirrored and k.startswith("bob")) and not (tie_decoys and k == self.linked)
        ]
        ranges = [
            _IMBALANCE if k == self.linked else _encoded(k, np.array(_RANGES[k.split(".")[1]])) for k in self.free
        ]
        self.limits: Array = np.reshape(ranges, (-1, 4))
        # With a modulator, the coordinate of one slice width for each number of phases that a slice can hold.
        levels = scenario.phase_levels or 0
        widths = (np.arange(levels / 4) + 0.4) * 2 * np.pi / max(levels, 1)
        if scenario.tracking:  # any number of phases, and not only an odd one
            widths = np.arange(1, levels // 2 + 1) * np.pi / max(levels, 1)
        self.slice_steps: Array = np.log(widths[widths > _RANGES["slice_half_width_rad"][0]])

    def point(self, values: Mapping[str, float]) -> Array:
        """The point that comes nearest to these settings."""
        sides, shares = _with_values(self._base, values).sides, dict(values)
        for arm, side in zip(ARMS, sides, strict=True):
            own, other = ("p_1", side.p_2) if f"{arm}.p_1" in self.free else ("p_2", side.p_1)
            shares[f"{arm}.{own}"] /= max(1 - float(other), 1e-12)
        if self.linked:
            imbalance = float(sides[1].mu_1 / np.maximum(sides[0].mu_1 * self._balanced_ratio(*sides), 1e-300))
            shares[self.linked] = imbalance if self.linked == "bob.mu_1" else 1 / max(imbalance, 1e-300)
        with np.errstate(divide="ignore"):  # a setting of 0 lies outside the box, and is moved to its edge
            point = [_encoded(key, min(shares[key], 1) if ".p_" in key else shares[key]) for key in self.free]
        return np.clip(point, self.limits[:, 0], self.limits[:, 3])

    def settings(self, points: Array) -> Settings:
        """The settings at points[coordinate, candidate]."""
        raw = dict(zip(self.free, points, strict=True))
        values = {key: _decoded(key, x) for key, x in raw.items()}
        alice, bob = (self._sender(arm, values) for arm in ARMS)
        if self._mirrored:
            bob = replace(bob, **{key: getattr(alice, key) for key in SIDE_KEYS})
        elif self.linked:
            ratio, imbalance = self._balanced_ratio(alice, bob), values.get(self.linked, 1.0)
            if self.linked == "bob.mu_1":
                bob = replace(bob, mu_1=np.minimum(alice.mu_1 * ratio * imbalance, 1))
            else:
                alice = replace(alice, mu_1=np.minimum(bob.mu_1 / ratio * imbalance, 1))
        width = np.minimum(values[SLICE], np.pi / 2) if SLICE in values else self._base.slice_half_width_rad
        return replace(self._base, alice=alice, bob=bob, slice_half_width_rad=width).with_deletion()

    def _sender(self, arm: str, values: Mapping[str, Real]) -> Sender:
        own = {key: values[f"{arm}.{key}"] for key in SIDE_KEYS if f"{arm}.{key}" in values}
        sender: Sender = replace(getattr(self._base, arm), **own)
        if "p_1" in own:
            sender = replace(sender, p_1=sender.p_1 * (1 - sender.p_2))
        elif "p_2" in own:
            sender = replace(sender, p_2=sender.p_2 * (1 - sender.p_1))
        return replace(sender, mu_2=sender.mu_z) if self._three else sender

    def _balanced_ratio(self, alice: Sender, bob: Sender) -> Real:
        """mu_b1 / mu_a1 by Eq. (2): at nominal intensities when tied as in the paper, else in the virtual protocol."""
        a, b = (poisson(1, s.mu_z) if self._tied else s.single_photon_floor / (1 + s.tolerance_1) for s in (alice, bob))
        top, bottom = bob.p_send * (1 - alice.p_send) * b, alice.p_send * (1 - bob.p_send) * a
        return np.maximum(top, 1e-100) / np.maximum(bottom, 1e-100)

    def changes(self, point: Array) -> dict[str, float]:
        """The scenario keys at one point."""
        found = self.settings(point)
        values = {
            f"{arm}.{key}": getattr(side, key) for arm, side in zip(ARMS, found.sides, strict=True) for key in SIDE_KEYS
        }
        return {
            key: float(v) for key, v in (values | {SLICE: found.slice_half_width_rad}).items() if key not in self._held
        }


def held_keys(fixed: Iterable[str], three_intensities: bool) -> set[str]:
    """Full keys. A bare name, such as mu_z, stands for both sides, as both.mu_z does."""
    held = set()
    for name in (key for own in ([fixed] if isinstance(fixed, str) else fixed) for key in keys_set_by(str(own))):
        require_choice("the setting to hold fixed", name, (*KEYS, *SIDE_KEYS, SLICE.split(".")[1]))
        held |= {key for key in KEYS if name in (key, key.split(".")[1])}
    if three_intensities:
        held |= {key[:-1] + end for key in held if key.endswith(("mu_2", "mu_z")) for end in "2z"}
    return held


def _without_spare_decoys(scenario: Scenario, held: set[str]) -> dict[str, float]:
    """Every decoy window goes to the weak decoy, as far as the held settings allow."""
    pinned: dict[str, float] = {}
    for arm, side in zip(ARMS, scenario.sides, strict=True):
        if f"{arm}.p_1" not in held:
            p_2 = side.p_2 if f"{arm}.p_2" in held else 0.0
            pinned |= {f"{arm}.p_1": 1 - p_2, f"{arm}.p_2": p_2}
    return pinned


def _with_values(settings: Settings, values: Mapping[str, float]) -> Settings:
    def own(arm: str) -> dict[str, Any]:
        return {key: np.float64(values[f"{arm}.{key}"]) for key in SIDE_KEYS if f"{arm}.{key}" in values}

    return replace(settings, alice=replace(settings.alice, **own("alice")), bob=replace(settings.bob, **own("bob")))


def _are_alike(scenario: Scenario, held: set[str]) -> bool:
    """Whether the two sides differ only in settings that are free."""
    alice, bob = (
        {key: value for key, value in side if key not in SIDE_KEYS or f"{arm}.{key}" in held}
        for arm, side in zip(ARMS, scenario.sides, strict=True)
    )
    eve = scenario.eve
    return alice == bob and all(len(set(gain.arms or ())) == 2 for gain in eve.gain) and not eve.measurement
