import hashlib
import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Numba's cache misses an edit to a callee in another file, so each state of the source gets its own.
_ROOT = Path(__file__).parents[1]
_SOURCE = b"".join(
    path.read_bytes()
    for folder in ("compute", "scenarios", "events", "simulator", "analysis", "runs")
    for path in sorted((_ROOT / folder).glob("*.py"))
)
_CACHE = f"snsqkd-tests-{hashlib.sha256(_SOURCE).hexdigest()[:16]}"
os.environ["NUMBA_CACHE_DIR"] = str(Path(tempfile.gettempdir()) / _CACHE)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
pytest.register_assert_rewrite("support")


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
