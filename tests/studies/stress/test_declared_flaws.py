import numpy as np
import pytest

import snsqkd
from snsqkd.reports.views import headline
from snsqkd.scenarios.drift.patterning import least_patterning_tolerance
from snsqkd.studies.stress import search
from snsqkd.studies.stress.attacks import (
    PATTERNING,
    PATTERNING_DIMENSIONS,
    attacked,
    decode,
    first_guesses,
    undisturbed,
)
from snsqkd.studies.stress.scoring import scorer_of


@pytest.mark.parametrize(
    ("changes", "reached"),
    [
        ({"alice.patterning_tolerance": [0.01, 0.002], "bob.patterning_tolerance": [0.03]}, [0.01, 0.03]),
        ({"alice.patterning_tolerance": [0.01], "intensities": 3, "both.mu_z": 0.5}, [0.01, 0]),
        ({"both.patterning_tolerance": [0.5]}, [np.log(1.02 / 0.98)] * 2),  # the tolerance is the tighter limit
    ],
)
def test_the_patterning_that_is_tried_fills_its_declaration_and_stays_inside(changes, reached):
    link = undisturbed(snsqkd.load_scenario("look-ahead", changes | {"estimator": "joint"}))
    attack = decode(link, PATTERNING, first_guesses(PATTERNING, 20, np.random.default_rng(0)))
    tried = [attacked(link, attack, k) for k in range(20)]
    assert np.max([least_patterning_tolerance(own) for own in tried], axis=0) == pytest.approx(reached)
    assert not any(snsqkd.rate(own).broken_assumptions for own in tried[:3])
    assert {len(own.eve.next_pass) for own in tried} == {9}


@pytest.mark.parametrize("leak_helps", [True, False])
def test_the_leak_is_tried_from_none_to_all_that_is_declared(leak_helps, monkeypatch):
    """Leaked light clicks in the vacuum class, so a bound can be made to grow or to shrink with it."""
    monkeypatch.setattr(search, "_GENERATIONS", 2)
    link = undisturbed(snsqkd.load_scenario("gated-attack", {"both.least_extinction_db": 50, "both.extinction_db": 20}))
    full = snsqkd.rate(link).counts.heralded["00"]

    def bound(counts, settings):
        leaks = np.minimum(counts.heralded["00"] / full, 1)
        return {"untagged_bits": counts.raw_bits * (0.45 + 0.1 * (leaks if leak_helps else 1 - leaks))}

    bound.vectorized = True
    found = search._at_worst_leak(search._search((scorer_of(link, bound, 0.25)[0], "constant")))
    assert [side.extinction_db for side in found.scenario.sides] == [50 if leak_helps else None] * 2


def test_a_find_with_a_great_gain_can_be_validated_despite_dead_time():
    """The gain only makes good what the look-ahead blocks, so the detectors are no busier than without Eve."""
    link = undisturbed(snsqkd.load_scenario("field-link"))
    points = np.full((1, PATTERNING_DIMENSIONS), 0.5)  # she waits for four photons
    find = attacked(link, decode(link, PATTERNING, points), 0)
    assert link.charlie.dead_time_windows and find.eve.gain[0].amplitude > 100
    raw_bits = snsqkd.validate(find, trials=2).mean["counts"]["raw_bits"]
    assert 0.3 < raw_bits / snsqkd.rate(link).counts.raw_bits < 3


@pytest.mark.slow
def test_a_look_ahead_of_several_photons_breaks_the_papers_bound_inside_the_declaration(monkeypatch):
    monkeypatch.setattr(search, "_GENERATIONS", 10)
    monkeypatch.setattr(search, "SHAPES", ("constant",))
    monkeypatch.setattr(search, "_ROUNDS", 0)
    link = snsqkd.load_scenario("look-ahead", {"both.patterning_tolerance": [0.0401], "distance_km": 400})
    found = snsqkd.stress(link)
    worst = found.patterning["untagged_bits"]
    assert worst.ratio > 1.04 and worst.look_ahead_cost > 0.99 and not any(worst.scenario.eve.next_pass[:3])
    assert found.holds is False and "inside its declaration, which the proof excludes" in headline(found)
    replayed = snsqkd.rate(worst.scenario, changes={"estimator": "joint"})
    assert replayed.holds and not replayed.broken_assumptions
