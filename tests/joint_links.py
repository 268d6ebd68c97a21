"""Links on which the joint bound is tested."""

import numpy as np

import snsqkd

JOINT, SINGLET = {"analysis.estimator": "joint"}, {"analysis.estimator": "singlet"}
UNIFIED = {"analysis.estimator": "unified"}


def no_slack(xi):
    """Eve passes single photons only, so the recipes' operator inequalities hold with equality."""
    changes = {"eve.photon_pass": [1, 0], "analysis.failure_probability": xi}
    return snsqkd.load_scenario("saturating-attack", JOINT | changes)


def random_link(seed, flawed=False):
    """Unequal arms and sources, drift up to the tolerance, and any of the variants. Many have a key, and some not.

    A flawed link also declares some of the flaws that the joint bound covers.
    """
    draw = np.random.RandomState(seed)

    def between(low, high):
        return float(np.exp(draw.uniform(np.log(low), np.log(high))))

    three, length, weak = draw.rand() < 0.25, between(20, 180), between(0.01, 0.1)

    def side():
        signal, delta = between(0.3, 0.6), between(0.002, 0.06)
        return {
            "length_km": length + draw.uniform(-15, 15),
            "mu_1": weak * between(0.8, 1.25),
            "mu_2": signal if three else between(0.25, 0.6),
            "mu_z": signal,
            "p_z": 1 - between(0.05, 0.4),
            "p_1": draw.uniform(0.6, 0.85),
            "p_2": between(0.01, 0.1),
            "p_send": sending * between(0.8, 1.25),
            "tolerance": delta,
            "drift": [
                {
                    "pattern": "sine",
                    "amplitude": delta * float(draw.choice([-1, 1])),
                    "period": 1e6,
                    "sources": sources,
                }
                for sources in (["mu_1"], ["mu_2", "mu_z"])
            ],
        }

    sending = between(0.02, 0.3)
    link = snsqkd.load_scenario(
        {
            "windows": round(between(1e7, 1e12) * 10 ** (length / 50)),
            "intensities": 3 if three else 4,
            "alice": side(),
            "bob": side(),
            "charlie": {"efficiency": 0.6, "dark_count": between(1e-10, 1e-6), "misalignment": between(0.003, 0.06)},
            "analysis": {
                "estimator": "joint",
                "slice_half_width_rad": between(0.1, 0.5),
                "failure_probability": between(1e-12, 1e-2),
                "vacuum_after_correction": bool(draw.rand() < 0.3),
                "post_deletion": bool(draw.rand() < 0.3),
            },
        }
    )
    flaws = {
        "alice.least_extinction_db": draw.uniform(33, 50),
        "bob.least_extinction_db": draw.uniform(33, 50),
        "alice.patterning_tolerance": [between(1e-4, 1e-2) for _ in range(draw.randint(1, 4))],
        "bob.patterning_tolerance": [between(1e-4, 1e-2)],
        "phase_levels": int(draw.choice([10, 12, 16, 64])),
        "analysis.outlier_windows": round(between(1, 1000)),
        "analysis.decoys_after_correction": bool(three),
    }
    return snsqkd.load_scenario(link, {key: value for key, value in flaws.items() if flawed and draw.rand() < 0.6})
