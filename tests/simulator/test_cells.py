"""The cells of the events engine: they leave nothing out, and a settled one gives what the kernel would give."""

from collections import Counter
from functools import cache

import numpy as np
import pytest

import snsqkd
from bright_links import COMBINED, SINGLE, SLOW_AND_GATED, TRACKED, bright_link, constant, every_pattern, wave
from snsqkd.events.block import PAIRS
from snsqkd.simulator.engine import Engine
from snsqkd.simulator.event_level import cells, envelope, segments, thresholds
from snsqkd.simulator.event_level.batch import new_batch
from snsqkd.simulator.event_level.cells import ANY, BLOCKING, CANDIDATE, MAYBE_DARK, PASSING, SILENT
from snsqkd.simulator.event_level.light import OpenWindows
from snsqkd.simulator.event_level.rows import CELL_SHIFT, OPEN, pairs_in
from snsqkd.simulator.event_level.thresholds import UNIFORMS
from snsqkd.simulator.events_engine import work_out
from snsqkd.simulator.tracking import phase_for_kernels

WINDOWS, SAMPLE = 10**12, 40_000
ROWS = {}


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
LINKS = {case: bright_link(case) for case in SINGLE + COMBINED + TRACKED} | {
    "a phase that is tracked": bright_link("drift rate + tracking", APART),
    "every pattern": bright_link(HARDWARE, every_pattern(WINDOWS)),
    "sources that drift apart": bright_link(HARDWARE + " + look-ahead", APART),
    "slow sources that drift apart": bright_link(HARDWARE, slowed(APART)),
    "slow, strong and gated": bright_link(HARDWARE, SLOW_AND_GATED),
    "a phase that passes 0 and pi": bright_link("none", {"charlie.phase_drift_rad": [wave(1.8, 997), constant(1.6)]}),
    "sources that go dark": bright_link("leak", {"alice.drift": [jumps(1, 2)], "alice.tolerance": 0.9}),
    "many photons": bright_link("filter", {"alice.mu_z": 9, "alice.length_km": 150, "bob.length_km": 150}),
    "blind detectors": bright_link("leak", {"charlie.efficiency": 0}),
    "no dark counts": bright_link("none", {"charlie.dark_count": 0}),
    "paper-350km": "paper-350km",
    "bb84": "bb84",
    "field-link": "field-link",
    "gated-attack": "gated-attack",
    "the shipped look-ahead": "look-ahead",
}


def drawing_of(name):
    return Engine(snsqkd.load_scenario(LINKS[name], {"windows": WINDOWS}), "events")._parts[0]


cached_drawing = cache(drawing_of)


def chances(alias, row=0):
    """Of each word that a row of an alias table can give."""
    borders, values = alias.borders[row], alias.values[row]
    slots, found = len(borders), Counter()
    for slot, border in enumerate(borders):
        below = min(border - slot / slots, 1 / slots)
        found[values[2 * slot]] += below
        found[values[2 * slot + 1]] += 1 / slots - below
    return +found


@pytest.fixture(autouse=True)
def rows_are_remembered(monkeypatch):
    """A table does not say which row each of its cells is in, so that is noted as it is made."""

    def table_of(rows, own_segments):
        table = cells.table_of(rows, own_segments)
        ROWS[id(table)] = np.repeat(np.arange(len(rows)), [len(own) or 1 for own in rows])
        return table

    monkeypatch.setattr(envelope, "table_of", table_of)


def windows_for(rng, rows, segments):
    """A random window of the run, which for a candidate is in its row's segment. Half of those lie at its ends."""
    start = np.maximum(rows - CANDIDATE, 0) * segments.length
    size = np.minimum(segments.length, segments.cycle - start)
    place = start + np.clip(rng.integers(-size // 2, size + size // 2 + 1), 0, size - 1)
    in_segment = place + segments.cycle * rng.integers(WINDOWS // segments.cycle, size=len(rows))
    return np.where(rows >= CANDIDATE, in_segment, rng.integers(WINDOWS, size=len(rows)))


def disagreements(drawing):
    """How often the kernel differs from a settled cell: in its windows, after any pair, at its ranges' corners."""
    rng, table = np.random.default_rng(0), drawing.envelope.cells
    settled = rng.choice(np.flatnonzero(table.word < OPEN), SAMPLE)
    start, width = np.split(table.ranges[settled], 2, axis=1)
    corners = start + width * rng.choice([1e-9, 1 - 1e-9], start.shape)
    forced_open = table._replace(ranges=np.hstack([corners, 0 * corners]), points=table.points[settled])
    words = OPEN | np.arange(SAMPLE, dtype=np.uint32) << CELL_SHIFT | pairs_in(table.word[settled])
    windows, before = windows_for(rng, ROWS[id(table)][settled], table.segments), rng.integers(PAIRS, size=SAMPLE)
    phases = phase_for_kernels(drawing.scenario, windows)
    opened = OpenWindows(windows, words, before.astype(np.uint8), phases, np.uint64(1))
    work_out(drawing.inputs, forced_open, rng, opened, new_batch(rng))
    return np.count_nonzero(words != table.word[settled])


@pytest.mark.parametrize("name", LINKS)
def test_a_settled_cell_gives_the_kernels_outcome_in_every_window(name):
    assert disagreements(cached_drawing(name)) == 0


@pytest.mark.parametrize("name", LINKS)
def test_the_cells_cover_each_source_pair_once_and_are_drawn_by_their_size(name):
    drawing = cached_drawing(name)
    _, weights, table, _ = drawing.envelope
    assert len(table.alias.borders) == CANDIDATE + table.segments.number
    assert weights[ANY] == pytest.approx(weights[[SILENT, MAYBE_DARK, CANDIDATE]].sum(axis=0), rel=1e-12)
    groups = [(CANDIDATE + segment, MAYBE_DARK) for segment in range(table.segments.number)] + [(SILENT,)]
    for group in groups + [(PASSING, BLOCKING)] * drawing.jumps.looks_ahead:
        whole = weights[np.minimum(group, CANDIDATE)].sum(axis=0)
        rows = [row for row in group if weights[min(row, CANDIDATE)].any()]
        pair, (start, width) = pairs_in(table.word), np.split(table.ranges, 2, axis=1)
        sizes = whole[pair] * width.prod(axis=1)
        for row in rows:
            in_row, wanted = ROWS[id(table)] == row, Counter()
            for word, size in zip(table.word[in_row], sizes[in_row] / sizes[in_row].sum(), strict=True):
                wanted[word] += size
            found = chances(table.alias, row)
            assert set(found) <= set(+wanted) and max(abs(found[word] - own) for word, own in wanted.items()) < 1e-13
        mine = np.isin(ROWS[id(table)], rows)
        pair, start, width = pair[mine], start[mine], width[mine]
        assert start.min(initial=0) >= 0 and (start + width).max(initial=0) <= 1 + 1e-15
        assert np.bincount(pair, width.prod(axis=1), PAIRS)[whole > 0] == pytest.approx(1, abs=1e-12)
        points = np.random.default_rng(group[0]).random((200, 1, UNIFORMS))
        inside = ((start <= points) & (points < start + width)).all(axis=2)
        assert all((inside[:, pair == own].sum(axis=1) == 1).all() for own in np.flatnonzero(whole))


@pytest.mark.parametrize("end", ["floor", "ceiling"])
@pytest.mark.parametrize("decision", ["_fate", "_port", "_lost", "_ahead", "_eve", "_tag", "_error", "_turned_error"])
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
    assert disagreements(drawing_of("sources that drift apart")) > 0


@pytest.mark.parametrize("name", ["every pattern", "slow sources that drift apart", "slow, strong and gated"])
def test_limits_of_another_segment_are_noticed(monkeypatch, name):
    right = segments._limits
    monkeypatch.setattr(segments, "_limits", lambda *arguments: np.roll(right(*arguments), 1, axis=0))
    assert disagreements(drawing_of(name)) > 0


def test_limits_that_leave_the_patterning_out_are_noticed(monkeypatch):
    right = envelope.link_within
    monkeypatch.setattr(
        envelope, "link_within", lambda own, *rest: right(own._replace(patterning=0 * own.patterning), *rest)
    )
    assert disagreements(drawing_of("field-link")) > 0


@pytest.mark.parametrize("name", ["paper-350km", "field-link", "gated-attack"])
def test_most_candidates_of_a_long_link_are_settled(name):
    alias = cached_drawing(name).envelope.cells.alias
    rows = range(CANDIDATE, len(alias.borders))
    assert min(sum(own for word, own in chances(alias, row).items() if word < OPEN) for row in rows) > 0.9
