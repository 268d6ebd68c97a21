"""The command line: arguments and exit codes. `report` is `snsqkd.report`, under its first name."""

from snsqkd._report import report

__all__ = ["report"]
