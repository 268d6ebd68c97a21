"""Reading the manifest.json of an exported folder. A lab's own folder has none, and anyone may have edited one."""

import hashlib
import json
import logging
from contextlib import suppress
from itertools import compress
from pathlib import Path
from typing import Any

from snsqkd.compute.pool import Mapper
from snsqkd.files.outputs import MANIFEST
from snsqkd.files.text import read_text

_log = logging.getLogger(__name__)


def read_manifest(folder: Path) -> dict[str, Any]:
    """Its content, which is empty if there is none that can be read."""
    with suppress(ValueError, TypeError):
        return dict(json.loads(read_text(folder / MANIFEST).content))
    return {}


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def warn_if_changed(*paths: Path, mapper: Mapper = map) -> None:
    """Say which files differ from what the manifest beside them lists. That is no error: they may have been edited."""
    for path in compress(paths, mapper(_has_changed, paths)):
        _log.warning(
            f"{path} has changed since it was exported: its SHA-256 is not the one in {MANIFEST}. It is read "
            "as it is now. If you did not edit it, it is damaged: copy or export it again."
        )


def _has_changed(path: Path) -> bool:
    with suppress(LookupError, TypeError, OSError):  # not listed, or unreadable, which its reader will say
        return bool(read_manifest(path.parent)["files"][path.name]["sha256"] != sha256_of(path))
    return False
