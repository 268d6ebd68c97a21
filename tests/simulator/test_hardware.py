"""Dead time and afterpulses against closed forms, and how a result names its hardware."""

import math

import numpy as np
import pytest

import snsqkd
from snsqkd.simulator import engine as engines
from support import agree, bench, columns

N = 4_000_000


@pytest.fixture(params=["events", "windows"])
def engine(request):
    return request.param


def only_alice(**changes):
    """Alice always sends 0.2 photons over no fibre, and Bob never sends."""
    fixed = {"alice__p_z": 1, "alice__p_send": 1, "alice__mu_z": 0.2, "bob__p_z": 1, "bob__p_send": 0}
    ideal = {"alice__length_km": 0, "bob__length_km": 0, "charlie__efficiency": 1, "charlie__dark_count": 0}
    return bench(**{"windows": N} | fixed | ideal | changes)


def clicks(link, engine):
    """The windows in which the first detector fired, and the second."""
    rows = columns(snsqkd.simulate(link, output="run.h5", engine=engine))
    return [rows["window"][rows["clicks"] & bit > 0].astype(int) for bit in (1, 2)]


@pytest.mark.parametrize(("dead", "chance", "delay"), [(20, 0, 1), (0, 0.4, 1), ([7, 15], 0.5, 12)])
def test_dead_time_and_afterpulses_across_many_block_borders(engine, dead, chance, delay, monkeypatch):
    monkeypatch.setattr(engines, "_BLOCK_ROWS", 2**13)
    keys = {"dead_time_windows": dead, "afterpulse_probability": chance, "afterpulse_delay_windows": delay}
    q = 1 - math.exp(-0.1)
    link = only_alice(**{f"charlie__{key}": value for key, value in keys.items()})
    for fired, own in zip(clicks(link, engine), np.broadcast_to(dead, 2), strict=True):
        gap = own + (1 - chance) / q + chance / (1 - (1 - q) * (1 - 1 / delay))
        agree(len(fired), N / gap, (2 * N / gap) ** 0.5)
        assert np.diff(fired).min() == own + 1


def test_an_afterpulse_crosses_whole_blocks(engine, monkeypatch):
    """One bright window starts a chain of afterpulses, each longer in coming than a block is long."""
    monkeypatch.setattr(engines.Engine, "_block_windows", lambda self, part: 64)
    flash = [{"pattern": "constant", "amplitude": -1}, {"pattern": "spikes", "amplitude": 40, "count": 1}]
    link = only_alice(
        windows=3000, alice__drift=flash, charlie__dead_time_windows=99, charlie__afterpulse_probability=0.9
    )
    chains = [fired.tolist() for fired in clicks(link, engine)]
    assert all(chain == list(range(0, 100 * len(chain), 100)) for chain in chains) and max(map(len, chains)) > 1


def test_afterpulses_leave_the_sources_statistics_alone(engine):
    link = bench(windows=2 * N, charlie__afterpulse_probability=0.5, charlie__dead_time_windows=2)
    sent = snsqkd.run(link, engine=engine).counts.sent
    for name, mean in snsqkd.rate(bench(windows=2 * N)).counts.sent.items():
        agree(sent[name], mean)


def test_a_result_names_its_effects_and_those_outside_the_proof(engine):
    sine = [{"pattern": "sine", "amplitude": 0.9, "period": 7}]
    effects = {
        **{"charlie.efficiency": [0.7, 0.4], "charlie.dark_count": [0.002, 0.005], "phase_levels": 6},
        **{"charlie.phase_jitter_rad": 0.4, "charlie.phase_drift_rad": sine},
        **{"alice.extinction_db": 12, "bob.loss_drift_db": sine},
    }
    result = snsqkd.run(bench(windows=1000, **effects), engine=engine)
    assert set(result.hardware) == set(effects)
    assert set(result.broken_assumptions) == {"alice.extinction_db", "phase_levels"}
