"""Counts as a lab would report them, from the plain formulas of a steady link with equal detectors."""

import math
from itertools import product

import numpy as np

import snsqkd

SIDE = {
    "extra_loss_db": 19,
    "mu_1": 0.09,
    "mu_2": 0.3,
    "mu_z": 0.46,
    "p_z": 0.9,
    "p_1": 0.8,
    "p_2": 0.12,
    "p_send": 0.27,
}
LINK = {
    "windows": 2e10,
    "alice": SIDE,
    "bob": SIDE | {"extra_loss_db": 19.5},
    "charlie": {"dark_count": 3e-6, "misalignment": 0.02},
    "analysis": {"slice_half_width_rad": 0.2},
}
_CHOICES = ("X0", "X1", "X2", "Z0", "Z3")


def paper_rows(rng, changes=None, entries=None):
    """A paper's table for `LINK` with these changes. With `entries`, a sequence of that length was repeated."""
    link = snsqkd.load_scenario(LINK, changes)
    shares = [
        [(1 - s.p_z) * p for p in (1 - s.p_1 - s.p_2, s.p_1, s.p_2)] + [s.p_z * (1 - s.p_send), s.p_z * s.p_send]
        for s in link.sides
    ]
    entries = entries or link.windows
    sent = rng.multinomial(entries, np.outer(*shares).ravel()) * (link.windows // entries)
    width, rows = link.analysis.slice_half_width_rad, {}
    light = [s.transmittance * np.array([s.leak * s.mu_z, s.mu_1, s.mu_2, s.mu_z]) for s in link.sides]

    def alone(a, b, theta):
        """The chances that only the first detector clicks, and only the second."""
        x, y = light[0][int(a)], light[1][int(b)]
        fringe = (1 - 2 * link.charlie.misalignment) * math.sqrt(x * y) * np.cos(theta)
        first, second = ((1 - link.charlie.dark_count) * np.exp(-(x + y) / 2 - sign * fringe) for sign in (1, -1))
        return np.array([np.mean((1 - first) * second), np.mean(first * (1 - second))])

    steps = (np.arange(500) + 0.5) / 500
    for (alice, bob), windows in zip(product(_CHOICES, repeat=2), sent.tolist(), strict=True):
        name = f"{alice[0]}{bob[0]}{alice[1]}{bob[1]}"
        rows[f"Sent-{name}"] = windows
        rows[f"Detected-{name}"] = int(rng.binomial(windows, alone(alice[1], bob[1], np.pi * steps).sum()))
    in_slice = round(rows["Sent-XX11"] * 2 * width / np.pi)
    right, wrong = rng.binomial(in_slice, alone(1, 1, width * steps)).tolist()
    outside = rng.binomial(rows["Sent-XX11"] - in_slice, alone(1, 1, width + (np.pi - 2 * width) * steps).sum())
    rows["Detected-XX11"] = int(outside) + right + wrong
    return rows | {"Sent-XX11-Ds": in_slice, "Detected-XX11-Ds": right + wrong, "Correct-XX11-Ds": right}
