"""Standard streams that are closed, full or narrow, and the output named "-"."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import snsqkd
from snsqkd.cli import main
from snsqkd.files import errors
from snsqkd.scenarios.loading.files import gallery
from support import COMMAND, bench

needs_dev_full = pytest.mark.skipif(not Path("/dev/full").exists(), reason="this system has no /dev/full")
SHORT = ("noisy-bench", "--set", "windows=1e4")


def shell(line, **options):
    done = subprocess.run(["sh", "-c", f'"$@" {line}', "sh", *COMMAND], capture_output=True, **options)
    assert b"Traceback" not in done.stderr and b"Exception ignored" not in done.stderr
    return done


@pytest.fixture
def command(monkeypatch, capfd):
    """The command line in this process, which saves importing Numba each time."""
    monkeypatch.setattr(errors, "_in_shell", False)
    monkeypatch.setattr(main.gc, "set_threshold", lambda _: None)

    def run(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["snsqkd", *arguments])
        with pytest.raises(SystemExit) as ending:
            main.main()
        printed = capfd.readouterr()
        assert ending.value.code == status, printed.err
        return printed

    return run


@pytest.mark.parametrize(
    ("redirection", "reason"), [(">&-", b"it is closed"), pytest.param(">/dev/full", b"No space", marks=needs_dev_full)]
)
def test_a_result_that_cannot_be_printed_goes_to_standard_error(redirection, reason):
    done = shell(f"scenarios --json {redirection}")
    notice, _, result = done.stderr.partition(b"\n")
    assert done.returncode == 1 and reason in notice and json.loads(result).keys() == gallery().keys()


@pytest.mark.parametrize("redirection", ["2>&-", pytest.param("2>/dev/full", marks=needs_dev_full)])
def test_a_message_that_cannot_be_shown_changes_nothing(redirection):
    refused = shell(f"scenarios unknown {redirection}")
    assert (refused.returncode, refused.stdout) == (2, b"")


def test_a_run_needs_neither_standard_error_nor_input():
    done = shell(f"run {' '.join(SHORT)} --set seed=none -o run.h5 --json 2>&- <&-")
    assert done.returncode == 0 and json.loads(done.stdout) == snsqkd.analyze("run.h5").to_dict()


def test_a_reader_that_leaves_is_no_failure():
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([*COMMAND, "scenarios"], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_cp1252_console_and_a_greek_name():
    done = shell("scenarios long-haul -o Δμ.toml", env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert done.returncode == 0 and rb"\u0394\u03bc.toml" in done.stdout
    assert snsqkd.load_scenario("Δμ.toml") == snsqkd.load_scenario("long-haul")


def test_a_dash_gets_what_a_file_would_and_nothing_else(command):
    for arguments in (
        ("scenarios", "long-haul", "-o"),
        ("sweep", "long-haul", "--values", "100", "--method", "aopp", "--set", "name=Δμ", "-o"),
        ("validate", *SHORT, "--trials", "3", "-o"),
        ("validate", *SHORT, "--trials", "3", "--trials-output"),
    ):
        command(*arguments, "file")
        assert command(*arguments, "-").out.encode() == Path("file").read_bytes()
        Path("file").unlink()
        assert not list(Path().iterdir())


def test_a_dash_is_refused_where_it_cannot_work(command, small_file):
    assert "a binary file" in command("run", *SHORT, "-o", "-", status=2).err
    assert "a binary file" in command("sweep", "long-haul", "--values", "1", "--plot", "-", status=2).err
    assert "a folder" in command("export", str(small_file), "-o", "-", status=2).err
    assert "--json" in command("validate", *SHORT, "-o", "-", "--json", status=2).err
    assert "named twice" in command("validate", *SHORT, "-o", "-", "--trials-output", "-", status=2).err
    assert list(Path().iterdir()) == [small_file]


def test_python_needs_no_console(monkeypatch):
    """As under pythonw on Windows."""
    expected = snsqkd.run(bench(windows=1000))
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, None)
    assert snsqkd.run(bench(windows=1000), progress=True) == expected
