"""A result's tables in a terminal."""

import re
import sys
from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Column
from rich.table import Table as Grid
from rich.text import Text

from snsqkd.files.errors import printable

from .views import Table, tone_of

_UNLIMITED_WIDTH = 1000
_STYLES = {"plain": "", "good": "green", "bad": "bold red", "doubt": "yellow"}


def print_tables(tables: Sequence[Table]) -> None:
    def text(content: str) -> Text:
        encodable = printable(content).encode(console.encoding, "backslashreplace").decode(console.encoding)
        return Text(encodable, _STYLES[tone_of(content)])

    console = Console(width=None if sys.stdout.isatty() else _UNLIMITED_WIDTH, emoji=False, highlight=False)
    for k, table in enumerate(tables):
        if k or table.title:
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
