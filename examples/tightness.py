"""How tight the bounds are under Eve's gating attack, against the weak decoys' drift and against the windows N."""

import matplotlib.pyplot as plt
import numpy as np

import snsqkd

drift, sizes = "both.drift.0.amplitude", {"windows": [1e10, 1e11, 1e13]}
by_drift = snsqkd.sweep("gated-attack", over=drift, values=np.linspace(-0.05, 0.05, 11), for_each=sizes)
by_size = snsqkd.sweep("gated-attack", over="windows", values=np.logspace(9, 14, 11), for_each={drift: [0, 0.05]})
figure, axes = plt.subplots(2, 2, figsize=(10, 8), layout="constrained")
for row, y in zip(axes, ("margins.untagged_bits", "margins.phase_error_rate"), strict=True):
    snsqkd.plots.sweep(by_drift, y, ax=row[0])
    snsqkd.plots.sweep(by_size, y, ax=row[1])
figure.savefig("tightness.png", dpi=120)
print(by_drift.to_frame().pivot(index=drift, columns="windows", values="margins.untagged_bits"))
