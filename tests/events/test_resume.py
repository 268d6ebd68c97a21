import os
import random
import resource
import shutil
import signal
import subprocess
import time
from pathlib import Path

import h5py
import pytest

import snsqkd
from snsqkd.events import journal, writer
from snsqkd.simulator import engine
from support import COMMAND, ROOT, bench, cli, datasets, refusal

PARTIAL = Path("run.h5.partial")


def stopped(arguments, size, delay, how):
    """Run the command until its file has grown to `size` and `delay` has passed, and then send a signal."""
    process = subprocess.Popen([*COMMAND, *arguments], stderr=subprocess.PIPE, text=True)
    while process.poll() is None and not (PARTIAL.exists() and PARTIAL.stat().st_size >= size):
        time.sleep(0.001)
    time.sleep(delay)
    process.send_signal(how)
    return process.communicate()[1], process.returncode


@pytest.mark.slow
@pytest.mark.parametrize(
    "link",
    [
        "paper-350km --set windows=4e11",
        "paper-350km --set windows=2e11 --set charlie.dead_time_windows=900 --set charlie.afterpulse_probability=0.2",
        "tracked-link --set windows=4e11",
        "field-link --set distance_km=350 --set windows=3e11 --set eve.next_pass=[0.3,1]",
    ],
)
def test_killed_at_random_moments_and_resumed_to_identical_events(link):
    arguments = ["simulate", *link.split(), "--threads", "1"]
    cli(*arguments, "-o", "whole.h5")
    rng, size = random.Random(1), Path("whole.h5").stat().st_size
    for share in (0, *sorted(rng.uniform(0, 0.6) for _ in range(3))):
        stopped([*arguments, "-o", "run.h5", "--resume"], share * size, rng.uniform(0, 0.03), signal.SIGKILL)
        assert not Path("run.h5").exists()
        assert "resume=True" in refusal(snsqkd.analyze, "run.h5")
    assert "Resuming after" in cli(*arguments, "-o", "run.h5", "--resume").stderr
    assert datasets("run.h5") == datasets("whole.h5")
    assert sorted(path.name for path in Path().iterdir()) == ["run.h5", "whole.h5"]


def test_ctrl_c_and_a_full_disk_harm_nothing_and_lose_no_finished_block():
    arguments = [
        "simulate",
        "paper-350km",
        "--set",
        "windows=3e11",
        "--threads",
        "2",
        "-o",
        "run.h5",
        "--force",
        "--resume",
    ]
    cli(*arguments)
    whole = datasets("run.h5")
    Path("run.h5").write_text("an earlier result")
    message, status = stopped(arguments, 6e6, 0, signal.SIGINT)
    assert status == 1 and "--resume" in message and "Traceback" not in message
    full = cli(*arguments, status=1, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, [5 * 10**7] * 2))
    assert "File too large" in full.stderr and "--resume" in full.stderr and "after 0 " not in full.stderr
    assert Path("run.h5").read_text() == "an earlier result"
    cli(*arguments)
    assert datasets("run.h5") == whole


def test_dying_at_any_write_leaves_a_file_that_resumes(monkeypatch):
    """The process is forked, and exits in the middle of its n-th write to the file or to its journal."""
    monkeypatch.setattr(engine, "_BLOCK_ROWS", 512)
    monkeypatch.setattr(writer, "_COMMIT_SECONDS", 0)
    monkeypatch.setattr(writer, "_CHUNK_ENTRIES", (256, 256))
    link, write_all, writes = bench(windows=10_000), journal._write_all, []
    with monkeypatch.context() as patch:
        patch.setattr(journal, "_write_all", lambda file, data: (writes.append(1), write_all(file, data)))
        whole = datasets(snsqkd.simulate(link, output="whole.h5", threads=1))
    assert len(writes) > 300
    for fatal in [*range(0, len(writes), 23), *range(len(writes) - 6, len(writes))]:
        if (child := os.fork()) == 0:
            left = iter(range(fatal))
            journal._write_all = lambda file, data, left=left: (
                write_all(file, data)
                if next(left, None) is not None
                else (file.write(data[: len(data) // 2]), os._exit(9))
            )
            try:
                snsqkd.simulate(link, output="run.h5", threads=1)
            finally:
                os._exit(0)
        assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 9
        assert datasets(snsqkd.simulate(link, output="run.h5", resume=True, threads=1)) == whole
        Path("run.h5").unlink()


@pytest.fixture
def unfinished(monkeypatch):
    link = bench(windows=10_000, seed=None)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(writer.EventWriter, "finish", lambda self: signal.raise_signal(signal.SIGINT))
        snsqkd.simulate(link, output="run.h5")
    return link


def test_resuming_with_other_settings_is_refused_and_loses_nothing(unfinished):
    before = PARTIAL.read_bytes()
    other = snsqkd.load_scenario(unfinished, {"alice.mu_z": 0.5})
    assert "alice.mu_z was 0.6 and is now 0.5" in refusal(snsqkd.simulate, other, output="run.h5", resume=True)
    assert "engine was events" in refusal(snsqkd.simulate, unfinished, output="run.h5", resume=True, engine="windows")
    assert "resume=True" in refusal(snsqkd.simulate, unfinished, output="run.h5")
    assert "unfinished" in refusal(snsqkd.analyze, PARTIAL)
    assert PARTIAL.read_bytes() == before


def test_a_drawn_seed_is_stored_and_resumed(unfinished):
    result = snsqkd.run(unfinished, output="run.h5", resume=True)
    assert result == snsqkd.run(unfinished, seed=result.scenario.seed)
    assert result == snsqkd.run(unfinished, output="run.h5", resume=True)


def test_force_starts_anew(unfinished):
    result = snsqkd.run(unfinished, output="run.h5", force=True, seed=5)
    assert snsqkd.analyze("run.h5") == result == snsqkd.run(unfinished, seed=5)


def test_an_unfinished_file_of_format_1_is_refused_and_kept():
    fixture = ROOT / "tests/fixtures/format-1.h5"
    shutil.copy(fixture, PARTIAL)
    with h5py.File(PARTIAL, "r+") as file:
        file.attrs.modify("complete", 0)
    before, link = PARTIAL.read_bytes(), fixture.with_suffix(".toml")
    message = refusal(snsqkd.simulate, link, output="run.h5", resume=True)
    assert "snsqkd was 0.1.0" in message and "force=True" in message and PARTIAL.read_bytes() == before
    assert snsqkd.run(link, output="run.h5", force=True) == snsqkd.analyze("run.h5")


def test_two_runs_cannot_share_a_file():
    with writer.EventWriter(Path("run.h5")):
        assert "another run" in refusal(snsqkd.simulate, bench(), output="run.h5", force=True)
