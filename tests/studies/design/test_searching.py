"""The search itself: against known peaks, against another optimiser, and from neighbours' settings."""

import numpy as np
import pytest
from scipy.optimize import minimize

import snsqkd
from snsqkd import load_scenario
from snsqkd.studies.design import sweeping
from snsqkd.studies.design.newton import climb
from snsqkd.studies.design.search_space import SearchSpace, settings_of
from snsqkd.studies.design.sweeping import rounds

BOX = np.array([[-3.0, 3.0]] * 3)


@pytest.mark.parametrize(("kink", "radius"), [(3.0, 1.0), (0.1, 2 / 1.1)])
@pytest.mark.parametrize("start", [(0.1, -0.2, 0.0), (-2.0, 2.5, 3.0)])
def test_newton_stops_on_a_curved_ridge_or_crosses_it(kink, radius, start):
    def surface(points):
        x, y, z = points
        ridge = x**2 + y**2 - 1
        return np.array([-((x - 1.2) ** 2) - (y - 1.6) ** 2 - kink * np.abs(ridge) - np.cosh(z - 4), ridge])

    peak = climb(surface, np.array(start), BOX, lambda _: 1e-9)
    assert peak.settled and peak.point == pytest.approx([0.6 * radius, 0.8 * radius, 3], abs=1e-4)


@pytest.mark.parametrize("name", ["unequal-arms", "three-intensities"])
def test_settings_and_points_are_each_others_inverse(name):
    link = load_scenario(name)
    for held in ([], ["bob.mu_1", "p_1"]):
        space = SearchSpace(link, held, False)
        assert settings_of(link) | space.changes(space.point(settings_of(link))) == pytest.approx(settings_of(link))


def test_every_point_follows_its_neighbours():
    assert rounds([5]) == [{0: ()}]
    assert rounds([40, 0, 20, 10, 30]) == [{1: (), 0: ()}, {2: (1, 0)}, {3: (1, 2), 4: (2, 0)}]


def test_a_sweep_is_as_good_as_separate_searches_on_any_threads_and_after_a_stop(monkeypatch):
    options = {"over": "charlie.misalignment", "values": [0.02, 0.04, 0.06, 0.08], "optimize": True}
    whole, real = snsqkd.sweep("three-intensities", threads=2, **options), sweeping._point
    alone = snsqkd.optimize(load_scenario("three-intensities", {"charlie.misalignment": 0.04}))
    assert whole.curves[0].points[1].key_rate == pytest.approx(alone.key_rate.aopp_scan, rel=1e-6)

    def stopping(plan, task):
        if task[2] == 0.06:
            raise KeyboardInterrupt
        return real(plan, task)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(sweeping, "_point", stopping)
        snsqkd.sweep("three-intensities", output="rates.csv", **options)
    assert snsqkd.sweep("three-intensities", output="rates.csv", resume=True, **options) == whole


@pytest.mark.slow
def test_the_best_of_a_modulators_slices_is_found():
    link = load_scenario("three-intensities", {"phase_levels": 64})
    found = snsqkd.optimize(link, method="aopp")
    assert found.key_rate.aopp > 0
    for phases in (0, 1, 2, 3):
        width = {"analysis.slice_half_width_rad": (phases + 0.5) * np.pi / 32}
        held = snsqkd.optimize(load_scenario(link, width), method="aopp", fixed="slice_half_width_rad")
        assert held.key_rate.aopp < found.key_rate.aopp * (1 + 1e-6)


def test_the_joint_bound_is_optimised_and_judged():
    paper = snsqkd.optimize("three-intensities", method="aopp")
    start = load_scenario(paper.scenario, {"analysis.estimator": "joint"})
    found = snsqkd.optimize(start, method="aopp")
    assert found.key_rate.aopp > 1.001 * snsqkd.rate(start).key_rate.aopp > paper.key_rate.aopp
    assert found.key_holds is True


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "km", "least"),
    # What differential evolution and L-BFGS found in release 0.1.0: on two ridges, and with two peaks.
    [("unequal-arms", 110, 3.2068e-4), ("paper-350km", 450, 8.0448e-8)],
)
def test_no_other_search_finds_more(name, km, least):
    found = snsqkd.optimize(load_scenario(name, {"distance_km": km}))
    settings = settings_of(found.scenario)

    def loss(steps):
        try:
            link = load_scenario(
                found.scenario, dict(zip(settings, np.exp(steps) * list(settings.values()), strict=True))
            )
        except snsqkd.InputError:
            return 1
        return 1 - snsqkd.rate(link).key_rate.aopp_scan / found.key_rate.aopp_scan

    simplex = 0.003 * np.eye(len(settings) + 1, len(settings), -1)
    other = minimize(loss, simplex[0], method="Nelder-Mead", options={"initial_simplex": simplex, "maxfev": 150})
    assert other.fun > -1e-5 and found.key_rate.aopp_scan > least
