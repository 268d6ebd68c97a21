from pathlib import Path

import pytest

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
