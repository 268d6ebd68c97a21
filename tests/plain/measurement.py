"""Eve's own measurements in place of the fibres and Charlie: "Any measurement" in docs/methods/model.md."""

import numpy as np
from scipy.special import comb

from . import link
from .link import NOT_SENDING, OTHER, SENDING, SIDES, WEAK

FROM = {"alice": 1, "bob": 0}  # the row of one photon from this side


def is_used(scenario):
    return bool(scenario.get("eve", {}).get("measurement"))


def without_the_link(scenario):
    """With a measurement, the pulses reach Eve whole, and nothing of the fibres or of Charlie plays a part."""
    if not is_used(scenario):
        return scenario
    fibre = ("length_km", "extra_loss_db", "loss_drift_db")
    sides = {side: {key: value for key, value in scenario[side].items() if key not in fibre} for side in SIDES}
    tracking = {"tracking": scenario["tracking"] | {"reference_clicks_hz": 0}} if "tracking" in scenario else {}
    return scenario | sides | {"charlie": {}} | tracking


def matrices(scenario, i, n):
    """F_n and S_n in the windows i, with the detector first and the two axes of the matrix last."""
    eve, table = scenario["eve"], []
    for one in eve["measurement"]:
        lists = [one.get(key, []) for key in ("first", "first_imag", "second", "second_imag")]
        f, f_imag, s, s_imag = (np.array(own[n]) if n < len(own) else np.zeros((n + 1, n + 1)) for own in lists)
        table.append([f + 1j * f_imag, s + 1j * s_imag])
    place = i % eve.get("period", 1) / eve.get("period", 1)
    ends = np.round(np.cumsum([one.get("share", 1) for one in eve["measurement"]]), 12)
    return np.swapaxes(table, 0, 1)[:, np.searchsorted(ends[:-1], np.round(place, 12), side="right")]


def announced(scenario, i, n, mu_a, mu_b, theta):
    """The chances that she announces the first detector and the second, for a pair that holds n photons."""
    k = np.arange(n + 1)
    from_alice, theta = np.expand_dims(link.share(mu_a, mu_a + mu_b), -1), np.expand_dims(theta, -1)
    psi = np.sqrt(comb(n, k) * from_alice**k * (1 - from_alice) ** (n - k)) * np.exp(1j * k * theta)
    return np.array([np.einsum("...k,...kl,...l", psi.conj(), own, psi).real for own in matrices(scenario, i, n)])


def photon_numbers(scenario):
    """Those for which she may announce a click."""
    return range(max(len(one[key]) for one in scenario["eve"]["measurement"] for key in ("first", "second")))


def lone_pulse(scenario, i, before, side, photons):
    """The chance of a Z window that is not deleted, in which this side emits that many photons and the other none."""
    mu = link.intensity(scenario, side, i, before[side], SENDING)
    leak = link.intensity(scenario, OTHER[side], i, before[OTHER[side]], NOT_SENDING)
    window = link.lone_sender_chance(scenario, side) * link.kept_after_deletion(scenario, side)
    return window * link.poisson(photons, mu) * link.poisson(0, leak)


def untagged_photon(scenario, i, before, side):
    """u t: the same for an untagged pulse whose photon the virtual attenuator has passed."""
    t = link.intensity(scenario, side, i, before[side], WEAK) / link.weak_top(scenario, side)
    empty = link.poisson(0, link.intensity(scenario, side, i, before[side], SENDING))
    return lone_pulse(scenario, i, before, side, 0) / empty * link.untagged_chance(scenario, side) * t


def hidden_bits(scenario, i, before, photons, detector):
    """For a pulse of 0 or 1 photons: by its sender, the chance of this detector. Then the hidden bit's z and V."""
    matrix = matrices(scenario, i, photons)[detector]
    clicks = {side: matrix[..., k * photons, k * photons].real for side, k in FROM.items()}
    r_a, r_b = (lone_pulse(scenario, i, before, side, photons) * clicks[side] for side in SIDES)
    visibility = link.share(abs(matrix[..., 0, -1]), np.sqrt(clicks["alice"] * clicks["bob"]))
    return clicks, link.share(r_a - r_b, r_a + r_b), visibility


def drawn_clicks(scenario, i, photons, mu_a, mu_b, theta, rng):
    """For each of the windows i, whether she announces the first detector, and whether the second."""
    first, second = chances = np.zeros((2, len(i)))
    for n in photon_numbers(scenario):
        here = photons == n
        chances[:, here] = announced(scenario, i[here], n, mu_a[here], mu_b[here], theta[here])
    u = rng.random(len(i))
    return np.array([u < first, u > 1 - second])
