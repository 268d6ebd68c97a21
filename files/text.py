"""The one place where users' files become text, whichever program saved them."""

import codecs
import json
import re
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

from .errors import InputError
from .limits import MAX_TEXT_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY = {
    b"PK\x03\x04": "a workbook or another zip file. Save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    b"\x89HDF": "an HDF5 file. Give a text file here; 'snsqkd analyze' reads event files",
    b"\x1f\x8b": "compressed. Unpack it first",
}
_TYPING_HINTS = (
    ("[\u201c\u201d\u2018\u2019]", 'Use straight quotes (").'),
    (r"=\s*[-\d.]+\s*%", "Write a fraction: 0.05 for 5%."),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point and without thousands separators."),
    (r"=\s*-?\.\d", "Write a zero before the decimal point."),
    (r"\\", "Write a path with forward slashes, or in single quotes."),
    (r"=\s*[A-Za-z]", "Put text in quotes, and write true and false in lower case."),
)


class Text(NamedTuple):
    """A file's text with Unix line ends. `guessed` says that it was in an unmarked legacy code page."""

    content: str
    guessed: bool


def read_text(path: Path) -> Text:
    """Read UTF-8, UTF-16 or UTF-32, marked or not, or a legacy code page.

    Keys and numbers are ASCII, which the legacy pages share, so which page it is cannot change a result.
    """
    try:
        size = path.stat().st_size
        if size <= MAX_TEXT_BYTES:
            with path.open("rb") as file:
                raw = file.read(MAX_TEXT_BYTES + 1)
            size = len(raw)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}. Check the path.") from None
    if size > MAX_TEXT_BYTES:
        raise InputError(f"{path} has {size:,} bytes, but the limit is {MAX_TEXT_BYTES:,}. Shorten it.")
    for signature, kind in _BINARY.items():
        if raw.startswith(signature):
            raise InputError(f"{path} is {kind}.")
    content, guessed = _decode(raw, path)
    content = re.sub("\r*\n|[\r\x85\u2028\u2029]", "\n", content.rstrip("\x00\x1a"))
    if "\x00" in content:
        raise InputError(f"{path} is not a text file. Save it as UTF-8 text.")
    return Text(re.sub("[\ufeff\u200b]", "", content), guessed)


def _decode(raw: bytes, path: Path) -> Text:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:4096]
    if encoding is None and head.rstrip(b"\x00").count(0) > len(head) / 4:
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        return Text(raw.decode(encoding or "utf-8"), guessed=False)
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{path} begins as {encoding} but does not go on so. Save it as UTF-8.") from None
        return Text(raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace"), guessed=True)


def parse_document(content: str, path: Path) -> dict[str, Any]:
    """Nested settings from TOML, or from JSON when the text begins with a brace."""
    is_json = content.lstrip().startswith("{") or path.suffix.lower() == ".json"
    # Text pasted from a page or a word processor has no-break spaces and true minus signs outside its strings.
    content = re.sub(
        r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*')|([\xa0\u202f])|\u2212""",
        lambda found: found[1] or (" " if found[2] else "-"),
        content,
    )
    try:
        return dict(json.loads(content, object_pairs_hook=_unrepeated) if is_json else tomllib.loads(content))
    except (ValueError, TypeError, RecursionError) as error:
        place = re.search(r"line (\d+)", str(error))
        line = content.split("\n")[int(place[1]) - 1].strip() if place else ""
        hint = next((hint for sign, hint in _TYPING_HINTS if re.search(sign, line)), "Correct it.")
        shown = f" The line is: {line[:120]!r}." if line else ""
        raise InputError(f"{path} is not valid {'JSON' if is_json else 'TOML'}: {error}.{shown} {hint}") from None


def _unrepeated(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in pairs:
        if key in result:
            raise ValueError(f"the key {key} is given twice")
        result[key] = value
    return result
