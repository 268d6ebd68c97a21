"""Train a detector of source drift on one ensemble, and score it on another. Needs scikit-learn.

python train_drift_detector.py
"""

import tempfile
from pathlib import Path

import h5py
import numpy as np
from scipy.ndimage import uniform_filter1d
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import roc_auc_score

import snsqkd

# Each side's sources wander on their own, at a distance that the detector is not told.
WALK = {"pattern": "walk", "amplitude": 0.1, "steps": 200, "seed": "run"}
LINK = snsqkd.load_scenario("long-haul", {"both.drift": [WALK]})
VARY = {"distance_km": (300, 450), "alice.drift.0.amplitude": (0.02, 0.2)}


def examples(path, runs, seed):
    """For each bin: what Alice and Bob can see, and whether Alice's signal is outside its 5% tolerance."""
    snsqkd.ensemble(LINK, output=path, runs=runs, bins=200, vary=VARY, seed=seed, progress=True)
    with h5py.File(path) as file:
        rates = [file[f"counts/heralded/{name}"][:] / file[f"counts/sent/{name}"][:] for name in ("10", "20", "01")]
        rates.append(file["counts/raw_bits"][:] / file["bins/windows"][:])
        outside = np.abs(file["drift/alice/mu_z"][:]) > 0.05
    # Each rate beside its value when the run began, as it is and smoothed over nine bins.
    changes = [rate / rate[:, :3].mean(axis=1, keepdims=True) - 1 for rate in rates]
    features = np.stack([uniform_filter1d(change, width) for change in changes for width in (1, 9)], axis=-1)
    return features.reshape(outside.size, -1), outside.ravel()


def main(runs=100):
    with tempfile.TemporaryDirectory() as folder:
        features, labels = examples(Path(folder, "train.h5"), runs, seed=1)
        unseen, truth = examples(Path(folder, "test.h5"), runs, seed=2)
    alarm = HistGradientBoostingClassifier(random_state=0).fit(features, labels).predict_proba(unseen)[:, 1]
    print(f"{truth.mean():.0%} of {truth.size:,} unseen bins are outside the tolerance.")
    found, false, score = (alarm[truth] > 0.5).mean(), (alarm[~truth] > 0.5).mean(), roc_auc_score(truth, alarm)
    print(f"The detector finds {found:.0%} of them, and raises a false alarm in {false:.1%} of the others.")
    print(f"Area under the ROC curve: {score:.3f}, where guessing gives 0.5.")
    return score


if __name__ == "__main__":
    main()
