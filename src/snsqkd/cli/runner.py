"""How every command runs: its options are read and its outputs checked, it works, and its answer is shown.

Results go to standard output, and everything else to standard error.
"""

import json
import logging
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import wraps
from inspect import Parameter, Signature, isfunction, signature
from pathlib import Path
from typing import Any, NamedTuple

from snsqkd.files.errors import InputError, named, printable
from snsqkd.files.outputs import check_distinct, check_output
from snsqkd.files.standard_output import is_standard_output, reserved_for_results
from snsqkd.files.text import expanded
from snsqkd.files.users_code import name_of
from snsqkd.reports.formats import PLOT_SUFFIXES, Look
from snsqkd.scenarios.loading.files import load_scenario

from .options import PLOT, Shared

_SHARED = signature(Shared).parameters
_OWN = ("as_json", "strict", "certificate", *PLOT)  # the shared options that are dealt with here, and not passed on


class Answer(NamedTuple):
    """What a command has found: a result, or the object that --json prints.

    Attributes:
        shown: A text or a view, in place of the result's usual tables.
        fails: Exit with status 1. The shared --strict also does so, when a verdict of the result is False.
        remarks: What --json must not hide. It is then said on standard error.
    """

    found: Any
    shown: Any = None
    fails: bool = False
    remarks: Sequence[str] = ()


def command(*shared: str) -> Callable[[Callable[..., Answer]], Callable[..., None]]:
    """Make a command of a function. Beside its own options, it gets these `Shared` ones as keyword arguments."""

    def decorate(function: Callable[..., Answer]) -> Callable[..., None]:
        parameters = [own for own in signature(function).parameters.values() if own.kind != Parameter.VAR_KEYWORD]
        parameters += [_SHARED[name] for name in _SHARED if name in (*shared, "as_json")]

        @wraps(function)
        def run(**options: Any) -> None:
            taken = [name for name, value in options.items() if name.endswith("output") and is_standard_output(value)]
            with _plain_errors():
                if taken and options["as_json"]:
                    raise InputError(f"{named(taken[0])} - and --json both write to standard output. Leave one out.")
                given = {own.name: _read(own, options[own.name]) for own in parameters if options[own.name] is not None}
            with reserved_for_results() if taken else nullcontext():
                _run(function, (*shared, "as_json"), given)

        run.__signature__ = Signature([own.replace(kind=Parameter.KEYWORD_ONLY) for own in parameters])  # type: ignore[attr-defined]
        return run

    return decorate


def _read(parameter: Parameter, text: Any) -> Any:
    reader = parameter.annotation.__metadata__[-1]
    return reader(named(parameter.name), text) if isfunction(reader) else text


def _run(function: Callable[..., Answer], shared: tuple[str, ...], options: dict[str, Any]) -> None:
    arguments = {name: value for name, value in options.items() if name not in shared or name not in _OWN}
    force = options.get("force", False)
    if "output" not in signature(function).parameters:  # then --force is for the plots or the certificate alone
        arguments.pop("force", None)
    with _plain_errors(shows_tables=not options["as_json"]):
        _check_distinct(options)
        if "seed" in arguments:
            arguments["changes"] = arguments.get("changes", {}) | {"seed": arguments.pop("seed")}
        if "scenario" in shared:
            arguments["scenario"] = _link(arguments["scenario"], arguments.pop("changes", {}), options)
        plots, look = _checked_plots(options)
        certificates = _to_write([options.get("certificate")], options)
        if certificates:
            _require_certificate(arguments)
        answer = function(**arguments)
        if plots:
            from snsqkd.reports.plots.figures import save_overview

            save_overview(answer.found, plots, force, options.get("y", ()), look)
    _show(answer, options["as_json"])
    with _plain_errors():  # after the result is shown, so that one without a bound is not lost with its certificate
        for path in certificates:
            if not hasattr(answer.found, "save_certificate"):
                raise InputError(f"{path} can certify one run only. Choose it with --column.")
            answer.found.save_certificate(path, force=force)
    verdicts = [getattr(answer.found, name, None) for name in ("holds", "key_holds")]
    sys.exit(int(answer.fails or ("strict" in shared and options["strict"] and False in verdicts)))


def _require_certificate(arguments: dict[str, Any]) -> None:
    """Before the work, so that no run or key is made for a certificate that it cannot have."""
    from snsqkd.analysis.joint.certificate import require_certificate

    link = arguments.get("scenario")
    if "source" in arguments:
        from snsqkd.api.recorded import recorded_scenario

        link = recorded_scenario(arguments["source"], link, arguments.get("changes"))
    if link:
        require_certificate(link.analysis, name_of(arguments.get("bound")))


def _check_distinct(options: dict[str, Any]) -> None:
    """No output may be written over an input, or over another output."""
    outputs = [*map(options.get, ("output", "trials_output", "certificate")), *options.get("plots", ())]
    for k, path in enumerate(outputs):
        check_distinct(path, options.get("scenario"), options.get("source"), *outputs[:k])


def _link(name: str, changes: dict[str, Any], options: dict[str, Any]) -> Any:
    """The scenario, loaded here so that a mistake in it is told at once. A search needs only the hardware."""
    if "tie_decoys" in options and options.get("optimize", True):
        from snsqkd.studies.design.hardware import load_hardware

        return load_hardware(name, changes, options.get("fixed", ()))
    return load_scenario(name, changes)


def _to_write(paths: Sequence[Path | None], options: dict[str, Any]) -> list[Path]:
    """These further outputs, checked, but for those that a finished job which is now resumed has written already."""
    force, output = options.get("force", False), options.get("output")
    is_finished = options.get("resume") and not force and output and os.path.exists(expanded(output))  # noqa: PTH110
    wanted = [path for path in paths if path and not (is_finished and os.path.exists(expanded(path)))]  # noqa: PTH110
    return [check_output(path, force=force) for path in wanted]


def _checked_plots(options: dict[str, Any]) -> tuple[list[Path], Look]:
    look = Look(not options.get("no_marks"), not options.get("no_title"), options.get("plot_size"))
    if look != Look() and "plots" not in options:
        raise InputError("--plot-size, --no-marks and --no-title shape a plot, but there is none. Add --plot FILE.")
    for path in (plots := _to_write(options.get("plots", ()), options)):
        if path.suffix.lower() not in PLOT_SUFFIXES:
            raise InputError(f"cannot draw {path}: end its name in one of {', '.join(PLOT_SUFFIXES)}.")
    return plots, look


def _show(answer: Answer, as_json: bool) -> None:
    if as_json:
        found = answer.found if isinstance(answer.found, dict) else answer.found.to_dict()
        print(json.dumps(found, indent=2, allow_nan=False))
        for remark in answer.remarks:
            print(printable(remark), file=sys.stderr)
    elif isinstance(answer.shown, str):
        print(answer.shown, end="\n" * bool(answer.shown))
    else:
        from snsqkd.reports.console import print_tables
        from snsqkd.reports.views import view_of

        print_tables((answer.shown or view_of(answer.found)).in_order())


class _AboveBars(logging.Handler):
    """Says each notice once, and none that the result's tables are about to say."""

    def __init__(self, shows_tables: bool) -> None:
        super().__init__()
        self.shows_tables, self.said = shows_tables, set[str]()

    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        if record.getMessage() not in self.said and not (self.shows_tables and hasattr(record, "in_result")):
            self.said.add(record.getMessage())
            tqdm.write(printable(record.getMessage()), file=sys.stderr)


@contextmanager
def _plain_errors(shows_tables: bool = False) -> Iterator[None]:
    """Bad input exits 2, and a failure exits 1, each with one message."""
    log, handler = logging.getLogger("snsqkd"), _AboveBars(shows_tables)
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        with reserved_for_results():  # a user's bound may print
            yield
    except (InputError, OSError, MemoryError, KeyboardInterrupt) as error:
        message = "Stopped." if isinstance(error, KeyboardInterrupt) else str(error) or repr(error)
        print(printable(message), file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        log.removeHandler(handler)
