"""The one place where users' files become text, whichever program saved them."""

import codecs
import gzip
import json
import math
import os
import re
import tomllib
import zlib
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from .errors import InputError
from .limits import MAX_TEXT_BYTES
from .tables.numerals import plain_numbers

NOT_UNICODE = "The file is in a legacy encoding, such as Shift-JIS or Windows-1252. Save it as UTF-8."
_HEAD_BYTES = 4096
_MAX_LINE = 2**24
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
    b"PAR1": "a Parquet file. Give a text file here",
    b"\x93NUMPY": "a NumPy array. Save it as text, with numpy.savetxt",
    **dict.fromkeys(
        (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf"),
        "compressed, and not just with gzip. Unpack it first",
    ),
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


def expanded(path: str | os.PathLike[str]) -> Path:
    """A path with a leading ~ replaced by the home folder. One that names no user stays as it is."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path.expanduser raises for a file such as ~lock.csv)


@contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    """An input file, with the system's complaints put as ours."""
    try:
        if "\x00" in str(path):
            raise OSError("its name holds a null character")
        with expanded(path).open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}. Check the path.") from None


def _chunks(path: Path, size: int, limit: float = math.inf) -> Generator[bytes, None, None]:
    """A file's bytes, `size` at a time, and unpacked if it was compressed with gzip."""
    with opened(path) as file:
        head = file.peek(2)[:2]  # type: ignore[attr-defined]
        source = gzip.GzipFile(fileobj=file) if head == b"\x1f\x8b" else file
        stored, count = os.fstat(file.fileno()).st_size, 0
        try:
            while chunk := source.read(size):
                if (known := max(stored, count := count + len(chunk))) > limit:
                    raise InputError(f"{path} has {known:,} bytes or more, but the limit is {limit:,}. Split it.")
                yield chunk
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise InputError(f"{path} is a gzip file that is cut short or damaged: {error}. Copy it again.") from None


def read_text(path: Path) -> Text:
    """Read UTF-8, UTF-16 or UTF-32, marked or not, or a legacy code page.

    Keys and numbers are ASCII, which the legacy pages share, so which page it is cannot change a result.
    """
    raw = b"".join(_chunks(path, 2**24, MAX_TEXT_BYTES))
    content, guessed = _Decoder(raw, path).decode(raw, final=True)
    return Text(_tidied(content.rstrip("\x00\x1a"), path), guessed)


def text_pieces(path: Path, size: int) -> Generator[tuple[int, str], None, None]:
    """The text of `read_text` for any length: whole lines of about `size` bytes together, after the first's number."""
    with closing(_chunks(path, max(size, _HEAD_BYTES))) as chunks:
        raw, rest, line = next(chunks, b""), "", 1
        decoder = _Decoder(raw, path)
        for following in chunks:
            content = rest + decoder.decode(raw, final=False).content
            end = _last_line_end(content)
            raw, rest = following, content[end:]
            if len(rest) > _MAX_LINE:
                raise InputError(f"{path} has a line of over {_MAX_LINE:,} characters. Give each row its own line.")
            if end:
                yield line, (piece := _tidied(content[:end], path, line))
                line += int(np.count_nonzero(np.frombuffer(piece.encode(), np.uint8) == 10))  # quicker than str.count
        yield line, _tidied((rest + decoder.decode(raw, final=True).content).rstrip("\x00\x1a"), path, line)


def _last_line_end(content: str) -> int:
    """Where to cut, so as to part neither CR from LF nor, if it can be helped, a quoted cell."""
    end = content.rfind("\n") + 1 or content.rstrip("\r").rfind("\r") + 1
    if '"' in content and content.count('"', 0, end) % 2:
        earlier = content.rfind("\n", 0, content.rfind('"', 0, end)) + 1
        return earlier if earlier and end - earlier < _HEAD_BYTES else end
    return end


def _tidied(content: str, path: Path, first_line: int = 1) -> str:
    while "\r" in content and "\r\n" in content:
        content = content.replace("\r\n", "\n")
    for line_end in "\r\x85\u2028\u2029":
        content = content.replace(line_end, "\n")
    if (null := content.find("\x00")) >= 0:
        line = first_line + content.count("\n", 0, null)
        raise InputError(
            f"{path}, line {line} has null bytes, as a logger leaves when it loses power. Delete that line. If it is "
            "not a text file at all, save it as UTF-8 text."
        )
    return content.replace("\ufeff", "").replace("\u200b", "")


class _Decoder:
    """Bytes to text, in the encoding that a file's first bytes show."""

    def __init__(self, head: bytes, path: Path) -> None:
        for signature, kind in _BINARY.items():
            if head.startswith(signature):
                raise InputError(f"{path} is {kind}.")
        encoding, head = next((name for mark, name in _MARKS if head.startswith(mark)), None), head[:_HEAD_BYTES]
        if encoding is None and head.rstrip(b"\x00").count(0) > len(head) / 4:
            encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
            if head[2:4] == b"\0\0" or head[:2] == b"\0\0":
                encoding = "utf-32-le" if head[0] else "utf-32-be"
        self._path, self._encoding = path, encoding
        self._decoder = codecs.getincrementaldecoder(encoding or "utf-8")()

    def decode(self, raw: bytes, *, final: bool) -> Text:
        try:
            return Text(self._decoder.decode(raw, final), guessed=False)
        except UnicodeError:
            if self._encoding:
                raise InputError(
                    f"{self._path} begins as {self._encoding} but does not go on so. Save it as UTF-8."
                ) from None
            self._decoder.reset()
            return Text(raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace"), guessed=True)


def parse_document(content: str, path: Path, *, guessed: bool = False) -> dict[str, Any]:
    """Nested settings from TOML, or from JSON when the text begins with a brace. `guessed` is that of `Text`."""
    is_json = content.lstrip().startswith("{") or path.suffix.lower() == ".json"
    # Outside its strings, text pasted from a page or printed by a program has no-break spaces and odd numbers.
    content = re.sub(
        r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*')|[^"']+""",
        lambda found: found[1] or plain_numbers(found[0]).replace("\xa0", " ").replace("\u202f", " "),
        content,
    )
    try:
        return dict(json.loads(content, object_pairs_hook=_unrepeated) if is_json else tomllib.loads(content))
    except (ValueError, TypeError, RecursionError) as error:
        place = re.search(r"line (\d+)", str(error))
        line = content.split("\n")[int(place[1]) - 1].strip() if place else ""
        is_garbled = guessed and not (line and line.isascii()) and not re.search("=\\s*[\u201c\u2018]", line)
        if is_garbled or "\x1b" in line:  # Shift-JIS, for one, hides backslashes in its characters
            raise InputError(f"{path}{f', line {place[1]},' if place else ''} cannot be read. {NOT_UNICODE}") from None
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
