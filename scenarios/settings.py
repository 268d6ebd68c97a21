"""What Alice and Bob know of a scenario: nominal sources and tolerances, but no drift and no Eve.

Any number here may also be an array with one entry for each of many candidates.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from snsqkd.compute.arrays import Array, Real

from .coverage import covers_memory
from .exclusion import kept_windows
from .keys import Analysis, Keys, Side
from .protocols import PROTOCOLS, ProtocolName

CHOICES = ("vacuum", "weak", "strong", "not_sending", "sending")  # what a side can do in a window
CHOICE_COUNT = len(CHOICES)
VACUUM, WEAK, STRONG, NOT_SENDING, SENDING = range(CHOICE_COUNT)
BY_CHOICES = (CHOICE_COUNT, CHOICE_COUNT)  # the shape of a table by [Alice's choice, Bob's choice]
TURN = 2**32  # a phase is stored as a whole number, of which this many make a full turn


@dataclass(frozen=True)
class Sender:
    """One side's sources, and what it declares about their flaws.

    `keep` is the fraction of its sending Z windows that post-deletion leaves. `leak_tolerance` is lambda, the greatest
    intensity of "vacuum" as a share of the signal's. `patterning_tolerance` is a_1 … a_L: a choice changes the pulse
    l windows later by a factor of at most exp(a_l).
    """

    mu_1: Real
    mu_2: Real
    mu_z: Real
    p_z: Real
    p_1: Real
    p_2: Real
    p_send: Real
    tolerance_1: Real
    tolerance_2: Real
    tolerance_z: Real
    keep: Real = 1.0
    leak_tolerance: Real = 0.0
    patterning_tolerance: tuple[Real, ...] = ()

    @property
    def choices(self) -> list[Real]:
        """The probabilities of vacuum, weak decoy, strong decoy, not sending and sending."""
        decoy, vacuum = 1 - self.p_z, np.maximum(1 - (self.p_1 + self.p_2), 0)
        signal = [self.p_z * (1 - self.p_send), self.p_z * self.p_send]
        return [decoy * vacuum, decoy * self.p_1, decoy * self.p_2, *signal]

    @property
    def weak_ceiling(self) -> Real:
        """mu_1^U, the stable intensity of the virtual weak decoy (section II C)."""
        return self.mu_1 * (1 + self.tolerance_1)

    def virtual_range(self, mu: Real, tolerance: Real) -> tuple[Real, Real]:
        """The range of a virtual strong decoy or signal (section II C)."""
        return mu * (1 - tolerance), mu * (1 + tolerance) * (1 + self.tolerance_1) / (1 - self.tolerance_1)

    @property
    def single_photon_floor(self) -> Real:
        """The smallest single-photon share of the virtual signal."""
        return poisson_floor(1, *self.virtual_range(self.mu_z, self.tolerance_z))


def poisson(photons: int, mu: Real) -> Real:
    """c^k, the probability of k photons in a phase-randomised coherent pulse."""
    return mu**photons * np.exp(-mu) / math.factorial(photons)


def poisson_floor(photons: int, low: Real, high: Real) -> Real:
    """c^{k,L} over a range of intensities. c^k has one peak, so its floor lies at an end."""
    return np.minimum(poisson(photons, low), poisson(photons, high))


@dataclass(frozen=True)
class Settings:
    """The public settings of a run. A bound may depend on these and on the counts, and on nothing else.

    Attributes:
        protocol: "sns" or "bb84".
        windows: N, the number of time windows that remain after `analysis.exclude`.
        alice: Her nominal mu_1, mu_2, mu_z, p_z, p_1, p_2 and p_send; her tolerance_1, tolerance_2 and tolerance_z;
            `keep`, the share of her sending windows that post-deletion leaves; `leak_tolerance`, her
            least_extinction_db as a share of the signal, or 0; and her `patterning_tolerance`, which may be empty.
        bob: The same for him.
        slice_half_width_rad: How far two weak decoys may be from equal or opposite phases in an X window.
        phase_levels: How many phases a modulator can set. None is a continuous phase.
        analysis: The scenario's section of that name.
        tracked: Whether Charlie's estimate of the fibres' phase moves the slice.
        really_sent: With `analysis.repeated_choices`, the windows of each class that the counts give. They stand in
            for N times the probability. "Z30" and so on are Z windows, and "vacuum" is all that are unlit.
        pays_for_phases: False only while a result's `flaw_costs` are worked out, to see what few phases cost.

    Example:
        >>> import snsqkd
        >>> def cautious(counts, settings):
        ...     return {"untagged_bits": 0.3 * counts.raw_bits * (1 - settings.alice.tolerance_z)}
        >>> snsqkd.validate("long-haul", bound=cautious, trials=10).failures["untagged_bits"].failed
        0
    """

    protocol: ProtocolName
    windows: int
    alice: Sender
    bob: Sender
    slice_half_width_rad: Real
    phase_levels: int | None
    analysis: Analysis
    tracked: bool = False
    really_sent: dict[str, Real] | None = None
    pays_for_phases: bool = True

    @property
    def sides(self) -> tuple[Sender, Sender]:
        return self.alice, self.bob

    @property
    def pair_chances(self) -> Array:
        """The probability of each source pair, at 5 times Alice's choice plus Bob's."""
        alice, bob = (side.choices for side in self.sides)
        return np.array(np.broadcast_arrays(*(a * b for a in alice for b in bob)))

    @property
    def guard_windows(self) -> int:
        """L: a heralded window is dropped when another lies at most this many windows before it. 0 is no guard."""
        return max(len(side.patterning_tolerance) for side in self.sides) if covers_memory(self.analysis) else 0

    @property
    def slice_limit(self) -> Real:
        """The slice's half-width in units of 1 / TURN of a turn.

        Two units are added, so that rounding cannot put outside a modulator's phase that lies exactly on the edge.
        """
        return np.floor(self.slice_half_width_rad / (2 * np.pi) * TURN) + 2

    @property
    def slice_phases(self) -> Real:
        """How many of a modulator's differences the slice around 0 holds. With tracking, no estimate changes that."""
        assert self.phase_levels is not None
        if self.tracked:
            return np.maximum(np.rint(self.slice_half_width_rad * self.phase_levels / np.pi), 1)
        return np.minimum(2 * np.floor(self.slice_limit * self.phase_levels / TURN) + 1, self.phase_levels / 2)

    @property
    def slice_fraction(self) -> Real:
        """The share of weak-decoy pairs whose phases put them into an X window."""
        if self.phase_levels is None:
            return 2 * self.slice_half_width_rad / np.pi
        return 2 * self.slice_phases / self.phase_levels

    @property
    def lone_sending(self) -> tuple[Real, Real]:
        """The probability of a kept Z window in which only Alice sends, and in which only Bob does."""
        return self.z_share("30") * self.alice.keep, self.z_share("03") * self.bob.keep

    def z_share(self, name: str) -> Real:
        """The share of all windows that are Z windows with these sources, before any post-deletion.

        Args:
            name: "00", "03", "30" or "33". The digits are Alice's and Bob's, with 3 for sending.
        """
        if self.really_sent and f"Z{name}" in self.really_sent:
            return self.really_sent[f"Z{name}"] / self.windows
        alice, bob = (SENDING if digit == "3" else NOT_SENDING for digit in name)
        return self.alice.choices[alice] * self.bob.choices[bob]

    @property
    def balance(self) -> tuple[Real, Real]:
        """For each side, the factor (at most 1) on its single photons that makes Eq. (2) hold."""
        lone_a, lone_b = self.lone_sending
        a = lone_a * self.alice.single_photon_floor * self.bob.weak_ceiling
        b = lone_b * self.bob.single_photon_floor * self.alice.weak_ceiling
        with np.errstate(all="ignore"):
            return np.where(a > b, np.divide(b, a), 1.0), np.where(b > a, np.divide(a, b), 1.0)

    @property
    def untagged_shares(self) -> tuple[Real, Real]:
        """c_{a_z}^1 and c_{b_z}^1 of virtual protocol 2 (section II D)."""
        a, b = self.balance if PROTOCOLS[self.protocol].twin_field else (0.0, 0.0)
        return a * self.alice.single_photon_floor, b * self.bob.single_photon_floor

    def with_deletion(self) -> "Settings":
        """With `keep` set so that Eq. (2) holds, when the analysis asks for post-deletion (section II A)."""
        if not self.analysis.post_deletion:
            return self
        whole = replace(self, alice=replace(self.alice, keep=1.0), bob=replace(self.bob, keep=1.0))
        a, b = whole.balance
        return replace(
            self, alice=replace(self.alice, keep=np.asarray(a)[()]), bob=replace(self.bob, keep=np.asarray(b)[()])
        )

    def with_tolerance(self, delta: Real) -> "Settings":
        """With one tolerance for all six sources.

        Args:
            delta: Their greatest relative error.
        """
        alice, bob = (replace(side, tolerance_1=delta, tolerance_2=delta, tolerance_z=delta) for side in self.sides)
        return replace(self, alice=alice, bob=bob)

    def naive(self) -> "Settings":
        """As a lab that ignores drift has them: no tolerance and no outliers."""
        plain = self.analysis.model_copy(update={"outlier_windows": None, "outlier_failure_probability": 0.0})
        return replace(self.with_tolerance(0.0), analysis=plain)


def public_settings(scenario: Keys) -> Settings:
    """The part of a scenario that Alice and Bob know."""
    alice, bob = map(_sender, scenario.sides)
    analysis = scenario.analysis
    width, windows = analysis.slice_half_width_rad, kept_windows(scenario).total
    settings = Settings(scenario.protocol, windows, alice, bob, width, scenario.phase_levels, analysis)
    return replace(settings, tracked=scenario.tracking is not None).with_deletion()


def _sender(side: Side) -> Sender:
    tolerance = side.tolerance
    values = (side.mu_1, side.mu_2, side.mu_z, side.p_z, side.p_1, side.p_2, side.p_send)
    numbers: list[Any] = [np.float64(value) for value in (*values, tolerance.mu_1, tolerance.mu_2, tolerance.mu_z)]
    memory = side.patterning_tolerance or ()
    return replace(Sender(*numbers), leak_tolerance=side.leak_tolerance, patterning_tolerance=memory)
