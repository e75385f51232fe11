"""The `jaxtremes` command, which runs the whole pipeline on a file and writes tables and plots.

Each subcommand has a module of its own, and only calls the library's fitting functions and their
results. It imports the library in its body, so that help and mistyped options do not wait for JAX.
This module registers the subcommands, and prints their warnings and errors.
"""

import contextlib
import functools
import gc
import io
import signal
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer

import jaxtremes
from jaxtremes.cli.contour import contour
from jaxtremes.cli.durations import durations
from jaxtremes.cli.groups import with_groups
from jaxtremes.cli.inspection import inspect
from jaxtremes.cli.joint import joint
from jaxtremes.cli.notes import as_options, note, standard_output
from jaxtremes.cli.quantile import quantile
from jaxtremes.cli.report import report
from jaxtremes.cli.return_level import return_level
from jaxtremes.cli.sites import sites
from jaxtremes.cli.spatial import spatial
from jaxtremes.errors import DataWarning, FitError, FitWarning, InputError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _add_command(command: Callable[..., None]) -> None:
    """Register a subcommand, with its option groups spread out and the compilation cache on."""
    command = with_groups(command)

    @functools.wraps(command)
    def with_cache(**options: Any) -> None:
        jaxtremes.use_cache()
        if gc.get_freeze_count():
            # `_set_up_process` ran before the library was imported, so freeze its objects too.
            gc.freeze()
        command(**options)

    app.command()(with_cache)


for _command in (
    report,
    quantile,
    return_level,
    durations,
    sites,
    joint,
    spatial,
    contour,
    inspect,
):
    _add_command(_command)


def _show_version(requested: bool) -> None:
    if requested:
        typer.echo(f"jaxtremes {jaxtremes.__version__}")
        raise typer.Exit


@app.callback()
def _start(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Extreme value analysis of a table. Results go to standard output, notes to standard error."""


def main(arguments: list[str] | None = None) -> None:
    """Run the command. It exits with 2 for unusable input and 1 for a fit that failed.

    Without `arguments` it reads those of the process, and takes the process for its own: see
    `_set_up_process`.
    """
    if arguments is None:
        _set_up_process()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    shown: set[str] = set()

    def show_once(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            _print_problem("Warning", message)

    with warnings.catch_warnings():
        warnings.simplefilter("always", DataWarning)
        warnings.simplefilter("always", FitWarning)
        warnings.showwarning = show_once
        words = sys.argv[1:] if arguments is None else arguments
        # The subcommands catch their own failures to write, but --help and --version print before
        # any subcommand runs.
        only_prints = "--help" in words or "--version" in words
        try:
            with standard_output() if only_prints else contextlib.nullcontext():
                # `report` reads the words back from its context's `obj`, to quote the command.
                app(arguments, prog_name="jaxtremes", obj=words)
        except (InputError, FitError, ImportError) as error:
            _print_problem("Error", error)
            sys.exit(1 if isinstance(error, FitError) else 2)


def _set_up_process() -> None:
    """Make the settings that suit a process which runs nothing but this command."""
    # What was imported lives to the end, so the collector need not walk it again and again.
    gc.freeze()
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        # On Ctrl-C, Python's own handler would wait for any compilation or compiled call to end.
        signal.signal(signal.SIGINT, signal.SIG_DFL)


def _print_problem(kind: str, message: object) -> None:
    """Print a warning or an error, with Python's arguments named as the command's options."""
    note(f"{kind}: {as_options(str(message))}")
