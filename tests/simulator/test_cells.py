"""The cells of the events engine: they leave nothing out, and a settled one gives what the kernel would give."""

from collections import Counter
from functools import cache

import numpy as np
import pytest

import snsqkd
from bright_links import COMBINED, SINGLE, SLOW_AND_GATED, TRACKED, bright_link, constant, every_pattern, wave
from snsqkd.events.block import PAIRS, pair_of
from snsqkd.simulator.engine import Engine
from snsqkd.simulator.event_level import cells, segments, thresholds
from snsqkd.simulator.event_level.cells import OPEN
from snsqkd.simulator.event_level.light import NONE_DRAWN
from snsqkd.simulator.event_level.rows import empty_rows, trimmed
from snsqkd.simulator.event_level.thresholds import UNIFORMS
from snsqkd.simulator.events_engine import simulate_events

WINDOWS, SAMPLE = 10**12, 40_000


def jumps(amplitude, period, **more):
    """With periods that share no factor, such patterns meet in every combination of their extremes."""
    return {"pattern": "square", "amplitude": amplitude, "period": period, **more}


APART = {
    "alice.drift": [
        jumps(0.04, 2, sources=["mu_1"]),
        jumps(0.05, 3, sources=["mu_z"]),
        jumps(0.06, 5),
    ],
    "bob.drift": [jumps(0.1, 7), jumps(0.02, 11, sources=["mu_1", "mu_2"])],
    "alice.loss_drift_db": [constant(1), jumps(0.4, 13)],
    "eve.gain": [jumps(0.1, 17, arms=["bob"])],
    "charlie.phase_drift_rad": [jumps(0.2, 19), constant(0.5)],
}


def slowed(changes):
    """With periods of millions of windows, so that the run has segments."""
    return {
        key: [own | ({"period": own["period"] * 10**7} if "period" in own else {}) for own in patterns]
        for key, patterns in changes.items()
    }


HARDWARE = "unequal detectors + leak + filter + post-deletion"
CASES = [case for case in SINGLE + COMBINED + TRACKED if "patterning" not in case and "look-ahead" not in case]
LINKS = {case: bright_link(case) for case in CASES} | {
    "a phase that is tracked": bright_link("drift rate + tracking", APART),
    "every pattern": bright_link(HARDWARE, every_pattern(WINDOWS)),
    "sources that drift apart": bright_link(HARDWARE, APART),
    "slow sources that drift apart": bright_link(HARDWARE, slowed(APART)),
    "slow, strong and gated": bright_link(HARDWARE, SLOW_AND_GATED),
    "a phase that passes 0 and pi": bright_link("none", {"charlie.phase_drift_rad": [wave(1.8, 997), constant(1.6)]}),
    "sources that go dark": bright_link("leak", {"alice.drift": [jumps(1, 2)], "alice.tolerance": 0.9}),
    "many photons": bright_link("filter", {"alice.mu_z": 9, "alice.length_km": 150, "bob.length_km": 150}),
    "blind detectors": bright_link("leak", {"charlie.efficiency": 0}),
    "no dark counts": bright_link("none", {"charlie.dark_count": 0}),
    "paper-350km": "paper-350km",
    "bb84": "bb84",
}


def engine_of(name):
    return Engine(snsqkd.load_scenario(LINKS[name], {"windows": WINDOWS}), "events")


cached_engine = cache(engine_of)


def chances(alias, row=0):
    """Of each word that a row of an alias table can give."""
    borders, values = alias.borders[row], alias.values[row]
    slots, found = len(borders), Counter()
    for slot, border in enumerate(borders):
        below = min(border - slot / slots, 1 / slots)
        found[values[2 * slot]] += below
        found[values[2 * slot + 1]] += 1 / slots - below
    return +found


def rows_of(cells):
    """For each cell, its row of the alias table. Each row's cells rise by source pair, as do the first PAIRS."""
    return np.cumsum(np.diff(cells.pair, prepend=0) < 0) - 1


def windows_for(rng, rows, segments):
    """A random window of the run for row 0, and else one of that row's segment. Half of those lie at its ends."""
    start = (rows - 1) * segments.length
    size = np.minimum(segments.length, segments.cycle - start)
    place = start + np.clip(rng.integers(-size // 2, size + size // 2 + 1), 0, size - 1)
    in_segment = place + segments.cycle * rng.integers(WINDOWS // segments.cycle, size=len(rows))
    return np.where(rows > 0, in_segment, rng.integers(WINDOWS, size=len(rows))).astype(np.uint64)


def disagreements(engine):
    """How often the kernel differs from a settled cell, in its windows and at the corners of the cell's ranges."""
    rng, kind = np.random.default_rng(0), engine._envelope.candidates
    settled = rng.choice(np.flatnonzero(kind.cells.word < OPEN), SAMPLE)
    start, width = np.split(kind.cells.ranges[settled], 2, axis=1)
    corners = start + width * rng.choice([1e-9, 1 - 1e-9], start.shape)
    forced_open = kind.cells._replace(
        pair=kind.cells.pair[settled],
        ranges=np.hstack([corners, 0 * corners]),
        word=OPEN + np.arange(SAMPLE, dtype=np.uint32),
    )
    windows, rows = windows_for(rng, rows_of(kind.cells)[settled], kind.cells.segments), empty_rows(SAMPLE)
    each_in_its_own = NONE_DRAWN._replace(own=np.arange(SAMPLE))
    opened = kind._replace(cells=forced_open)
    simulate_events(rng, engine._inputs, opened, windows, each_in_its_own, engine._fibre_phase, True, rows)
    rows, words = trimmed(rows), kind.cells.word[settled]
    found = np.array([pair_of(rows.alice, rows.bob), rows.photons, rows.flags])
    return np.count_nonzero((found != [words & 255, words >> 8 & 255, words >> 16]).any(axis=0))


@pytest.mark.parametrize("name", LINKS)
def test_a_settled_cell_gives_the_kernels_outcome_in_every_window(name):
    assert disagreements(cached_engine(name)) == 0


@pytest.mark.parametrize("name", LINKS)
def test_the_cells_cover_each_source_pair_once_and_are_drawn_by_their_size(name):
    kind = cached_engine(name)._envelope.candidates
    assert len(kind.cells.alias.borders) == kind.cells.segments.number + 1 == rows_of(kind.cells).max() + 1
    for row in range(kind.cells.segments.number + 1):
        in_row = rows_of(kind.cells) == row
        pair, (start, width) = kind.cells.pair[in_row], np.split(kind.cells.ranges[in_row], 2, axis=1)
        assert start.min() >= 0 and width.min() > 0 and (start + width).max() <= 1 + 1e-15
        sizes = kind.weights[pair] * width.prod(axis=1) / kind.weights.sum()
        wanted = Counter()
        for word, size in zip(kind.cells.word[in_row], sizes, strict=True):
            wanted[word] += size
        found = chances(kind.cells.alias, row)
        assert set(found) <= set(wanted) and max(abs(found[word] - size) for word, size in wanted.items()) < 1e-13
        assert np.bincount(pair, width.prod(axis=1)) == pytest.approx(np.ones(PAIRS), abs=1e-12)
        points = np.random.default_rng(row).random((200, 1, UNIFORMS))
        inside = ((start <= points) & (points < start + width)).all(axis=2)
        assert all((inside[:, pair == own].sum(axis=1) == 1).all() for own in range(PAIRS))


@pytest.mark.parametrize("end", ["floor", "ceiling"])
@pytest.mark.parametrize("decision", ["_fate", "_port", "_lost", "_eve", "_tag", "_error", "_turned_error"])
def test_a_limit_that_is_a_little_too_narrow_is_noticed(monkeypatch, decision, end):
    right = getattr(thresholds, decision)

    def wrong(link, known):
        """The limit moves by a quarter of the way to the other one, and at least by a thousandth."""
        for floor, ceiling, below in right(link, known):
            step = max((ceiling - floor) / 4, 1e-3) * (0 < floor < 1) * (1 if end == "floor" else -1)
            if end == "floor":
                yield floor + step, max(ceiling, floor + step), below
            else:
                yield min(floor, ceiling + step), ceiling + step, below

    decisions = [(number, wrong if own is right else own) for number, own in cells.DECISIONS]
    monkeypatch.setattr(cells, "DECISIONS", decisions)
    assert disagreements(engine_of("sources that drift apart")) > 0


@pytest.mark.parametrize("name", ["every pattern", "slow sources that drift apart", "slow, strong and gated"])
def test_limits_of_another_segment_are_noticed(monkeypatch, name):
    right = segments._limits
    monkeypatch.setattr(segments, "_limits", lambda *arguments: np.roll(right(*arguments), 1, axis=0))
    assert disagreements(engine_of(name)) > 0


def test_most_candidates_of_the_papers_link_are_settled_and_more_within_a_segment():
    alias = Engine(snsqkd.load_scenario("paper-350km"), "events")._envelope.candidates.cells.alias
    whole, *others = (sum(own for word, own in chances(alias, row).items() if word < OPEN) for row in range(17))
    assert whole > 0.8 and min(others) > 0.95
