"""The reader's account of a monitor's log. It stays in the scenario, and so in every result and event file."""

import re

from pydantic import Field

from ..fields import Finite, Frozen

_SECONDS = {  # in each unit of time that a log may state
    r"ps": 1e-12,
    r"ns|nanosec\w*": 1e-9,
    r"[uµμ]s|microsec\w*": 1e-6,
    r"ms|msec\w*|millis\w*": 1e-3,
    r"s|sec\w*": 1,
    r"min\w*": 60,
    r"h|hrs?|hours?": 3600,
    r"days?": 86400,
}


class OtherLines(Frozen):
    """How many lines gave no reading, by reason. With the readings they add up to the lines of the file."""

    above: int = Field(0, title="above the table")
    remarks: int = Field(0, title="of remarks or repeated headings")
    other_channels: int = Field(0, title="of other channels")
    cut: int = Field(0, title="cut short")
    below: int = Field(0, title="below the table")
    blank: int = Field(0, title="blank")


class Summary(Frozen):
    """What was read. `lowest`, `highest` and `reference` are in the log's own unit. `read_as` is a value of `unit`."""

    column: str
    channel: str | None = None
    unit: str | None = None
    read_as: str
    readings: int
    kept: int | None = None  # where the scenario holds only some of the readings
    lowest: Finite
    highest: Finite
    reference: Finite | None = None
    time_column: str | None = None
    time_span: Finite | None = None
    time_unit: str | None = None
    first_line: int
    last_line: int
    other_lines: OtherLines

    @property
    def has_nominal_value(self) -> bool:
        """Whether the readings are measured from a value that was given, and not from their own mean."""
        return self.reference is not None or self.read_as in ("relative", "percent")

    @property
    def span_s(self) -> float | None:
        """`time_span` in seconds, or None when the log has no times or does not give their unit."""
        units = (length for form, length in _SECONDS.items() if re.fullmatch(form, (self.time_unit or "").lower()))
        return next((self.time_span * length for length in units), None) if self.time_span else None

    def text(self, origin: str | None) -> str:
        """The account in words, for the user to hold against the file."""
        source = self.column + (f' in the rows of "{self.channel}"' if self.channel else "")
        unit = f" {self.unit}" if self.unit else ""
        scale = "" if self.read_as == self.unit else f" (read as {self.read_as})"
        span = f"{self.time_span or 0:.6g} {self.time_unit or 'units of time'}"
        when = f"over {span} by {self.time_column}" if self.time_column else "evenly spaced"
        others = ", ".join(f"{n:,} {OtherLines.model_fields[reason].title}" for reason, n in self.other_lines if n)
        kept = f" The trace keeps {self.kept:,} of the readings, with every extreme." if self.kept else ""
        return (
            f"{origin or 'log'}, lines {self.first_line} to {self.last_line}: {self.readings:,} "
            f"reading{'s' * (self.readings > 1)} of {source}, from {self.lowest:.6g} to {self.highest:.6g}{unit}"
            f"{scale}, {when}.{f' Other lines: {others}.' if others else ''}{kept}"
        )
