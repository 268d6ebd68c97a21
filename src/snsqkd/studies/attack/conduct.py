"""What Eve does in a scenario with a measurement: which drift she uses, which photon numbers, and where she errs."""

from typing import NamedTuple

import numpy as np

from snsqkd.compute.arrays import Array
from snsqkd.events.block import ALICE_ALONE, BOB_ALONE
from snsqkd.scenarios.drift.patterns import SOURCES
from snsqkd.scenarios.model import Scenario
from snsqkd.scenarios.settings import public_settings
from snsqkd.simulator.probabilities import X_RIGHT, X_WRONG
from snsqkd.simulator.sampling.sampler import share
from snsqkd.studies.claims import probabilities_on

PHOTONS = ("no photon", "one photon", "two photons", "more photons")
_NOTICED = 0.005  # a smaller share is not worth a word


class Conduct(NamedTuple):
    """Each array is by `PHOTONS`.

    `right_bits` and `x_errors` have the shares of those that came from such pulse pairs, and `x_error_rates` how often
    their clicks in X windows are wrong. For up to two photons, errors[photons, source] is a source's mean
    drift while she lets such pulses from its side click.
    """

    right_bits: Array
    x_errors: Array
    x_error_rates: Array
    errors: Array


def conduct_in(scenario: Scenario) -> Conduct:
    heralded = _grouped(probabilities_on(scenario).heralded[..., 0].T)
    bits = heralded[:, [ALICE_ALONE, BOB_ALONE]] @ np.array(public_settings(scenario).lone_sending)
    right, wrong = heralded[:, X_RIGHT], heralded[:, X_WRONG]
    starts = [min(turn.start, scenario.windows - 1) for turn in scenario.eve.turns]
    errors = np.array(list(scenario.drift(starts).values())).reshape(2, len(SOURCES), -1)
    # [turn, photons, side]: how often pulses click that come from Alice alone, and from Bob alone
    turns = scenario.eve.measurement or ()
    clicks = np.array(
        [[own.share * own.operators(n).sum(axis=0).real[[n, 0], [n, 0]] for n in range(3)] for own in turns]
    )
    means = np.einsum("tns,sit->nsi", share(clicks, clicks.sum(axis=0)), errors).reshape(3, -1)
    return Conduct(share(bits, bits.sum()), share(wrong, wrong.sum()), share(wrong, right + wrong), means)


def _grouped(by_photons: Array) -> Array:
    padded = np.pad(by_photons, ((0, len(PHOTONS)), (0, 0)))
    return np.vstack([padded[: len(PHOTONS) - 1], padded[len(PHOTONS) - 1 :].sum(axis=0)])


def account_of(scenario: Scenario) -> str:
    """The same in words."""
    found = conduct_in(scenario)
    sentences = [
        f"Of the error-free raw bits, {_shares(found.right_bits)}.",
        f"Of the X errors, {_shares(found.x_errors)}, and single photons err in {found.x_error_rates[1]:.1%} of their "
        "X clicks.",
    ]
    for photons, pulses in ((1, "single photons"), (2, "two-photon pulses")):
        if found.right_bits[photons] > _NOTICED and np.abs(found.errors[photons]).max() > _NOTICED / 10:
            alice, bob = (
                ", ".join(f"{source} {error:+.1%}" for source, error in zip(SOURCES, own, strict=True))
                for own in np.round(found.errors[photons], 3).reshape(2, -1) + 0.0
            )
            sentences.append(f"She lets {pulses} click while the drift averages {alice} for Alice, and {bob} for Bob.")
    return " ".join(sentences)


def _shares(shares: Array) -> str:
    parts = [f"{part:.0%} from {name}" for name, part in zip(PHOTONS, shares, strict=True) if part > _NOTICED]
    return ", ".join(parts).replace(" from", " come from", 1) or "there are none"
