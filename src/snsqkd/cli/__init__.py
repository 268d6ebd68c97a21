"""The command line: arguments and exit codes. `report` is `snsqkd.report`, under its first name."""

from typing import TYPE_CHECKING

import snsqkd

if TYPE_CHECKING:
    from snsqkd.api.results import report as report

__all__ = ["report"]


def __getattr__(name: str) -> object:
    """`report` loads NumPy, which is quicker once `main` has reined in the garbage collector."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return snsqkd.report
