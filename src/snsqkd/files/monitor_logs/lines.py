"""How each line of a log compares with the usual line of readings, which the lines near its end show."""

from collections import Counter
from pathlib import Path

import numpy as np

from snsqkd.files.errors import InputError
from snsqkd.files.grid import Column, Grid
from snsqkd.files.tables import REMARK

from .log import LogColumn
from .words import SUMMARY_NAME, Kind

_TAIL = 400
_MAX_COLUMNS = 1024


class Lines:
    """Flags with an entry for each line that is not blank.

    `data` lists the columns in which the usual line has values, and a line `fits` if it has the same kinds there.
    `is_labelled` says that the usual line itself begins with text, such as a channel's name.
    """

    def __init__(self, grid: Grid, path: Path) -> None:
        width = min(int(grid.widths[-_TAIL:].max(initial=1)), _MAX_COLUMNS)
        self.grid, self.columns = grid, [LogColumn.of(grid.column(k)) for k in range(width)]
        self.is_remark = self.columns[0].shapes.each(lambda shape: bool(REMARK.match(shape)) or shape[:1] == ";")
        # A label is text in a line's first filled cell. Equal shapes of label get equal numbers, from 1.
        label, self.is_summary = np.zeros(len(grid), np.int64), np.zeros(len(grid), bool)
        unled, labels = np.ones(len(grid), bool), 1
        for column in self.columns:
            if (leads := unled & (column.kinds == Kind.TEXT)).any():
                label[leads] = labels + column.shapes.which[leads]
                self.is_summary |= leads & column.shapes.each(lambda shape: bool(SUMMARY_NAME.search(shape)))
                labels += len(column.shapes.distinct)
            unled &= column.kinds == Kind.EMPTY
        self.has_label = (label > 0) | unled
        forms = np.stack([form(column.kinds[-_TAIL:]) for column in self.columns], axis=1)
        counted = np.any([column.kinds[-_TAIL:] == Kind.NUMBER for column in self.columns], axis=0)
        counted &= ~self.is_remark[-_TAIL:]
        if not counted.any():
            raise InputError(f"{path} has no readings. It needs a column of numbers, each alone in its cell.")
        votes = Counter(zip(label[-_TAIL:][counted].tolist()[::-1], map(bytes, forms[counted][::-1]), strict=True))
        usual_label, usual = max(votes, key=lambda key: votes[key] * (1 if key[0] else 2))
        self.data = [k for k, held in enumerate(usual) if held]
        self.is_labelled = usual_label > 0
        self.fits = np.all([form(self.columns[k].kinds) == usual[k] for k in self.data], axis=0) & ~self.is_remark
        # Channels that take turns each fill a column in only some of the lines.
        used = np.flatnonzero((forms[counted & (label[-_TAIL:] == usual_label)] > 0).mean(axis=0) > 0.2)
        self.has_values = np.any([self.columns[k].kinds > Kind.GAP for k in {*self.data, *used}], axis=0)
        self.is_text = self.is_remark | (self.has_label & ~self.has_values)
        # An oscilloscope writes its settings beside the first readings, in columns that the others leave empty.
        self.has_side_notes = not self.is_labelled and self.data[0] >= (2 if len(self.data) == 1 else 1)
        is_beside_note = self.has_values & (self.columns[0].kinds == Kind.TEXT) & (self.data[0] >= 2)
        self.may_have_note = (self.fits | is_beside_note) & self.has_side_notes
        self.is_reading = self.fits & ~self.has_label
        if self.is_labelled:
            is_repeated = np.bincount(label[self.fits], minlength=labels)[label] > 1
            is_lone_setting = ~is_repeated & is_repeated.any() & (len(self.data) == 1)
            self.is_reading = self.fits & ~is_lone_setting & (is_repeated | ~self.is_summary | (label == usual_label))


def form(kinds: Column) -> Column:
    """0 for a cell without a value, 1 for a number or a gap, and 2 for a time or date."""
    return np.asarray(kinds // 2, np.uint8)
