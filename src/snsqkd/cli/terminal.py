"""Results on standard output, and everything else on standard error."""

import json
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import TYPE_CHECKING, Any

from snsqkd.files.errors import InputError, named, printable
from snsqkd.files.standard_output import is_standard_output, reserved_for_results

if TYPE_CHECKING:
    from snsqkd.reports.views import View
    from snsqkd.runs.records import Record


class _AboveBars(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        tqdm.write(printable(record.getMessage()), file=sys.stderr)


@contextmanager
def job() -> Iterator[None]:
    """Run a command's work: bad input exits 2, and a failure exits 1, each with one message."""
    log, handler = logging.getLogger("snsqkd"), _AboveBars()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        with reserved_for_results():  # a user's bound may print
            yield
    except (InputError, OSError, MemoryError, KeyboardInterrupt) as error:
        print(
            printable("Stopped." if isinstance(error, KeyboardInterrupt) else str(error) or repr(error)),
            file=sys.stderr,
        )
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        log.removeHandler(handler)


def minding_standard_output(command: Callable[..., None]) -> Callable[..., None]:
    """When one of a command's outputs is "-", what the command would print goes to standard error."""

    @wraps(command)
    def run(**options: Any) -> None:
        taken = [name for name, value in options.items() if name.endswith("output") and is_standard_output(value)]
        if not taken:
            return command(**options)
        with job():
            if options.get("as_json"):
                raise InputError(f"{named(taken[0])} - and --json both write to standard output. Leave one out.")
        with reserved_for_results():
            return command(**options)

    return run


def show(record: "Record", as_json: bool, view: "View | None" = None) -> None:
    if as_json:
        show_json(record.to_dict())
    else:
        from snsqkd.reports.console import print_tables
        from snsqkd.reports.views import view_of

        print_tables((view or view_of(record)).tables)


def show_json(value: dict[str, Any]) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))
