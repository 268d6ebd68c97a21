"""Writing files so that a failure harms no existing one, and leaves nothing that passes for complete."""

import filecmp
import os
import shutil
import stat
import tempfile
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from .errors import InputError, flag
from .locks import locked
from .staging import HIDDEN, OUT_OF_ROOM, hidden_name, remove_abandoned, staging
from .standard_output import is_standard_output, send
from .text import expanded

PathLike = str | os.PathLike[str]
MANIFEST = "manifest.json"  # it marks a folder as complete, so it is removed first and put in place last


def destination(path: PathLike) -> Path:
    """Where an output's bytes go: the file or folder that it points to, if it is a symbolic link."""
    target = expanded(path)
    return Path(os.path.realpath(target)) if os.path.islink(target) else target  # noqa: PTH114 (this never raises)


def check_output(path: PathLike, *, force: bool, folder: bool = False, text: bool = False) -> Path:
    """Refuse an output that cannot be written, before any work is done. Returns it with any ~ expanded.

    Only a `text` file can be "-", which is standard output.
    """
    target = expanded(path)
    if not is_standard_output(target):
        try:
            _check_place(target, force, folder)
        except OSError as error:
            raise InputError(f"cannot write {target}: {error.strerror}. Choose another name or place.") from None
    elif not text:
        kind = "a folder" if folder else "a binary file"
        raise InputError(f"{path} means standard output, which takes text, and this output is {kind}. Give it a name.")
    return target


def _check_place(target: Path, force: bool, folder: bool) -> None:
    if "\x00" in str(target):
        raise InputError(f"cannot write {str(target)!r}: its name holds a null character. Choose another name.")
    real = destination(target)
    name = str(target) if real == target else f"{target} (a link to {real})"
    if os.path.islink(real):  # noqa: PTH114
        raise InputError(f"cannot write {target}: it is a symbolic link that leads in a circle. Remove it.")
    try:  # Path.exists would take a name that cannot be looked at for a free one
        exists, mode = True, real.stat().st_mode
    except (FileNotFoundError, NotADirectoryError):
        exists, mode = False, 0
    if not real.parent.is_dir():
        raise InputError(f"cannot write {name}: the folder {real.parent} does not exist. Create it first.")
    if not _is_writable(real if stat.S_ISDIR(mode) else real.parent):
        raise InputError(f"cannot write {name}: its folder is read-only. Choose another place.")
    if exists and not (stat.S_ISDIR(mode) if folder else stat.S_ISREG(mode)):
        raise InputError(f"{name} exists and is not a {'folder' if folder else 'file'}. Choose another name.")
    if exists and not force and not (folder and all(p.name.startswith(HIDDEN) for p in real.iterdir())):
        raise InputError(f"{name} already exists. Choose another name, or replace it with {flag('force')}.")


def _is_writable(folder: Path) -> bool:
    """It is tried, since `os.access` calls every folder on Windows writable. A full disk is not the folder's fault."""
    trial = folder / f"{HIDDEN}{os.urandom(6).hex()}"
    try:
        trial.touch()
    except OSError as error:
        return error.errno in OUT_OF_ROOM
    trial.unlink(missing_ok=True)
    return True


def check_distinct(output: PathLike | None, *others: object) -> None:
    """Refuse to write over a command's own input, or over another of its outputs, even with `force`."""
    for other in others:
        if output and isinstance(other, str | os.PathLike) and _same_place(output, other):
            also = "" if str(output) == str(other) else f" (also as {other})"
            raise InputError(f"{output} is named twice{also}, and would be written over. Choose another output.")


def _same_place(first: PathLike, second: PathLike) -> bool:
    """The file system decides, since only it knows its hard links, and whether RUN.H5 is run.h5."""
    if is_standard_output(first) or is_standard_output(second):
        return is_standard_output(first) and is_standard_output(second)
    with suppress(OSError, ValueError):  # a path that cannot be looked at is refused where it is used
        one, two = (Path(os.path.realpath(expanded(path))) for path in (first, second))
        if one == two:
            return True
        if one.exists() or two.exists():
            return one.samefile(two)
        if _folded(one.name) == _folded(two.name) and one.parent.samefile(two.parent):
            with staging(first, one.parent) as trial:
                (trial / one.name).touch()
                return (trial / two.name).exists()
    return False


def _folded(name: str) -> str:
    return unicodedata.normalize("NFD", name).casefold().rstrip(". ")


@contextmanager
def new_file(path: PathLike, *, force: bool, text: bool = False, resume: bool = False) -> Iterator[Path]:
    """A temporary path that becomes `path` when the block ends without an error.

    With `resume`, a file that already has the very same content is left alone, and is no error.
    """
    target = check_output(path, force=force or resume, text=text)
    is_sent = is_standard_output(target)
    parent = Path(tempfile.gettempdir()) if is_sent else destination(target).parent
    with staging(target, parent, private=is_sent) as stage:
        yield (temporary := stage / target.name)
        if is_sent:
            send(temporary)
        elif force or not resume or not target.exists():
            put_in_place(temporary, check_output(target, force=force))
        elif not filecmp.cmp(temporary, target, shallow=False):
            raise other_settings(target)


def other_settings(path: Path, details: str = " or another version") -> InputError:
    """The refusal to resume a job that is not what was asked for this time."""
    return InputError(
        f"cannot resume {path}: it was made with other settings{details}. Restore them, choose another name, or start "
        f"anew with {flag('force')} and without {flag('resume')}."
    )


def put_in_place(finished: Path, path: PathLike) -> None:
    """Give a finished file its name, in one step. It must lie on the disk of the `destination`."""
    try:
        finished.replace(destination(path))
    except OSError as error:
        raise OSError(f"cannot replace {path}: {error.strerror}. Close any program that has it open.") from None


@contextmanager
def new_folder(path: PathLike, *, force: bool, stale: Iterable[str] = ()) -> Iterator[Path]:
    """A temporary folder whose files move into `path` at the end: all of them, or none.

    `stale` names the files of an earlier output, which go in the same step. It may come from an untrusted manifest,
    since a name that is not a file directly in the folder is passed over. Other files there stay as they are.
    A second job for the same folder is refused, and `stale` is only iterated once no other job can change the folder.
    """
    target = check_output(path, force=force, folder=True)
    real = Path(os.path.realpath(target))
    # The lock lies beside the folder, which may not exist yet, unless nothing can be written there.
    lock = (real.parent if _is_writable(real.parent) else real) / hidden_name(real.name)
    with locked(lock, target):
        check_output(target, force=force, folder=True)  # another job may have finished just now
        if real.is_dir():
            remove_abandoned(real.parent)
            remove_abandoned(real, alone=True)
        replaced = set(stale)
        with staging(target, real if real.is_dir() else real.parent) as stage:
            (new := stage / "new").mkdir()
            yield new
            if real.is_dir():
                _exchange(stage, destination(target), force, replaced)
            else:
                put_in_place(new, target)


def _exchange(stage: Path, folder: Path, force: bool, stale: set[str]) -> None:
    """Move the old files into the staging folder, and then the new ones out of it. Any failure moves them all back."""
    names = sorted((file.name for file in (stage / "new").iterdir()), key=lambda name: name == MANIFEST)
    places = {name: destination(check_output(folder / name, force=force)) for name in names}
    for k, name in enumerate(names):
        check_distinct(folder / name, *(folder / other for other in names[:k]))
    gone = [file for file in folder.iterdir() if file.name in stale - {*names} and not file.is_dir()]
    departures, arrivals = [(file, stage / f"old-{file.name}") for file in gone], []
    with ExitStack() as stack:
        for name, place in places.items():
            file, own_stage = stage / "new" / name, stage
            if place.parent != folder:  # a link, whose target may be on another disk
                own_stage = stack.enter_context(staging(folder, place.parent))
                file = Path(shutil.move(file, own_stage))
            if os.path.lexists(place):
                departures.insert(0, (place, own_stage / f"old-{name}"))
            arrivals.append((file, place))
        _move_all([*departures, *arrivals], folder)


def _move_all(moves: list[tuple[Path, Path]], folder: Path) -> None:
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            source.replace(target)
    except BaseException as error:
        for source, target in reversed(begun):
            if not os.path.lexists(source) and os.path.lexists(target):
                target.replace(source)
        if not isinstance(error, OSError):
            raise
        name = min((path.name for path in begun[-1]), key=len)
        raise OSError(
            f"cannot replace {folder / name}: {error.strerror}. Nothing in {folder} was changed. "
            "Close any program that has the file open, and try again."
        ) from None


def write_text(path: PathLike, text: str, *, force: bool) -> None:
    """Write a whole UTF-8 file, or nothing. The path "-" is standard output."""
    with new_file(path, force=force, text=True) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")
