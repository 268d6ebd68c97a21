"""What a log's readings measure, and in which unit: by their cells, their heading, or the notes around the table."""

import re
from itertools import pairwise
from typing import Literal

import numpy as np

from ..errors import InputError
from ..tables.cells import Kind, unit_suffix
from ..tables.grid import Row
from ..tables.table import TextTable
from ..tables.words import ANGLES, DECIBELS, UNIT, WATTS, plain_name, words

Quantity = Literal["power", "loss", "phase"]
# The values of the key `unit` that are angles, with their size in radians.
RADIANS = {"rad": 1.0, "mrad": 1e-3, "deg": np.pi / 180, "pi": np.pi, "turns": 2 * np.pi}

_POWER = words(r"power|intensit|leistung|puissance|poten[cz]|<pwr>|transmi[st]")
_LOSS = words(r"loss|attenuation|<att(en)?>|<il>|dämpfung|verlust|pertes?>")
_PHASE = words(r"phase|<phi>|φ|angle")
_NO_UNIT = words(r"s|a|b|ch|err(or)?|drift|diff(erence)?|offset|shift|noise|value|reading|signal|residual|estimate")
# Words by which a heading says that its numbers are a multiple, a rate or a logarithm of what its unit suggests.
_RESCALED = {
    "phase": words(
        r"([/\u00d7*]|<x|<of|<in)[ (]*2?\W*(π|pi>)|(π|<pi)\W*rad|[(\[_]2\W?(π|pi)\W*$|"
        r"waves|fringes|λ|<grad>|<rate>|speed|velocity|(rad|deg|°)\W*/\W*([muµμ]?s|√|sqrt|hz)"
    ),
    "loss": words(r"factor|ratio|<lin(ear)?>|coeff"),
    "power": words(r"<(log10|lg|ln|od|absorbance)>|^log[\W_]+p|<log ?\("),
}
_UNIT_WORD = re.compile(rf"(?<![^\W_])(?:{UNIT.pattern})(?![^\W_])")
_STATEMENT = words(r"unit[sée]*(?![a-z])|einheit")
_OF_SOMETHING_ELSE = words(r"(?<![a-z])(x|(horiz|time|temp|wavel|freq|att|offset|ref|gain|range|trig)[a-z]*)[\W_]*$")
# A title such as "Power in dBm" tells the unit, and a setting such as "Range: 10 dBm" does not.
_IN_DB = words(rf"(?:<in |[(\[]|<(?=dBm>))({DECIBELS})>(?!\W*\d)")
_NOT_IN_DB = words(r"(?<![\w.])[\d.]+\W*dB|unit|(attenuation|gain|offset).{0,6}dB>")


def has_unit_of_power(heading: str) -> bool:
    return bool(re.search(rf"dBm|(?<![^\W_])({WATTS}|w|(?i:db[µμunp]?[mw]w?|дБм))(?![^\W_])", heading))


def quantity_of(heading: str) -> Quantity | None:
    """By its unit if that tells, or else by its words. "Power loss (dB)" is a loss, and "Loss monitor (mW)" a power."""
    if has_unit_of_power(heading):
        return "power"
    if re.fullmatch(ANGLES, _unit_in_name(heading)) or _PHASE.search(heading):
        return "phase"
    return "loss" if _LOSS.search(heading) else "power" if _POWER.search(heading) else None


def scale_of(log: TextTable, position: int, unit: str, wanted: Quantity) -> str:
    """The value of the key `unit` that a column's heading and written unit stand for, or else a question."""
    name = log.names[position]
    quantity = quantity_of(f"{name} ({unit})")
    subject = f"{log.title(position)} of {log.path}{f', in {unit},' if unit else ''}"
    in_db = re.fullmatch(r"(?i)(db|дБ|de[cz]ibel).*(?<!v)", unit) and "/" not in name.lower().partition("db")[2]
    is_change = words("deviation|drift|change|delta|Δ|added|excess" if quantity == "loss" else "deviation|drift")
    if quantity and (quantity == "phase") != (wanted == "phase"):
        raise InputError(f"{subject} holds a {quantity}, but this key takes a {wanted}. Choose another file or column.")
    if wanted == "phase":
        scale = next((scale for scale in RADIANS if re.match(f"(?i){scale[:3]}", unit)), None)
        scale = scale or {"°": "deg", "º": "deg", "π": "pi", "cyc": "turns"}.get(unit[:3].lower())
        is_bare = not unit and not _may_state_a_unit(log, position)
        is_in_a_turn = is_bare and np.abs(log.sample[position].rough).max(initial=0) <= 2 * np.pi
        if (scale or is_in_a_turn) and not _RESCALED["phase"].search(name):
            return scale or "rad"
        raise InputError(
            f"{subject} does not say plainly how its angles are measured. Set unit to one of {list(RADIANS)}."
        )
    if quantity == "loss" or (wanted == "loss" and not quantity and (in_db or not unit)):
        is_bare = not unit and wanted == "loss" and not _RESCALED["loss"].search(name)
        is_plain = quantity and (in_db or is_bare) and not is_change.search(name)
        if is_plain and (log.sample[position].rough >= 0).any():
            return "loss"
        raise InputError(
            f'{subject} may hold losses or powers. Set unit = "loss" for losses in dB, "dBm" or "linear" for powers '
            'that arrive, or "relative" for values that this key takes as they are.'
        )
    if in_db:
        return "dBm"
    if re.match("(?i)db|%|per", unit) or is_change.search(name) or _RESCALED["power"].search(name):
        raise InputError(
            f'{subject} may hold powers, their logarithms or their deviations. Set unit = "linear" for powers, '
            '"dBm" for their decibels, "relative" for deviations such as 0.02, or "percent".'
        )
    return "linear"


def _may_state_a_unit(log: TextTable, position: int) -> bool:
    """For a phase without a known unit: whether its heading, a column or a note has a word that could be another."""
    name = re.sub(r"\d\s*(to|…|-)\s*2?\s*(π|pi)", "", log.names[position])  # a range such as 0 to 2π is in radians
    after = [_PHASE.split(name)[-1], *re.findall(r"[(\[].*", name)]
    has_word = any(not _NO_UNIT.fullmatch(word) for text in after for word in re.findall(r"[^\W\d_]+", text))
    is_beside = any(column.kind == Kind.TEXT and not column.varies for column in log.sample[position + 1 :][:1])
    return has_word or is_beside or any(map(_statement, [*log.names, *(" ".join(row.cells) for row in log.notes)]))


def _unit_column(log: TextTable, position: int) -> int | None:
    """The column of units that belongs to a column of numbers: the next one, or else one that is named so."""
    named = [k for k, name in enumerate(log.names) if _STATEMENT.search(name)]
    for k in [position + 1, *named[: len(named) == 1 and log.sample[named[0] - 1].kind != Kind.NUMBER]]:
        if k < len(log.sample) and log.sample[k].kind == Kind.TEXT:
            first = log.sample[k].text(int(log.sample[k].kinds.argmax()))
            if UNIT.fullmatch(first) and (k in named or first not in "AJ"):
                return k
    return None


def unit_in_cells(log: TextTable, position: int) -> str:
    """The unit that stands with a column's first number, in its cell or in a column of units."""
    first = int(np.argmax(log.sample[position].kinds == Kind.NUMBER))
    beside = _unit_column(log, position)
    return unit_suffix(log.sample[position].text(first)) or ("" if beside is None else log.sample[beside].text(first))


def stated_unit(log: TextTable, position: int, *, is_given: bool) -> str:
    """The unit as the log writes it, or nothing. Unless the user gives one, statements that disagree are refused."""
    if (beside := _unit_column(log, position)) is not None:
        column = log.column(beside)
        if (changes := np.flatnonzero(column.array != column.array[0])).size:  # a meter has changed its range
            raise InputError(
                f"{log.place(changes[0])}: the unit is {column.text(changes[0])!r}, and before it was "
                f"{column.text(0)!r}. Convert the readings to one unit."
            )
    if own := unit_in_cells(log, position) or _unit_in_name(log.names[position]):
        return own
    statements = _statements(log, position)
    units = list(dict.fromkeys(unit for _, unit in statements))
    is_changed = any(line > log.grid.lines[0] for line, _ in statements)
    if len(units) > 1 and (is_changed or (not is_given and any(re.match("(?i)db|%|per", unit) for unit in units))):
        remedy = "Convert the readings to one unit" if is_changed else 'Set unit = "dBm" or "linear"'
        raise InputError(f"{log.path} states the units {units} for {log.title(position)}. {remedy}.")
    return units[0] if len(units) == 1 else ""


def _unit_in_name(name: str) -> str:
    """In brackets, or as a word. A lone A or J is a channel's letter."""
    name = words("<d[ _]?b[ _]?(?=(m|[mµμun]?w)>)").sub("dB", name)  # a program may have cut dBm into words
    name = re.sub(r"(?i:dbm)$", " dBm", re.sub(r"(?<=[a-z]{2})(?=[AC-Z][a-z])", " ", name))  # or joined them: powerDb
    if found := re.search(rf"dB[^\W\d_]{{0,2}}(?![a-z])|(?<![^\W_]){DECIBELS}(?![^\W_])|%|[°º](?! ?[CF])", name):
        return found[0]
    bracketed = [text for text in re.findall(r"[(\[]\s*(.*?)\s*[)\]]", name) if UNIT.fullmatch(text)]
    alone = [word for word in re.split(r"[\s_/]", name)[::-1] if UNIT.fullmatch(word) and word not in "AJ"]
    return next(iter(bracketed + alone), "")


def _statements(log: TextTable, position: int) -> list[tuple[int, str]]:
    """The line and unit of each note that gives one, leaving out those that follow another column's name."""
    names = {k: plain_name(name) for k, name in enumerate(log.names) if len(plain_name(name)) > 2}
    channels = {k: name for k, name in names.items() if log.sample[k].kind == Kind.NUMBER and (k or k == position)}
    found: list[tuple[int | None, int, str]] = []
    subject, mentions = None, []
    for earlier, row in pairwise([Row(0, []), *log.notes]):
        text = " ".join(row.cells)
        named = [k for k, name in channels.items() if plain_name(text).startswith(name)]
        subject = named[0] if len(named) == 1 else subject
        # Settings can be a table of their own, with "Unit" in one line and its value in the next.
        under = [row.cell(k) for k, cell in enumerate(earlier.cells) if len(earlier.cells) > 1 and _statement(cell)]
        found += [(subject, row.line, cell) for cell in under if UNIT.fullmatch(cell)]
        if statement := _statement(text):
            if cell := _own_cell(row, position, log):
                found += [(position, row.line, cell)] * bool(UNIT.fullmatch(cell))
            else:
                found += [(subject, row.line, unit) for unit in _units_in(text[statement.end() :])]
        elif (mention := _IN_DB.search(text)) and not _NOT_IN_DB.search(text):
            mentions.append((row.line, mention[1]))
    own = [(line, unit) for about, line, unit in found if about == position]
    return own or [(line, unit) for about, line, unit in found if about is None] or mentions


def _statement(text: str) -> re.Match[str] | None:
    """The word "unit", unless it is that of the time or of a setting."""
    return next((s for s in _STATEMENT.finditer(text) if not _OF_SOMETHING_ELSE.search(text[: s.start()])), None)


def _own_cell(row: Row, position: int, log: TextTable) -> str:
    """The readings' cell in a line that has a unit for each of several columns."""
    is_aligned = row.line and sum(bool(cell) for cell in row.cells[1:]) > 1 and len(row.cells) <= len(log.sample)
    return row.cell(position) if is_aligned and position and _STATEMENT.search(row.cells[0]) else ""


def _units_in(text: str) -> list[str]:
    """Those that follow no number: in "Units: W, range 10 dBm" there is one."""
    return [
        found[0] for found in _UNIT_WORD.finditer(text) if not re.search(r"(?<![\w.])[\d.]+ ?$", text[: found.start()])
    ]
