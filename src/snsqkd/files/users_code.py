"""Functions that users write, such as a bound or an attack: loading them, naming them, and reporting their errors."""

import inspect
import linecache
import os
import runpy
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from numbers import Number
from pathlib import Path
from typing import Any

from .errors import InputError, named, suggestion

Function = Callable[..., Any]


def load_function(option: str, reference: str) -> Function:
    """The function that FILE.py:NAME names, given as this option. This runs the file, as `python FILE.py` would."""
    file, _, name = reference.rpartition(":")
    file = os.path.expanduser(file)  # noqa: PTH111
    if not Path(file).is_file():
        raise InputError(f"{named(option)} is {reference}, but it must be FILE.py:FUNCTION, and the file must exist.")
    with users_code(file, "Mend it, so that 'python FILE.py' runs"):
        functions = {key: value for key, value in runpy.run_path(file).items() if callable(value)}
    if name not in functions:
        raise InputError(f"{file} has no function {name}. {suggestion(name, functions)}")
    function: Function = functions[name]
    return function


@contextmanager
def users_code(what: str, remedy: str) -> Iterator[None]:
    """Turn an exception in the user's code into one message with its place. It stays attached as the cause."""
    try:
        yield
    except (Exception, SystemExit) as error:
        raise InputError(f"{what} raised {type(error).__name__} ({error}){_place(error)}. {remedy}.") from error


def _place(error: BaseException) -> str:
    """The last line that ran in the user's file, which is the first file in the traceback that is not ours."""
    places = [
        (frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if not str(frame.f_globals.get("__name__")).startswith("snsqkd.")
        and linecache.getline(frame.f_code.co_filename, line)
    ]
    if not places:
        return ""
    file, line = [place for place in places if place[0] == places[0][0]][-1]
    return f" at {file}, line {line}: {linecache.getline(file, line).strip()}"


def name_of(function: Function | None) -> str | None:
    """What results call the function."""
    if isinstance(function, partial):
        return name_of(function.func)
    return None if function is None else getattr(function, "__name__", type(function).__name__)


def fingerprint(value: Any, enclosing: tuple[Any, ...] = ()) -> Any:
    """What tells one function from another, as JSON: its file's text, and the numbers and functions built into it.

    Lists and dicts are left out, because a function may change them as it runs, as it does a cache. `enclosing` has
    the functions that lead to this one, so that a function which calls itself is described only once.
    """
    if value is None or isinstance(value, Number | str):
        return repr(value)
    if isinstance(value, tuple):
        return [fingerprint(entry, enclosing) for entry in value]
    if not callable(value) or any(value is outer for outer in enclosing):
        return None
    text = ""
    built_in: list[Any] = []
    if isinstance(value, partial):
        built_in = [value.func, *value.args, *value.keywords.items()]
    elif inspect.isfunction(value):
        with suppress(OSError):  # a function that was typed at a prompt has no text
            text = "".join(inspect.findsource(value)[0])
        built_in = [value.__defaults__, *(value.__kwdefaults__ or {}).items()]
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # a variable that has no value yet
                built_in.append(cell.cell_contents)
    elif inspect.ismethod(value):
        built_in = [value.__func__, *getattr(value.__self__, "__dict__", {}).items()]
    elif inspect.ismethod(value.__call__):  # an object that can be called
        built_in = [value.__call__]
    return [name_of(value), text, fingerprint(tuple(built_in), (*enclosing, value))]
