"""The reader's account of a monitor's log. It stays in the scenario, and so in every result and event file."""

from ..fields import Finite, Frozen

_LEFT_OUT = {
    "above": "above the table",
    "remarks": "of remarks or repeated headings",
    "other_channels": "of other channels",
    "cut": "cut short",
    "below": "below the table",
    "blank": "blank",
}


class OtherLines(Frozen):
    """How many lines gave no reading, by reason. With the readings they add up to the lines of the file."""

    above: int = 0
    remarks: int = 0
    other_channels: int = 0
    cut: int = 0
    below: int = 0
    blank: int = 0


class Summary(Frozen):
    """What was read. `lowest` and `highest` are in the log's own unit, and `read_as` is a value of the key `unit`."""

    column: str
    channel: str | None = None
    unit: str | None = None
    read_as: str
    readings: int
    kept: int | None = None  # where the scenario holds only some of the readings
    lowest: Finite
    highest: Finite
    time_column: str | None = None
    time_span: Finite | None = None
    time_unit: str | None = None
    first_line: int
    last_line: int
    other_lines: OtherLines

    def text(self, origin: str | None) -> str:
        """The account in words, for the user to hold against the file."""
        source = self.column + (f' in the rows of "{self.channel}"' if self.channel else "")
        unit = f" {self.unit}" if self.unit else ""
        scale = "" if self.read_as == self.unit else f" (read as {self.read_as})"
        span = f"{self.time_span or 0:.6g} {self.time_unit or 'units of time'}"
        when = f"over {span} by {self.time_column}" if self.time_column else "evenly spaced"
        others = ", ".join(f"{count:,} {_LEFT_OUT[reason]}" for reason, count in self.other_lines if count)
        kept = f" The trace keeps {self.kept:,} of the readings, with every extreme." if self.kept else ""
        return (
            f"{origin or 'log'}, lines {self.first_line} to {self.last_line}: {self.readings:,} "
            f"reading{'s' * (self.readings > 1)} of {source}, from {self.lowest:.6g} to {self.highest:.6g}{unit}"
            f"{scale}, {when}.{f' Other lines: {others}.' if others else ''}{kept}"
        )
