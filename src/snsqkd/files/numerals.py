"""Numbers as spreadsheets and instruments write them: 1.2E+09, 1 234,5 or 1'234.5."""

import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from .grid import Cells, Shapes, characters

_SPACES = "[ '\xa0\u2009\u202f\u2019_]"
_NUMERAL = re.compile(rf"[-+\u2212]?(?:\d+(?:(?:[.,]|{_SPACES})\d+)*[.,]?|[.,]\d+)(?:[eE][-+\u2212]?\d+)?", re.A)
_EITHER_WAY = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}")
_OTHER = {".": ",", ",": "."}
_WELL_FORMED = {
    mark: re.compile(
        rf"[-+]?(?:\d*|[1-9]\d{{0,2}}(?:(?:[{other}]|{_SPACES})\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}})"
        rf"(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, other in _OTHER.items()
}


def is_numeral(cell: str) -> bool:
    """Whether a cell looks like a number in any convention."""
    return _NUMERAL.fullmatch(cell) is not None


def is_ambiguous(cell: str) -> bool:
    """Whether a cell is like 1,234 or 1.234, which differ a thousandfold between conventions."""
    return _EITHER_WAY.fullmatch(cell) is not None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that these cells prove, or None when they prove neither or both."""
    proven = set()
    for cell in cells:
        last = max(cell.rfind("."), cell.rfind(","))
        if last >= 0 and not is_ambiguous(cell):
            mark = cell[last]
            proven.add(_OTHER[mark] if cell.count(mark) > 1 else mark)
    return proven.pop() if len(proven) == 1 else None


def to_number(cell: str, mark: str | None) -> float:
    """Read a cell. Without a known decimal mark, the cell must speak for itself."""
    if not is_numeral(cell):
        raise ValueError(f"is {cell[:40]!r}, which is not a number. Write digits only, without a unit.")
    if mark is None and is_ambiguous(cell):
        thousands, decimal = re.sub("[.,]", "", cell), cell.replace(",", ".")
        raise ValueError(
            f"is {cell}, which is ambiguous: with a thousands separator it is {thousands}, and with a "
            f"decimal mark it is {decimal}. Write {thousands} or {decimal}0."
        )
    mark = mark or decimal_mark([cell]) or "."
    plain = cell.replace("\u2212", "-")
    if not _WELL_FORMED[mark].fullmatch(plain):
        raise ValueError(f"is {cell[:40]!r}, whose digits are not grouped in threes. Remove the separators.")
    return float(re.sub(f"[{_OTHER[mark]}]|{_SPACES}", "", plain).replace(mark, "."))


def to_numbers(cells: Cells, shapes: Shapes, mark: str | None) -> NDArray[np.float64]:
    """`to_number` for a whole column, with NaN for each cell that it refuses."""
    numbers = np.full(len(cells), np.nan)
    for shape, rows in shapes.groups():
        try:
            to_number(shape, mark)
        except ValueError:
            continue
        own, text = mark or decimal_mark([shape]) or ".", shape.encode()
        kept = [k for k, byte in enumerate(text) if chr(byte) in "0123456789eE+-" + own]
        plain = np.ascontiguousarray(characters(cells[rows])[:, kept])
        plain[plain == ord(",")] = ord(".")
        with np.errstate(over="ignore"):
            numbers[rows] = plain.view(f"S{len(kept)}")[:, 0].astype(np.float64)
    return numbers


def to_integers(cells: Cells) -> NDArray[np.int64] | None:
    """Exact values when every cell is digits alone and fits 64 bits, or else None."""
    places = np.ascontiguousarray(characters(cells).T)
    digits, used = places - np.uint8(ord("0")), places > 0
    if len(places) > 19 or not used[0].all() or ((digits > 9) & used).any():
        return None
    values = np.zeros(len(cells), np.uint64)
    for digit, present in zip(digits, used, strict=True):
        if present.all():
            values *= np.uint64(10)
            values += digit
        else:
            values = np.where(present, values * np.uint64(10) + digit, values)
    return values.view(np.int64) if values.max(initial=0) < 2**63 else None
