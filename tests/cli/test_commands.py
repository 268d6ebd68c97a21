import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import snsqkd
from snsqkd.cli.values import values_from
from snsqkd.runs import preflight
from support import cli, copy_of_the_package, refusal

SHORT = ("noisy-bench", "--set", "windows=1e5")


def test_run_simulate_and_analyze_print_the_same_json():
    ran = json.loads(cli("run", *SHORT, "--seed", 9, "--json").stdout)
    assert list(Path().iterdir()) == [] and ran["scenario"]["seed"] == 9
    cli("simulate", *SHORT, "--seed", 9, "-o", "run.h5")
    assert json.loads(cli("analyze", "run.h5", "--json").stdout) == ran


def test_the_terminal_begins_with_the_verdict_and_the_key_and_says_each_once():
    text = cli("rate", "gated-attack").stdout
    marks = (
        "Every bound holds",
        "The naive analysis FAILS",
        "The key has 851,521 bits",
        "Lost at error correction",
        "11,547,294",
        "11,926,704",
        "+3.18%",
        "Naive analysis",
    )
    places = [text.index(mark) for mark in marks]
    assert places == sorted(places) and [text.count(mark) for mark in marks] == [1] * len(marks)
    assert text.splitlines()[1].startswith(marks[0]) and text.splitlines()[2].startswith(marks[2])


def test_a_warning_that_the_result_has_is_not_logged_too_unless_json_would_hide_it():
    fast = '[{pattern="sine", amplitude=0.01, period=7.3}, {pattern="sine", amplitude=0.01, period=11.7123}]'
    arguments = "rate", "long-haul", "--set", f"alice.drift={fast}"
    shown, as_json = cli(*arguments), cli(*arguments, "--json")
    assert [text.count("no common cycle") for text in (shown.stdout, shown.stderr, as_json.stderr)] == [1, 0, 1]


def test_the_help_lists_every_command_under_one_job():
    from snsqkd.cli.main import application

    jobs = cli("--help").stdout.partition("Simulate a run:")[2]
    assert sorted(re.findall(r"(?m)^  ([a-z-]+)  ", jobs)) == sorted(application().commands)


def test_a_violated_bound_exits_0_unless_strict():
    assert "A bound FAILS" in cli("rate", "noisy-bench").stdout
    assert "assumption is not met" in cli("rate", "noisy-bench", "--strict", status=1).stdout


def test_a_drawn_seed_is_shown():
    done = cli("run", *SHORT, "--set", "seed=none", "--json")
    assert f"--seed {json.loads(done.stdout)['scenario']['seed']}" in done.stderr


def test_an_output_is_replaced_only_with_force_and_an_input_never():
    Path("run.h5").write_text("mine")
    assert "--force" in cli("run", *SHORT, "-o", "run.h5", status=2).stderr and Path("run.h5").read_text() == "mine"
    cli("run", *SHORT, "-o", "run.h5", "--force")
    cli("scenarios", "long-haul", "-o", "link.toml")
    assert "named twice" in cli("run", "link.toml", "-o", "link.toml", "--force", status=2).stderr
    assert snsqkd.load_scenario("link.toml") == snsqkd.load_scenario("long-haul")


@pytest.mark.parametrize(
    "arguments", [["--help"], ["run", "--help"], ["scenarios"], ["run", "long-haul", "--set", "alice.mu1=1"]]
)
def test_help_and_mistakes_answer_without_numba(arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "snsqkd", *arguments], capture_output=True, text=True
    )
    assert "pydantic" in done.stderr and "numba" not in done.stderr and done.returncode == 2 * ("--set" in arguments)


@pytest.mark.parametrize(
    ("arguments", "unused"),
    [
        (["rate", "paper-350km"], {"h5py", "tqdm", "snsqkd.simulator.engine"}),
        (["run", "paper-350km", "--set", "windows=1e8"], {"snsqkd.datasets"}),
    ],
)
def test_a_command_loads_no_slow_module_that_it_does_not_use(arguments, unused):
    cli(*arguments)  # compiling loads more
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "snsqkd", *arguments], capture_output=True, text=True, check=True
    )
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numba" in loaded
    assert not loaded & {*unused, "scipy.special._ufuncs", "asyncio", "snsqkd.files.monitor_logs.reading"}


def test_compilation_is_announced_and_happens_once_for_an_install_that_cannot_be_written():
    """A file in the place of each __pycache__ blocks it for any user, as a read-only folder does."""
    for file in copy_of_the_package().rglob("__init__.py"):
        file.with_name("__pycache__").touch()
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | {
        "XDG_CACHE_HOME": str(Path.cwd()),
        "HOME": str(Path.cwd()),
    }
    assert ["Compiling" in cli("rate", "long-haul", env=environment).stderr for _ in range(2)] == [True, False]


def test_a_job_that_cannot_fit_names_the_engine_that_would(monkeypatch):
    assert "engine='events'" in refusal(snsqkd.run, "long-haul", engine="windows", threads=2)
    assert "engine='tally'" in refusal(snsqkd.run, snsqkd.load_scenario("gated-attack", {"windows": 1e17}))
    monkeypatch.setattr(preflight.shutil, "disk_usage", lambda _: type("Usage", (), {"free": 10**9}))
    message = refusal(snsqkd.simulate, "paper-350km", output="run.h5")
    assert "5.2e+08 events, 2.6 GB" in message and "engine='tally'" in message and list(Path().iterdir()) == []


def test_ranges():
    assert values_from("--values", "0:0.3:0.1,7") == [0, 0.1, 0.2, 0.3, 7]
    assert values_from("--values", "1e10:1e12:x10") == [1e10, 1e11, 1e12]
    assert all(
        "--values" in refusal(values_from, "--values", text) for text in ("0:5", "5:0:1", "0:1:0", "a", "0:1e9:1")
    )
