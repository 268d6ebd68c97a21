"""Links on which the package is compared with `plain`, as the dicts that both take.

They are short, bright and badly aligned, so that a few million windows show a 5% error in any count. In all of them
the sides are unequal, the sources drift up to their tolerance, and Eve filters and gates in step with the drift.
"""

import math
import tomllib

import numpy as np
from scipy.signal import convolve2d

BASE = """
windows = 3_000_000
seed = 1

[alice]
length_km = 8
mu_1 = 0.7
mu_2 = 1.3
mu_z = 0.8
p_z = 0.6
p_1 = 0.7
p_2 = 0.2
p_send = 0.5
tolerance = 0.15
drift = [
    { pattern = "sine", amplitude = 0.15, period = 5, sources = ["mu_1"] },
    { pattern = "square", amplitude = -0.1, period = 5, duty = 0.3, sources = ["mu_2", "mu_z"] },
]

[bob]
length_km = 7
extra_loss_db = 1
mu_1 = 0.6
mu_2 = 1.1
mu_z = 0.9
p_z = 0.65
p_1 = 0.75
p_2 = 0.15
p_send = 0.42
tolerance = { mu_1 = 0.12, mu_2 = 0.2, mu_z = 0.15 }
drift = [{ pattern = "sawtooth", amplitude = 0.12, period = 5, phase = 0.1 }]

[charlie]
efficiency = 0.95
dark_count = 0.04
misalignment = 0.15

[analysis]
slice_half_width_rad = 1.3

[eve]
photon_pass = [0.95, 1, 0.6]
gain = [{ pattern = "sine", amplitude = 0.35, period = 5, phase = 0.4, arms = ["bob"] }]
"""


def wave(amplitude, period=5, **more):
    return {"pattern": "sine", "amplitude": amplitude, "period": period, **more}


def constant(amplitude, **more):
    return {"pattern": "constant", "amplitude": amplitude, **more}


EFFECTS = {
    "none": {},
    "unequal detectors": {"charlie.efficiency": [1, 0.55], "charlie.dark_count": [0.01, 0.2]},
    "dark counts": {"charlie.dark_count": 0.2},
    "jitter": {"charlie.phase_jitter_rad": 0.7},
    "phase drift": {"charlie.phase_drift_rad": [constant(0.6), wave(0.5)]},
    "phase levels": {"phase_levels": 8},
    "leak": {"alice.extinction_db": 7, "bob.extinction_db": 10},
    "loss drift": {"alice.loss_drift_db": [wave(1.5)], "bob.loss_drift_db": [constant(1), wave(-1)]},
    "gate": {"eve.gain": [{"pattern": "square", "amplitude": 0.4, "period": 5, "duty": 0.5}]},
    "filter": {"eve.photon_pass": [0.8, 0.3, 0, 1]},
    "look-ahead": {"eve.next_pass": [0.7, 1, 0.8, 1]},
    "patterning": {
        "alice.drift": [wave(0.05)],
        "alice.patterning": [
            {"after": "mu_z", "amplitude": 0.1},
            {"after": "vacuum", "amplitude": -0.1, "sources": ["mu_z"]},
            {"after": "mu_2", "amplitude": 0.9},  # which makes the next window an outlier
        ],
        "bob.patterning": [{"after": "mu_1", "amplitude": -0.2, "sources": ["mu_1", "mu_z"]}],
    },
    "outliers": {"bob.drift": [{"pattern": "spikes", "amplitude": 0.8, "count": 600_000, "start": 2, "every": 5}]},
    "post-deletion": {"analysis.post_deletion": True, "analysis.vacuum_after_correction": True, "alice.p_send": 0.6},
    "three intensities": {"intensities": 3, "alice.mu_2": None, "bob.mu_2": None, "bob.tolerance": 0.12}
    | {"analysis.decoys_after_correction": True},
    "guard": {
        "analysis.estimator": "joint",
        "alice.patterning_tolerance": [0.1],
        "bob.patterning_tolerance": [0.1, 0.1],
    },
    "dead time": {"charlie.dead_time_windows": 1},
    "afterpulses": {"charlie.afterpulse_probability": 0.4, "charlie.afterpulse_delay_windows": 3},
}
SINGLE = [effect for effect in EFFECTS if effect not in ("guard", "dead time", "afterpulses")]  # `rate` is exact
COMBINED = [  # between them, these have each of those effects
    "unequal detectors + jitter + phase drift + loss drift + post-deletion",
    "dark counts + gate + outliers + look-ahead + three intensities",
    "patterning + look-ahead + leak + phase levels + phase drift",
    "filter + unequal detectors + leak",
]
GUARDED = ["guard + post-deletion + three intensities", "guard + patterning + look-ahead + leak"]
EFFECTS |= {  # the plain sum does not cover these
    "drift rate": {
        "frame": {"slot_hz": 1e6, "slots": 11, "reference_slots": 3, "signal_slots": 6},
        "charlie.phase_rate_rad_per_s": 5e4,
        "charlie.phase_rate_time_s": 17e-6,
    },
    "tracking": {"tracking": {"interval_s": 33e-6, "reference_clicks_hz": 4e5}},  # three frames, and 13 clicks
    "swinging phase": {"charlie.phase_drift_rad": [constant(0.6), wave(0.5, 7), wave(0.4, 101)]},
    "two phases": {"phase_levels": 2},
    "even slice": {"phase_levels": 6, "analysis.slice_half_width_rad": 1.0},
}
TRACKED = [
    "drift rate + tracking + unequal detectors + jitter",
    "drift rate + tracking + even slice + swinging phase + patterning + look-ahead",
    "tracking + drift rate + two phases + outliers",
    "drift rate + phase levels + leak",
]
WITH_DETECTOR_MEMORY = [
    "drift rate + tracking + swinging phase + dead time + afterpulses",
    "dead time + unequal detectors",
    "afterpulses + unequal detectors + phase drift",
    "dead time + afterpulses + patterning + look-ahead + jitter",
]


def measurement(rng, photons=4, size=1, noise=0.6, **more):
    """A random one. It is an interferometer with a phase offset, whose outputs are mixed with random matrices."""
    found = {"first": [], "second": [], "first_imag": [], "second_imag": []}
    offset = rng.uniform(0.2, 0.7)
    for n in range(photons + 1):
        bright = np.exp(1j * np.outer([offset, offset + np.pi], np.arange(n + 1)))[..., None]
        vectors = np.concatenate([bright, noise * rng.normal(size=(2, n + 1, n + 1, 2)) @ [1, 1j]], axis=-1)
        both = vectors @ vectors.conj().swapaxes(1, 2)
        both *= size * rng.uniform(0.8, 1) * (1 if n else 0.15) / np.linalg.eigvalsh(both.sum(axis=0))[-1]
        for name, matrix in zip(("first", "second"), both, strict=True):
            found[name].append(matrix.real.tolist())
            found[f"{name}_imag"].append(matrix.imag.tolist())
    return found | more


def on_photons(matrix, n):
    """Sym^n: a one-photon matrix acting on each of n photons. It is the n-th power of its generating polynomial."""
    power = np.ones((1, 1))
    for _ in range(n):
        power = convolve2d(power, matrix)
    norms = np.sqrt([math.comb(n, k) for k in range(n + 1)])
    return power / np.outer(norms, norms)


def honest_matrices(link, photons=18):
    """A loaded scenario's fibres and detectors, as one measurement."""
    arms = np.sqrt([link.bob.transmittance, link.alice.transmittance])
    v, (d_1, d_2), lists = 1 - 2 * link.charlie.misalignment, link.charlie.dark_counts, {"first": [], "second": []}
    one, two = (
        efficiency / 2 * np.outer(arms, arms) * [[1, sign * v], [sign * v, 1]]
        for efficiency, sign in zip(link.charlie.efficiencies, (1, -1), strict=True)
    )
    for n in range(photons + 1):
        neither = (1 - d_1) * (1 - d_2) * on_photons(np.eye(2) - one - two, n)
        lists["first"].append((1 - d_2) * on_photons(np.eye(2) - two, n) - neither)
        lists["second"].append((1 - d_1) * on_photons(np.eye(2) - one, n) - neither)
    return lists


_rng = np.random.default_rng(0)
_TURNS = [measurement(_rng, 4, share=0.2), measurement(_rng, 3, 0.6, share=0.3), measurement(_rng, 5, share=0.5)]
EFFECTS["measurement"] = {"eve": {"period": 5, "measurement": _TURNS}}
MEASURED = [
    "measurement + unequal detectors + jitter + phase drift + loss drift + dead time",  # which play no part
    "measurement + leak + two phases + post-deletion + outliers",
    "measurement + patterning + leak + phase levels + three intensities",
]
MEASURED_AND_GUARDED = "measurement + guard + patterning"
MEASURED_AND_TRACKED = "measurement + drift rate + tracking + even slice"

SLOW_AND_GATED = {  # strong drift, slow enough for the `events` engine's segments, and Eve's gate in step with it
    "alice.drift": [wave(0.5, 100_000)],
    "bob.drift": [{"pattern": "sawtooth", "amplitude": 0.4, "period": 50_000, "phase": 0.1}, wave(0.03, 7)],
    "alice.tolerance": 0.5,
    "bob.tolerance": 0.41,
    "eve.gain": [{"pattern": "square", "amplitude": 0.35, "period": 100_000, "duty": 0.4, "arms": ["bob"]}],
}


def every_pattern(windows):
    """Changes that give each source and each arm other patterns, with Eve's gain in step with some of them."""
    steps = {"pattern": "steps", "values": [1, -1, 0.4], "at": [0, windows // 5, windows // 2]}
    trace = {"pattern": "trace", "values": [-1, 1, 0, 0.5], "times": [2, 3, 7, 8]}
    walk = {"pattern": "walk", "steps": 12, "step_size": 0.9, "seed": 3}
    warmup = {"pattern": "warmup", "time_constant": windows / 4}
    spikes = {"pattern": "spikes", "count": windows // 10, "start": 3, "every": 5}
    square = {"pattern": "square", "period": windows / 2.5, "phase": 0.1, "duty": 0.3}
    return {
        "windows": windows,
        "alice.drift": [steps | {"amplitude": 0.15}, walk | {"amplitude": 0.3, "sources": ["mu_2", "mu_z"]}],
        "bob.drift": [trace | {"amplitude": 0.1}, spikes | {"amplitude": 0.7}, warmup | {"amplitude": -0.2}],
        "alice.loss_drift_db": [constant(1.5), {"pattern": "ramp", "amplitude": 2}, wave(0.5, 7.3, phase=-0.2)],
        "bob.loss_drift_db": [constant(1), {"pattern": "sawtooth", "amplitude": 1, "period": windows / 3.5}],
        "eve.gain": [walk | {"amplitude": 0.15, "arms": ["alice"]}, square | {"amplitude": 0.35, "arms": ["bob"]}],
    }


def bright_link(case, more=None):
    """`case` names effects, joined by " + ". `more` are further changes, in the form that EFFECTS has."""
    scenario = tomllib.loads(BASE)
    for changes in [*(EFFECTS[effect] for effect in case.split(" + ")), more or {}]:
        for key, value in changes.items():
            *table, name = key.split(".")
            place = scenario[table[0]] if table else scenario
            place[name] = value
            if value is None:
                del place[name]
    return scenario
