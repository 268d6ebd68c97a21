"""Labels and nodes of time bins, against sums over every window."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from snsqkd.datasets.ensembles.labels import bin_edges, bin_means, centred_nodes
from snsqkd.scenarios.drift.averaging import bin_nodes
from snsqkd.scenarios.drift.variables import GAIN, NEXT, components, deviations, labelled
from support import bench


def wave(pattern, period, amplitude=0.3, **more):
    return {"pattern": pattern, "period": period, "amplitude": amplitude, "phase": 0.3} | more


def bin_labels(parts, edges):
    return {name: bin_means(parts, edges)[:, variable] for name, variable in labelled(parts).items()}


WALK = {"pattern": "walk", "amplitude": 0.3, "steps": 300}
SPIKES = {"pattern": "spikes", "amplitude": 1, "count": 500, "start": 11}
STEPS = {"pattern": "steps", "values": [0.3, -0.3, 0.1], "at": [0, 1234.5, 99_999]}
TRACE = {"pattern": "trace", "values": [0, 0.3, -0.1]}
# Alice's drift, Eve's gain, and the greatest error in `curved`. Bins have about 13,000 windows.
CASES = {
    "slow": ([WALK, {"pattern": "warmup", "amplitude": 0.2, "time_constant": 999}], [STEPS], 2e-5),
    "a period of half a bin": ([wave("sine", 7001.5)], [wave("square", 7001.5, duty=0.2)], 2e-5),
    "folded": ([wave("sawtooth", 7)], [wave("square", 2.5, 1), wave("sine", 7, 0)], 2e-5),
    "folded, beside slow": ([wave("sine", 12), WALK], [wave("square", 12, 0.5), STEPS], 4e-5),
    "repeating tables": ([TRACE | {"period": 12.5}], [{"pattern": "steps", "values": [0.5, -0.5], "period": 25}], 2e-5),
    "noise": ([{"pattern": "noise", "amplitude": 0.3}], [{"pattern": "noise", "amplitude": 0.3, "seed": 0}], 4e-5),
    "spikes": ([SPIKES | {"every": 14}, SPIKES | {"every": 21}], [wave("square", 7, 0.5)], 2e-5),
}


def curved(values):
    """Depends on the drift as counts do: through products and square roots, and on the next window's."""
    light = (1 + values[..., 0]) * (1 + values[..., GAIN])
    return light * (1 + values[..., NEXT]) + np.sqrt(1 + values[..., 0])


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("most_pieces", [2**19, 2**15])
def test_nodes_average_as_every_window_does(name, most_pieces, monkeypatch):
    monkeypatch.setattr("snsqkd.scenarios.drift.pieces.MOST_PIECES", most_pieces)  # fewer, as in a longer run
    (drift, gain, error), windows = CASES[name], 300_007
    link = bench(windows=windows, distance_km=200, alice__drift=drift, eve={"gain": gain, "next_pass": [0, 1]})
    parts, edges = components(link), bin_edges(windows, 23)
    groups = list(bin_nodes(parts, edges))
    found = np.concatenate([(nodes.weights * curved(nodes.values)).sum(axis=1) for nodes in groups])
    exact = np.add.reduceat(curved(deviations(parts, np.arange(float(windows)), windows)), edges[:-1]) / np.diff(edges)
    assert found == pytest.approx(exact, rel=error)


def test_a_sampled_bin_is_flagged_and_keeps_its_exact_mean():
    link = bench(windows=10**12, alice__drift=[wave("sine", 3.1415, 0.2), wave("square", 1e8 / 3.7, 0.2)])
    parts, edges = components(link), bin_edges(link.windows, 600)
    groups = list(centred_nodes(parts, edges, bin_means(parts, edges)))
    means, squares = (np.concatenate([(n.weights * n.values[..., 0] ** k).sum(axis=1) for n in groups]) for k in (1, 2))
    assert all(nodes.sampled for nodes in groups)
    assert means == pytest.approx(bin_labels(parts, edges)["alice.mu_1"], abs=1e-12)
    errors = squares / (0.2**2 / 2 + 0.2**2) - 1
    assert errors.std() < 0.04 and abs(errors.mean()) < 5 * errors.std() / np.sqrt(600)


def test_more_bins_than_are_done_at_once_and_more_windows_than_a_float_can_count():
    square = wave("square", 3, 0.5, phase=0)  # high in two windows of three
    link = bench(windows=10**18 - 1, alice__drift=[square, {"pattern": "ramp", "amplitude": 0.1}])
    parts, edges = components(link), bin_edges(link.windows, 2500)
    assert edges[-1] == 10**18 - 1 and np.ptp(np.diff(edges)) == 1
    ramp = 0.1 * ((np.arange(2500) + 0.5) / 1250 - 1)
    assert bin_labels(parts, edges)["alice.mu_z"] == pytest.approx(ramp + 1 / 6, abs=1e-12)
    squares = np.concatenate([(n.weights * n.values[..., 0] ** 2).sum(axis=1) for n in bin_nodes(parts, edges)])
    assert squares == pytest.approx(0.25 + ramp / 3 + ramp**2, abs=1e-8)


periodic = st.fixed_dictionaries(
    {
        "pattern": st.sampled_from(["sine", "sawtooth"]),
        "period": st.one_of(st.integers(1, 30), st.floats(1, 1e5), st.just(1e30)),
        "phase": st.one_of(st.floats(-2, 2), st.sampled_from([0, 0.1, 0.5])),
    }
)
patterns = st.one_of(
    periodic,
    st.builds(lambda p, duty: p | {"pattern": "square", "duty": duty}, periodic, st.sampled_from([0, 0.3, 0.5, 1])),
    st.sampled_from([WALK, STEPS, SPIKES | {"count": 30}, {"pattern": "ramp"}, {"pattern": "constant"}]),
    st.builds(
        lambda table, p: table | {"period": p["period"]},
        st.sampled_from([TRACE, TRACE | {"pattern": "steps"}, {"pattern": "noise", "steps": 50}]),
        periodic,
    ),
    st.fixed_dictionaries({"pattern": st.just("warmup"), "time_constant": st.floats(1, 1e5)}),
)


@settings(max_examples=150)
@given(patterns, st.integers(50, 5000), st.integers(1, 50))
def test_labels_are_the_mean_of_the_drift_in_each_bin(pattern, windows, bins):
    link = bench(windows=windows, bob__drift=[pattern | {"amplitude": 0.5, "sources": ["mu_2"]}])
    edges = bin_edges(windows, bins)
    labels, drift = bin_labels(components(link), edges), link.drift(np.arange(windows))
    assert list(labels) == list(drift) and edges.tolist() == [windows * k // bins for k in range(bins + 1)]
    for name, values in drift.items():
        assert labels[name] == pytest.approx(np.add.reduceat(values, edges[:-1]) / np.diff(edges), abs=1e-7)


@pytest.mark.parametrize("period", [3.1, 3.14159, 10.0000001, 333.3, 2500.7])
@pytest.mark.parametrize(("pattern", "error"), [("trace", 1e-6), ("steps", 1e-4)])
def test_labels_of_a_table_with_too_many_cycles_to_visit(pattern, error, period, monkeypatch):
    monkeypatch.setattr("snsqkd.scenarios.drift.pieces.MOST_PIECES", 0)
    link = bench(windows=300_007, alice__drift=[TRACE | {"pattern": pattern, "period": period}])
    edges = bin_edges(link.windows, 7)
    exact = np.add.reduceat(link.drift(np.arange(link.windows))["alice.mu_1"], edges[:-1]) / np.diff(edges)
    assert bin_means(components(link), edges)[:, 0] == pytest.approx(exact, abs=error)
