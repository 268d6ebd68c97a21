"""Estimate the fibres' phase from a blind dataset with pandas alone, and count the errors in its X windows.

snsqkd simulate tracked-link --set windows=1e9 --set both.p_z=0.5 --set both.mu_1=0.1 -o tracked.h5
snsqkd export tracked.h5 -o tracked --blind
python track_phase.py tracked
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

folder = Path(sys.argv[1])
link = json.loads((folder / "manifest.json").read_text())["scenario"]
frame, half_width = link["frame"], link["analysis"]["slice_half_width_rad"]

# One estimate for each interval. Try a better estimator here.
reference = pd.read_csv(folder / "reference_log.csv")
reference["quarter"] = (reference.phase_rad / (np.pi / 2)).round().astype(int)
reference["excess"] = reference["first"] - reference["second"]
excess = reference.pivot(index="interval", columns="quarter", values="excess")
estimate = np.arctan2(excess[3] - excess[1], excess[0] - excess[2])

# The heralded pairs of weak decoys, which are the only windows whose phases are announced.
rows = pd.read_csv(folder / "announcements.csv").dropna().query("clicks == 1 or clicks == 2")
frames = round(link["tracking"]["interval_s"] * frame["slot_hz"] / frame["slots"])
interval = rows.window // (frames * frame["signal_slots"])
phase = rows.alice_phase_rad - rows.bob_phase_rad + estimate[interval].to_numpy()

# A modulator's slice holds a fixed number of its steps, and a tie goes to the lower one.
if levels := link.get("phase_levels"):
    half_width = max(1, round(half_width * levels / np.pi)) * np.pi / levels
    phase += 1e-8
in_slice = (phase + half_width) % np.pi < 2 * half_width
right = 1 + (phase + half_width) % (2 * np.pi) // np.pi  # the first detector near 0, and the second near pi
print(json.dumps({"heralded.X": int(in_slice.sum()), "x_errors": int((in_slice & (rows.clicks != right)).sum())}))
