"""A real Dask scheduler and two worker processes, all on the loopback address."""

import json
import socket
import sys
import threading
import time
from pathlib import Path

import pytest

import snsqkd
from snsqkd.analysis import shuffling
from snsqkd.runs import cluster_pairing
from snsqkd.simulator import engine
from snsqkd.studies.stress import search
from support import bench, cli, datasets


def received_by_scheduler(client):
    """Bytes that the scheduler has read, on connections that are open."""

    def count(dask_scheduler):
        return dask_scheduler.bytes_read

    return client.run_on_scheduler(count)


def count_what_it_reads(dask_scheduler):
    from distributed.comm import tcp

    original, dask_scheduler.bytes_read = tcp.from_frames, 0

    async def counting(frames, **options):
        dask_scheduler.bytes_read += sum(map(len, frames))
        return await original(frames, **options)

    tcp.from_frames = counting


@pytest.mark.slow
def test_a_cluster_gives_the_local_results_and_survives_losing_a_worker(cluster, monkeypatch):
    import cloudpickle

    client, address, processes = cluster
    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    client.run_on_scheduler(count_what_it_reads)
    link = snsqkd.load_scenario("paper-350km", {"windows": 3e11})
    local = snsqkd.run(link, output="local.h5")
    assert (
        json.loads(cli("run", "paper-350km", "--set", "windows=3e11", "--scheduler", address, "--json").stdout)
        == local.to_dict()
    )
    assert snsqkd.run(link, output="first.h5", client=client) == local
    assert 0 < received_by_scheduler(client) < Path("first.h5").stat().st_size / 20  # heartbeats count too

    sequential = bench(windows=2e7, charlie__dead_time_windows=5)
    assert snsqkd.run(sequential, client=client) == snsqkd.run(sequential)
    assert snsqkd.validate("saturating-attack", trials=9000, rare=True, client=client) == snsqkd.validate(
        "saturating-attack", trials=9000, rare=True
    )
    options = {"over": "distance_km", "values": [300, 500, 600]}
    assert snsqkd.sweep("long-haul", client=client, **options) == snsqkd.sweep("long-haul", **options)
    monkeypatch.setattr(search, "_GENERATIONS", 2)
    client.run(lambda: setattr(search, "_GENERATIONS", 2))
    assert snsqkd.stress("bb84", client=client) == snsqkd.stress("bb84")

    partial, whole, killed_at = Path("second.h5.partial"), Path("local.h5").stat().st_size, []

    def kill_a_worker_midway():
        while not (partial.exists() and partial.stat().st_size > whole / 8) and not Path("second.h5").exists():
            time.sleep(0.002)
        processes[1].kill()
        killed_at.append(partial.stat().st_size)

    killer = threading.Thread(target=kill_a_worker_midway, daemon=True)
    killer.start()
    assert snsqkd.run(link, output="second.h5", client=client) == local
    killer.join()
    assert killed_at[0] < whole / 2 and len(client.nthreads()) == 1
    assert datasets("second.h5") == datasets("first.h5") == datasets("local.h5")


def with_small_parts(set_value):
    """A short run then has many blocks, bundles and shares, and piles that are dealt a second time."""
    set_value(engine, "_BLOCK_ROWS", 2**14)
    set_value(shuffling, "_GROUP_ITEMS", 2**9)
    set_value(shuffling, "_LARGEST", 2**10)
    set_value(cluster_pairing, "_BUNDLE_BLOCKS", 8)
    set_value(cluster_pairing, "_SHARE_BITS", 2**15)


@pytest.fixture
def small_parts(cluster, monkeypatch):
    import cloudpickle

    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    with_small_parts(monkeypatch.setattr)
    cluster[0].run(with_small_parts, setattr)
    return cluster


def spill_everything(dask_worker):
    """As if the worker had no memory to spare: every result goes to its disk at once."""
    dask_worker.data.n = dask_worker.data.fast.n = 0


@pytest.mark.slow
def test_the_workers_make_the_pairs_of_one_machine(small_parts, monkeypatch):
    client, _, processes = small_parts
    usual = {"windows": 8e9, "analysis.two_way": True}
    cases = {
        "more 0s": usual,
        "more 1s": usual | {"alice.p_send": 0.02, "bob.p_send": 0.01},
        "a guard, often across the blocks' borders": {
            "windows": 3e6,
            "distance_km": 0,
            "analysis.estimator": "joint",
            "alice.patterning_tolerance": [0.001, 0.001, 0.001],
        },
        "no bits": {"windows": 10},
    }
    local = {name: snsqkd.run("paper-350km", changes=changes) for name, changes in cases.items()}
    for module, name in ((shuffling, "_deal"), (shuffling, "_fisher_yates")):
        monkeypatch.delattr(module, name)  # the client can now neither deal nor shuffle
    for name, changes in cases.items():
        assert snsqkd.run("paper-350km", changes=changes, client=client) == local[name], name

    client.run(spill_everything)
    fetch, killed = cluster_pairing.Cluster.fetch, []

    def kill_a_worker_after_the_first_share(cluster, future):
        result = fetch(cluster, future)
        if future.key.startswith("_share_table") and not killed:
            killed.append(client.run(lambda dask_worker: len(dask_worker.data.slow)))
            processes[1].kill()
        return result

    monkeypatch.setattr(cluster_pairing.Cluster, "fetch", kill_a_worker_after_the_first_share)
    assert snsqkd.run("paper-350km", changes=usual, client=client) == local["more 0s"]
    assert min(killed[0].values()) > 0 and len(client.nthreads()) == 1


def test_a_scheduler_that_is_not_there():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        assert (
            f"no Dask scheduler answers at {address}"
            in cli("run", "long-haul", "--scheduler", address, status=2).stderr
        )
