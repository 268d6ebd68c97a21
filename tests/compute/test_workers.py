"""Workers that differ, leave or are yet to come. Every cluster is this test's own, on the loopback address."""

import threading
import time
from pathlib import Path

import pytest

import snsqkd
from snsqkd.compute.pool import open_pool
from snsqkd.files import errors
from support import cli

LOCAL = {"host": "tcp://127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False, "threads_per_worker": 1}


def with_other_snsqkd(installed):
    """For a scheduler or a worker: it finds that version of snsqkd, or none, and can import nothing of ours."""

    def pretend():
        import importlib.metadata as metadata
        import sys
        from types import SimpleNamespace

        real = metadata.distribution

        def distribution(name):
            if name == "snsqkd" and installed is None:
                raise metadata.PackageNotFoundError(name)
            return SimpleNamespace(version=installed) if name == "snsqkd" else real(name)

        metadata.distribution, sys.modules["snsqkd"] = distribution, None

    return pretend


@pytest.mark.slow
def test_a_worker_or_scheduler_with_another_snsqkd_is_named_and_left_alive(cluster):
    client, address, _ = cluster
    worker = max(client.nthreads())
    command = ("validate", "long-haul", "--trials", 10, "--scheduler", address, "-o", "out.json")
    for installed, has in (("0.2.0", "snsqkd 0.2.0"), (None, "no snsqkd")):
        client.run(with_other_snsqkd(installed), workers=[worker])
        message = cli(*command, status=2).stderr
        assert f"the Dask worker {worker} has {has}, but this machine has {snsqkd.__version__}" in message
    client.run_on_scheduler(with_other_snsqkd(None))
    assert "the Dask scheduler has no snsqkd" in cli(*command, status=2).stderr
    assert len(client.nthreads()) == 2 and not list(Path().glob("out*"))


@pytest.mark.slow
def test_a_job_says_when_no_worker_is_left_and_goes_on_with_the_next(caplog):
    from distributed import Client, LocalCluster

    def replace_the_worker():
        cluster.scale(0)
        deadline = time.monotonic() + 60
        while "No Dask worker is left" not in caplog.text and time.monotonic() < deadline:
            time.sleep(0.05)
        cluster.scale(1)

    with LocalCluster(n_workers=1, **LOCAL) as cluster, Client(cluster) as client, open_pool(1, client) as pool:
        results = pool.map(time.sleep, [0.1] * 30)
        next(results)
        (thread := threading.Thread(target=replace_the_worker)).start()
        assert len(list(results)) == 29
        thread.join()
    assert caplog.text.count("No Dask worker is left") == 1


@pytest.mark.slow
def test_an_adaptive_cluster_grows_for_short_tasks():
    from distributed import Client, LocalCluster

    with LocalCluster(n_workers=1, **LOCAL) as cluster, Client(cluster) as client, open_pool(1, client) as pool:
        cluster.adapt(minimum=1, maximum=3)
        assert any(len(client.nthreads()) > 1 for _ in pool.map(time.sleep, [0.2] * 200))


@pytest.mark.slow
def test_a_worker_names_an_option_as_the_sender_of_each_task_would(cluster, monkeypatch):
    for shell, word in ((True, "--max-hours"), (False, "max_hours")):
        monkeypatch.setattr(errors, "_in_shell", shell)
        with open_pool(1, cluster[0]) as pool:
            assert set(pool.map(errors.named, ["max_hours"] * 8)) == {word}
