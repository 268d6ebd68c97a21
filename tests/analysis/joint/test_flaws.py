"""Each flaw's rule against explicit density matrices, at the corners of the declared ranges.

The matrices are built here from the choices and the intensities, and share nothing with the rules or the checker.
"""

import math
from dataclasses import replace
from functools import partial, reduce
from itertools import product

import numpy as np
import pytest
from joint_links import JOINT, UNIFIED

import snsqkd
from snsqkd.analysis.joint import recipes, weights
from snsqkd.analysis.joint.flaws import corrected_decoys, leak, memory, outliers, phases
from snsqkd.scenarios.settings import public_settings

SOURCES = "0120z"  # of the choices: vacuum, weak decoy, strong decoy, not sending and sending
NOT_SENDING, SENDING = 3, 4
UNEQUAL = {
    "bob.mu_1": 0.05,
    "bob.mu_z": 0.4,
    "bob.p_send": 0.2,
    "tolerance": 0.03,
    "analysis.slice_half_width_rad": 0.9,
}
LEAK = {"alice.least_extinction_db": 22, "bob.least_extinction_db": 27}
FAINT_LEAK = {"alice.least_extinction_db": 40, "bob.least_extinction_db": 45}
CORRECTED = {"intensities": 3, "both.mu_2": None, "analysis.decoys_after_correction": True}


def settings_with(changes):
    return public_settings(snsqkd.load_scenario("saturating-attack", JOINT | UNEQUAL | changes))


def rows(settings, stakes=(0, 8, 15)):
    """Some sets of weights from each mix, by name, each with the defect that it allows for one window."""
    grid = weights.weights(settings)
    for place in product(range(len(grid.defect)), stakes):
        named = dict(zip(recipes.COLUMNS, [*grid.hidden[place], *grid.public[place]], strict=True))
        yield named, grid.defect[place] / settings.windows


def corners(settings):
    """The virtual intensities of both sides: the strong decoy, the signal and the leak each at either end."""

    def of(side):
        stretch = (1 + side.tolerance_1) / (1 - side.tolerance_1)
        ends = [(1 - side.tolerance_z, (1 + side.tolerance_z) * stretch)] * 2
        for strong, signal, leaking in product(*ends, {0.0, side.leak_tolerance}):
            if strong == signal or not settings.analysis.decoys_after_correction:
                mu_z, mu_1 = side.mu_z * signal, side.mu_1 * (1 + side.tolerance_1)
                yield {"0": leaking * mu_z, "1": mu_1, "2": side.mu_2 * strong, "z": mu_z}

    return list(product(of(settings.alice), of(settings.bob)))


def coherent(mu, size):
    return np.array([math.sqrt(mu**k * math.exp(-mu) / math.factorial(k)) for k in range(size)])


def randomised(vector, photons, levels):
    """Averaged over a common phase, which leaves the coherence between photon numbers that agree modulo `levels`."""
    return np.outer(vector, vector.conj()) * ((photons[:, None] - photons) % (levels or 1000) == 0)


def pulse(mu, size, levels):
    return randomised(coherent(mu, size), np.arange(size), levels)


def branch(mu, photons, size, levels):
    """The state that leaves when the sender's own register shows this photon number, with amplitude 1 on it."""
    vector = coherent(mu, size) * (np.arange(size) % (levels or 1000) == photons)
    return vector / vector[photons]


def outcomes(settings):
    """What Charlie can announce, as the phase at which his click is wrong. With tracking, his estimate moves that."""
    count = settings.phase_levels if settings.tracked and settings.phase_levels else 2
    return 2 * np.pi * np.arange(count) / count + (0.3 if settings.tracked else 0)


def slice_phases(settings, middle):
    """The phase differences that make a wrong click, and the share of all differences that each stands for."""
    width, levels = settings.slice_half_width_rad, settings.phase_levels
    if not levels:
        nodes, shares = np.polynomial.legendre.leggauss(6)
        return middle + width * nodes, shares * width / (2 * np.pi)
    steps = np.arange(-levels, 2 * levels) * 2 * np.pi / levels
    gaps = np.abs(steps - middle)
    inside = np.argsort(gaps)[: round(width * levels / np.pi)] if settings.tracked else gaps <= width
    return steps[inside], np.full(len(steps[inside]), 1 / levels)


def public_terms(w, settings, corner, size, middle):
    """By [Alice's choice, Bob's], P w rho, for one of the `outcomes`."""
    levels, analysis = settings.phase_levels, settings.analysis
    states = [{source: pulse(mu, size, levels) for source, mu in side.items()} for side in corner]
    terms = np.zeros((5, 5, size**2, size**2), complex)
    for a, b in np.ndindex(5, 5):
        name = SOURCES[a] + SOURCES[b]
        if min(a, b) >= NOT_SENDING:
            revealed = {"00": "00", "z0": "20", "0z": "02"} if analysis.decoys_after_correction else {}
            name = (revealed | {"zz": "both_sent"}).get(name)
        chance = settings.alice.choices[a] * settings.bob.choices[b]
        terms[a, b] = chance * w.get(name, 0) * np.kron(states[0][SOURCES[a]], states[1][SOURCES[b]])
    k = np.arange(size)
    for angle, share in zip(*slice_phases(settings, middle), strict=True):
        vector = np.kron(coherent(corner[0]["1"], size), coherent(corner[1]["1"], size) * np.exp(1j * angle * k))
        chance = settings.alice.choices[1] * settings.bob.choices[1] * share
        terms[1, 1] += chance * w["X"] * randomised(vector, np.add.outer(k, k).ravel(), levels)
    return terms


def hidden_term(w, settings, corner, size, middle, later=(1.0, 1.0)):
    """The untagged pulses. `later` has the vector of the later pulses when Alice sent, and when Bob did."""
    (alice, bob), levels = corner, settings.phase_levels
    u_a, u_b = (pulses / settings.windows for pulses in leak.untagged_pulses(settings))
    for u, chance, own, other in zip((u_a, u_b), settings.lone_sending, corner, corner[::-1], strict=True):
        if u > chance * own["z"] * math.exp(-own["z"] - other["0"]) * (1 + 1e-12):
            raise AssertionError("the signal does not hold that many untagged pulses")
    hers = reduce(np.kron, [branch(alice["z"], 1, size, levels), branch(bob["0"], 0, size, levels), later[0]])
    his = reduce(np.kron, [branch(alice["0"], 0, size, levels), branch(bob["z"], 1, size, levels), later[1]])
    term = w["alice"] * u_a * np.outer(hers, hers) + w["bob"] * u_b * np.outer(his, his)
    angles, shares = slice_phases(settings, middle)
    if settings.analysis.estimator == "unified":  # one basis, at the slice's centre
        angles, shares = [np.average(angles, weights=shares)], [1]
    for angle, share in zip(angles, shares, strict=True):
        wrong = (math.sqrt(u_a) * hers + np.exp(1j * angle) * math.sqrt(u_b) * his) / math.sqrt(2)
        term = term + w["phase_error"] * np.outer(wrong, wrong.conj()) * share / sum(shares)
    return term


def positive_part(operators):
    values, vectors = np.linalg.eigh(operators)
    return (vectors * np.maximum(values, 0)[..., None, :]) @ np.swapaxes(vectors, -1, -2).conj()


def excess(operators):
    """The trace of one Delta >= 0 that lies above all these operators. Leading axes of each are blocks."""
    delta = reduce(lambda so_far, operator: so_far + positive_part(operator - so_far), operators, 0)
    return np.trace(delta, axis1=-2, axis2=-1).real.sum()


def holds(w, defect, operator, settings):
    return excess(operator(w, middle) for middle in outcomes(settings)) <= defect + 1e-13 * max(map(abs, w.values()))


def holds_in_one_window(settings, size, step=1, stakes=(8,)):
    """At every `step`-th corner, for these stakes of each mix."""

    def operator(corner, w, middle):
        public = public_terms(w, settings, corner, size, middle).sum(axis=(0, 1))
        return public + hidden_term(w, settings, corner, size, middle)

    cases = product(rows(settings, stakes), corners(settings)[::step])
    return all(holds(w, defect, partial(operator, corner), settings) for (w, defect), corner in cases)


def leave_out(monkeypatch, flaw):
    monkeypatch.setattr(flaw, "cover", lambda unchanged, *_: unchanged)


@pytest.mark.parametrize("more", [{}, CORRECTED])
def test_the_leak(monkeypatch, more):
    settings = settings_with(LEAK | more)
    assert holds_in_one_window(settings, 4)
    leave_out(monkeypatch, leak)
    assert not holds_in_one_window(settings, 4)


@pytest.mark.parametrize(("recipe", "name"), [("alice", "00"), ("bob", "both_sent"), ("error", "10"), ("error", "01")])
def test_each_part_of_the_leaks_rule_is_needed(monkeypatch, recipe, name):
    whole = leak.cover

    def without_part(ideal, settings):
        found = whole(ideal, settings)
        return found._replace(**{recipe: getattr(found, recipe) | {name: getattr(ideal, recipe).get(name, 0.0)}})

    monkeypatch.setattr(leak, "cover", without_part)
    assert not holds_in_one_window(settings_with(LEAK), 3)


@pytest.mark.parametrize(("levels", "more"), [(4, {}), (6, LEAK), (8, CORRECTED), (4, UNIFIED | CORRECTED)])
def test_discrete_phases(monkeypatch, levels, more):
    settings = settings_with({"phase_levels": levels} | more)
    step = len(corners(settings)) - 1  # all sources at their dimmest, and all at their brightest
    assert holds_in_one_window(settings, levels + 2, step, (0, 8, 15))
    leave_out(monkeypatch, phases)
    assert not holds_in_one_window(settings, levels + 2, step, (0, 8, 15))


def later_intensities(side, a, brighter):
    """[own source, earlier choice], at the top of the tolerance. The choices in `brighter` gain the factor exp(a)."""
    tops = np.array([side.leak_tolerance * side.mu_z, side.mu_1, side.mu_2, side.mu_z]) * (1 + side.tolerance_z)
    return np.outer(tops, [1 if choice in brighter else math.exp(-a) for choice in range(5)])


def source_chances(side):
    vacuum, weak, strong, not_sending, sending = side.choices
    return [vacuum + not_sending, weak, strong, sending]


def later_laws(side, brighter):
    """p(k | choice) as [choice, k]. k runs over the later pulses' photon numbers, and over their own sources."""
    laws = np.ones((5, 1))
    for a in side.patterning_tolerance:
        table = zip(source_chances(side), later_intensities(side, a, brighter), strict=True)
        one = np.hstack([[chance * coherent(mu, 12) ** 2 for mu in by_choice] for chance, by_choice in table])
        one = one[:, one.max(axis=0) > 1e-16]
        laws = np.array([np.kron(*pair) for pair in zip(laws, one, strict=True)])
    return laws


def holds_with_memory(settings, stakes=(0, 8, 15)):
    def operator(laws, w, middle):
        public = np.einsum("abij,ak,bl->klij", public_terms(w, settings, corner, 2, middle), *laws, optimize=True)
        least = np.outer(*(law.min(axis=0) for law in laws))
        return public + least[..., None, None] * hidden_term(w, settings, corner, 2, middle)

    corner = corners(settings)[-1]
    worst = [[later_laws(side, brighter) for side in settings.sides] for brighter in ({1}, {0, 2, 3, 4}, {0, 1, 3})]
    cases = product(worst, rows(settings, stakes))
    return all(holds(w, defect, partial(operator, laws), settings) for laws, (w, defect) in cases)


@pytest.mark.parametrize(
    "changes",
    [
        {"alice.patterning_tolerance": [0.05], "bob.patterning_tolerance": [0.02]},
        UNIFIED | LEAK | {"bob.patterning_tolerance": [0.04, 0.01]},
    ],
)
def test_memory(monkeypatch, changes):
    settings = settings_with(changes)
    assert holds_with_memory(settings)
    whole = memory.cover
    monkeypatch.setattr(memory, "cover", lambda grid, *more: whole(grid, *more)._replace(defect=grid.defect))
    assert not holds_with_memory(settings)
    leave_out(monkeypatch, memory)
    assert not holds_with_memory(settings)


def holds_with_all_three(settings, size=5):
    """Alice's next pulse is a third mode, whose phases are discrete too."""
    levels, corner = settings.phase_levels, corners(settings)[-1]
    table = later_intensities(settings.alice, settings.alice.patterning_tolerance[0], {1})

    def operator(w, middle):
        public, blocks = public_terms(w, settings, corner, size, middle).sum(axis=1), []
        for chance, mus in zip(source_chances(settings.alice), table, strict=True):
            block = sum(np.kron(own, pulse(mu, size, levels)) for own, mu in zip(public, mus, strict=True))
            for k in range(levels):
                least = min(coherent(mu, size)[k] for mu in mus)
                later = [least * branch(mus[choice], k, size, levels) for choice in (SENDING, NOT_SENDING)]
                block = block + hidden_term(w, settings, corner, size, middle, later)
            blocks.append(chance * block)
        return np.array(blocks)

    return all(holds(w, defect, operator, settings) for w, defect in list(rows(settings, (10,)))[2::2])


@pytest.mark.parametrize(("own", "left_out"), [(JOINT, None), (UNIFIED, None), (JOINT, phases)])
def test_a_leak_memory_and_phases_together(monkeypatch, own, left_out):
    if left_out:
        leave_out(monkeypatch, left_out)
    settings = settings_with(own | LEAK | {"phase_levels": 4, "alice.patterning_tolerance": [0.05]})
    assert holds_with_all_three(settings) == (left_out is None)


@pytest.mark.parametrize(
    ("changes", "tracked"),
    [
        ({}, False),
        ({}, True),
        ({"phase_levels": 8}, False),  # three differences in the slice
        ({"phase_levels": 8}, True),  # two, so that its centre is none of them
        ({"phase_levels": 10}, True),
        (FAINT_LEAK, False),
        (CORRECTED, False),
        (CORRECTED | FAINT_LEAK | {"phase_levels": 10}, False),
        ({"analysis.outlier_windows": 1000, "analysis.post_deletion": True}, False),
        ({"alice.patterning_tolerance": [1e-4], "bob.patterning_tolerance": [2e-4]}, False),
    ],
)
def test_the_contrast_is_right_and_one_per_cent_off_is_wrong(monkeypatch, changes, tracked):
    settings = replace(settings_with(UNIFIED | changes), tracked=tracked)

    def meets_the_inequality(size):
        if settings.guard_windows:
            return holds_with_memory(settings, (8,))
        return holds_in_one_window(settings, size, len(corners(settings)) - 1, (4, 15))

    assert meets_the_inequality((settings.phase_levels or 3) + 1)
    for factor in (0.99, 1.01):
        monkeypatch.setattr(weights, "contrast", lambda settings, factor=factor: factor * recipes.contrast(settings))
        assert not meets_the_inequality(2)


def test_outliers(monkeypatch):
    """In an outlier the weak decoys are far too bright, the other sources are dark, and no pulse is untagged."""
    settings = settings_with({"analysis.outlier_windows": 1000})
    corner = [{"0": 0.0, "1": 3.0, "2": 0.0, "z": 0.0}] * 2

    def used_shares():
        for w, defect in rows(settings, (8,)):
            found = np.trace(positive_part(public_terms(w, settings, corner, 10, 0).sum(axis=(0, 1)))).real
            yield found * 1000 / max(defect * settings.windows, 1e-300)

    assert 0.9 < max(used_shares()) <= 1 + 1e-12
    leave_out(monkeypatch, outliers)
    assert max(used_shares()) > 1


def test_with_memory_an_outlier_spoils_the_windows_before_it_and_each_colour_pays_its_risk():
    counts = snsqkd.rate("saturating-attack").counts

    def level(lags, outlier_windows):
        changes = {"alice.patterning_tolerance": [0] * lags or None, "analysis.outlier_windows": outlier_windows}
        return weights.half_planes(counts, settings_with(changes)).level

    plain, log_risk = level(0, None), weights.log_risks(settings_with({}))
    assert level(3, None) == pytest.approx(plain + 3 * log_risk)
    assert level(3, 100) - level(3, None) == pytest.approx(4 * (level(0, 100) - plain))


def test_decoys_after_correction_weigh_an_untagged_bit_twice(monkeypatch):
    """The half-plane of recipe A must say the same as the sum of ln(1 + w) over classes that do not overlap."""
    link = snsqkd.load_scenario("saturating-attack", JOINT | UNEQUAL | CORRECTED)
    counts, settings, n = snsqkd.rate(link).counts, public_settings(link), 1e6

    def agrees():
        w = list(rows(settings, (0,)))[-2][0]
        tagged = recipes.weighed_counts(counts, settings) | {"20": counts.heralded["20"] - n}
        total = n * math.log1p(w["20"] + w["alice"]) + sum(tagged[c] * math.log1p(w[c]) for c in recipes.PUBLIC)
        per_bit, _, level = (part[-2, 0] for part in weights.half_planes(counts, settings))
        return level - per_bit * n == pytest.approx(total + weights.log_risks(settings)[-2, 0], rel=1e-10)

    assert agrees() and not any(w["phase_error"] and (w["20"] or w["02"]) for w, _ in rows(settings))
    monkeypatch.setattr(corrected_decoys, "asks_who_sent", lambda _: False)
    assert not agrees()
