"""A message names an argument in Python, and a flag in a shell."""

import ast
import inspect
import re

import pytest

import snsqkd
from snsqkd.cli import main
from snsqkd.files import errors
from snsqkd.files.errors import named
from support import PACKAGE, ROOT, SOURCES, bench, refusal

FLAG = re.compile(r"(?<![\w-])(--[a-z]|-o\b)")


def stragglers(source):
    """Flags in text that a Python user can meet: not in a docstring, and not given as `shell=`."""
    tree = ast.parse(source)
    safe = [node for node in ast.walk(tree) if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)]
    safe += [node for node in ast.walk(tree) if isinstance(node, ast.keyword) and node.arg == "shell"]
    nodes = set(ast.walk(tree)) - {part for node in safe for part in ast.walk(node)}
    return [node.value for node in nodes if isinstance(node, ast.Constant) and FLAG.search(str(node.value))]


def test_no_message_outside_the_command_line_spells_a_flag():
    assert stragglers('"Like --json."\nfail(f"{x}: add -o FILE", worded(shell="--force"))') == [": add -o FILE"]
    shared = [path for path in SOURCES if path.parent != PACKAGE / "cli" and path != PACKAGE / "files/errors.py"]
    found = {str(path.relative_to(ROOT)): stragglers(path.read_text(encoding="utf-8")) for path in shared}
    assert {path: texts for path, texts in found.items() if texts} == {}, "use flag, named or worded"


def test_every_option_that_a_message_names_exists_in_both_interfaces(monkeypatch):
    texts = "".join(path.read_text(encoding="utf-8") for path in SOURCES)
    names = set(re.findall(r"""\b(?:flag|named)\(["'](\w+)["']""", texts))
    functions = [f for m in (snsqkd, snsqkd.plots) for name in m.__all__ if inspect.isfunction(f := getattr(m, name))]
    assert len(names) > 10 and names <= {name for f in functions for name in inspect.signature(f).parameters}
    commands = main.application().commands.values()
    flags = {spelling for command in commands for option in command.params for spelling in option.opts}
    monkeypatch.setattr(errors, "_in_shell", True)
    assert {named(name) for name in names} <= flags


@pytest.mark.parametrize(
    ("shell", "words"), [(False, ("dense=True", "output='run.h5'")), (True, ("--dense", "-o run.h5"))]
)
def test_one_mistake_in_both_interfaces(monkeypatch, shell, words):
    monkeypatch.setattr(errors, "_in_shell", shell)
    message = refusal(snsqkd.run, bench(), dense=True)
    assert message == "{} is about the event file, and there is none. Add {}.".format(*words)
