"""What `sweep` and `validate` share: their finished tasks are kept beside an output, to be resumed."""

import logging
from contextlib import AbstractContextManager
from pathlib import Path

from snsqkd.compute.checkpoint import Checkpoint, open_checkpoint
from snsqkd.events.layout import partial_path
from snsqkd.files.standard_output import is_standard_output

_log = logging.getLogger(__name__)


def is_finished(path: Path, resume: bool, force: bool) -> bool:
    """Whether a study is resumed although it has written this output."""
    return resume and not force and not is_standard_output(path) and path.exists()


def work_beside(*outputs: Path | None, resume: bool, force: bool) -> AbstractContextManager[Checkpoint]:
    """The checkpoint beside the first output that is a file."""
    files = [path for path in outputs if path and not is_standard_output(path)]
    for path in files:
        if is_finished(path, resume, force):
            _log.info(f"{path} is complete, but does not record every option. Working it out again, to compare.")
    return open_checkpoint(partial_path(files[0]) if files else None, resume=resume, force=force)
