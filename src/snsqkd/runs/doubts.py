"""Whether the counts fit their scenario.

The settings fix several ratios between the counts, whatever the loss and the detectors. A mistyped setting breaks
one of them and can inflate the key. So can an attack, which is why a misfit is a doubt and not an error.

Each test compares a count with what others predict for a link whose clicks grow in proportion to its light. It
allows seven standard deviations, the tolerances, and the saturation of the detectors.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from snsqkd.analysis.counts import CLASSES, Counts, nominal_sent
from snsqkd.analysis.estimation import estimator_of
from snsqkd.compute.arrays import Real
from snsqkd.scenarios.drift.patterns import ARMS
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.protocols import PROTOCOLS
from snsqkd.scenarios.settings import NOT_SENDING, SENDING, Settings, public_settings

_SIGMAS, _SLACK = 7, 0.02
_ROUNDED = 0.005  # published counts have three digits
_FAR_BELOW = 0.2  # the share by which X errors may fall short of what a stated misalignment gives
_FEW = 16  # added to each count's variance, so that the test stays safe where counts are few
_WEAK, _STRONG = ("10", "01"), ("20", "02")
_ATTACK = "An attack can cause this too"
Seen = dict[str, float]  # heralded events by class, and the other counts by name


def doubts_about(counts: Counts, scenario: Scenario) -> dict[str, str]:
    """By name, each way in which the counts do not fit, with the likely mistake."""
    settings = public_settings(scenario)
    fit = _Fit(counts, scenario, settings)
    tests = [fit.sent, fit.decoys, fit.raw_bits]
    if PROTOCOLS[scenario.protocol].twin_field:
        tests += [fit.x_windows, fit.z_errors, fit.pairing, fit.corrected_decoys, fit.dark_rate, fit.x_errors]
    return {name: text for test in tests for name, text in test()}


def impossible_claim(counts: Counts, settings: Settings) -> str | None:
    """A sentence when the counts prove more untagged bits than there are bits, by far more than chance explains."""
    certain = {"failure_probability": 1e-15, "estimator": "paper"}
    strict = replace(settings, analysis=settings.analysis.model_copy(update=certain))
    with np.errstate(all="ignore"):
        claim = float(estimator_of(strict).estimate(counts, strict, ()).bounds["untagged_bits"])
    if not claim > counts.raw_bits:
        return None
    return (
        f"with this scenario the decoys prove {claim:,.0f} untagged bits, but raw_bits is only "
        f"{float(counts.raw_bits):,.0f}. So the two are not of one run. Check whether p_z or p_send is too large, "
        "or mu_1 too small."
    )


class _Fit:
    """The tests on one run's counts. Each gives its name and a sentence when it fails."""

    def __init__(self, counts: Counts, scenario: Scenario, settings: Settings) -> None:
        self._scenario, self._settings = scenario, settings
        self._sent = {name: float(counts.sent[name]) for name in CLASSES}
        self._seen: Seen = {name: float(counts.heralded[name]) for name in CLASSES}
        self._seen |= {"errors": float(counts.raw_errors), "right": float(counts.raw_bits - counts.raw_errors)}
        self._seen |= {"x_errors": float(counts.x_errors), "aopp_errors": float(counts.aopp_errors or 0)}
        self._counts = counts

    def sent(self) -> Iterator[tuple[str, str]]:
        wrong = [
            f"sent.{name} is {self._sent[name]:.6g} where the probabilities give {expected:.6g}"
            for name, expected in nominal_sent(self._settings)[0].items()
            if _is_far(self._sent[name], float(expected))
        ]
        if wrong:
            remedy = "Check windows, p_z, p_1, p_2 and the slice: the bounds use both, and need both to be this run's"
            yield "sent", f"{', and '.join(wrong[:2])}. {remedy}"

    def x_windows(self) -> Iterator[tuple[str, str]]:
        def test(seen: Seen) -> tuple[float, float]:
            return seen["X"], self._sent["X"] * (self._rate(seen, "10") + self._rate(seen, "01") - self._dark(seen))

        if self._has("00", "X", *_WEAK) and (ratio := self._misfit(test, self._saturation("mu_1"))):
            cause = "Check analysis.slice_half_width_rad, p_1 and p_z"
            if 0.4 < ratio < 0.6:
                cause = "Is analysis.slice_half_width_rad the slice's full width? It must be half of that"
            yield "x_windows", f"X windows click {_times(ratio)} the weak decoys predict. {cause}. {_ATTACK}"

    def decoys(self) -> Iterator[tuple[str, str]]:
        for side, (arm, sender) in enumerate(zip(ARMS, self._settings.sides, strict=True)):

            def test(seen: Seen, side: int = side) -> tuple[float, float]:
                return self._signal(seen, side, strong=True), self._signal(seen, side, strong=False)

            slack = self._saturation("mu_2") + _spread(sender.tolerance_1, sender.tolerance_2)
            if self._has("00", _WEAK[side], _STRONG[side]) and (ratio := self._misfit(test, slack)):
                found = f"{arm.title()}'s strong decoy clicks {_times(ratio)} the weak decoy predicts"
                yield f"{arm}_decoys", f"{found}. Check mu_1, mu_2, p_1 and p_2 under [{arm}]. {_ATTACK}"

    def raw_bits(self) -> Iterator[tuple[str, str]]:
        def test(seen: Seen) -> tuple[float, float]:
            return seen["right"] + seen["errors"], sum(self._key(seen))

        if self._predicts_key() and (ratio := self._misfit(test, self._key_slack())):
            found = f"raw bits come {_times(ratio)} the decoys predict"
            yield "raw_bits", f"{found}. Check p_z first, and then p_send and mu_z. {_ATTACK}"

    def z_errors(self) -> Iterator[tuple[str, str]]:
        def test(seen: Seen) -> tuple[float, float]:
            right, errors = self._key(seen)
            return seen["errors"] * right, seen["right"] * errors

        if self._predicts_key() and self._misfit(test, self._key_slack()):
            right, errors = self._key(self._seen)
            seen = self._seen["errors"] / (self._seen["errors"] + self._seen["right"])
            found = f"{seen:.1%} of the raw bits are wrong, where p_send predicts {errors / (right + errors):.1%}"
            yield "z_errors", f"{found}. Check p_send: it is the chance of sending within a signal window. {_ATTACK}"

    def pairing(self) -> Iterator[tuple[str, str]]:
        """Bob has aopp_pairs bits of his rarer value, which fixes how many random pairs are odd."""
        counts = self._counts
        if counts.aopp_pairs is not None and counts.odd_pairs is not None and counts.raw_bits > 1:
            expected = float(counts.aopp_pairs * (1 - counts.aopp_pairs / counts.raw_bits))
            if _is_far(float(counts.odd_pairs), expected):
                found = (
                    f"odd_pairs is {float(counts.odd_pairs):,.0f}, where aopp_pairs and raw_bits give {expected:,.0f}"
                )
                yield (
                    "pairing",
                    f"{found}. It counts the odd pairs when all Bob's bits are grouped two by two at random",
                )

    def corrected_decoys(self) -> Iterator[tuple[str, str]]:
        """After error correction, every right raw bit is also a click of class 20 or 02. No chance is involved."""
        strong, right = sum(self._seen[name] for name in _STRONG), self._seen["right"]
        if self._settings.analysis.decoys_after_correction and strong < (1 - _ROUNDED) * right:
            found = f"heralded.20 and heralded.02 add up to {strong:,.0f}, but {right:,.0f} raw bits are right"
            yield "corrected_decoys", f"{found}. With analysis.decoys_after_correction, count the Z windows in both"

    def dark_rate(self) -> Iterator[tuple[str, str]]:
        """A wrong bit after AOPP pairs a window in which neither sent with one in which both did.

        The first kind is as empty as class 00, so no channel or attack can make the two differ.
        """
        counts, (alice, bob) = self._counts, self._settings.sides
        if counts.aopp_pairs is None or counts.raw_bits <= counts.aopp_pairs or not self._has("00"):
            return
        empty_windows = float(self._settings.windows * alice.choices[NOT_SENDING] * bob.choices[NOT_SENDING])
        longer_list = float(counts.raw_bits - counts.aopp_pairs)

        def test(seen: Seen) -> tuple[float, float]:
            neither = empty_windows * self._dark(seen)
            return seen["aopp_errors"], neither * (seen["errors"] - neither) / longer_list

        if ratio := self._misfit(test, 0):
            found = f"errors are left after AOPP {_times(ratio)} the dark rate of class 00 predicts"
            cause = "Check heralded.00, sent.00 and aopp_errors"
            if ratio > 1:
                cause += (
                    ". Class 00 must also hold the windows in which one side chose vacuum and the other did not send"
                )
            yield "dark_rate", f"{found}. {cause}"

    def x_errors(self) -> Iterator[tuple[str, str]]:
        """Too many errors only cost key, unless the detectors are swapped. Too few inflate it."""
        wrong, clicks, charlie = self._seen["x_errors"], self._seen["X"], self._scenario.charlie
        if wrong > clicks / 2 + _SIGMAS * math.sqrt(clicks + _FEW) / 2:
            found = f"{wrong / clicks:.1%} of the X windows are wrong, which is more than half"
            yield "swapped_detectors", f"{found}. Are the two detectors swapped, or is one side's phase off by pi?"
        if not self._has("00", "X", *_WEAK):
            return
        width = float(self._settings.slice_half_width_rad)
        contrast = abs(1 - 2 * charlie.misalignment) * (1 if self._scenario.phase_levels else math.sin(width) / width)

        def test(seen: Seen) -> tuple[float, float]:
            """Half of the dark counts are wrong, and a share (1 - contrast) / 2 of the rest, at the least."""
            sides = enumerate(self._scenario.sides)
            leaked = sum(self._signal(seen, k, strong=False) * side.leak for k, side in sides if side.leak)
            dark = min(max(self._dark(seen) - 2 * leaked, 0) * self._sent["X"], seen["X"])
            return seen["x_errors"], (dark + (seen["X"] - dark) * (1 - contrast)) / 2

        if (ratio := self._misfit(test, _FAR_BELOW + self._saturation("mu_1"))) and ratio < 1:
            found = (
                f"{wrong / clicks:.2%} of the X windows are wrong, but the misalignment, the slice and the dark counts "
                f"give at least {wrong / ratio / clicks:.2%}"
            )
            yield "x_errors", f"{found}. Check that x_errors has both detectors' errors, and charlie.misalignment"

    def _misfit(self, test: Callable[[Seen], tuple[float, float]], slack: float) -> float | None:
        """Found over predicted, if the gap is more than chance and this relative slack explain."""
        found, predicted = test(self._seen)
        moved = (test(self._seen | {name: n + math.sqrt(n + _FEW)}) for name, n in self._seen.items())
        deviation = math.hypot(*(a - b - (found - predicted) for a, b in moved))
        if not abs(found - predicted) > (_SLACK + slack) * max(abs(found), abs(predicted)) + _SIGMAS * deviation:
            return None
        return max(found, 1e-300) / predicted if predicted > 0 else math.inf

    def _has(self, *classes: str) -> bool:
        return all(self._sent[name] > 0 for name in classes)

    def _rate(self, seen: Seen, name: str) -> float:
        return seen[name] / self._sent[name]

    def _dark(self, seen: Seen) -> float:
        return self._rate(seen, "00")

    def _signal(self, seen: Seen, side: int, *, strong: bool) -> float:
        """The clicks that one side's signal adds to a window, as one of its decoys predicts them."""
        own = self._scenario.sides[side]
        name, mu = (_STRONG[side], own.mu_2) if strong else (_WEAK[side], own.mu_1)
        leak = own.leak * own.mu_z
        return (self._rate(seen, name) - self._dark(seen)) * (own.mu_z - leak) / ((mu - leak) or math.nan)

    def _predicts_key(self) -> bool:
        senders = range(len(PROTOCOLS[self._scenario.protocol].senders))
        return self._has("00") and all(self._has(_WEAK[side]) for side in senders)

    def _key(self, seen: Seen) -> tuple[float, float]:
        """The right and the wrong raw bits that the weak decoys predict."""
        sides, dark = self._settings.sides, self._dark(seen)
        light = [self._signal(seen, side, strong=False) if self._has(_WEAK[side]) else 0.0 for side in (0, 1)]
        (idle_a, send_a), (idle_b, send_b) = ((s.choices[NOT_SENDING], s.choices[SENDING] * s.keep) for s in sides)
        right = send_a * idle_b * (dark + light[0]) + idle_a * send_b * (dark + light[1])
        errors = idle_a * idle_b * dark + send_a * send_b * (dark + sum(light))
        return float(self._settings.windows * right), float(self._settings.windows * errors)

    def _key_slack(self) -> float:
        drift = max(_spread(side.tolerance_1, side.tolerance_z) for side in self._settings.sides)
        return self._saturation("mu_z") + drift

    def _saturation(self, source: str) -> float:
        """How far clicks may fall short of proportion: about the mean number of clicks when both send this source.

        The weak decoys measure that, unless dead time, a drifting loss or very bright pulses can hide it. Then it
        comes from the scenario's loss. A leak into "vacuum" magnifies the tolerances.
        """
        scenario, total = self._scenario, 2 * max(self._scenario.charlie.dark_counts)
        for name, side in zip(_WEAK, scenario.sides, strict=True):
            mu = max(getattr(side, source), side.mu_1)
            least_loss = sum(pattern.value_range(scenario.windows)[0] for pattern in side.loss_drift_db)
            most = mu * side.transmittance * max(scenario.charlie.efficiencies) * 10 ** (-least_loss / 10)
            if self._has(name, "00") and side.mu_1 > 2 * side.leak * side.mu_z:
                light = (self._seen[name] + _SIGMAS * math.sqrt(self._seen[name])) / self._sent[name]
                light -= self._dark(self._seen)
                measured = max(light, 0) * mu / (side.mu_1 - side.leak * side.mu_z)
                hidden = scenario.charlie.memory_keys or side.loss_drift_db or mu > 2
                total += max(measured, most) if hidden else measured
                total += 4 * side.leak * side.mu_z / side.mu_1 * max(value for _, value in side.tolerance)
            elif mu:
                total = np.inf
        return 1.5 * total


def _is_far(found: float, expected: float) -> bool:
    return abs(found - expected) > _SLACK * expected + _SIGMAS * math.sqrt(expected + _FEW)


def _spread(first: Real, second: Real) -> float:
    """How far the ratio of two sources may be from its nominal value, as a share of the greater."""
    return float(1 - np.minimum((1 - first) / (1 + second), (1 - second) / (1 + first)))


def _times(ratio: float) -> str:
    return (
        f"{ratio:.3g} times as often as" if 1e-6 < ratio < 1e6 else f"far {'more' if ratio > 1 else 'less'} often than"
    )
