"""A job that breaks off says why, and how to go on. The cluster is this test's own, on the loopback address."""

import json
import subprocess
import time
from pathlib import Path

import pytest

import snsqkd
from support import COMMAND, bench, cli, refusal

BOUND = """
import pathlib, threading
calls = []

class Stubborn(Exception):
    def __init__(self, *given):
        super().__init__("no luck")
        self.cannot_be_sent = threading.Lock()

def flaky(counts, settings):
    calls.append(1)
    if len(calls) > int(pathlib.Path("luck").read_text()):
        raise Stubborn()
    return {"untagged_bits": 0}

flaky.vectorized = True
"""


def test_an_exception_in_a_bound_keeps_the_work_and_says_how_to_resume(caplog):
    Path("mine.py").write_text(BOUND)
    Path("luck").write_text("1")
    arguments = (
        "validate",
        "noisy-bench",
        "--trials",
        5000,
        "--bound",
        "mine.py:flaky",
        "--threads",
        1,
        "-o",
        "v.json",
    )
    message = cli(*arguments, status=2).stderr
    assert "raised Stubborn (no luck) at mine.py, line 13" in message
    assert "1 finished tasks are kept in v.json.partial. Repeat the command with --resume" in message
    Path("luck").write_text("2")  # one call checks the kept task, and one makes the other. Redoing it would be a third
    cli(*arguments, "--resume")
    assert json.loads(Path("v.json").read_text())["trials"] == 5000


def test_a_study_without_an_output_says_how_to_keep_its_work(caplog):
    answers = [{"untagged_bits": 0}]

    def once(counts, settings):
        return answers.pop()

    once.vectorized = True
    assert "raised IndexError" in refusal(snsqkd.validate, bench(), trials=5000, bound=once, threads=1)
    assert "No work was kept" in caplog.text and "resume=True" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(
    "job",
    [
        ("simulate", "paper-350km", "--set", "windows=1e12"),
        ("validate", "long-haul", "--trials", "1e8"),
    ],
    ids=lambda job: job[0],
)
def test_a_lost_scheduler_is_one_message_with_the_hint_to_resume(cluster, job):
    client, address, processes = cluster
    command = [*COMMAND, *job, "--scheduler", address, "-o", "out"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            while process.poll() is None and len(client.get_task_stream()) < 12:
                time.sleep(0.2)
            client.close()
            processes[0].kill()
            message = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert process.returncode == 1 and "Traceback" not in message, message
    assert "the connection to the Dask scheduler is lost" in message
    assert "are kept in out.partial. Repeat the command with --resume" in message
    assert Path("out.partial").exists()


@pytest.mark.slow
def test_an_exception_in_a_bound_comes_back_from_a_worker(cluster):
    Path("mine.py").write_text(BOUND)
    Path("luck").write_text("0")
    done = cli("validate", "noisy-bench", "--bound", "mine.py:flaky", "--scheduler", cluster[1], status=2)
    assert "raised Stubborn (no luck)" in done.stderr
