"""Certificates of the joint and singlet bounds: the option that saves one, and the command that checks one."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import snsqkd
from snsqkd.files.outputs import check_distinct, check_output

from . import options as o
from .terminal import job, show_json

if TYPE_CHECKING:
    from snsqkd import Result, Scenario

Certificate = Annotated[Path | None, Option(metavar="FILE", help="Save the joint or singlet bound's weights, as JSON.")]


def prepare(certificate: Path | None, force: bool, link: "Scenario | None", *others: object) -> None:
    """Refuse, before any work, a certificate that could not be saved. `others` are the command's other files."""
    if certificate is not None:
        from snsqkd.analysis.joint.certificate import require_certificate

        check_distinct(certificate, *others)
        check_output(certificate, force=force)
        if link is not None:
            require_certificate(link.analysis)


def save(result: "Result", certificate: Path | None, force: bool) -> None:
    """Called once the result is shown, so that a result without a bound is not lost with its certificate."""
    if certificate is not None:
        with job():
            result.save_certificate(certificate, force=force)


def check_certificate(
    source: Annotated[Path, Argument(metavar="FILE", help="A file that --certificate wrote.")],
    as_json: o.Json = False,
) -> None:
    """Verify a certificate of the joint or singlet bound."""
    with job():
        proven = snsqkd.check_certificate(source)
    if as_json:
        show_json({"certificate": str(source), "proven": proven})
    else:
        print("\n".join(proven))


COMMANDS = (check_certificate,)
