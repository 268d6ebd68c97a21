"""Each hardware effect against a closed form, in both event-level engines."""

import math

import numpy as np
import pytest
from scipy.special import i0, j0

import snsqkd
from snsqkd.simulator import engine as engines
from support import agree, agree_with_expected, bench, columns, refusal

pytestmark = pytest.mark.parametrize("engine", ["events", "windows"])
N = 4_000_000


def only_alice(**changes):
    """Alice always sends 0.2 photons over no fibre, and Bob never sends."""
    fixed = {"alice__p_z": 1, "alice__p_send": 1, "alice__mu_z": 0.2, "bob__p_z": 1, "bob__p_send": 0}
    ideal = {"alice__length_km": 0, "bob__length_km": 0, "charlie__efficiency": 1, "charlie__dark_count": 0}
    return bench(**{"windows": N} | fixed | ideal | changes)


def clicks(link, engine):
    """The windows in which the first detector fired, and the second."""
    rows = columns(snsqkd.simulate(link, output="run.h5", engine=engine))
    return [rows["window"][rows["clicks"] & bit > 0].astype(int) for bit in (1, 2)]


def test_unequal_detectors(engine):
    link = only_alice(charlie__efficiency=[0.9, 0.3], charlie__dark_count=[0.001, 0.02])
    for fired, efficiency, dark in zip(clicks(link, engine), (0.9, 0.3), (0.001, 0.02), strict=True):
        agree(len(fired), N * (1 - (1 - dark) * math.exp(-0.1 * efficiency)))


@pytest.mark.parametrize(("dead", "chance", "delay"), [(20, 0, 1), (0, 0.4, 1), (7, 0.5, 12)])
def test_dead_time_and_afterpulses_across_many_block_borders(engine, dead, chance, delay, monkeypatch):
    monkeypatch.setattr(engines, "_BLOCK_ROWS", 2**13)
    keys = {"dead_time_windows": dead, "afterpulse_probability": chance, "afterpulse_delay_windows": delay}
    q = 1 - math.exp(-0.1)
    gap = dead + (1 - chance) / q + chance / (1 - (1 - q) * (1 - 1 / delay))
    for fired in clicks(only_alice(**{f"charlie__{key}": value for key, value in keys.items()}), engine):
        agree(len(fired), N / gap, (2 * N / gap) ** 0.5)
        assert np.diff(fired).min() == dead + 1


def test_an_afterpulse_crosses_whole_blocks(engine, monkeypatch):
    """One bright window starts a chain of afterpulses, each longer in coming than a block is long."""
    monkeypatch.setattr(engines.Engine, "_block_windows", lambda self: 64)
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


SINE = [{"pattern": "sine", "amplitude": 0.9, "period": 1e5}]
H = 0.5
PHASE_EFFECTS = {
    "jitter": ({"charlie__phase_jitter_rad": 0.6}, math.exp(-0.18) * math.sin(H) / H, 2 * H / math.pi),
    "phase drift": ({"charlie__phase_drift_rad": SINE}, j0(0.9) * math.sin(H) / H, 2 * H / math.pi),
    "16 phases": ({"phase_levels": 16}, (1 + 2 * math.cos(math.pi / 8)) / 3, 6 / 16),
}


@pytest.mark.parametrize("effect", PHASE_EFFECTS)
def test_visibility(engine, effect):
    changes, contrast, fraction = PHASE_EFFECTS[effect]
    sides = {"p_z": 0, "p_1": 1, "p_2": 0, "mu_1": 0.01, "length_km": 0}
    weak = {f"{arm}__{key}": value for arm in ("alice", "bob") for key, value in sides.items()}
    link = only_alice(**weak | changes, windows=4e7, charlie__misalignment=0.05, analysis__slice_half_width_rad=H)
    counts = snsqkd.run(link, engine=engine).counts
    agree(counts.sent["X"], 4e7 * fraction)
    # To second order in x = 0.01, the wrong detector alone clicks with e^(-2x) (e^y - 1) = y (1 - 2x + y / 2).
    y = 0.01 * (1 - 0.9 * contrast)
    agree(counts.x_errors, counts.sent["X"] * y * (1 - 0.02 + y / 2))


def test_leaking_vacuum(engine):
    link = only_alice(alice__p_send=0, alice__extinction_db=10)
    for fired in clicks(link, engine):
        agree(len(fired), N * (1 - math.exp(-0.01)))
    assert list(snsqkd.analyze("run.h5").broken_assumptions) == ["alice.extinction_db"]


def test_drifting_loss(engine):
    link = only_alice(windows=5 * N, alice__length_km=100, alice__loss_drift_db=[SINE[0] | {"amplitude": 4}])
    fired = clicks(link, engine)[0]
    agree(len(fired), 5 * N * 0.001 * i0(0.4 * math.log(10)))
    assert np.count_nonzero(fired % 1e5 > 5e4) > 2 * np.count_nonzero(fired % 1e5 < 5e4)


def test_rate_models_every_effect_without_memory_and_refuses_the_rest(engine):
    effects = {
        **{"charlie.efficiency": [0.7, 0.4], "charlie.dark_count": [0.002, 0.005], "phase_levels": 6},
        **{"charlie.phase_jitter_rad": 0.4, "charlie.phase_drift_rad": [SINE[0] | {"period": 7}]},
        **{"alice.extinction_db": 12, "bob.extinction_db": 15, "bob.loss_drift_db": [SINE[0] | {"period": 14}]},
    }
    link = snsqkd.load_scenario("noisy-bench", effects | {"windows": 84e6})
    result = snsqkd.run(link, engine=engine)
    assert {"counts.x_errors", "truth.phase_error_rate"} <= agree_with_expected(
        result.to_dict(), snsqkd.rate(link).to_dict()
    )
    assert set(result.hardware) == set(effects)
    for key, value in (("charlie.dead_time_windows", 1), ("charlie.afterpulse_probability", 0.1)):
        assert key in refusal(snsqkd.rate, snsqkd.load_scenario(link, {key: value}))
        assert key in refusal(snsqkd.run, snsqkd.load_scenario(link, {key: value}), engine="tally")
