"""A real Dask scheduler and two worker processes, all on the loopback address."""

import json
import socket
import sys
import threading
import time
from pathlib import Path

import pytest

import snsqkd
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
    assert 0 < received_by_scheduler(client) < Path("first.h5").stat().st_size / 100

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


def test_a_scheduler_that_is_not_there():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        assert (
            f"no Dask scheduler answers at {address}"
            in cli("run", "long-haul", "--scheduler", address, status=2).stderr
        )
