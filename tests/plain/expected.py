"""The expected counts and truth: a sum over windows, choices, photon numbers and phases. Nothing is drawn.

Within one window, an array has five axes: Alice's and Bob's choice in the window before, their choices in this
one, and the pair's photon number. It covers every effect but the detectors' dead time and afterpulses.
"""

import math
from collections import Counter
from itertools import product

import numpy as np

from . import link, measurement, secrecy
from .link import CHOICES, NOT_SENDING, OTHER, SENDING, SIDES, VACUUM, WEAK

ALICE_BEFORE, BOB_BEFORE, ALICE, BOB, PHOTONS = np.ix_(CHOICES, CHOICES, CHOICES, CHOICES, range(24))
BEFORE = {"alice": ALICE_BEFORE, "bob": BOB_BEFORE}
CHOICE = {"alice": ALICE, "bob": BOB}
SENDERS = {  # of a Z window
    "nobody": (ALICE == NOT_SENDING) & (BOB == NOT_SENDING),
    "alice": (ALICE == SENDING) & (BOB == NOT_SENDING),
    "bob": (ALICE == NOT_SENDING) & (BOB == SENDING),
    "both": (ALICE == SENDING) & (BOB == SENDING),
}
TURNS = 0, np.pi / 2  # what is added to the phase for x, and for y
SHORT = 1000  # windows: a run or a period up to this long is summed window by window
STRETCHES = 101  # a prime, so that the stretches' middles meet a slow period at all its phases


def expected(scenario):
    """`counts` and `truth` as in docs/reference/results.md, and under `raw_bits_by_sender` who sent in the raw bits."""
    absent, present = link.without_eve(scenario), measurement.without_the_link(scenario)
    if "active" not in scenario.get("eve", {}):
        scenario = present
    elif link.guard_length(scenario):
        raise ValueError("the sum does not cover the guard with eve.active: use plain.simulator")
    if scenario["charlie"].get("dead_time_windows") or scenario["charlie"].get("afterpulse_probability"):
        raise ValueError("the sum does not cover dead time or afterpulses: use plain.simulator")
    if "tracking" in scenario or scenario["charlie"].get("phase_rate_rad_per_s"):
        raise ValueError("the sum does not cover tracking or a drift rate of the phase: use plain.simulator")
    if scenario.get("protocol", "sns") != "sns":
        raise ValueError("the sum does not cover BB84")
    total, hidden = Counter(), {side: [] for side in SIDES}
    for i, times in windows_to_sum(scenario):
        now = present if link.eve_is_there(scenario, i) else absent
        past = chance_of_past(now, i, link.guard_length(now))
        for name, chance in (count_chances(now, i, past) | untagged_chances(now, i, past)).items():
            total[name] += times * chance
        for side in SIDES:
            for chance, z, visibility in hidden_chances(now, i, past, side):
                hidden[side].append((times * chance, z, visibility))

    # Bob's bit is 0 when he sent. A pair survives when both of its bits are right, or both are wrong.
    nobody, alice, bob, both = (total["raw", senders] for senders in SENDERS)
    zeros, ones = bob + both, alice + nobody
    pairs = min(zeros, ones)
    paired = pairs / (zeros * ones)  # the chance that one given 0 is paired with one given 1
    names = [*link.classes(scenario, ALICE, BOB), "X"]
    counts = {
        "sent": {name: total["sent", name] for name in names},
        "heralded": {name: total["heralded", name] for name in names},
        "x_errors": total["x_errors"],
        "raw_bits": zeros + ones,
        "raw_errors": nobody + both,
        "aopp_pairs": pairs,
        "odd_pairs": zeros * ones / (zeros + ones),
        "aopp_bits": paired * (bob * alice + both * nobody),
        "aopp_errors": paired * both * nobody,
    }
    if scenario["analysis"].get("vacuum_after_correction"):
        counts |= {"vacuum_sent": total["sent", "vacuum"], "vacuum_heralded": total["heralded", "vacuum"]}

    untagged = total["untagged", "alice"] + total["untagged", "bob"]
    error_rates, centre_rates = ([total["errors", centre, turn] / untagged for turn in TURNS] for centre in (0, 1))
    ones_share = total["untagged", "alice"] / untagged
    number_1, z_1, c_1 = grouped(hidden["alice"])
    number_0, z_0, c_0 = grouped(hidden["bob"])
    secret_of_pairs = secrecy.secret_bits_of_pair(z_0[:, None], c_0[:, None], z_1, c_1)
    truth = {
        "single_photon_bits": total["single_photon_bits"],
        "untagged_bits": untagged,
        "phase_error_rate": error_rates[0],
        "aopp_untagged_bits": paired * total["untagged", "bob"] * total["untagged", "alice"],
        "aopp_phase_error_rate": secrecy.pair_phase_error_rate(*error_rates, ones_share),
        "centre_phase_error_rate": centre_rates[0],
        "aopp_centre_phase_error_rate": secrecy.pair_phase_error_rate(*centre_rates, ones_share),
        "secret_bits": number_0 @ secrecy.secret_bits(z_0, c_0) + number_1 @ secrecy.secret_bits(z_1, c_1),
        "aopp_secret_bits": paired * number_0 @ secret_of_pairs @ number_1,
    }
    return {"counts": counts, "truth": truth, "raw_bits_by_sender": {name: total["raw", name] for name in SENDERS}}


# Which windows and phases are summed


def windows_to_sum(scenario):
    """Pairs of a window and the number of windows that it stands for.

    A short run is summed whole. A long one is cut into stretches, and each is represented by one common cycle of the
    fast patterns, taken from its middle. That is good to about 1e-7 for a ramp or a slow sine. Slow patterns
    with detail inside a stretch, such as a jump or a walk, are only sampled: raise STRETCHES to see how well.
    """
    size, patterns = int(scenario["windows"]), link.all_patterns(scenario)
    if size <= SHORT:
        return [(i, 1) for i in range(size) if link.is_kept(scenario, i)]
    if scenario["analysis"].get("exclude"):
        raise ValueError(f"the sum covers excluded stretches only in runs of up to {SHORT} windows")
    periods = [pattern["period"] for pattern in patterns if "period" in pattern]
    spacings = [link.spike_spacing(pattern, size) for pattern in patterns if pattern["pattern"] == "spikes"]
    fast = [period for period in periods + spacings if period <= SHORT]
    if any(period % 1 for period in fast):
        raise ValueError(f"the sum needs fast periods of whole windows, not {fast}")
    if any(spacing > SHORT for spacing in spacings):
        raise ValueError(f"the sum would miss spikes that lie more than {SHORT} windows apart")
    cycle = math.lcm(*map(int, fast))
    middles = ((np.arange(STRETCHES) + 0.5) * size / STRETCHES).astype(int)
    i = np.add.outer(middles - cycle // 2, np.arange(cycle)).ravel()

    # Windows in which every pattern has the same values, there and in the neighbours, need only be summed once.
    neighbours = range(-link.guard_length(scenario), 2)
    values = [link.pattern_value(pattern, i + step, size) for pattern in patterns for step in neighbours]
    table = np.broadcast_arrays(link.eve_is_there(scenario, i), *values)
    _, first, alike = np.unique(table, axis=1, return_index=True, return_counts=True)
    return zip(i[first], alike * size / len(i), strict=True)


def all_phases(scenario):
    """Values of theta, and the chance that each stands for. Sixteen average a continuous phase well enough."""
    levels = scenario.get("phase_levels", 16)
    return 2 * np.pi * np.arange(levels) / levels, np.full(levels, 1 / levels)


def slice_phases(scenario):
    """The same for the half of the slice that lies around 0. The other half is this plus pi."""
    if "phase_levels" in scenario:
        theta, chance = all_phases(scenario)
        inside = link.in_slice(scenario, theta) & (np.cos(theta) > 0)
        return theta[inside], chance[inside]
    nodes, weights = np.polynomial.legendre.leggauss(8)
    half_width = scenario["analysis"]["slice_half_width_rad"]
    return half_width * nodes, half_width * weights / (2 * np.pi)


def one_click(scenario, i, photons, x_a, x_b, emitted, phases):
    """The chances that only the first detector fires, and only the second, summed over these phases and the jitter.

    Of the `emitted` mean photons, x_a and x_b arrive. The pair that Eve has passed holds exactly `photons`.
    """
    theta, chance = phases
    if measurement.is_used(scenario):
        x_a, x_b = np.expand_dims(x_a, -1), np.expand_dims(x_b, -1)
        by_number = (measurement.announced(scenario, i, n, x_a, x_b, theta) @ chance for n in range(PHOTONS.size))
        return sum(
            (photons == n) * own for n, own in zip(measurement.photon_numbers(scenario), by_number, strict=False)
        )
    if jitter := scenario["charlie"].get("phase_jitter_rad"):
        nodes, weights = np.polynomial.hermite_e.hermegauss(12)
        theta, chance = np.add.outer(theta, jitter * nodes).ravel(), np.outer(chance, weights / weights.sum()).ravel()
    photons, x_a, x_b, emitted = (np.expand_dims(array, -1) for array in (photons, x_a, x_b, emitted))  # an axis more
    light = link.light_at_detectors(scenario, x_a, x_b, theta + link.phase_drift(scenario, i))
    to_first, to_second = (link.share(mean, emitted) for mean in light)
    dark_first, dark_second = link.dark_counts(scenario)

    first_silent = (1 - dark_first) * (1 - to_first) ** photons
    second_silent = (1 - dark_second) * (1 - to_second) ** photons
    both_silent = (1 - dark_first) * (1 - dark_second) * (1 - to_first - to_second) ** photons
    return np.array([(second_silent - both_silent) @ chance, (first_silent - both_silent) @ chance])


def one_click_in_slice(scenario, i, photons, x_a, x_b, emitted, turn=0, centre=False):
    """The chances that theta is in the slice and the right detector alone fires, and the wrong one alone.

    With `centre`, every theta of the slice is moved to its centre.
    """
    theta, chance = slice_phases(scenario)
    theta = 0 * theta if centre else theta
    near_0 = one_click(scenario, i, photons, x_a, x_b, emitted, (theta + turn, chance))
    near_pi = one_click(scenario, i, photons, x_a, x_b, emitted, (theta + turn + np.pi, chance))
    return near_0[0] + near_pi[1], near_0[1] + near_pi[0]


# What happens in window i


def pulses(scenario, i):
    """x_a and x_b, which arrive, and the mean photons that the two emit."""
    mu_a, mu_b = (link.intensity(scenario, side, i, BEFORE[side], CHOICE[side]) for side in SIDES)
    return mu_a * link.transmittance(scenario, "alice", i), mu_b * link.transmittance(scenario, "bob", i), mu_a + mu_b


def chance_of_choices(scenario, alice, bob):
    return link.choice_chances(scenario, "alice")[alice] * link.choice_chances(scenario, "bob")[bob]


def chance_of_past(scenario, i, guard):
    """The chance of the two choices before window i, and that none of the `guard` windows before it is heralded.

    That depends on the photon number of window i, since Eve's look-ahead reads it to decide on the window before.
    """
    if i == 0:  # before the run there is vacuum, and no click
        return (ALICE_BEFORE == VACUUM) * (BOB_BEFORE == VACUUM) * np.ones(PHOTONS.shape)
    if guard == 0:
        return chance_of_choices(scenario, ALICE_BEFORE, BOB_BEFORE) * np.ones(PHOTONS.shape)

    # Step back: here the five axes are those of window i - 1.
    x_a, x_b, emitted = pulses(scenario, i - 1)
    chance = chance_of_past(scenario, i - 1, guard - 1) * chance_of_choices(scenario, ALICE, BOB)
    chance = chance * link.poisson(PHOTONS, emitted)
    clicks = one_click(scenario, i - 1, PHOTONS, x_a, x_b, emitted, all_phases(scenario)).sum(axis=0)
    past = np.zeros(np.broadcast(ALICE_BEFORE, BOB_BEFORE, PHOTONS).shape)
    for photons_of_i in PHOTONS.ravel():
        passed = link.photon_pass(scenario, PHOTONS) * link.next_pass(scenario, photons_of_i)
        unheralded = chance * (1 - after_eve(clicks, passed))
        past[:, :, 0, 0, photons_of_i] = unheralded.sum(axis=(0, 1, 4))
    return past


def after_eve(clicks, passed):
    """A pair that she blocks clicks as one of no photons does."""
    return passed * clicks + (1 - passed) * clicks[..., :1]


def chance_of_passing(scenario, i, photons, alice, bob):
    return link.photon_pass(scenario, photons) * link.mean_next_pass(scenario, i, alice, bob)


def count_chances(scenario, i, past):
    """By count, the chance that window i adds one to it. The single-photon bits are among them."""
    x_a, x_b, emitted = pulses(scenario, i)
    if link.poisson(PHOTONS.max(), emitted.max()) > 1e-9:
        raise ValueError(f"a pair of {emitted.max()} photons on average is too bright for the sum")
    chosen = chance_of_choices(scenario, ALICE, BOB)
    chance = past * chosen * link.poisson(PHOTONS, emitted)
    passed = chance_of_passing(scenario, i, PHOTONS, ALICE, BOB)

    clicks = one_click(scenario, i, PHOTONS, x_a, x_b, emitted, all_phases(scenario)).sum(axis=0)
    heralded = chance * after_eve(clicks, passed)
    result = {}
    members = link.classes(scenario, ALICE, BOB) | {"vacuum": link.both_vacuum(ALICE, BOB)}
    for name, member in members.items():
        result["sent", name] = np.sum(member * chosen)
        result["heralded", name] = np.sum(member * heralded)

    both_weak = (ALICE == WEAK) & (BOB == WEAK)
    clicks = one_click_in_slice(scenario, i, PHOTONS, x_a, x_b, emitted)
    right, wrong = (chance * after_eve(detector, passed) for detector in clicks)
    result["sent", "X"] = np.sum(both_weak * chosen) * 2 * slice_phases(scenario)[1].sum()
    result["heralded", "X"] = np.sum(both_weak * (right + wrong))
    result["x_errors"] = np.sum(both_weak * wrong)

    for side in SIDES:
        heralded = heralded * np.where(CHOICE[side] == SENDING, link.kept_after_deletion(scenario, side), 1)
    result["single_photon_bits"] = np.sum((SENDERS["alice"] | SENDERS["bob"]) * (PHOTONS == 1) * heralded)
    return result | {("raw", name): np.sum(member * heralded) for name, member in SENDERS.items()}


def lone_pulse(scenario, i, past, side, photons):
    """For a Z window that is not deleted, in which this side alone sends: the chance that it emits that many
    photons and the other side none, and the chance that a photon of that pulse then arrives at Charlie."""
    mu = link.intensity(scenario, side, i, BEFORE[side], SENDING)
    leak = link.intensity(scenario, OTHER[side], i, BEFORE[OTHER[side]], NOT_SENDING)
    window = link.lone_sender_chance(scenario, side) * link.kept_after_deletion(scenario, side)
    chance = past[..., [photons]] * window * link.poisson(photons, mu) * link.poisson(0, leak)
    choices = (SENDING, NOT_SENDING) if side == "alice" else (NOT_SENDING, SENDING)
    return chance, chance_of_passing(scenario, i, photons, *choices) * link.transmittance(scenario, side, i)


def untagged_chances(scenario, i, past):
    """The chances of an untagged bit from each side, and of their phase errors."""
    result = Counter()
    w_a, w_b = (link.intensity(scenario, s, i, BEFORE[s], WEAK) * link.transmittance(scenario, s, i) for s in SIDES)
    slice_share = 2 * slice_phases(scenario)[1].sum()
    if measurement.is_used(scenario):
        w_a, w_b = (measurement.untagged_photon(scenario, i, BEFORE, side) for side in SIDES)
    for side in SIDES:
        virtual = link.virtual_signal(scenario, side, i, BEFORE[side])
        absorbed = virtual - link.intensity(scenario, side, i, BEFORE[side], SENDING)
        chosen = link.share(link.untagged_chance(scenario, side), link.poisson(1, virtual))
        for photons in (0, 1):
            chance, arrives = lone_pulse(scenario, i, past, side, photons)
            untagged = chance * link.poisson(1 - photons, absorbed) * chosen
            untagged = np.where(link.is_outlier(scenario, i, BEFORE), 0, untagged)
            alone = (arrives, 0 * arrives) if side == "alice" else (0 * arrives, arrives)
            heralded = one_click(scenario, i, photons, *alone, 1, all_phases(scenario)).sum(axis=0)
            result["untagged", side] += np.sum(untagged * heralded)

            # In an X window the photon would arrive as often, but from both sides, in the ratio w_a : w_b.
            x_a, x_b = (arrives * link.share(w, w_a + w_b) for w in (w_a, w_b))
            for centre, turn in product((0, 1), TURNS):
                _, wrong = one_click_in_slice(scenario, i, photons, x_a, x_b, 1, turn, centre)
                result["errors", centre, turn] += np.sum(untagged * wrong) / slice_share
    return dict(result)


def hidden_chances(scenario, i, past, side):
    """(chance, z, V) for each way in which window i gives a hidden bit that this side sent."""
    dark, efficiency = link.dark_counts(scenario), link.efficiencies(scenario)
    other_silent = 1 - dark[::-1]
    ways = []
    for photons in (0, 1):
        chance, arrives = lone_pulse(scenario, i, past, side, photons)
        if measurement.is_used(scenario):
            for detector in (0, 1):
                clicks, z, visibility = measurement.hidden_bits(scenario, i, BEFORE, photons, detector)
                ways += np.broadcast(chance * clicks[side], z, visibility)
        else:
            clicks = arrives * (efficiency / 2 @ other_silent) if photons else dark @ other_silent
            z = secrecy.sender_bias(scenario, i, BEFORE, photons)
            ways += np.broadcast(chance * clicks, z, secrecy.coherence(scenario, 0, photons))
    return ways


def grouped(ways):
    """Arrays of the number, z and c of the hidden bits. Those whose z agree to 0.001 are taken at their mean z."""
    number, z, visibility = np.array([way for way in ways if way[0] > 0]).T
    _, first, group = np.unique([np.round(z, 3), visibility], axis=1, return_index=True, return_inverse=True)
    numbers = np.bincount(group.ravel(), number)
    mean_z = np.bincount(group.ravel(), number * z) / numbers
    return numbers, mean_z, visibility[first] * np.sqrt(1 - mean_z**2)
