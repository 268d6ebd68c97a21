"""Sift a blind dataset with pandas alone, and print its counts.

snsqkd export run.h5 -o dataset --blind
python sift_blind_dataset.py dataset
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

folder = Path(sys.argv[1])
analysis = json.loads((folder / "manifest.json").read_text())["scenario"]["analysis"]


def table(name):
    return pd.read_csv(folder / f"{name}.csv")


alice, bob = (table(f"{side}_log").set_index("window").add_prefix(f"{side}_") for side in ("alice", "bob"))
log = table("announcements").set_index("window")[["clicks", "deleted"]].join([alice, bob])

# X windows: the phases differ by about 0 or pi. The slack keeps a modulator phase on the edge inside.
cosine = np.cos(log.alice_phase_rad - log.bob_phase_rad)
log["in_slice"] = np.arccos(cosine.abs()) <= analysis["slice_half_width_rad"] + 2e-9
log["heralded"] = log.clicks.isin([1, 2])
log["x_error"] = log.heralded & log.in_slice & (log.clicks != np.where(cosine > 0, 1, 2))


def classes(rows):
    """00, 10, 20, 01, 02 or X. Outside Z windows, not sending (3) counts as vacuum (0)."""
    name = rows.alice_choice.replace(3, 0).astype(str) + rows.bob_choice.replace(3, 0).astype(str)
    return name.mask((rows.alice_choice >= 3) & (rows.bob_choice >= 3), "Z").mask(rows.in_slice == 1, "X")


log["class"], silent = classes(log), table("silent_windows")
counts = {}
for name in ("00", "10", "20", "01", "02", "X"):
    counts[f"sent.{name}"] = (log["class"] == name).sum() + silent.windows[classes(silent) == name].sum()
    counts[f"heralded.{name}"] = (log.heralded & (log["class"] == name)).sum()

# The raw key: Alice's bit is 1 when she sends, and Bob's is 0 when he sends.
key = log[log.heralded & (log["class"] == "Z") & (log.deleted == 0)]
alice_bit, bob_bit = key.alice_choice == 4, key.bob_choice != 4
counts |= {"x_errors": log.x_error.sum(), "raw_bits": len(key), "raw_errors": (alice_bit != bob_bit).sum()}

# AOPP, on the pairs that Bob announced.
pairs = table("aopp_pairs")
survives = alice_bit[pairs.first_window].to_numpy() != alice_bit[pairs.second_window].to_numpy()
wrong = (alice_bit != bob_bit)[pairs.first_window].to_numpy()
counts |= {"aopp_pairs": len(pairs), "aopp_bits": survives.sum(), "aopp_errors": (survives & wrong).sum()}

print(json.dumps({name: int(value) for name, value in counts.items()}, indent=1))
