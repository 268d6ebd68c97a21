"""Two runs never share an unfinished file or a checkpoint."""

import errno
import subprocess
import sys
from pathlib import Path

import filelock
import pytest

import snsqkd
from snsqkd.compute.checkpoint import open_checkpoint
from snsqkd.files.locks import locked
from support import refusal

PATH = Path("run.partial")


def take():
    with locked(PATH):
        pass


def test_a_lock_holds_against_another_process_and_dies_with_it():
    code = "import pathlib, snsqkd.files.locks as l\nwith l.locked(pathlib.Path('run.partial')): input('\\n')"
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        assert "being written by another run" in refusal(take) == refusal(take)
        process.kill()
    take()
    assert not list(Path().iterdir())


@pytest.mark.parametrize("how", ["force", "resume"])
def test_a_running_study_keeps_its_checkpoint(how):
    with open_checkpoint(Path("rates.csv.partial"), resume=False, force=False) as checkpoint:
        checkpoint.kept("work", lambda: 7)
        options = {"over": "distance_km", "values": [100], "output": "rates.csv", how: True}
        assert "another run" in refusal(snsqkd.sweep, "long-haul", **options)
        assert Path("rates.csv.partial").exists() and checkpoint.kept("work", lambda: 8) == 7
    assert not list(Path().iterdir())


def test_a_lock_file_that_is_removed_at_the_last_moment_is_not_trusted(monkeypatch):
    lock, removals = filelock.lock_descriptor, [Path("run.partial.lock").unlink]

    def late(descriptor, **options):
        while removals:
            removals.pop()()
        return lock(descriptor, **options)

    monkeypatch.setattr(filelock, "lock_descriptor", late)
    with locked(PATH):
        assert "another run" in refusal(take)


def test_a_disk_without_locks_can_be_used(monkeypatch):
    def unsupported(*arguments, **options):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock, "lock_descriptor", unsupported)
    take()
    assert not list(Path().iterdir())
