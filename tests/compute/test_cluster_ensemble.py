from pathlib import Path

import pytest

import snsqkd


@pytest.mark.slow
def test_a_cluster_writes_the_same_ensemble(cluster):
    link = snsqkd.load_scenario("long-haul", {"both.drift": [{"pattern": "walk", "amplitude": 0.05, "seed": "run"}]})
    options = {"runs": 6, "bins": 50, "vary": {"distance_km": (400, 500)}}
    snsqkd.ensemble(link, output="cluster.h5", client=cluster[0], **options)
    snsqkd.ensemble(link, output="local.h5", **options)
    assert Path("cluster.h5").read_bytes() == Path("local.h5").read_bytes()
