"""The declared requirements rule out the versions that are known not to work."""

import tomllib

import pytest
from packaging.requirements import Requirement

from support import ROOT

REQUIREMENTS = list(map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]))


@pytest.mark.parametrize(
    ("system", "machine", "package", "version", "allowed"),
    [
        ("darwin", "x86_64", "numba", "0.62.1", True),
        ("darwin", "x86_64", "numba", "0.63.0", False),
        ("darwin", "arm64", "numba", "0.63.0", True),
        ("linux", "x86_64", "numba", "0.63.0", True),
        ("linux", "x86_64", "numpy", "2.0.0", False),
        ("win32", "AMD64", "typer", "0.17.0", False),
    ],
)
def test_what_pip_may_choose(system, machine, package, version, allowed):
    platform = {"sys_platform": system, "platform_machine": machine}
    rules = [r for r in REQUIREMENTS if r.name == package and (not r.marker or r.marker.evaluate(platform))]
    assert rules and all(version in rule.specifier for rule in rules) == allowed
