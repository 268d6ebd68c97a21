"""The command line: arguments, tables, plots and the report page."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from snsqkd.files.outputs import PathLike
    from snsqkd.runs.records import Record

__all__ = ["report"]


def report(
    source: "PathLike | Record",
    *,
    output: "PathLike",
    keys: "PathLike | None" = None,
    force: bool = False,
    threads: int | None = None,
) -> Path:
    """Write one self-contained HTML page on an event file, a result, or a result saved as JSON.

    `keys` is a folder that `distill` made of the same run. The page then shows the measured efficiency and the key.
    """
    from snsqkd.reports.page import write_page

    return write_page(source, output, force, threads, keys)
