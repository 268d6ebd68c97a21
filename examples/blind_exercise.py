"""Set a blind exercise, train a detector, and score it against the labels. Needs scikit-learn.

python blind_exercise.py
"""

import tempfile
from pathlib import Path

import h5py
import numpy as np
from sklearn.ensemble import RandomForestClassifier

import snsqkd

HONEST = snsqkd.load_scenario("long-haul", {"name": "honest", "both.drift": []})
WALK = {"pattern": "walk", "amplitude": 0.01, "steps": 50, "step_size": 0.3}
SPLITTING = {"photon_pass": [0.97, 1], "active": [[0, 1e13]]}  # she blocks 3% of the single photons
VARY = {
    "drifting/alice.drift.0.amplitude": (0.001, 0.05, "log"),
    "splitting/eve.active.0.0": (0, 4.9e12),
    "splitting/eve.active.0.1": (5e12, 1e13),
}


def features(path):
    """For each run and announced count: its distance from an honest link's, and its spread over the bins."""
    honest = snsqkd.rate(HONEST).counts.announced
    with h5py.File(path) as file:
        pairs = [(file[f"announced/clicks/{name}"][:], own) for name, own in honest.clicks.items()]
        pairs.append((file["announced/fringe_clicks"][:], honest.fringe_clicks))
        pairs.append((file["counts/raw_bits"][:], snsqkd.rate(HONEST).counts.raw_bits))
        runs, bins = file["bins/start"].shape
    seen = np.concatenate([counts.reshape(runs, bins, -1) for counts, _ in pairs], axis=-1)
    expected = np.concatenate([np.ravel(own) for _, own in pairs]) / bins
    sigmas = (seen - expected) / np.sqrt(expected)
    whole, spread = sigmas.sum(axis=1) / np.sqrt(bins), sigmas.std(axis=1)
    return np.column_stack([whole, spread, (whole**2).sum(axis=1)])


def classes_in(path):
    with h5py.File(path) as file:
        return file["class"].asstr()[:]


def main(runs=200):
    worst = snsqkd.attack(HONEST, claims=["proof_aopp"]).attacks["proof_aopp"].scenario
    links = [
        HONEST,
        snsqkd.load_scenario(HONEST, {"name": "drifting", "alice.drift": [WALK]}),
        snsqkd.load_scenario(HONEST, {"name": "splitting", "eve": SPLITTING}),
        snsqkd.load_scenario(worst, {"name": "worst"}),
    ]
    with tempfile.TemporaryDirectory() as folder:
        practice, exercise, answers = (Path(folder, name) for name in ("practice.h5", "exercise.h5", "answers.h5"))
        # The teacher. This seed makes the figures repeat; leave it out for a set that you hand out.
        options = {"runs": runs, "bins": 10, "vary": VARY, "progress": True}
        snsqkd.ensemble(links, output=practice, seed=1, **options)
        snsqkd.ensemble(links, output=exercise, blind=True, labels=answers, seed=2**62 + 1, **options)
        # The student, who has the practice set and the exercise.
        detector = RandomForestClassifier(300, random_state=0).fit(features(practice), classes_in(practice))
        guessed = detector.predict(features(exercise))
        # The teacher again.
        truth = classes_in(answers)
    print("| class | alarm | named rightly |\n|---|--:|--:|")
    for link in links:
        own = guessed[truth == link.name]
        print(f"| {link.name} | {np.mean(own != 'honest'):.0%} | {np.mean(own == link.name):.0%} |")


if __name__ == "__main__":
    main()
