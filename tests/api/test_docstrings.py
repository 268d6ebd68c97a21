"""`help()` is enough to use each public name: it explains every argument, and its example runs as it stands."""

import dataclasses
import doctest
import functools
import inspect
import re
import typing

import pytest
from matplotlib import pyplot

import snsqkd
from snsqkd.reports.kinds import KINDS, load
from snsqkd.studies.stress import search

SLOW = re.compile(r"snsqkd\.stress\(|4e9|snsqkd\.paper\(")
stress_once, paper_once = functools.cache(snsqkd.stress), functools.cache(snsqkd.paper)


def methods(thing):
    members = inspect.getmembers(thing, inspect.isfunction) if inspect.isclass(thing) else []
    return [method for name, method in members if not name.startswith("_") and method.__module__.startswith("snsqkd")]


def types_in(hint):
    """Our classes that a value of this type can hold."""
    for argument in typing.get_args(hint):
        yield from types_in(argument)
    if inspect.isclass(hint) and hint.__module__.startswith("snsqkd"):
        yield hint
        if dataclasses.is_dataclass(hint):
            hints = typing.get_type_hints(hint)
            yield from (found for field in dataclasses.fields(hint) for found in types_in(hints[field.name]))


PUBLIC = [getattr(module, name) for module in (snsqkd, snsqkd.plots) for name in module.__all__]
RESULTS = [load(kind.record) for kind in KINDS.values()]
# The parts of a result are made by us and never by a user. docs/reference/results.md explains their fields.
PARTS = {part for result in RESULTS for part in types_in(result)} - {*RESULTS, snsqkd.Counts, snsqkd.Scenario}
NAMES = [thing for thing in PUBLIC if thing not in PARTS and thing is not snsqkd.Record]
METHODS = list(dict.fromkeys(method for thing in NAMES for method in methods(thing)))


def arguments(thing):
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return set()
    return set(getattr(thing, "model_fields", None) or inspect.signature(thing).parameters) - {"self"}


def explained(thing):
    """The entries under Args or Attributes. A class also has those of the classes that it extends."""
    texts = [inspect.cleandoc(part.__doc__ or "") for part in getattr(thing, "__mro__", [thing])]
    section = re.compile(r"^(?:Args|Attributes):\n((?: .*\n?)+)", re.MULTILINE)
    ours = [text for text in texts if "BaseModel" not in text and "pydantic" not in text.lower()]
    return set(re.findall(r"^    \**(\w+): \S", "\n".join(section.findall("\n\n".join(ours))), re.MULTILINE))


def test_every_type_in_a_result_is_public():
    assert len(PARTS) > 20 and {*PARTS, *RESULTS} <= set(PUBLIC)


def test_an_argument_that_is_only_mentioned_is_not_explained():
    def sample(first, second):
        """Takes `second` too.

        Args:
            first: A number, or
                second: no entry.
        """

    assert arguments(sample) - explained(sample) == {"second"}


@pytest.mark.parametrize("thing", NAMES + METHODS, ids=lambda thing: thing.__qualname__)
def test_every_argument_is_explained(thing):
    assert arguments(thing) - explained(thing) == set()
    assert inspect.isclass(thing) or explained(thing) <= arguments(thing)


@pytest.mark.parametrize(
    "thing",
    [
        pytest.param(thing, id=thing.__qualname__, marks=[pytest.mark.slow] * bool(SLOW.search(thing.__doc__ or "")))
        for thing in NAMES + [method for method in METHODS if ">>>" in (method.__doc__ or "")]
    ],
)
def test_the_example_runs_in_an_empty_folder(thing, monkeypatch):
    monkeypatch.setattr(search, "_GENERATIONS", 3)  # a whole search takes minutes
    monkeypatch.setitem(vars(snsqkd), "stress", stress_once)
    monkeypatch.setitem(vars(snsqkd), "paper", paper_once)
    example = doctest.DocTestParser().get_doctest(thing.__doc__, {}, thing.__qualname__, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    pyplot.close("all")
    assert "Example:" in thing.__doc__ and attempted > 1 and not failed
