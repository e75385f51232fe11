"""Where a command's table, plot and notes go."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.io.tables import to_csv

_PLOT_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")


def note(text: object) -> None:
    print(text, file=sys.stderr)


def check_destinations(output: Path | None, plot: Path | None, inputs: list[Path | None]) -> None:
    """Fail before the fit, not after it, and never write over an input."""
    taken = [path.resolve() for path in inputs if path is not None]
    for path in (output, plot):
        if path is None:
            continue
        if path.resolve() in taken:
            raise InputError(f"Writing {path} would overwrite another of this command's files.")
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"Cannot write {path}: it must be a file in an existing folder.")
        taken.append(path.resolve())
    if plot is not None:
        checks.choice(plot.suffix.lower(), _PLOT_FORMATS, "plot format")


def emit_table(table: pd.DataFrame, path: Path | None) -> None:
    """Print aligned columns, or write CSV to a file, or to standard output for "-"."""
    if path is None:
        print(table.to_string(index=False, float_format="{:.6g}".format))
    elif str(path) == "-":
        sys.stdout.write(to_csv(table))
    else:
        with _writing(path):
            path.write_text(to_csv(table), encoding="utf-8")


def emit_plot(path: Path, *painters: Callable[[Any], object]) -> None:
    """Save panels side by side, each drawn by a function of its axes. No display is needed."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.5 * len(painters), 4.5), layout="constrained")
    for paint, ax in zip(
        painters, figure.subplots(1, len(painters), squeeze=False)[0], strict=True
    ):
        paint(ax)
    with _writing(path):
        figure.savefig(path, dpi=150)


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    note(f"Wrote {path}")
