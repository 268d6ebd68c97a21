"""Saved results, read back."""

from snsqkd.files.outputs import PathLike
from snsqkd.files.text import expanded
from snsqkd.reports.sources import saved_record
from snsqkd.runs.records import Record

from . import display  # noqa: F401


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
