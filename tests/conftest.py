import signal

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
pytest.register_assert_rewrite("drawn", "support")
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell starts its background jobs deaf to Ctrl-C


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def bench_file(tmp_path_factory):
    """(path, result) of a stored run with several blocks."""
    import snsqkd

    path = tmp_path_factory.mktemp("bench") / "bench.h5"
    return path, snsqkd.run(snsqkd.load_scenario("noisy-bench", {"windows": 14_000_000}), output=path)


@pytest.fixture
def small_file():
    import snsqkd

    link = snsqkd.load_scenario("noisy-bench", {"windows": 70_000, "clock_hz": 3e8})
    return snsqkd.simulate(link, output="small.h5")
