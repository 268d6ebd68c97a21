"""NumPy's scalars and arrays as ordinary Python input."""

from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def native(value: Any) -> Any:
    """The same value made of Python's own numbers, text, lists and dicts. A pandas Series counts as an array."""
    if isinstance(value, np.ndarray | np.generic) or (hasattr(value, "tolist") and getattr(value, "ndim", 0) == 1):
        kind = getattr(value.dtype, "kind", "O")
        if kind in "mM":  # dates and durations would become bare numbers, without their unit
            return value
        return native(value.tolist()) if kind == "O" else value.tolist()
    if isinstance(value, Mapping):
        return {native(key): native(entry) for key, entry in value.items()}
    if type(value) in (list, tuple):
        return type(value)([entry if type(entry) is float else native(entry) for entry in value])
    return value


def takes_numpy(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Make a public function's keyword options `native`, so that the code behind it meets only Python's values."""

    @wraps(function)
    def call(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        return function(*arguments, **native(options))

    return call
