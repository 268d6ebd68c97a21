"""The fibres' phase, Charlie's estimate of it, and the slice that follows the estimate: docs/methods/model.md.

Every slot of the run is acted out, the reference slots and the gaps too.
"""

import numpy as np

from . import link


def fibre_and_estimate(scenario, rng):
    """For each window: phi, without the jitter, and phi', which is 0 without tracking."""
    size, charlie = int(scenario["windows"]), scenario["charlie"]
    frame = scenario.get("frame", {"slot_hz": scenario.get("clock_hz", 1), "slots": 1, "signal_slots": 1})
    tracking = scenario.get("tracking")
    frames = round(tracking["interval_s"] * frame["slot_hz"] / frame["slots"]) if tracking else 1
    intervals = -(-size // (frames * frame["signal_slots"]))
    reference_slots = frame.get("reference_slots", 0)

    # The drift rate is drawn afresh at fixed times, and the phase is its integral up to the middle of each slot.
    time = (np.arange(intervals * frames * frame["slots"]) + 0.5) / frame["slot_hz"]
    phi = np.zeros(len(time))
    if rate := charlie.get("phase_rate_rad_per_s"):
        lasts = charlie.get("phase_rate_time_s", 1e-3)
        gains = rng.normal(0, rate, int(time[-1] / lasts) + 1) * lasts
        phi = np.interp(time, lasts * np.arange(len(gains) + 1), np.cumsum([0, *gains]))
    phi = phi.reshape(-1, frame["slots"])  # a row for each frame
    in_windows = phi[:, reference_slots:][:, : frame["signal_slots"]].ravel()[:size]
    in_windows = in_windows + link.phase_drift(scenario, np.arange(size))
    if not tracking:
        return in_windows, np.zeros(size)

    # A pattern counts windows. A frame's reference pulses meet it as it is in that frame's first window.
    first_windows = np.minimum(np.arange(len(phi)) * frame["signal_slots"], size - 1)
    reference = phi[:, :reference_slots] + np.reshape(link.phase_drift(scenario, first_windows), (-1, 1))
    reference = reference.reshape(intervals, -1)
    clicks = tracking["reference_clicks_hz"] * tracking["interval_s"]
    visibility = link.visibility(scenario) * np.exp(-(charlie.get("phase_jitter_rad", 0) ** 2) / 2)
    excess = []
    for b in (0, np.pi / 2, np.pi, 3 * np.pi / 2):
        fringe = visibility * np.cos(b + reference).mean(axis=1)
        excess.append(rng.poisson(clicks / 8 * (1 + fringe)) - rng.poisson(clicks / 8 * (1 - fringe)))
    estimate = np.arctan2(excess[3] - excess[1], excess[0] - excess[2])
    return in_windows, np.repeat(estimate, frames * frame["signal_slots"])[:size]


def in_slice(scenario, theta, estimate):
    """Whether theta + phi' is near 0 or pi. A tracked modulator's slice holds the k nearest of its M differences."""
    if "tracking" not in scenario or "phase_levels" not in scenario:
        return link.in_slice(scenario, theta + estimate)
    levels = scenario["phase_levels"]
    k = max(1, round(scenario["analysis"]["slice_half_width_rad"] * levels / np.pi))

    def distance(difference):
        """From -phi' or from pi - phi'. Of two that tie, the lower counts as the nearer."""
        return np.abs((difference + estimate + 1e-9 + np.pi / 2) % np.pi - np.pi / 2)

    nearer = np.zeros(len(theta))
    for step in range(1, levels // 2):
        nearer += distance(theta + 2 * np.pi * step / levels) < distance(theta)
    return nearer < k


def slice_centre(scenario, estimate):
    """The mean of the differences theta that the slice around 0 holds."""
    if "tracking" not in scenario or "phase_levels" not in scenario:
        return -estimate
    levels = scenario["phase_levels"]
    k = max(1, round(scenario["analysis"]["slice_half_width_rad"] * levels / np.pi))
    offsets = (np.add.outer(estimate + 1e-9, 2 * np.pi * np.arange(levels) / levels) + np.pi) % (2 * np.pi) - np.pi
    nearest = np.take_along_axis(offsets, np.argsort(np.abs(offsets))[:, :k], axis=1)
    return nearest.mean(axis=1) - estimate
