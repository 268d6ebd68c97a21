from pathlib import Path

import numpy as np
import pytest

from snsqkd import InputError
from snsqkd.compute.csv_tables import plain_columns
from snsqkd.files.tables import columns
from snsqkd.files.tables.columns import Wanted, read_columns
from support import refusal

WANTED = {"window": Wanted("window", "whole"), "clicks": Wanted("clicks", "small")}
ROWS = [(5, 1), (17, 2), (40, 3), (41, 1)]


def read(text):
    Path("log.csv").write_text(text)
    pieces = read_columns(Path("log.csv"), WANTED, lambda found: found)
    return [row for rows in pieces for row in zip(rows.columns["window"], rows.columns["clicks"], strict=True)]


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize("rows", [[], ROWS[:1], ROWS, ROWS * 200])
@pytest.mark.parametrize(
    "above",
    [
        "",
        "Run 5\n",
        "Run 5 of 12, 2025-01-27\n",
        "1,2\n" * 4,
        "100,0.5,7\n" * 300,
        "Tagger 2\n8\n1,2\n3,4\n5,6\n7,8\n\n",
    ],
    ids=range(6),
)
def test_whatever_stands_above_a_heading_of_known_names_is_no_data(above, rows, separator):
    lines = "window,clicks\n" + "".join(f"{window},{clicks}\n" for window, clicks in rows)
    assert read((above + lines).replace(",", separator)) == rows
    assert read(above + lines.replace(",", separator)) == rows


@pytest.mark.parametrize("usual", ["", "ok"])
@pytest.mark.parametrize("label", ["end", "Total", "max count"])
def test_a_full_last_row_is_data_whatever_its_label(usual, label):
    notes = [usual] * 3 + [label]
    text = "note,window,clicks\n" + "".join(f"{n},{w},{c}\n" for n, (w, c) in zip(notes, ROWS, strict=True))
    assert read(text) == read(text + "Total rows,4\nEnd of run 5\n") == ROWS


def test_a_damaged_first_row_is_not_taken_for_a_title():
    assert "line 2: window is 'x5'" in refusal(read, "window,clicks\nx5,1\n17,2\n40,3\n")


ODD_LINES = [
    *("# 5,1,0.5,a", "", ",,,", "window,clicks,phase,note", "5,1", "5,1,0.5,a,7", '5,1,0.5,"a,b"', "5,,0.5,a"),
    *(f"{window},1,0.5,é" for window in ("0x10", "-5", "+5", " 5", "5.0", "1.234", "1e3", "007", "9" * 18, "9" * 20)),
    *(f"5,1,{phase},a" for phase in ("nan", "NaNs", "inf", "1e400", "1_0", "-", "1.2.3", "-1.5e-3", "0." + "3" * 30)),
]


@pytest.mark.parametrize("odd", ODD_LINES)
def test_the_quick_reader_gives_the_values_and_messages_of_the_careful_one(monkeypatch, odd):
    monkeypatch.setattr(columns, "_PIECE_BYTES", 2**12)
    lines = [f"{1001 * k},{k % 4},{('NaN', '', k / 7, -k * 1e-9)[k % 4]},a" for k in range(2000)]
    Path("log.csv").write_text("\n".join(["window,clicks,phase,note", *lines[:900], odd, *lines[900:], ""]), "utf-8")
    was_plain = []

    def quickly(*arguments):
        was_plain.append(found := plain_columns(*arguments))
        return found

    def outcome(*reader):
        try:
            pieces = list(read_columns(Path("log.csv"), WANTED | {"phase": Wanted("phase", "small")}, list, *reader))
        except InputError as error:
            return str(error)
        return [[rows.places, *rows.columns.values()] for rows in pieces]

    np.testing.assert_equal(outcome(quickly), outcome())
    assert sum(map(bool, was_plain)) >= max(len(was_plain) - 1, 2)
