"""Logs whose rows belong to several channels in turn: each row has a label, or fills only its own column."""

import re
from dataclasses import replace

import numpy as np

from snsqkd.files.errors import InputError
from snsqkd.files.grid import text_of

from .log import Log
from .words import CHANNEL_NAME, Kind, matching

_MAX_CHANNELS = 64


def label_column(log: Log, wanted: object) -> int | None:
    """A column that says which channel each row is of: it is named so, or its labels come round in turn.

    Only the first kind counts when the user has chosen a column, and no label.
    """
    for k, column in enumerate(log.columns):
        is_named = CHANNEL_NAME.match(log.names[k])
        if not (is_named or column.kind == Kind.TEXT) or not column.kinds.all():
            continue
        cells = column.cells[:1000]
        labels = [text_of(label) for label in np.unique(cells)]
        is_label = column.kind == Kind.TEXT or all(shape.isdigit() for shape in column.shapes.distinct)
        if not is_label or not 1 < len(labels) <= min(_MAX_CHANNELS, len(cells) / 2):
            continue
        is_cycle = (cells[len(labels) :] == cells[: -len(labels)]).all()
        is_range = re.fullmatch(r"\w?W|dBm", labels[0])  # a meter's unit, which is checked elsewhere
        if is_named or (is_cycle and not is_range and (wanted is None or matching(labels, wanted))):
            return k
    return None


def chosen_label(log: Log, position: int, wanted: object) -> bytes:
    labels: list[bytes] = np.unique(log.columns[position].cells).tolist()
    names = [text_of(label) for label in labels]
    if len(found := matching(names, wanted)) != 1:
        other = "" if CHANNEL_NAME.match(log.names[position]) else ", or give the power's column to read every row"
        raise InputError(
            f"the rows of {log.path} seem to belong to several channels: {log.title(position)} has {names[:20]}. "
            f'Choose one with column = "{names[0]}"{other}.'
        )
    return labels[found[0]]


def labelled_rows(log: Log, position: int, label: bytes) -> Log:
    return replace(log.without(log.columns[position].cells != label, "other_channels"), channel=text_of(label))


def filled_rows(log: Log, power: int, time: int | None) -> Log:
    """Without the rows that leave the power empty, and fill a column that the power's rows often leave empty."""
    blank = log.columns[power].shapes.each(lambda shape: shape.lower() in ("", "nan"))
    if not blank.any() or blank.all():
        return log
    others = np.zeros(len(blank), bool)
    for k in set(log.of_kind(Kind.NUMBER)) - {power, time}:
        if np.mean(log.columns[k].kinds[~blank] == Kind.NUMBER) <= 0.75:
            others |= blank & (log.columns[k].kinds > Kind.TEXT)
    return log.without(others, "other_channels")
