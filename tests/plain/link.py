"""What a scenario means. The keys are those of docs/reference/scenarios.md.

`i` is a window's index and `side` is "alice" or "bob". `before` is that side's choice in window i - 1.
Indices and choices may be arrays.
"""

import hashlib

import numpy as np
from scipy.special import gamma

SIDES = ("alice", "bob")
OTHER = {"alice": "bob", "bob": "alice"}
SOURCES = ("mu_1", "mu_2", "mu_z")
VACUUM, WEAK, STRONG, NOT_SENDING, SENDING = CHOICES = range(5)
SOURCE_OF_CHOICE = ("vacuum", "mu_1", "mu_2", "vacuum", "mu_z")


def poisson(n, mean):
    return np.exp(-mean) * mean**n / gamma(n + 1)


# Patterns


def pattern_value(pattern, i, windows):
    """One row of the table of patterns in docs/reference/scenarios.md, without its amplitude."""
    name = pattern["pattern"]
    if name == "constant":
        return 1.0
    if name == "ramp":
        return 2 * i / windows - 1
    if name == "warmup":
        return np.exp(-i / pattern["time_constant"])
    if name == "spikes":
        number, offset = np.divmod(i - pattern.get("start", 0), spike_spacing(pattern, windows))
        return (offset == 0) & (number >= 0) & (number < pattern["count"])
    if name in ("steps", "trace", "noise") and "period" in pattern:  # a run of that many whole windows, again and again
        i, windows = i % pattern["period"], pattern["period"]
    if name == "noise":
        points = noise(pattern, windows)
        return np.interp(i, np.arange(len(points)) * windows // len(points), points, period=windows)
    if name == "steps":
        values = np.array(pattern["values"])
        starts = pattern.get("at", np.arange(len(values)) * windows / len(values))
        return values[np.searchsorted(starts, i, side="right") - 1]
    if name == "trace":  # the first sample is that of the first window, and the last that of the last
        times = pattern.get("times", range(len(pattern["values"])))
        return np.interp(times[0] + (times[-1] - times[0]) * i / (windows - 1), times, pattern["values"])
    if name == "walk":
        points = walk(pattern)
        return np.interp(i, np.linspace(0, windows, len(points)), points)

    x = i % pattern["period"] / pattern["period"] + pattern.get("phase", 0)
    x = np.round(x, 12) % 1  # without the rounding, 0.7 + 0.1 would lie before an edge at 0.8
    if name == "sine":
        return np.sin(2 * np.pi * x)
    if name == "square":
        return np.where(x < pattern.get("duty", 0.5), 1, -1)
    if name == "sawtooth":
        return 2 * x - 1
    raise ValueError(f"the plain reference has no pattern {name!r}")


def spike_spacing(pattern, windows):
    return pattern.get("every", (windows - pattern.get("start", 0)) // pattern["count"])


def walk(pattern):
    """The points of a walk whose seed is a number below 2^32: normal steps from 0, folded back at -1 and 1."""
    generator = np.random.RandomState(pattern.get("seed", 0))
    steps = generator.normal(0, pattern.get("step_size", 0.1), pattern.get("steps", 1000))
    return np.arcsin(np.sin(np.cumsum([0, *steps]) * np.pi / 2)) * 2 / np.pi


def noise(pattern, windows):
    """The points of a noise whose seed is a number: a sum of waves with normal amplitudes, scaled to a peak of 1."""
    count = int(min(pattern.get("steps", 2**14), windows))
    digest = hashlib.sha256(f"{pattern.get('seed', 0)}/noise".encode()).digest()
    generator = np.random.RandomState(divmod(int.from_bytes(digest[:6], "big"), 2**32))
    points = np.zeros(count)
    for cycles in range(1, count // 2 + 1):
        cosine, sine = generator.normal(size=2) / cycles ** (pattern.get("exponent", 1) / 2)
        angle = 2 * np.pi * cycles * np.arange(count) / count
        points += (cosine * np.cos(angle) - sine * np.sin(angle)) / (2 if 2 * cycles == count else 1)
    return points / max(points, key=abs)


def total(scenario, patterns, i):
    return sum(p.get("amplitude", 1) * pattern_value(p, i, scenario["windows"]) for p in patterns)


def all_patterns(scenario):
    patterns = [p for side in SIDES for key in ("drift", "loss_drift_db") for p in scenario[side].get(key, [])]
    if "period" in scenario.get("eve", {}):  # her measurements' turns repeat as this does
        patterns.append({"pattern": "sawtooth", "period": scenario["eve"]["period"]})
    return patterns + scenario.get("eve", {}).get("gain", []) + scenario["charlie"].get("phase_drift_rad", [])


# The sources


def choice_chances(scenario, side):
    p_z, p_1, p_2, p_send = (scenario[side][key] for key in ("p_z", "p_1", "p_2", "p_send"))
    decoy = 1 - p_z
    return np.array([decoy * max(1 - p_1 - p_2, 0), decoy * p_1, decoy * p_2, p_z * (1 - p_send), p_z * p_send])


def laser(scenario, source):
    """With three intensities, the strong decoy is the signal under another name."""
    return "mu_z" if source == "mu_2" and scenario.get("intensities") == 3 else source


def nominal(scenario, side, source):
    return scenario[side][laser(scenario, source)]


def tolerance(scenario, side, source):
    declared = scenario[side].get("tolerance", 0)
    return declared.get(laser(scenario, source), 0) if isinstance(declared, dict) else declared


def source_intensities(scenario, side, i, before):
    """By source, what it would emit: mu (1 + drift + patterning). The vacuum emits a share of the signal."""

    def acts_on(rule, source):
        return laser(scenario, source) in [laser(scenario, name) for name in rule.get("sources", SOURCES)]

    mu = {}
    for source in SOURCES:
        error = total(scenario, [p for p in scenario[side].get("drift", []) if acts_on(p, source)], i)
        for rule in scenario[side].get("patterning", []):
            if acts_on(rule, source):
                triggers = [laser(scenario, name) == laser(scenario, rule["after"]) for name in SOURCE_OF_CHOICE]
                error = error + rule["amplitude"] * np.array(triggers)[before]
        mu[source] = nominal(scenario, side, source) * (1 + error)
    mu["vacuum"] = mu["mu_z"] * 10 ** (-scenario[side].get("extinction_db", np.inf) / 10)
    return mu


def intensity(scenario, side, i, before, choice):
    mu = source_intensities(scenario, side, i, before)
    return np.choose(choice, [mu[source] for source in SOURCE_OF_CHOICE])


def is_outlier(scenario, i, before):
    """Whether any of the six intensities is outside its tolerance. Here `before` is a dict by side."""
    outside = False
    for side in SIDES:
        mu = source_intensities(scenario, side, i, before[side])
        for source in SOURCES:
            error = mu[source] / nominal(scenario, side, source) - 1
            outside = outside | (np.abs(error) > tolerance(scenario, side, source) + 1e-12)
    return outside


# The channel and Charlie


def transmittance(scenario, side, i):
    """From that side to Charlie, with Eve's gain and without the detectors."""
    arm = scenario[side]
    loss_db = arm.get("length_km", 0) * arm.get("loss_db_per_km", 0.2) + arm.get("extra_loss_db", 0)
    loss_db = loss_db + total(scenario, arm.get("loss_drift_db", []), i)
    gains = [p for p in scenario.get("eve", {}).get("gain", []) if side in p.get("arms", SIDES)]
    return 10 ** (-loss_db / 10) * (1 + total(scenario, gains, i))


def phase_drift(scenario, i):
    return total(scenario, scenario["charlie"].get("phase_drift_rad", []), i)


def visibility(scenario):
    return 1 - 2 * scenario["charlie"].get("misalignment", 0)


def efficiencies(scenario):
    return np.broadcast_to(scenario["charlie"].get("efficiency", 1), 2)


def dark_counts(scenario):
    return np.broadcast_to(scenario["charlie"].get("dark_count", 0), 2)


def light_at_detectors(scenario, x_a, x_b, phase):
    """The mean photons that each detector registers, when pulses of x_a and x_b photons meet at this phase."""
    interference = visibility(scenario) * np.sqrt(x_a * x_b) * np.cos(phase)
    first, second = efficiencies(scenario)
    return first * ((x_a + x_b) / 2 + interference), second * ((x_a + x_b) / 2 - interference)


def share(part, whole):
    """part / whole, and 0 where there is nothing to share out."""
    return part / np.where(whole > 0, whole, np.inf)


# Eve


def eve_is_there(scenario, i):
    stretches = scenario.get("eve", {}).get("active", [[-np.inf, np.inf]])
    return sum(((first <= i) & (i < end) for first, end in stretches), np.zeros(np.shape(i))) > 0


def without_eve(scenario):
    """Outside `eve.active`, only her gain is left."""
    return scenario | {"eve": {"gain": scenario.get("eve", {}).get("gain", [])}}


def photon_pass(scenario, photons):
    """The list begins at one photon. What she does with an empty pair makes no difference."""
    chances = np.array([1, *scenario.get("eve", {}).get("photon_pass", [1])])
    return chances[np.minimum(photons, len(chances) - 1)]


def next_pass(scenario, next_photons):
    chances = np.array(scenario.get("eve", {}).get("next_pass", [1]))
    return chances[np.minimum(next_photons, len(chances) - 1)]


def mean_next_pass(scenario, i, alice, bob):
    """The chance that her look-ahead passes window i, given the two choices in it and nothing of the next window."""
    chances = scenario.get("eve", {}).get("next_pass", [1])
    if len(chances) == 1:
        return chances[0]
    mu_a, mu_b = source_intensities(scenario, "alice", i + 1, alice), source_intensities(scenario, "bob", i + 1, bob)
    mean = 0
    for source_a, p_a in zip(SOURCE_OF_CHOICE, choice_chances(scenario, "alice"), strict=True):
        for source_b, p_b in zip(SOURCE_OF_CHOICE, choice_chances(scenario, "bob"), strict=True):
            mu = (mu_a[source_a] + mu_b[source_b]) * (i + 1 < scenario["windows"])  # the pair after the last is empty
            # She passes at the list's last chance, but for the difference that each earlier entry makes.
            difference = sum(poisson(n, mu) * (chance - chances[-1]) for n, chance in enumerate(chances))
            mean = mean + p_a * p_b * (chances[-1] + difference)
    return mean


# What Alice and Bob announce and count


def guard_length(scenario):
    """L: a heralded window is dropped when another lies at most L before it. The paper's estimator has no guard."""
    if scenario["analysis"].get("estimator", "paper") == "paper":
        return 0
    return max(len(scenario[side].get("patterning_tolerance", [])) for side in SIDES)


def is_kept(scenario, i):
    """False in an excluded stretch, and in the L windows before one."""
    kept = np.full(np.shape(i), True)
    for first, end in scenario["analysis"].get("exclude", []):
        kept &= (i < first - guard_length(scenario)) | (i >= end)
    return kept


def in_slice(scenario, theta):
    """Whether theta is within the half-width of 0 or of pi."""
    return np.abs(np.cos(theta)) >= np.cos(scenario["analysis"]["slice_half_width_rad"]) - 1e-12


def classes(scenario, alice, bob):
    """By the name of each decoy class, whether these choices belong to it."""
    digits = np.array([0, 1, 2, 0, 2])  # not sending counts as vacuum, and sending as the strong decoy
    both_signal = (alice >= NOT_SENDING) & (bob >= NOT_SENDING)
    announced = ~both_signal & (alice != SENDING) & (bob != SENDING)
    if scenario["analysis"].get("decoys_after_correction"):
        announced = announced | both_signal
    names = ("00", "10", "20", "01", "02")
    return {name: announced & (digits[alice] == int(name[0])) & (digits[bob] == int(name[1])) for name in names}


def both_vacuum(alice, bob):
    """The windows that `vacuum_after_correction` uses: class 00, and the Z windows in which nobody sent."""
    return np.isin(alice, (VACUUM, NOT_SENDING)) & np.isin(bob, (VACUUM, NOT_SENDING))


# The proof's virtual sources


def weak_top(scenario, side):
    """mu_1^U."""
    return nominal(scenario, side, "mu_1") * (1 + tolerance(scenario, side, "mu_1"))


def least_chance(scenario, side, source, photons):
    """c^{k,L}: the least chance of that many photons from the virtual strong decoy or signal."""
    mu, delta = nominal(scenario, side, source), tolerance(scenario, side, source)
    delta_1 = tolerance(scenario, side, "mu_1")
    ends = mu * (1 - delta), mu * (1 + delta) * (1 + delta_1) / (1 - delta_1)
    return min(poisson(photons, end) for end in ends)


def lone_sender_chance(scenario, side):
    """The chance of a Z window in which only this side sends."""
    return choice_chances(scenario, side)[SENDING] * choice_chances(scenario, OTHER[side])[NOT_SENDING]


def balance(scenario, side):
    """The share of its untagged pulses that this side can keep, if the paper's Eq. (2) is to hold.

    The equation wants the two sides' untagged pulses in the ratio of their weak decoys.
    """
    supply = {
        s: lone_sender_chance(scenario, s) * least_chance(scenario, s, "mu_z", 1) / weak_top(scenario, s) for s in SIDES
    }
    return share(min(supply.values()), supply[side])


def kept_after_deletion(scenario, side):
    """The share that post-deletion keeps of the Z windows in which this side sent."""
    return balance(scenario, side) if scenario["analysis"].get("post_deletion") else 1.0


def untagged_chance(scenario, side):
    """c_z^1. A surplus that is not deleted is tagged."""
    floor = least_chance(scenario, side, "mu_z", 1)
    return floor if scenario["analysis"].get("post_deletion") else floor * balance(scenario, side)


def virtual_signal(scenario, side, i, before):
    """mu' = mu_z(i) mu_1^U / mu_1(i). It has no meaning in an outlier window."""
    mu = source_intensities(scenario, side, i, before)
    return share(mu["mu_z"] * weak_top(scenario, side), mu["mu_1"])
