"""An event file that something else has open, or that the system will not read, is not damaged."""

import errno
import subprocess
import sys
from contextlib import contextmanager

import h5py
import pytest

import snsqkd
from support import refusal


@contextmanager
def open_elsewhere(path, mode):
    code = f"import h5py; file = h5py.File({str(path)!r}, {mode!r}); print(flush=True); input(); file.close()"
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        yield
        process.communicate(b"\n")


@pytest.mark.parametrize("options", [{}, {"mode": "r+"}, {"locking": False}, {"locking": True}])
def test_h5py_first(small_file, options):
    expected = snsqkd.analyze(small_file)
    with h5py.File(small_file, **options) as file:
        windows = file["charlie/window"]
        assert snsqkd.analyze(small_file) == expected
        assert 0 < windows[-1] < 70_000


def test_h5py_second(small_file):
    with snsqkd.EventFile(small_file) as events:
        with h5py.File(small_file) as file:
            windows = file["charlie/window"][:]
        assert next(events.columns())["window"].tolist() == windows.tolist()


def test_another_program_may_read_and_is_named_when_it_writes(small_file):
    expected = snsqkd.analyze(small_file)
    with open_elsewhere(small_file, "r"):
        assert snsqkd.analyze(small_file) == expected
    with open_elsewhere(small_file, "r+"):
        message = refusal(snsqkd.analyze, small_file)
    assert "another program" in message and "damaged" not in message
    assert snsqkd.analyze(small_file) == expected


@pytest.mark.parametrize("number", [errno.EACCES, errno.EIO, errno.EMFILE])
@pytest.mark.parametrize("step", [(h5py.File, "__init__"), (h5py.Dataset, "__getitem__")])
def test_the_systems_refusal_is_passed_on(small_file, monkeypatch, step, number):
    def refuse(*arguments, **options):
        raise OSError(f"Can't read data (file read failed: errno = {number}, error message = '...')")

    monkeypatch.setattr(*step, refuse)
    message = refusal(snsqkd.analyze, small_file)
    assert message.startswith("cannot read small.h5") and "damaged" not in message and "simulate" not in message
