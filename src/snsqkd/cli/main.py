"""The `snsqkd` command."""

import atexit
import gc
import os
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

import snsqkd
from snsqkd.files.errors import speak_as_shell

from .standard_streams import guarded_streams

# Every command, as --help lists them. Each is the function of its name in one of the *_commands modules.
_JOBS = {
    "Simulate a run": ("run", "rate", "simulate", "scenarios", "report"),
    "Test a bound": ("validate", "audit", "attack"),
    "Stress a drift": ("stress",),
    "Make a dataset": ("export", "ensemble"),
    "Design a link": ("optimize", "sweep", "paper"),
    "Process a lab's run": ("declare", "analyze", "fit", "distill", "check-certificate"),
}


class _ByJob(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for job, names in _JOBS.items():
            with formatter.section(job):
                formatter.write_dl([(name, self.commands[name].short_help) for name in names])


def _version(wanted: bool) -> None:
    if wanted:
        print(f"snsqkd {snsqkd.__version__}")
        sys.exit()


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version.")] = False,
) -> None:
    """Simulate sending-or-not-sending twin-field QKD with unstable sources, and hold its bounds against the truth.

    To begin: snsqkd run long-haul
    """


def application(first_argument: str = "") -> Any:
    """The commands, ready to be called. If the first argument names one, the others are left out, which is quicker."""
    # These load NumPy and Pydantic, which is quicker once `main` has reined in the garbage collector.
    from . import file_commands, run_commands, study_commands

    app = typer.Typer(
        cls=_ByJob,
        callback=_root,
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    functions = vars(run_commands) | vars(study_commands) | vars(file_commands)
    names = [name for job in _JOBS.values() for name in job]
    for name in [first_argument] if first_argument in names else names:
        command = functions[name.replace("-", "_")]
        # Left to itself, Click cuts a long description off in the list of commands. This one it wraps.
        app.command(short_help=str(command.__doc__).partition("\n")[0])(command)
    return typer.main.get_command(app)


def main() -> None:
    # Importing Numba makes a million lasting objects. Searching them for garbage would add half a second.
    gc.set_threshold(500_000)
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # it would search every installed package for them
    atexit.register(gc.freeze)
    speak_as_shell()
    with guarded_streams():
        application(*sys.argv[1:2])(prog_name="snsqkd")
