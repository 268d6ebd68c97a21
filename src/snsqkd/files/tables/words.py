"""The words that tables have in their headings and beside their numbers."""

import re
from collections.abc import Sequence


def words(pattern: str) -> re.Pattern[str]:
    """A pattern for any letter case, in which < and > are the ends of a word. time_s has two words."""
    return re.compile(re.sub(r"(?<!\?)<", r"(?<![^\\W_])", pattern).replace(">", r"(?![^\W_])"), re.IGNORECASE)


DECIBELS = r"(?i:db(?:[mµμunp]?[wv]|[mµμucr]|fs)?|дБм?|de[cz]ibels?)"
WATTS = r"(?i:(?:milli|micro|nano)?watts?|[pnuµμm]w)|k?W"
ANGLES = r"(?i:m?rad(?:ians?)?|deg(?:rees?)?|cycles?|turns?)|[°º]|π"
# What a monitor may record.
UNIT = re.compile(
    rf"{DECIBELS}|{WATTS}|{ANGLES}|(?i:(?:milli|micro|nano)?volts?|m?vdc|per ?cent)|[pnuµμmk]?[VAJ]|%",
)
_TIME_UNITS = r"[mnuµμp]?s|(?:m|milli|micro|nano)?sec(?:ond)?s?|millis|min(?:ute)?s?|h|hrs?|hours?|days?"
TIME_UNIT = words(rf"<(?:{_TIME_UNITS})>")
TIME_NAME = words(
    r"time|hhmm|elapsed|second|minute|hour|stamp|epoch|unix|zeit|stunde|sekunde|tiempo|"
    rf"^\W*(t|x|date|datum|temps|tempo|window|mjd|sod|utc|year|month|hh|mm|mi|mn|ss|sc|{_TIME_UNITS})>"
)
INDEX_NAME = words(
    r"^\W*(index|idx|i|samples?|scan|sweep|record|point|seq\w*|no|nr|n|id|row|run|step|segment|cycle|unnamed.*)?"
    r"\W*(no|number)?\W*$"
)
# How each month's name begins, in English, German, French, Spanish and Italian.
MONTHS = (
    *("jan|ene|gen", "f[eé][bv]", "m[aä]r|mrz", "a[pvb]r", "ma[yig]", "jun|juin|giu"),
    *("jul|juil|lug", "aug|ao[uû]|ago", "se[pt]", "o[ckt]t", "nov", "d[eéi][cz]"),
)
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")


def is_unit(text: str) -> bool:
    """Whether a cell holds a unit and nothing else."""
    return any(unit.fullmatch(text.strip("()[]# ")) for unit in (UNIT, TIME_UNIT))


def plain_name(name: str) -> str:
    """A name without its letter case, spacing and punctuation. Phase (°) is phasedeg."""
    return re.sub(r"[\W_]", "", re.sub("â?[°º˚]", "deg", name.casefold()))


def matching(names: Sequence[str], wanted: object) -> list[int]:
    """The positions of the names that a user's word equals, or else begins, or else is part of."""
    if not isinstance(wanted, str):
        return []
    plain, word = [plain_name(name) for name in names], plain_name(wanted)
    exact = [k for k, name in enumerate(plain) if name == word]
    whole = re.compile(rf"(?!(?<=\d)\d){word}(?!(?<=\d)\d)")  # 50 is no part of 500
    starting = [k for k, name in enumerate(plain) if whole.match(name)]
    return exact or starting or [k for k, name in enumerate(plain) if len(word) > 2 and whole.search(name)]
