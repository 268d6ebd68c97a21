"""Numbers as spreadsheets and instruments write them: 1.2E+09, 1 234,5 or 1'234.5, and as papers and programs do."""

import re
from collections.abc import Iterable

_SPACES = "[ '\xa0\u2009\u202f\u2019_]"
_NUMERAL = re.compile(rf"[-+]?(?:\d+(?:(?:[.,]|{_SPACES})\d+)*[.,]?|[.,]\d+)(?:[eE][-+]?\d+)?", re.A)
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_OTHER = {".": ",", ",": "."}
_WELL_FORMED = {
    mark: re.compile(
        rf"[-+]?(?:\d*|[1-9]\d{{0,2}}(?:(?:[{other}]|{_SPACES})\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}})"
        rf"(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, other in _OTHER.items()
}
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"
_LOWERED = str.maketrans(_RAISED, "0123456789+-", "^*{}() ")
_POWER_OF_TEN = re.compile(
    r"(?:(?P<times>(?<=\d) ?(?:[\xd7xX*·⋅]|\\times|\\cdot) ?)|(?<![\w.]))10"
    rf"(?P<exponent>(?:\^|\*\*)(?:[-+]?\d+|[{{(][-+]?\d+[}})])|[{_RAISED}]+)(?![.\d])"
)


def plain_numbers(text: str) -> str:
    """A text in which np.float64(2.5), 2.5 x 10^3, 2.5D+03 and a typeset minus are written as usual."""
    text = text.replace("\u2212", "-")  # each test below spares a long table a slow search
    if "(" in text and "np." in text:
        text = re.sub(r"\bnp\.(?:float|u?int)\d+\(([^()\n]*)\)", r"\1", text)
    if "D" in text and ("D-" in text or "D+" in text):
        text = re.sub(r"(\.\d+)D(?=[-+]\d\d)", r"\1e", text)
    if any(mark in text for mark in "^" + _RAISED) or ("*" in text and "10**" in text):
        text = _POWER_OF_TEN.sub(lambda n: ("e" if n["times"] else "1e") + n["exponent"].translate(_LOWERED), text)
    return text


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
        if last >= 0 and is_numeral(cell) and not is_ambiguous(cell):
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
    if not _WELL_FORMED[mark].fullmatch(cell):
        raise ValueError(f"is {cell[:40]!r}, whose digits are not grouped in threes. Remove the separators.")
    return float(re.sub(f"[{_OTHER[mark]}]|{_SPACES}", "", cell).replace(mark, "."))
