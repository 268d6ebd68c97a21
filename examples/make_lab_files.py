"""Make up the files that a lab has after one run, with NumPy alone: python make_lab_files.py FOLDER

Each sender plays a stored sequence. A tagger logs every click, those of the reference pulses too, and a power meter
watches the laser from before the run until after it. The laser has one glitch.
"""

import sys
from pathlib import Path

import numpy as np

SLOT_HZ, SLOTS, REFERENCE_SLOTS, SIGNAL_SLOTS = 1e7, 1000, 200, 750
REFERENCE_CLICKS_HZ, TRANSMITTANCE, VISIBILITY, DARK_COUNT, PHASE_LEVELS = 3e4, 0.1, 0.97, 1e-5, 16
INTENSITIES = np.array([0, 0.08, 0.4, 0, 0.4])  # of vacuum, weak decoy, strong decoy, not sending and sending
SHARES = [0.3 * 0.1, 0.3 * 0.8, 0.3 * 0.1, 0.7 * 0.75, 0.7 * 0.25]
OFFSETS, DELAYS_S, CHANNELS, MONITOR_LEAD_S = (1234, 56), np.array([2.5e-4, 2.502e-4]), np.array([3, 4]), 2.0

SENDER = """
extra_loss_db = 10
mu_1 = 0.08
mu_2 = 0.4
mu_z = 0.4
p_z = 0.7
p_1 = 0.8
p_2 = 0.1
p_send = 0.25
drift = [{ pattern = "trace", file = "monitor.csv", reference = 1, start_s = 2 }]"""
SCENARIO = """name = "A made-up lab"
duration_s = {seconds}
phase_levels = 16
frame = {{ slot_hz = 1e7, slots = 1000, reference_slots = 200, signal_slots = 750 }}
tracking = {{ interval_s = 0.01, reference_clicks_hz = 3e4 }}

[alice]{sender}
sequence_offset = 1234

[bob]{sender}
sequence_offset = 56

[charlie]
misalignment = 0.015
dark_count = 1e-5
channels = [3, 4]
delay_s = [2.5e-4, 2.502e-4]

[analysis]
slice_half_width_rad = 0.2
estimator = "unified"
repeated_choices = true
"""


def laser(seconds):
    return 1 + 0.004 * np.sin(seconds) + 0.2 * (np.abs(seconds - 5) < 0.05)


def fibre_phase(slots):
    return 1 + 3 * np.sin(2 * slots / SLOT_HZ)


def signal_clicks(rng, frames, choices, phases):
    """The slot and the detector of each click. They are proposed at the greatest rate, and thinned to the true one."""
    ceiling = 2.5 * TRANSMITTANCE * INTENSITIES.max()  # for each detector
    window = rng.integers(frames * SIGNAL_SLOTS, size=rng.poisson(2 * ceiling * frames * SIGNAL_SLOTS))
    slot = window // SIGNAL_SLOTS * SLOTS + REFERENCE_SLOTS + window % SIGNAL_SLOTS
    detector = rng.integers(2, size=len(window))
    entries = [(window + offset) % choices.shape[1] for offset in OFFSETS]
    alice, bob = (TRANSMITTANCE * INTENSITIES[own[entry]] for own, entry in zip(choices, entries, strict=True))
    theta = (phases[0, entries[0]] - phases[1, entries[1]]) * 2 * np.pi / PHASE_LEVELS
    fringe = (1 - 2 * detector) * VISIBILITY * np.sqrt(alice * bob) * np.cos(theta + fibre_phase(slot))
    kept = rng.random(len(slot)) * ceiling < ((alice + bob) / 2 + fringe) * laser(slot / SLOT_HZ) + DARK_COUNT
    return slot[kept], detector[kept]


def reference_clicks(rng, frames):
    """The same for the reference slots, whose four quarters have the phase differences 0, pi/2, pi and 3 pi/2."""
    count = rng.poisson(REFERENCE_CLICKS_HZ * frames * SLOTS / SLOT_HZ)
    place = rng.integers(REFERENCE_SLOTS, size=count)
    slot = rng.integers(frames, size=count) * SLOTS + place
    fringe = VISIBILITY * np.cos(place * 4 // REFERENCE_SLOTS * np.pi / 2 + fibre_phase(slot))
    return slot, (rng.random(count) > (1 + fringe) / 2).astype(int)


def write_table(path, **columns):
    rows = map(",".join, zip(*(map(str, column.tolist()) for column in columns.values()), strict=True))
    path.write_text("\n".join([",".join(columns), *rows, ""]))


def make(folder, seconds=8, entries=100_000):
    rng, frames = np.random.default_rng(1), round(seconds * SLOT_HZ / SLOTS)
    folder.mkdir()
    choices, phases = rng.choice(5, (2, entries), p=SHARES), rng.integers(PHASE_LEVELS, size=(2, entries))
    for side, name in enumerate(("alice", "bob")):
        write_table(folder / f"{name}_sequence.csv", choice=choices[side], phase_index=phases[side])
    slot, detector = np.hstack([signal_clicks(rng, frames, choices, phases), reference_clicks(rng, frames)])
    time = ((slot + rng.normal(0.5, 0.02, len(slot))) / SLOT_HZ + DELAYS_S[detector]) * 1e12
    order = np.argsort(time)
    write_table(folder / "charlie_log.csv", time_ps=time[order].astype(np.int64), channel=CHANNELS[detector[order]])
    readings = np.arange(0, seconds + 5, 0.04).round(2)
    write_table(folder / "monitor.csv", time_s=readings, power_mW=laser(readings - MONITOR_LEAD_S).round(5))
    (folder / "scenario.toml").write_text(SCENARIO.format(seconds=seconds, sender=SENDER))


if __name__ == "__main__":
    make(Path(sys.argv[1]))
