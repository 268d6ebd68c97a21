"""Our counts from a table as papers print it. `datasets/paper_rows.py` explains the rows' names, and writes them."""

import logging
import re
from collections.abc import Iterator, Mapping

from snsqkd.analysis.counts import CLASSES
from snsqkd.datasets.paper_rows import AOPP_ROWS, QBER
from snsqkd.events.announced import NAMES, Z_PAIRS
from snsqkd.files.errors import refuse
from snsqkd.files.tables.words import plain_name
from snsqkd.scenarios.settings import NOT_SENDING, Settings

_log = logging.getLogger(__name__)
_BASES = {"0": "XZ", "1": "X", "2": "X", "3": "Z"}  # in which each source is used
_PAIRS = {name: [f"{a}{b}{name}" for b in _BASES[name[1]] for a in _BASES[name[0]] if a + b != "ZZ"] for name in NAMES}
_CLASSES = {name: _PAIRS[name] for name in CLASSES if name in _PAIRS}
_AFTER_CORRECTION = {"00": ["ZZ00"], "20": ["ZZ30"], "02": ["ZZ03"]}
# The ways to write each part of a name, without letter case or punctuation.
_DETECTED = "(detected|detections?|det|heralded|received|clicks?)"
_ERROR = "(errors?|wrong|incorrect)"
_SLICE = r"xx11(ds|in?slice|slice)((ch|channel|det|detector|d)(?P<detector>[12]))?"
_SPELLINGS = {
    "Sent-{pair}": r"(sent|send)(?P<pair>[xz]{2}[0-3]{2})",
    "Detected-{pair}": rf"{_DETECTED}(?P<pair>[xz]{{2}}[0-3]{{2}})",
    "Sent-XX11-Ds": rf"(sent|send){_SLICE}",
    "Detected-XX11-Ds": _DETECTED + _SLICE,
    "Correct-XX11-Ds": f"(correct|right){_SLICE}",
    "Error-XX11-Ds": _ERROR + _SLICE,
    "Sent-ZZ": "(sent|send)zz",
    "Detected-ZZError": f"{_DETECTED}?(zz{_ERROR}|{_ERROR}zz)",
    "Detected-ZZCorrect": f"{_DETECTED}?(zzcorrect|correctzz)",
    AOPP_ROWS["aopp_pairs"]: "(numberof)?pairs(in|of|for)?aopp",
    AOPP_ROWS["odd_pairs"]: "(numberof)?odd(parity)?pairs(in|of)randomgrouping",
    AOPP_ROWS["aopp_bits"]: "(numberof)?((surviv(ed|ing)|remain(ed|ing))(bits)?|bits|nt)afteraopp",
    AOPP_ROWS["aopp_errors"]: "(numberof)?errors?(bits)?afteraopp",
    QBER: "(qber|ez|(bit(flip)?)?errorrate)(in)?z{0,2}after(aopp)?|aoppqber",
}


def paper_name(written: str) -> str | None:
    """A row's name as we spell it, if it is one of a paper's."""
    for name, spelling in _SPELLINGS.items():
        if found := re.fullmatch(spelling, plain_name(written)):
            parts = found.groupdict("")
            return name.format(pair=parts.get("pair", "").upper()) + (f"-Ch{n}" if (n := parts.get("detector")) else "")
    return None


def added_up(rows: Mapping[str, float], settings: Settings, origin: object) -> dict[str, float]:
    """Our counts from a paper's rows. A notice says what each row was taken for."""
    counts, sources, problems = dict[str, float](), dict[str, str](), []
    for name, added, taken_off in _sums(rows, settings):
        if lacking := [row for row in added + taken_off if row not in rows]:
            is_begun = any(row in rows for row in taken_off or added)
            problems += [f"{row} is missing, and {name} needs it. Add it." for row in lacking if is_begun]
        else:
            counts[name] = sum(rows[row] for row in added) - sum(rows[row] for row in taken_off)
            sources[name] = " - ".join([" + ".join(added), *taken_off])
    if QBER in rows and "aopp_bits" in counts and "aopp_errors" not in counts:
        counts["aopp_errors"] = round(rows[QBER] * counts["aopp_bits"])
        sources["aopp_errors"] = f"{QBER} times aopp_bits"
    refuse(origin, problems)
    tabled = [name for name in sources if name.startswith("announced.")]
    lines = [f"  {name} = {counts[name]:,.15g}: {source}" for name, source in sources.items() if name not in tabled]
    lines += [f"  {len(tabled)} rows of further source pairs are held beside the scenario's expectation"] * bool(tabled)
    unused = [row for row in rows if not any(re.search(rf"{row}( |$)", source) for source in sources.values())]
    _log.info(
        "\n".join([f"The rows of {origin} were taken as:", *lines, f"  not needed: {', '.join(unused) or 'none'}"])
    )
    expected = settings.windows * float(
        sum(settings.alice.choices[NOT_SENDING:]) * sum(settings.bob.choices[NOT_SENDING:])
    )
    if abs(rows.get("Sent-ZZ", expected) - expected) > 0.02 * expected + 7 * expected**0.5:
        _log.warning(
            f"{origin}: Sent-ZZ is {rows['Sent-ZZ']:.4g}, but windows and p_z give {expected:.4g}. Check them."
        )
    return counts


def _sums(rows: Mapping[str, float], settings: Settings) -> Iterator[tuple[str, list[str], list[str]]]:
    """Each count, with the rows that are added for it and those that are taken off."""

    def in_slice(kind: str) -> list[str]:
        whole = f"{kind}-XX11-Ds"
        return [whole] if whole in rows else [f"{whole}-Ch1", f"{whole}-Ch2"]

    for group, kind in (("sent", "Sent"), ("heralded", "Detected")):
        for name, pairs in _CLASSES.items():
            more = _AFTER_CORRECTION.get(name, []) if settings.analysis.decoys_after_correction else []
            yield f"{group}.{name}", [f"{kind}-{pair}" for pair in pairs + more], []
        for name in sorted(_PAIRS.keys() - _CLASSES.keys()):
            yield f"announced.{group}.{name}", [f"{kind}-{pair}" for pair in _PAIRS[name]], []
        if all(f"{kind}-ZZ{name}" in rows for name in Z_PAIRS):
            yield from ((f"announced.z_{group}.{name}", [f"{kind}-ZZ{name}"], []) for name in Z_PAIRS)
        yield f"{group}.X", in_slice(kind), []
        if settings.analysis.vacuum_after_correction:
            yield f"vacuum_{group}", [f"{kind}-{pair}" for pair in (*_CLASSES["00"], "ZZ00")], []
    if any(row in rows for row in in_slice("Error")):
        yield "x_errors", in_slice("Error"), []
    else:
        yield "x_errors", in_slice("Detected"), in_slice("Correct")
    yield "raw_bits", ["Detected-ZZError", "Detected-ZZCorrect"], []
    yield "raw_errors", ["Detected-ZZError"], []
    yield from ((name, [row], []) for name, row in AOPP_ROWS.items())
