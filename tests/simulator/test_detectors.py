import numpy as np
import pytest

import snsqkd
from snsqkd.compute.streams import Streams
from snsqkd.simulator import engine as engines
from snsqkd.simulator.event_level.detectors import Detectors, fresh_state
from support import bench, columns, datasets

PATTERNING = {"alice.patterning": [{"after": "mu_z", "amplitude": 0.1}], "eve.next_pass": [0.5, 1]}


def with_memory(dead, chance, delay=5, **changes):
    keys = {"dead_time_windows": dead, "afterpulse_probability": chance, "afterpulse_delay_windows": delay}
    return bench(windows=200_000, **{f"charlie.{key}": value for key, value in keys.items()}, **changes)


@pytest.mark.parametrize("law", [(1, 0), (40, 0), (900, 0), (30_000, 0), (0, 0.3), (25, 0.6, 50), (3, 0.9, 1)])
def test_mended_blocks_equal_one_pass_over_the_whole_run(law, monkeypatch):
    monkeypatch.setattr(engines, "_BLOCK_ROWS", 2**13)
    engine, streams = engines.Engine(with_memory(*law), "events"), Streams(1)
    guesses, state, mended = [engine.guess(streams, index) for index in range(engine.blocks)], fresh_state(), []
    for guess in guesses:
        mended.append(engine.mend(streams, guess, state).response)
        state = mended[-1].state
    rows = np.concatenate([own.drawn.windows for own in guesses]), np.concatenate([own.clicks for own in guesses])
    whole = Detectors.of(engine.scenario.charlie, streams).respond(*rows, engine.scenario.windows, fresh_state())
    assert engine.blocks > 3 and np.array_equal(whole.state, state)
    for parts, wanted in zip(zip(*mended, strict=True), whole[:-1], strict=False):
        assert np.array_equal(np.concatenate(parts), wanted)
    if law[0] > 20:  # then the guesses were wrong
        assert not np.array_equal(np.concatenate([guess.response.clicks for guess in guesses]), whole.clicks)


def test_dead_time_equals_a_plain_loop(monkeypatch):
    monkeypatch.setattr(engines, "_BLOCK_ROWS", 2**11)
    ideal, real = (columns(snsqkd.simulate(with_memory(dead, 0), output=f"{dead}.h5")) for dead in (0, 60))
    for detector in (1, 2):
        fired = [-61]
        for window in ideal["window"][ideal["clicks"] & detector > 0].tolist():
            fired += [window] * (window > fired[-1] + 60)
        assert real["window"][real["clicks"] & detector > 0].tolist() == fired[1:]


@pytest.mark.parametrize("changes", [{}, PATTERNING], ids=["alone", "with neighbours"])
def test_threads_change_nothing_and_borders_hide_no_click_in_a_dead_time(changes, monkeypatch):
    monkeypatch.setattr(engines, "_BLOCK_ROWS", 2**11)
    link = with_memory(20, 0.4, **changes)
    one, many = (snsqkd.run(link, output=f"{threads}.h5", threads=threads) for threads in (1, 5))
    assert one == many == snsqkd.analyze("5.h5") and datasets("1.h5") == datasets("5.h5")
    rows = columns("5.h5")
    assert [np.diff(rows["window"][rows["clicks"] & detector > 0]).min() for detector in (1, 2)] == [21, 21]
