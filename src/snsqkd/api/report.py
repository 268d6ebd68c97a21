"""The report page. Nothing heavy is imported until one is asked for, since the command line imports this."""

from pathlib import Path
from typing import TYPE_CHECKING

from snsqkd.files.numpy_values import takes_numpy
from snsqkd.files.outputs import PathLike

if TYPE_CHECKING:
    from snsqkd.runs.records import Record


@takes_numpy
def report(
    source: "PathLike | Record",
    *,
    output: PathLike,
    keys: PathLike | None = None,
    force: bool = False,
    threads: int | None = None,
) -> Path:
    """Write one self-contained HTML page with the verdict, the tables and the figures, and return its path.

    Args:
        source: An event file; a result of `run`, `rate`, `analyze`, `optimize`, `sweep`, `validate`, `stress` or
            `distill`; such a result saved as JSON; or the folder that `stress` or `distill` wrote.
        output: The page to write.
        keys: A folder that `distill` made of the same run. The page then shows the measured efficiency and the key.
        force: Replace the page if it exists.
        threads: For reading an event file. The default is every core.

    Example:
        >>> import snsqkd
        >>> page = snsqkd.report(snsqkd.rate("long-haul"), output="long-haul.html", force=True)
        >>> "Every bound holds" in page.read_text(encoding="utf-8")
        True
    """
    from snsqkd.reports.page import write_page

    return write_page(source, output, force, threads, keys)
