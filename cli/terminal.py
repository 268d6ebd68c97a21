"""Results on standard output, and everything else on standard error."""

import json
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import TYPE_CHECKING, Any

from snsqkd.files.errors import InputError, printable

if TYPE_CHECKING:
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
        with redirect_stdout(sys.stderr):  # a user's bound may print
            yield
    except (InputError, OSError, MemoryError, KeyboardInterrupt) as error:
        print(
            printable("Stopped." if isinstance(error, KeyboardInterrupt) else str(error) or repr(error)),
            file=sys.stderr,
        )
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        log.removeHandler(handler)


def show(record: "Record", as_json: bool) -> None:
    if as_json:
        show_json(record.to_dict())
    else:
        from snsqkd.reports.console import print_tables
        from snsqkd.reports.views import view_of

        print_tables(view_of(record).tables)


def show_json(value: dict[str, Any]) -> None:
    try:
        print(json.dumps(value, indent=2, allow_nan=False), flush=True)
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
