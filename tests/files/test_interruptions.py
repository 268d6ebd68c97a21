"""Jobs that are killed, run twice, resumed when finished, or meet a full disk or a damaged file."""

import errno
import json
import os
import resource
import signal
import stat
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import filelock
import h5py
import pytest

import snsqkd
from snsqkd.api import attacks
from snsqkd.compute.checkpoint import open_checkpoint
from snsqkd.compute.jobs import Job
from snsqkd.compute.pool import Pool
from snsqkd.datasets.ensembles import making
from snsqkd.files.outputs import new_folder, write_text
from snsqkd.reports.sources import saved_record
from support import ROOT, bench, cli, refusal

KEPT = Path("job.partial")


def everything(folder="."):
    return {path.relative_to(folder).as_posix() for path in Path(folder).rglob("*")}


def killed_while_writing(folder):
    code = (
        "import os; from snsqkd.files.outputs import new_folder\n"
        f"with new_folder({folder!r}, force=True) as stage: (stage / 'truth.csv').write_text('secret'); os._exit(9)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 9
    assert list(Path().rglob("truth.csv"))


@pytest.fixture
def without_locks(monkeypatch):
    def unsupported(*arguments, **options):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock, "lock_descriptor", unsupported)


@pytest.mark.parametrize(("exists", "locks"), [(True, True), (True, False), (False, True)])
def test_a_blind_export_holds_nothing_of_a_killed_one(small_file, request, exists, locks):
    if exists:
        Path("data").mkdir()
    killed_while_writing("data")
    if not locks:
        request.getfixturevalue("without_locks")
    files = snsqkd.export(small_file, output="data", blind=True).files
    assert everything() == {"small.h5", "data", "data/manifest.json", *(f"data/{name}" for name in files)}


@pytest.mark.parametrize("left", [".snsqkd-ab12cd34.partial/new/truth.csv", ".snsqkd-ab12cd34-old-truth.csv"])
def test_what_an_earlier_release_left_is_removed_or_refused(small_file, left):
    (path := Path("data", left)).parent.mkdir(parents=True)
    path.write_text("secret")
    if "old" in left:
        assert "would give a blind dataset away" in refusal(snsqkd.export, small_file, output="data", blind=True)
    else:
        snsqkd.export(small_file, output="data", blind=True)
        assert not path.exists()


def test_only_the_staging_folders_of_dead_jobs_are_removed():
    killed_while_writing("data")
    for name, days in ((".snsqkd-elsewhere.partial", 1), (".snsqkd-long-ago.partial", 8), ("mine.partial", 8)):
        Path(name).mkdir()
        os.utime(name, (time.time() - days * 86400,) * 2)
    with new_folder("data", force=False) as stage:
        write_text("notes", "", force=False)
        (stage / "table").touch()
    assert everything() == {".snsqkd-elsewhere.partial", "mine.partial", "notes", "data", "data/table"}


@pytest.mark.parametrize("exists", [True, False])
def test_two_jobs_cannot_share_a_folder(small_file, exists):
    if exists:
        Path("data").mkdir()
    with new_folder("data", force=True) as stage:
        for name in ("data", Path("data").absolute()):
            assert "data is being written by another" in refusal(snsqkd.export, small_file, output=name, force=True)
        (stage / "table").touch()
    assert everything() == {"small.h5", "data", "data/table"}


def test_a_staging_folder_is_as_open_as_any_other():
    """Windows gives a file the permissions of the folder in which it was made."""
    Path("plain").mkdir()
    with new_folder("data", force=False) as stage:
        assert stat.S_IMODE(stage.parent.stat().st_mode) == stat.S_IMODE(Path("plain").stat().st_mode)


def test_a_new_search_replaces_the_old_finds_and_nothing_else(monkeypatch):
    later = saved_record(ROOT / "tests/fixtures/first-stress.json")
    results = iter([replace(later, patterning={"untagged_bits": later.robust}), later, later])
    monkeypatch.setattr(attacks, "stress_search", lambda *arguments, **options: next(results))
    snsqkd.stress("long-haul", output="finds")
    Path("finds/patterning_mine.toml").touch()
    assert "patterning_untagged_bits.toml" in everything("finds")
    for folder in ("finds", "fresh"):
        snsqkd.stress("long-haul", output=folder, force=True)
    assert everything("finds") == everything("fresh") | {"patterning_mine.toml"}


def study(seed, *, stop=None):
    """Four tasks that depend on a seed, which is `seed` unless one is kept. Returns them, and those that were run."""
    ran = []

    def task(k):
        if k == stop:
            raise KeyboardInterrupt
        ran.append(k)
        return [seed, k]

    with open_checkpoint(KEPT, resume=True, force=False) as checkpoint:
        checkpoint.require(Job(tasks=4))
        seed = checkpoint.kept("seed", lambda: seed)
        return list(checkpoint.map("tasks", Pool(), task, range(4))), ran


def test_no_flipped_bit_or_cut_in_a_checkpoint_gives_wrong_data(caplog):
    with pytest.raises(KeyboardInterrupt):
        study(1, stop=3)
    sound = KEPT.read_bytes()
    heading, _, _, task, *_ = sound.splitlines(keepends=True)
    assert study(2) == ([[1, k] for k in range(4)], [3])
    for place in range(len(sound)):
        flipped = bytearray(sound)
        flipped[place] ^= 1 << place % 8
        KEPT.write_bytes(flipped)
        if place < len(heading):
            assert "force=True" in refusal(study, 2) and KEPT.read_bytes() == flipped
        else:
            found, ran = study(2)
            seed = 1 if place >= sound.index(task) else 2
            assert found == [[seed, k] for k in range(4)] and 1 < len(ran) <= (3 if seed == 1 else 4)
        KEPT.write_bytes(sound[:place])
        assert study(2)[0] in ([[seed, k] for k in range(4)] for seed in (1, 2))
    assert "job.partial is damaged" in caplog.text and not everything()


SWEEP = {"over": "distance_km", "values": [100, 200], "methods": "aopp"}
JOBS = [
    (snsqkd.sweep, SWEEP | {"output": "out.csv"}, {"values": [100]}),
    (snsqkd.sweep, SWEEP | {"output": "out.json"}, {"methods": "original"}),
    (snsqkd.validate, {"trials": 20, "output": "out.json", "trials_output": "out.csv"}, {"trials": 21}),
    (snsqkd.validate, {"trials": 20, "trials_output": "out.csv", "seed": 1}, {"seed": 2}),
    (snsqkd.ensemble, {"runs": 2, "bins": 3, "output": "out.h5", "vary": {"distance_km": (1, 9)}}, {"bins": 4}),
    (snsqkd.ensemble, {"runs": 2, "bins": 3, "output": "out.parquet"}, {"runs": 1}),
]


@pytest.mark.parametrize(("job", "options", "other"), JOBS)
def test_a_finished_job_is_left_alone_even_without_locks(without_locks, job, options, other):
    link = snsqkd.load_scenario("long-haul", {"seed": None})
    first = job(link, resume=True, **options)
    written = {name: Path(name).stat().st_mtime_ns for name in everything()}
    assert job(link, resume=True, **options).to_dict() == first.to_dict()
    assert {name: Path(name).stat().st_mtime_ns for name in everything()} == written
    assert "made with other settings" in refusal(job, link, resume=True, **options | other)
    assert {name: Path(name).stat().st_mtime_ns for name in written} == written


def test_a_finished_validation_is_not_the_result_of_another_bound():
    def bounds(share):
        return lambda counts, settings: {"untagged_bits": share * counts.raw_bits}

    options = {"trials": 20, "output": "out.json", "resume": True}
    first = snsqkd.validate("long-haul", bound=bounds(0.1), **options)
    assert snsqkd.validate("long-haul", bound=bounds(0.1), **options).to_dict() == first.to_dict()
    for bound in (bounds(0.9), None):
        assert "made with other settings" in refusal(snsqkd.validate, "long-haul", bound=bound, **options)


@pytest.mark.slow
def test_a_finished_command_can_be_repeated_with_its_plot():
    command = ["sweep", "long-haul", "--values", "100,200", "-o", "out.csv", "--plot", "out.svg", "--resume"]
    assert cli(*command).stdout == cli(*command).stdout and everything() == {"out.csv", "out.svg"}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["runs.h5", "runs.parquet"])
def test_an_ensemble_on_a_full_disk_ends_with_a_message_and_resumes(name):
    command = ["ensemble", "long-haul", "--runs", "2", "--bins", "3", "-o", name, "--resume", "--json"]
    whole = snsqkd.ensemble("long-haul", runs=2, bins=3, output=f"whole-{name}")
    limit = [whole.bytes // 2] * 2
    full = cli(*command, status=1, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, limit))
    assert f"cannot write {name}: File too large" in full.stderr and "2 finished tasks are kept" in full.stderr
    assert everything() == {whole.output, f"{name}.partial"}
    assert json.loads(cli(*command).stdout)["bytes"] == whole.bytes


@pytest.mark.parametrize("options", [{}, {"locking": False}])
def test_an_ensemble_is_read_while_h5py_has_it_open(options):
    made = snsqkd.ensemble("long-haul", runs=2, bins=3, output="runs.h5")
    with h5py.File("runs.h5", **options) as file:
        assert made.to_frame().seed.tolist() == file["seed"][:].tolist()


def test_files_are_written_when_a_host_program_owns_ctrl_c(monkeypatch):
    """Python then reports the handler as None, and could not put it back."""
    monkeypatch.setattr(signal, "getsignal", lambda number: None)
    monkeypatch.setattr(signal, "signal", lambda *arguments: pytest.fail("the host's handler was replaced"))
    assert snsqkd.run(bench(windows=1000), output="run.h5") == snsqkd.analyze("run.h5")
    assert snsqkd.ensemble("long-haul", runs=1, bins=2, output="runs.h5").runs == 1


@pytest.mark.parametrize(
    ("then", "now", "said"),
    [
        ({"a": {"b": [1, 2]}}, {"a": {"b": [1, 3]}}, "a.b.1 was 2 and is now 3"),
        ({"a": [1]}, {"a": [1, 2]}, "a.1 was None and is now 2"),
        ({"a": {"x": 1, "y": 2}}, {"a": {"y": 2, "x": 1}}, "a came in the order x, y"),
        ({"seed": 1}, {"seed": 2}, "seed was 1 and is now 2"),
        ({}, {"seed": 2}, "seed was None and is now 2"),
        ({"bound": study}, {"bound": everything}, "bound was study (code "),
        ({"file": Path("a")}, {"file": Path("b")}, "file was "),
    ],
)
def test_a_job_names_what_differs_from_the_earlier_one(then, now, said):
    assert said in refusal(Job(**now).require_same, Job(**then), KEPT)
    Job(**then).require_same(Job(**then | {"seed": then.get("seed", 7)}), KEPT)


def test_an_ensemble_is_not_resumed_with_its_classes_in_another_order(monkeypatch):
    classes, real = ["long-haul", "gated-attack"], making._drawn_as_json
    options = {"runs": 4, "bins": 2, "output": "runs.h5", "seed": 1, "threads": 1, "resume": True}

    def stopping(plan, index):
        if index == 2:
            raise KeyboardInterrupt
        return real(plan, index)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(making, "_drawn_as_json", stopping)
        snsqkd.ensemble(classes, **options)
    for _ in ("stopped", "finished"):
        assert "classes came in the order long-haul, gated" in refusal(snsqkd.ensemble, classes[::-1], **options)
        assert list(snsqkd.ensemble(classes, **options).to_frame()["class"]) == classes * 2
