"""The formulas of "Phase errors" and "What Eve does not know" in docs/methods/model.md.

A *hidden* bit has a lone sender, and is one of two kinds: no photon was emitted, or one that caused the click.
It is described by z, which says how much likelier Alice was the sender, and by its coherence c.
"""

import numpy as np
from scipy.special import entr

from . import link
from .link import NOT_SENDING, OTHER, SENDING, SIDES


def entropy(p):
    return (entr(p) + entr(1 - p)) / np.log(2)


def sender_bias(scenario, i, before, photons):
    """z = (r_a - r_b) / (r_a + r_b), for a hidden bit of 0 or 1 photons. `before` is a dict by side."""
    odds = {}
    for side in SIDES:
        mu = link.intensity(scenario, side, i, before[side], SENDING)
        leak = link.intensity(scenario, OTHER[side], i, before[OTHER[side]], NOT_SENDING)
        choices = (SENDING, NOT_SENDING) if side == "alice" else (NOT_SENDING, SENDING)
        empty = link.lone_sender_chance(scenario, side) * link.kept_after_deletion(scenario, side) * np.exp(-mu - leak)
        arrives = mu * link.transmittance(scenario, side, i) * link.mean_next_pass(scenario, i, *choices)
        odds[side] = np.where(photons == 0, empty, empty * arrives)
    return link.share(odds["alice"] - odds["bob"], odds["alice"] + odds["bob"])


def coherence(scenario, z, photons):
    jitter = scenario["charlie"].get("phase_jitter_rad", 0)
    visibility = link.visibility(scenario) * np.exp(-(jitter**2) / 2)
    return np.where(photons == 0, 1, visibility) * np.sqrt(1 - z**2)


def secret_bits(z, c):
    """Eve's uncertainty about one hidden bit."""
    return entropy((1 + z) / 2) - entropy((1 + np.minimum(np.hypot(z, c), 1)) / 2)


def secret_bits_of_pair(z_i, c_i, z_j, c_j):
    """The same for an AOPP pair of two hidden bits."""
    odd = 1 - z_i * z_j
    return secret_bits(link.share(z_i - z_j, odd), link.share(c_i * c_j, odd))


def pair_phase_error_rate(error_rate, quarter_turn_error_rate, share_of_ones):
    """Of an AOPP pair, from the untagged bits' mean Bloch vector."""
    x, y, z = 1 - 2 * error_rate, 1 - 2 * quarter_turn_error_rate, 2 * share_of_ones - 1
    return 1 / 2 - (x**2 + y**2) / (2 * (1 - z**2))
