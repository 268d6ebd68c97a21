"""What the words and cells of a power log can mean."""

import re
from enum import IntEnum

from snsqkd.files.numerals import is_numeral
from snsqkd.files.tables import plain_name


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.IGNORECASE)


MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]*"
CLOCK = _words(r"(?<![\d:])(\d{1,4}):(\d\d?)(?!\d)(?::(\d\d?))?(?:[.,:](\d+))?\s*([ap]\.?m\b\.?)?")
PACKED_STAMP = _words(
    r"(\d{4})([-.]?)(\d\d)\2(\d\d)[ T_-](\d\d)[-_.h]?(\d\d)"
    r"(?:[-_.m]?(\d\d)(?:[.,](\d+))?)?(?![\d:])"
)
DATES = (
    _words(r"(?<![\d.:])(?P<a>\d{4}|\d\d?)(?P<mark>[-./])(?P<b>\d\d?)(?P=mark)(?P<c>\d{4}|\d\d?)(?![\d:])"),
    _words(r"(?<![\d.:])(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)(?=[ T_-])"),
    _words(rf"(?P<year>\d{{4}})\W(?P<name>{_MONTH})\W(?P<day>\d\d?)(?![\d:])"),
    _words(rf"(?<![\d:])(?P<day>\d\d?)\W{{0,2}}(?P<name>{_MONTH})\W{{0,2}}(?P<year>\d{{4}}|\d\d)(?![\d:])"),
    _words(rf"(?P<name>{_MONTH})\W+(?P<day>\d\d?)\W+(?:[\d:.]+ (?:[a-z]+ )?)?(?P<year>\d{{4}})(?![\d:])"),
)
_BEGINS_AS_STAMP = _words(rf"\[?(\d|(mon|tue|wed|thu|fri|sat|sun|{_MONTH})[a-z]*\W+(\d|{_MONTH}))")

WITH_UNIT = re.compile(r"[-+]?\d[\d.,]*(?:[eE][-+]?\d+)?\s*([^\W\d]{1,4}|%|°[CF])")
_NO_READING = _words(
    r"[-+]?(nan|inf(inity)?|n/?a|null|none|ol|ovld|(over|under)(\w*|[ -](range|load|flow))|err(or)?|#[A-Z/\d]+[!?]?)"
)
BROKEN_NUMBER = re.compile(r"[-+]|[-+]?\.?\d\S*")

# Units of the power, or of something in proportion to it, and the others that a power column may have.
UNIT = re.compile(
    r"(?i:dB[mwuµμ]?v?|(?:milli|micro|nano)?(?:watt|volt)s?|[pnuµμm]w|per ?cent|m?vdc)|[pnuµμmk]?[WVAJ]|%"
)
_TIME_UNITS = r"[mnuµμp]?s|(?:m|milli|micro|nano)?sec(?:ond)?s?|millis|min(?:ute)?s?|h|hrs?|hours?|days?"
TIME_UNIT = _words(rf"(?<![^\W_])(?:{_TIME_UNITS})(?![^\W_])")

# Headings. Letters are looked at, and not \b, so that time_s and power_mW are two words each.
POWER_NAME = _words(r"power|intensit|leistung|puissance|poten[cz]|dbm|(?<![^\W_])([pnuµμmk]?w|watts?|pwr)(?![^\W_])")
READING_NAME = _words(r"value|drift|deviation|reading|signal|wert\b")
TIME_NAME = _words(
    r"time|elapsed|second|minute|hour|stamp|epoch|unix|zeit|tiempo|"
    rf"^\W*(t|x|date|datum|temps|tempo|window|mjd|utc|year|month|{_TIME_UNITS})(?![^\W_])"
)
INDEX_NAME = _words(
    r"^\W*(index|idx|i|samples?|scan|sweep|record|point|seq\w*|no|nr|n|id|row|unnamed.*)?\W*(no|number)?\W*$"
)
SCAN_NAME = _words("wavel|lambda|freq")
OTHER_NAME = _words(
    rf"temp(?!s\b|o\b)|°|deg ?c|\(k\)|humid|pressure|batt|range|status|alarm|flag|std|{SCAN_NAME.pattern}"
)
_NO_TIME_NAME = _words(r"(?<![^\W_])per[\W_]|(integration|exposure|averaging|gate|dead)[\W_]*time")
CHANNEL_NAME = _words(
    r"^\W*(ch|chan|channel|kanal|sensor|detector|device|port|source|field|name|"
    r"laser|meter|input|party|variable|quantity|parameter)[\W_]*(id|no|name)?\W*$"
)
SUMMARY_NAME = _words(r"(?<![a-z])(mean|average|avg|min|max|std|dev|median|total|sum|count|rms|end)")


class Kind(IntEnum):
    """What a cell holds. GAP is what stands in place of a number, such as NaN or a damaged one."""

    EMPTY = 0
    TEXT = 1
    GAP = 2
    NUMBER = 3
    CLOCK = 4
    DATE = 5


def kind_of(cell: str) -> Kind:
    if not cell:
        return Kind.EMPTY
    if _BEGINS_AS_STAMP.match(cell):
        if CLOCK.search(cell) or PACKED_STAMP.match(cell):
            return Kind.CLOCK
        if any(date.fullmatch(cell) for date in DATES):
            return Kind.DATE
    if is_numeral(cell) or WITH_UNIT.fullmatch(cell):
        return Kind.NUMBER
    return Kind.GAP if _NO_READING.fullmatch(cell) or BROKEN_NUMBER.fullmatch(cell) else Kind.TEXT


def unit_suffix(cell: str) -> str:
    """The unit of a cell such as 1.2 mW, or nothing."""
    found = None if is_numeral(cell) else WITH_UNIT.fullmatch(cell)
    return found[1] if found else ""


def is_power_name(name: str) -> bool:
    return bool(POWER_NAME.search(name))


def is_time_name(name: str) -> bool:
    return bool(TIME_NAME.search(name)) and not any(n.search(name) for n in (POWER_NAME, OTHER_NAME, _NO_TIME_NAME))


def is_known_name(name: str) -> bool:
    return is_power_name(name) or is_time_name(name) or bool(READING_NAME.search(name))


def matching(names: list[str], wanted: object) -> list[int]:
    """The positions of the names that a user's word equals, or else begins, or else is part of."""
    if not isinstance(wanted, str):
        return []
    plain, word = [plain_name(name) for name in names], plain_name(wanted)
    exact = [k for k, name in enumerate(plain) if name == word]
    starting = [k for k, name in enumerate(plain) if name.startswith(word)]
    return exact or starting or [k for k, name in enumerate(plain) if len(word) > 2 and word in name]
