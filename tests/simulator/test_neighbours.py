"""Patterning and Eve's look-ahead, against closed forms."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

import snsqkd
from snsqkd.events.block import ALICE_ALONE
from snsqkd.events.reader import EventReader
from snsqkd.scenarios.settings import SENDING
from snsqkd.simulator import engine as engines
from snsqkd.simulator import neighbours
from support import agree, bench, columns, datasets, refusal

ENGINES = ["events", "windows"]
RULES = [{"after": "mu_z", "amplitude": 0.9}, {"after": "vacuum", "amplitude": -0.5, "sources": ["mu_z"]}]
MEMORY = {"charlie.dead_time_windows": 1, "charlie.afterpulse_probability": 0.4, "charlie.afterpulse_delay_windows": 3}


def coin_tosser(mu=0.8, **changes):
    """Alice sends in half the windows, over no fibre, and Bob never does."""
    fixed = {"alice__p_z": 1, "alice__p_send": 0.5, "alice__mu_z": mu, "bob__p_z": 1, "bob__p_send": 0}
    ideal = {"alice__length_km": 0, "bob__length_km": 0, "charlie__efficiency": 1, "charlie__dark_count": 0}
    return bench(**{"windows": 1_000_000, "alice__patterning": RULES} | fixed | ideal | changes)


def check_photons_follow_the_real_previous_choice(engine):
    """A click right after a click follows a sent pulse for certain, so its pulse has 1.9 times the photons."""
    rows = columns(snsqkd.simulate(coin_tosser(), output="run.h5", engine=engine, force=True))
    follows = np.diff(rows["window"]) == 1
    lit = -math.expm1(-0.8 * 1.9)
    agree(follows.sum(), len(follows) * lit / 2, what="neighbouring clicks")
    agree(rows["photons"][1:][follows].sum(), follows.sum() * 0.8 * 1.9 / lit)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_pulse_follows_the_real_previous_choice(engine):
    check_photons_follow_the_real_previous_choice(engine)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_previous_choice_that_is_drawn_afresh_is_noticed(engine, monkeypatch):
    right, shuffled = neighbours.OpenWindows, np.random.default_rng(0).permutation
    monkeypatch.setattr(
        neighbours, "OpenWindows", lambda i, words, pairs, *rest: right(i, words, shuffled(pairs), *rest)
    )
    with pytest.raises(AssertionError, match="neighbouring clicks"):
        check_photons_follow_the_real_previous_choice(engine)


@pytest.mark.parametrize("engine", ENGINES)
def test_eve_passes_a_pair_by_the_photons_that_the_next_really_has(engine):
    rows = columns(snsqkd.simulate(coin_tosser(eve__next_pass=[0, 0, 1]), output="run.h5", engine=engine))
    assert rows["photons"][1:][np.diff(rows["window"]) == 1].min() == 2
    lit = (2 - math.exp(-0.8 * 1.9) - math.exp(-0.8 * 0.5)) / 2
    agree(len(rows["window"]), 1e6 / 2 * lit * stats.poisson.sf(1, 0.8 * 1.9) / 2)


@pytest.mark.slow
def test_both_hold_across_block_borders(monkeypatch):
    """Blocks of two windows, so that every window lies at a border."""
    monkeypatch.setattr(engines.Engine, "_block_windows", lambda self, part: 2)
    link = coin_tosser(mu=3, windows=26_000, alice__p_send=0.9, eve__next_pass=[0, 0, 1])
    engine, streams = engines.Engine(link, "events"), engines.Streams(1)
    blocks = [engine.draw(streams, index) for index in range(engine.blocks)]
    window, photons = (np.concatenate([getattr(block, name) for block in blocks]) for name in ("window", "photons"))
    across = photons[1:][(np.diff(window) == 1) & (window[1:] % 2 == 0)]
    passed = stats.poisson.sf(1, 5.7)
    assert across.min() == 2 and window[-1] != 25_999
    agree(across.sum(), len(across) * 5.7 * stats.poisson.sf(0, 5.7) / passed)
    agree(len(window), 26_000 * 0.9 * (1 - 0.9 * math.exp(-5.7) - 0.1 * math.exp(-1.5)) * 0.9 * passed)


def blocks_of(link, size, monkeypatch):
    monkeypatch.setattr(engines.Engine, "_block_windows", lambda self, part: size)
    with EventReader(snsqkd.simulate(link, output="run.h5", threads=1, force=True)) as events:
        return list(events.blocks())


def check_tallies_hold_the_pulses_that_clicks_prove(changes, step, monkeypatch):
    """A click proves that Alice sent in a neighbouring window. If that has no row, it must be in the silent tallies."""
    proven = 0
    for block in blocks_of(coin_tosser(mu=2, windows=1201, alice__p_send=0.3, **changes), 6, monkeypatch):
        lit = block.window[(block.photons > 0) & (block.alice == SENDING)].astype(int)
        silent = (set(lit + step) & set(range(block.start, block.stop))) - set(block.window.tolist())
        assert block.silent[ALICE_ALONE] >= len(silent), "a neighbour is missing from the tallies"
        proven += len(silent)
    assert proven > 10


ONLY_AFTER_A_PULSE = {"alice__patterning": [{"after": "vacuum", "amplitude": -1}]}


@pytest.mark.parametrize(
    ("changes", "step"),
    [(ONLY_AFTER_A_PULSE, -1), (ONLY_AFTER_A_PULSE | MEMORY, -1), ({"eve__next_pass": [0, 1]}, 1)],
    ids=["patterning", "afterpulses", "look-ahead"],
)
def test_the_silent_tallies_count_the_neighbours_that_were_used(changes, step, monkeypatch):
    check_tallies_hold_the_pulses_that_clicks_prove(changes, step, monkeypatch)


def test_tallies_that_draw_those_neighbours_afresh_are_noticed(monkeypatch):
    right = neighbours.Drawing.passed_by

    def afresh(self, streams, drawn, sampler):
        return right(self, streams, drawn._replace(glimpsed=drawn.glimpsed + 7), sampler)

    monkeypatch.setattr(neighbours.Drawing, "passed_by", afresh)
    with pytest.raises(AssertionError, match="missing from the tallies"):
        check_tallies_hold_the_pulses_that_clicks_prove(ONLY_AFTER_A_PULSE, -1, monkeypatch)


@pytest.mark.parametrize("passing", [[0, 0, 1], [0.1, 1, 0.2]])
def test_dropped_candidates_leave_the_clicks_and_the_choices_right(passing):
    """Over a third of the candidates are dropped here. They are mostly sent pulses that empty ones follow."""
    link = coin_tosser(windows=3e7, alice__length_km=40, eve__next_pass=passing, charlie__dark_count=1e-3)
    engine = engines.Engine(link, "events")
    blocks = [engine.draw(engines.Streams(1), index) for index in range(engine.blocks)]
    assert engine._parts[0].jumps.kept_chance < 0.65 * engine._parts[0].jumps.chance
    sent = sum(block.silent[ALICE_ALONE] + np.count_nonzero(block.alice == SENDING) for block in blocks)
    agree(sent, 1.5e7, 3e7**0.5 / 2)
    heralds = np.concatenate([block.alice[block.clicks < 3] for block in blocks])
    expected = snsqkd.rate(link).counts
    agree(len(heralds), expected.raw_bits)
    agree(np.count_nonzero(heralds != SENDING), expected.raw_errors)


@pytest.mark.parametrize("windows", [1, 2, 4])
def test_rate_equals_a_sum_over_every_sequence_of_choices(windows):
    """With a drift that changes in each window, vacuum before the run, and an empty pair after it."""
    drift, passing = [{"pattern": "square", "amplitude": 0.3, "period": 2}], [0.2, 0.5, 1]
    link, expected = coin_tosser(windows=windows, alice__drift=drift, eve__next_pass=passing), 0.0
    for sent in itertools.product([0, 1], repeat=windows):
        before = (0, *sent)
        mu = [0.8 * s * (1 + 0.3 * (-1) ** i + (0.9 if before[i] else -0.5)) for i, s in enumerate(sent)] + [0]
        for now, then in itertools.pairwise(mu):
            one_click = 2 * math.exp(-now / 2) * -math.expm1(-now / 2)
            expected += one_click * (1 - 0.8 * math.exp(-then) - 0.5 * then * math.exp(-then)) / 2**windows
    assert snsqkd.rate(link).counts.raw_bits == pytest.approx(expected, rel=1e-12)


def test_rate_reads_the_next_windows_drift_in_a_long_run():
    drift = [{"pattern": "square", "amplitude": 1, "period": 2}]  # so each pulse is followed by an empty one
    link = coin_tosser(windows=1e12, alice__patterning=[], alice__drift=drift, eve__next_pass=[0, 1])
    assert snsqkd.rate(link).counts.raw_bits == pytest.approx(0, abs=1e-3)


def busy_link(**changes):
    """Most windows click."""
    bright = {
        f"{arm}.{key}": v for arm in ("alice", "bob") for key, v in (("length_km", 0), ("mu_z", 2), ("mu_2", 2.5))
    }
    bright |= {f"{arm}.{key}": v for arm in ("alice", "bob") for key, v in (("mu_1", 1), ("p_send", 0.6))}
    rules = {"alice.patterning": [RULES[0] | {"amplitude": 0.1}], "bob.patterning": [RULES[1] | {"amplitude": -0.2}]}
    rest = {"windows": 6e6, "tolerance": 0.3, "eve.next_pass": [0.4, 0.8, 1], "eve.gain": [], "eve.photon_pass": [1]}
    rest |= {"charlie.efficiency": [0.9, 0.5], "charlie.dark_count": [0.01, 0.1]}
    return snsqkd.load_scenario("noisy-bench", bright | rules | rest | changes)


@pytest.mark.parametrize("memory", [{}, MEMORY], ids=["plain", "afterpulses"])
def test_threads_do_not_change_the_events(memory):
    for threads in (1, 3):
        snsqkd.simulate(busy_link(windows=1.2e6, **memory), output=f"{threads}.h5", threads=threads)
    assert datasets("1.h5") == datasets("3.h5")


def test_nothing_is_done_for_it_when_it_is_off(monkeypatch):
    monkeypatch.setattr(neighbours.Drawing, "_first_word", None)
    off = bench(windows=1e5, alice__patterning=[RULES[0] | {"amplitude": 0}], eve__next_pass=[1, 1])
    result = snsqkd.run(off)
    assert result.counts == snsqkd.run(bench(windows=1e5)).counts and not result.broken_assumptions


def test_patterning_is_outside_the_papers_proof():
    assert {"alice.patterning", "bob.patterning"} <= set(snsqkd.rate(busy_link()).broken_assumptions)


def test_the_tolerance_is_held_against_drift_and_patterning_together():
    def outliers(drift):
        rule, steady = RULES[0] | {"amplitude": 0.06}, [{"pattern": "constant", "amplitude": drift}]
        result = snsqkd.rate(coin_tosser(alice__patterning=[rule], alice__drift=steady, tolerance=0.1))
        return result.outliers.true, result.broken_assumptions.get("tolerance", "")[:20]

    assert outliers(0.04) == (0, "") and outliers(0.11) == (10**6, "1,000,000 windows ha")
    assert outliers(0.05) == (None, "about 5e+05 windows ")


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ({"after": "signal", "amplitude": 0.1}, "alice.patterning.0.after is 'signal'"),
        ({"after": "mu_z", "amplitude": -2}, "with alice.patterning reaches -2"),
        ({"after": "mu_z", "amplitude": 0.1, "sources": []}, "empty list of sources"),
        ({"after": "mu_z", "amplitud": 0.1}, "unknown key alice.patterning.0.amplitud. Did you mean amplitude?"),
    ],
)
def test_mistakes_are_named(rule, words):
    assert words in refusal(bench, alice__patterning=[rule])
