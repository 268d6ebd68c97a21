"""Results on standard output, and everything else on standard error."""

import json
import logging
import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import TYPE_CHECKING, Any

from snsqkd.files.errors import InputError

if TYPE_CHECKING:
    from snsqkd.runs.records import Record, Table

_UNLIMITED_WIDTH = 1000


def printable(text: str) -> str:
    """Users' text cannot steer the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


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
        show_tables(record._tables())


def show_json(value: dict[str, Any]) -> None:
    try:
        print(json.dumps(value, indent=2, allow_nan=False), flush=True)
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def show_tables(tables: Sequence["Table"]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column
    from rich.table import Table as Grid
    from rich.text import Text

    def text(content: str) -> Text:
        styled = Text(printable(content).encode(console.encoding, "backslashreplace").decode(console.encoding))
        styled.highlight_regex(r"FAILS|shown to exceed it|\S+( bits)?!", "bold red")
        styled.highlight_regex(r"\bholds\b|shown to be within budget", "green")
        return styled

    console = Console(width=None if sys.stdout.isatty() else _UNLIMITED_WIDTH)
    for k, table in enumerate(tables):
        console.print("\n" * bool(k), text(table.title), style="bold", sep="")
        if table.rows:
            wordy = [all(re.match(r"[A-Za-z]|$", row[c]) for row in table.rows) for c in range(len(table.header))]
            columns = (
                Column(text(h), justify="left" if w else "right", overflow="fold")
                for h, w in zip(table.header, wordy, strict=True)
            )
            grid = Grid(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
            for row in table.rows:
                grid.add_row(*map(text, row))
            console.print(grid)
        for note in table.notes:
            console.print(text(note))
