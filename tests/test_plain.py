"""The plain reference stands alone, and gives the values in tests/reference."""

import ast
import json
import subprocess
import sys
import tomllib

import pytest

from plain.__main__ import reference_values
from snsqkd import load_scenario
from snsqkd.runs.records import flattened
from support import REFERENCES, ROOT

TESTS = ROOT / "tests"


def assert_equals_the_file(values, name):
    found = flattened(values)
    for key, value in flattened(json.loads((TESTS / f"reference/{name}.json").read_text())).items():
        assert found[key] == pytest.approx(value, rel=2e-7, abs=0), key


@pytest.mark.parametrize("name", REFERENCES)
def test_the_sum_and_the_papers_formulas_give_the_reference_values(name):
    assert_equals_the_file(reference_values(tomllib.loads((TESTS / f"reference/{name}.toml").read_text())), name)


def test_the_command_prints_a_reference_file():
    command = [sys.executable, "-m", "plain", "reference/noisy-bench.toml"]
    assert_equals_the_file(json.loads(subprocess.check_output(command, cwd=TESTS)), "noisy-bench")


@pytest.mark.parametrize(
    ("name", "words"), [("spike-attack", "spikes"), ("lab-hardware", "dead time"), ("bb84", "BB84")]
)
def test_the_sum_refuses_what_it_does_not_cover(name, words):
    with pytest.raises(ValueError, match=words):
        reference_values(load_scenario(name).to_dict())


def test_it_imports_only_numpy_scipy_and_the_standard_library():
    imported = set()
    for path in (TESTS / "plain").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.level == 0:
                imported.add(node.module)
    assert {name.split(".")[0] for name in imported} - sys.stdlib_module_names == {"numpy", "scipy"}
