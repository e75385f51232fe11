"""The `jaxtremes` command: arguments in, tables and plots out.

Each command imports the library in its body, so that help and mistyped options do not wait for JAX.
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
from jaxtremes.cli.durations import durations
from jaxtremes.cli.groups import with_groups
from jaxtremes.cli.joint import joint
from jaxtremes.cli.notes import as_options, note, standard_output
from jaxtremes.cli.quantile import quantile
from jaxtremes.cli.report import report
from jaxtremes.cli.return_level import return_level
from jaxtremes.cli.sites import sites
from jaxtremes.errors import DataWarning, FitError, FitWarning, InputError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _add(command: Callable[..., None]) -> None:
    command = with_groups(command)

    @functools.wraps(command)
    def with_cache(**options: Any) -> None:
        jaxtremes.use_cache()
        if gc.get_freeze_count():
            # The library has been imported since the process was taken over.
            gc.freeze()
        command(**options)

    app.command()(with_cache)


for _command in (report, quantile, return_level, durations, sites, joint):
    _add(_command)


def _show_version(asked: bool) -> None:
    if asked:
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
    """Run the command. It exits with 2 for unusable input and 1 for a fit that failed."""
    if arguments is None:
        _own_the_process()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    shown: set[str] = set()

    def show_once(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            _report("Warning", message)

    with warnings.catch_warnings():
        warnings.simplefilter("always", DataWarning)
        warnings.simplefilter("always", FitWarning)
        warnings.showwarning = show_once
        words = sys.argv[1:] if arguments is None else arguments
        # The commands guard their own output, but these two are printed before any command runs.
        only_prints = not {"--help", "--version"}.isdisjoint(words)
        try:
            with standard_output() if only_prints else contextlib.nullcontext():
                app(arguments, prog_name="jaxtremes", obj=words)
        except (InputError, FitError, ImportError) as error:
            _report("Error", error)
            sys.exit(1 if isinstance(error, FitError) else 2)


def _own_the_process() -> None:
    # What was imported lives to the end, so the collector need not walk it again and again.
    gc.freeze()
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        # Python's own handler would wait for a compilation, and then for the running kernel.
        signal.signal(signal.SIGINT, signal.SIG_DFL)


def _report(kind: str, message: object) -> None:
    note(f"{kind}: {as_options(str(message))}")
