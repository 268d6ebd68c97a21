"""The description of a job, which decides whether work on the disk is its own."""

from importlib.metadata import version


def versions() -> dict[str, str]:
    """The packages on which the random streams depend."""
    return {name: version(name) for name in ("snsqkd", "numpy", "numba")}
