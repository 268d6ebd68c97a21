"""One run, window by window. Every array has an entry for each window, or for each of a named selection of them.

It takes a second or two for a million windows, all held in memory, so it suits short, bright links.
"""

from dataclasses import dataclass

import numpy as np

from . import link, measurement, secrecy, tracking
from .link import NOT_SENDING, OTHER, SENDING, SIDES, VACUUM, WEAK


@dataclass
class Windows:
    """What happened. `hit`, `dark`, `blind`, `afterpulse` and `click` have a row for each of the two detectors."""

    choice: dict  # by side
    before: dict  # by side, the choice in the window before
    theta: np.ndarray  # Alice's phase less Bob's
    fibre: np.ndarray  # phi, which the fibres add to that
    estimate: np.ndarray  # Charlie's phi', or 0
    photons: np.ndarray  # emitted by the two together
    passed: np.ndarray  # whether Eve let the pair through
    hit: np.ndarray  # whether a photon would fire the detector
    dark: np.ndarray  # whether a dark count would
    blind: np.ndarray  # whether the detector is in its dead time
    afterpulse: np.ndarray  # whether an afterpulse is due
    click: np.ndarray


def run(scenario, rng):
    """The `counts` and `truth` of one run, named as in docs/reference/results.md."""
    if measurement.is_used(scenario) and "active" in scenario["eve"]:
        raise ValueError("a run does not cover a measurement that comes and goes: use plain.expected")
    scenario = measurement.without_the_link(scenario)
    windows = simulate(scenario, rng)
    counts, key = post_process(scenario, windows, rng)
    return {"counts": counts, "truth": truth(scenario, windows, key, rng)}


# "One window" in docs/methods/model.md


def simulate(scenario, rng):
    size = int(scenario["windows"])
    i = np.arange(size)

    # 1. Each side chooses a source and a phase.
    choice = {side: rng.choice(5, size, p=link.choice_chances(scenario, side)).astype(np.int8) for side in SIDES}
    theta = random_phases(scenario, size, rng) - random_phases(scenario, size, rng)

    # 2. The intensities follow the drift, and with patterning the choice before.
    before = {side: np.insert(choice[side][:-1], 0, VACUUM) for side in SIDES}
    mu_a, mu_b = (link.intensity(scenario, side, i, before[side], choice[side]) for side in SIDES)

    # 3. The pair holds a number of photons. Eve passes or blocks it, by that number and by the next pair's.
    photons = rng.poisson(mu_a + mu_b)
    next_photons = np.append(photons[1:], 0)
    passed = rng.random(size) < link.photon_pass(scenario, photons) * link.next_pass(scenario, next_photons)
    passed |= ~link.eve_is_there(scenario, i)

    # 4. Each photon reaches the first detector, reaches the second, or is lost.
    x_a, x_b = mu_a * link.transmittance(scenario, "alice", i), mu_b * link.transmittance(scenario, "bob", i)
    fibre, estimate = tracking.fibre_and_estimate(scenario, rng)
    light = link.light_at_detectors(scenario, x_a, x_b, theta + fibre + jitter(scenario, size, rng))
    hit = route(photons * passed, *(link.share(mean, mu_a + mu_b) for mean in light), rng)
    if measurement.is_used(scenario):  # or else Eve measures the pair, and announces what she likes
        hit = measurement.drawn_clicks(scenario, i, photons, mu_a, mu_b, theta, rng)

    # 5. Each detector also fires in the dark, and remembers its clicks.
    dark = np.array([rng.random(size) < chance for chance in link.dark_counts(scenario)])
    blind, afterpulse = np.stack([detector_memory(scenario, k, (hit | dark)[k], rng) for k in (0, 1)], axis=1)
    click = (hit | dark | afterpulse) & ~blind
    return Windows(choice, before, theta, fibre, estimate, photons, passed, hit, dark, blind, afterpulse, click)


def random_phases(scenario, size, rng):
    if "phase_levels" in scenario:
        return 2 * np.pi * rng.integers(scenario["phase_levels"], size=size) / scenario["phase_levels"]
    return 2 * np.pi * rng.random(size)


def jitter(scenario, size, rng):
    return rng.normal(0, scenario["charlie"].get("phase_jitter_rad", 0), size)


def route(photons, to_first, to_second, rng):
    """Send each photon on its own way, with these chances. Returns whether each detector got any."""
    hit = np.zeros((2, len(photons)), bool)
    for k in range(photons.max(initial=0)):
        here = np.flatnonzero(photons > k)  # the pairs that have a photon number k
        u = rng.random(len(here))
        hit[0, here] |= u < to_first[here]
        hit[1, here] |= u > 1 - to_second[here]
    return hit


def detector_memory(scenario, detector, primary, rng):
    """When one detector is blind, and when an afterpulse is due: "Detectors and fibres" in docs/methods/model.md.

    `primary` says in which windows a photon or a dark count would fire it.
    """
    dead_time = int(np.broadcast_to(scenario["charlie"].get("dead_time_windows", 0), 2)[detector])
    chance = scenario["charlie"].get("afterpulse_probability", 0)
    mean_delay = scenario["charlie"].get("afterpulse_delay_windows", 1)
    blind, afterpulse = np.zeros((2, len(primary)), bool)
    if dead_time == 0 and chance == 0:
        return blind, afterpulse

    ready_at, afterpulse_at = 0, None
    for i, is_primary in enumerate(primary.tolist()):
        if i < ready_at:
            blind[i] = True
        elif is_primary or i == afterpulse_at:  # a click, which replaces any afterpulse that was still to come
            afterpulse[i] = i == afterpulse_at
            ready_at = i + dead_time + 1
            afterpulse_at = i + dead_time + rng.geometric(1 / mean_delay) if rng.random() < chance else None
    return blind, afterpulse


# "Post-processing" in docs/methods/model.md


@dataclass
class RawKey:
    in_z: np.ndarray  # for each window, whether it is a Z window that is neither guarded nor deleted, heralded or not
    bits: np.ndarray  # the windows that gave a raw bit
    pairs: np.ndarray  # two rows: the windows of Bob's 0 and of his 1, for each pair that survived AOPP


def post_process(scenario, windows, rng):
    alice, bob = windows.choice["alice"], windows.choice["bob"]
    remains = link.is_kept(scenario, np.arange(len(alice)))
    heralded = (windows.click[0] != windows.click[1]) & remains

    # The guard comes next. A window that it drops still guards those after it.
    guarded = np.zeros(len(heralded), bool)
    for lag in range(1, link.guard_length(scenario) + 1):
        guarded[lag:] |= heralded[:-lag]
    heralded = heralded & ~guarded

    # The decoy classes and the X windows
    members = link.classes(scenario, alice, bob)
    members["X"] = (alice == WEAK) & (bob == WEAK) & tracking.in_slice(scenario, windows.theta, windows.estimate)
    counts = {
        "sent": {name: (member & remains).sum() for name, member in members.items()},
        "heralded": {name: (member & heralded).sum() for name, member in members.items()},
        "x_errors": (members["X"] & heralded & is_x_error(windows.theta + windows.estimate, windows.click)).sum(),
    }
    if scenario["analysis"].get("vacuum_after_correction"):
        vacuum = link.both_vacuum(alice, bob) & remains
        counts |= {"vacuum_sent": vacuum.sum(), "vacuum_heralded": (vacuum & heralded).sum()}

    # The raw key
    in_z = (alice >= NOT_SENDING) & (bob >= NOT_SENDING) & remains & ~guarded
    for side in SIDES:
        deleted = rng.random(len(in_z)) >= link.kept_after_deletion(scenario, side)
        in_z &= ~(deleted & (windows.choice[side] == SENDING))
    bits = np.flatnonzero(in_z & heralded)
    alice_bit, bob_bit = alice == SENDING, bob != SENDING
    counts["raw_bits"] = len(bits)
    counts["raw_errors"] = (alice_bit[bits] != bob_bit[bits]).sum()

    # AOPP: Bob pairs his 0s with his 1s, and a pair survives when Alice's parity is odd too.
    zeros, ones = rng.permutation(bits[~bob_bit[bits]]), rng.permutation(bits[bob_bit[bits]])
    counts["aopp_pairs"] = min(len(zeros), len(ones))
    pairs = np.array([zeros[: counts["aopp_pairs"]], ones[: counts["aopp_pairs"]]])
    pairs = pairs[:, alice_bit[pairs[0]] != alice_bit[pairs[1]]]
    kept = np.where(rng.random(pairs.shape[1]) < 0.5, pairs[0], pairs[1])
    counts["aopp_bits"] = len(kept)
    counts["aopp_errors"] = (alice_bit[kept] != bob_bit[kept]).sum()

    # A separate grouping of all his bits, two by two
    shuffled = rng.permutation(bob_bit[bits])
    counts["odd_pairs"] = (shuffled[:-1:2] != shuffled[1::2]).sum()
    return counts, RawKey(in_z, bits, pairs)


def is_x_error(theta, click):
    """The first detector is right near 0, and the second near pi."""
    return np.where(np.cos(theta) > 0, click[1], click[0])


# "Truth" in docs/methods/model.md


def truth(scenario, windows, key, rng):
    size = len(windows.photons)
    single, untagged, hidden = np.zeros((3, size), bool)
    for side in SIDES:
        lone_sender = (windows.choice[side] == SENDING) & (windows.choice[OTHER[side]] == NOT_SENDING)
        i = np.flatnonzero(key.in_z & lone_sender & (windows.photons <= 1))
        single[i] = windows.photons[i] == 1
        i = i[~is_leaked_photon(scenario, windows, side, i, rng)]
        untagged[i] = is_untagged(scenario, windows, side, i, rng)
        hidden[i] = (windows.photons[i] == 0) | (windows.hit[:, i] & windows.click[:, i]).any(axis=0)

    untagged_pulses = np.flatnonzero(untagged)
    error_rates, centre_rates = (
        [phase_error_rate(scenario, windows, untagged_pulses, turn, centre, rng) for turn in (0, np.pi / 2)]
        for centre in (False, True)
    )
    share_of_ones = np.mean(windows.choice["alice"][key.bits[untagged[key.bits]]] == SENDING)

    def z_and_c(i):
        before = {side: windows.before[side][i] for side in SIDES}
        if measurement.is_used(scenario):
            ways = [[measurement.hidden_bits(scenario, i, before, n, d)[1:] for d in (0, 1)] for n in (0, 1)]
            z, visibility = np.array(ways)[windows.photons[i], 1 * windows.click[1, i], :, np.arange(len(i))].T
            return z, visibility * np.sqrt(1 - z**2)
        z = secrecy.sender_bias(scenario, i, before, windows.photons[i])
        return z, secrecy.coherence(scenario, z, windows.photons[i])

    hidden_bits = key.bits[hidden[key.bits]]
    hidden_zeros, hidden_ones = key.pairs[:, hidden[key.pairs].all(axis=0)]
    return {
        "single_photon_bits": single[key.bits].sum(),
        "untagged_bits": untagged[key.bits].sum(),
        "phase_error_rate": error_rates[0],
        "aopp_untagged_bits": untagged[key.pairs].all(axis=0).sum(),
        "aopp_phase_error_rate": secrecy.pair_phase_error_rate(*error_rates, share_of_ones),
        "centre_phase_error_rate": centre_rates[0],
        "aopp_centre_phase_error_rate": secrecy.pair_phase_error_rate(*centre_rates, share_of_ones),
        "secret_bits": secrecy.secret_bits(*z_and_c(hidden_bits)).sum(),
        "aopp_secret_bits": secrecy.secret_bits_of_pair(*z_and_c(hidden_zeros), *z_and_c(hidden_ones)).sum(),
    }


def is_leaked_photon(scenario, windows, sender, i, rng):
    """For windows `i` with at most one photon: whether there is one, and it came from the side that did not send.

    The phases of a Z window are never announced, so the question has an answer. It is drawn given the photon's fate.
    """
    odds = {}
    for side in SIDES:
        mu = link.intensity(scenario, side, i, windows.before[side][i], windows.choice[side][i])
        detected = windows.passed[i] * link.transmittance(scenario, side, i) * link.efficiencies(scenario).mean()
        odds[side] = mu * np.where(windows.hit[:, i].any(axis=0), detected, 1 - detected)
        if measurement.is_used(scenario):
            first, second = measurement.matrices(scenario, i, 1)[
                ..., measurement.FROM[side], measurement.FROM[side]
            ].real
            odds[side] = mu * np.select(windows.hit[:, i], [first, second], 1 - first - second)
    leaked = rng.random(len(i)) < link.share(odds[OTHER[sender]], odds["alice"] + odds["bob"])
    return leaked & (windows.photons[i] == 1)


def is_untagged(scenario, windows, sender, i, rng):
    """For windows `i` in which only the sender emitted anything."""
    before = {side: windows.before[side][i] for side in SIDES}
    real = link.intensity(scenario, sender, i, before[sender], SENDING)
    virtual = link.virtual_signal(scenario, sender, i, before[sender])
    absorbed = rng.poisson(np.maximum(virtual - real, 0), len(i))  # only an outlier's difference is negative
    chosen = rng.random(len(i)) * link.poisson(1, virtual) < link.untagged_chance(scenario, sender)
    return (windows.photons[i] + absorbed == 1) & chosen & ~link.is_outlier(scenario, i, before)


def phase_error_rate(scenario, windows, i, turn, centre, rng):
    """Send the untagged pulses of windows `i` again as X windows, with `turn` added to the phase, and count errors.

    Each pulse meets the same Eve, the same loss and the same state of the detectors as it did the first time. With
    `centre`, its phase lies at the centre of the slice.
    """
    theta, estimate, outside = np.zeros(len(i)), windows.estimate[i], np.arange(len(i))
    while len(outside):  # each draws phases until they are in the slice
        theta[outside] = random_phases(scenario, len(outside), rng)
        outside = outside[~tracking.in_slice(scenario, theta[outside], estimate[outside])]
    if centre:
        theta = tracking.slice_centre(scenario, estimate) + np.pi * rng.integers(2, size=len(i))

    eta = {side: link.transmittance(scenario, side, i) for side in SIDES}
    arrives = np.where(windows.choice["alice"][i] == SENDING, eta["alice"], eta["bob"])
    w_a, w_b = (link.intensity(scenario, side, i, windows.before[side][i], WEAK) * eta[side] for side in SIDES)
    light = link.light_at_detectors(scenario, w_a, w_b, theta + turn + windows.fibre[i] + jitter(scenario, len(i), rng))
    chances = [arrives * link.share(mean, w_a + w_b) for mean in light]
    hit = route(windows.photons[i] * windows.passed[i], *chances, rng)
    if measurement.is_used(scenario):
        before = {side: windows.before[side][i] for side in SIDES}
        a, b = (measurement.untagged_photon(scenario, i, before, side) for side in SIDES)
        hit = measurement.drawn_clicks(scenario, i, windows.photons[i], a, b, theta + turn, rng)

    click = (hit | windows.dark[:, i] | windows.afterpulse[:, i]) & ~windows.blind[:, i]
    return is_x_error(theta + estimate, click)[click[0] != click[1]].mean()
