"""What is done with a finished result: it is read back, or made into a page."""

from pathlib import Path

from snsqkd.files.outputs import PathLike
from snsqkd.files.text import expanded
from snsqkd.reports.sources import saved_record
from snsqkd.runs.records import Record

from .arguments import public


def load_result(path: PathLike) -> Record:
    """Read back any result that `save` wrote or `--json` printed, from this release or an earlier one.

    Its verdicts are worked out again from its figures.

    Args:
        path: The JSON file, or a folder that `distill`, `stress` or `export` wrote.

    Example:
        >>> import snsqkd
        >>> result = snsqkd.rate("long-haul")
        >>> result.save("result.json")
        >>> snsqkd.load_result("result.json") == result
        True
    """
    return saved_record(expanded(path))


@public
def report(
    source: PathLike | Record,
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
        threads: For reading an event file. The default is every core.

    Example:
        >>> import snsqkd
        >>> page = snsqkd.report(snsqkd.rate("long-haul"), output="long-haul.html", force=True)
        >>> "Every bound holds" in page.read_text(encoding="utf-8")
        True
    """
    from snsqkd.reports.page import write_page  # which loads Matplotlib

    return write_page(source, output, force, threads, keys)
