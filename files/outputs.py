"""Writing files so that a failure harms no existing one, and leaves nothing that passes for complete."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import InputError

PathLike = str | os.PathLike[str]


def check_output(path: PathLike, *, force: bool, folder: bool = False) -> Path:
    """Refuse an output that cannot be written, before any work is done."""
    target = Path(path)
    if not target.parent.is_dir():
        raise InputError(f"cannot write {target}: the folder {target.parent} does not exist. Create it first.")
    if not os.access(target if target.is_dir() else target.parent, os.W_OK):
        raise InputError(f"cannot write {target}: its folder is read-only. Choose another place.")
    if target.exists() and not (target.is_dir() if folder else target.is_file()):
        raise InputError(f"{target} exists and is not a {'folder' if folder else 'file'}. Choose another name.")
    if target.exists() and not force and not (folder and not any(target.iterdir())):
        raise InputError(f"{target} already exists. Choose another name, or replace it with --force.")
    return target


def check_distinct(output: PathLike | None, *others: object) -> None:
    """Refuse to write over a command's own input, or over another of its outputs, even with --force."""
    for other in others:
        if output and isinstance(other, str | os.PathLike) and Path(output).resolve() == Path(other).resolve():
            raise InputError(f"{output} is named twice, and would be written over. Choose another output.")


@contextmanager
def _staging(beside: Path) -> Iterator[Path]:
    stage = Path(tempfile.mkdtemp(prefix=".snsqkd-", suffix=".partial", dir=beside))
    try:
        yield stage
    finally:
        shutil.rmtree(stage, ignore_errors=True)


@contextmanager
def new_file(path: PathLike, *, force: bool) -> Iterator[Path]:
    """A temporary path that becomes `path` when the block ends without an error."""
    target = check_output(path, force=force)
    with _staging(target.parent) as stage:
        yield stage / target.name
        (stage / target.name).replace(check_output(target, force=force))


@contextmanager
def new_folder(path: PathLike, *, force: bool) -> Iterator[Path]:
    """A temporary folder whose files move into `path` at the end. Other files there stay as they are."""
    target = check_output(path, force=force, folder=True)
    with _staging(target if target.is_dir() else target.parent) as stage:
        yield stage
        target.mkdir(exist_ok=True)
        for file in sorted(stage.iterdir(), key=lambda file: file.name == "manifest.json"):
            file.replace(target / file.name)


def write_text(path: PathLike, text: str, *, force: bool) -> None:
    """Write a whole UTF-8 file, or nothing."""
    with new_file(path, force=force) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")
