"""Where a command's table, plot and notes go."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from jaxtremes import checks
from jaxtremes.cli.notes import inert, note, standard_output
from jaxtremes.errors import InputError
from jaxtremes.io.saving.archive import save
from jaxtremes.io.tables import to_csv
from jaxtremes.io.writing import replacing, same_file, write_text
from jaxtremes.tables.columns import beside

_PLOT_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")


def check_destinations(
    output: Path | None, plot: Path | None, inputs: list[Path | None], *others: Path | None
) -> None:
    """Fail before the fit, not after it, and never write over an input."""
    taken = [checks.path(path) for path in inputs if path is not None and str(path) != "-"]
    for path in (output, plot, *others):
        if path is None:
            continue
        path = checks.path(path)
        if any(same_file(path, other) for other in taken):
            raise InputError(f"Writing {path} would overwrite another of this command's files.")
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"Cannot write {path}: it must be a file in an existing folder.")
        taken.append(path)
    if plot is not None:
        checks.choice(plot.suffix.lower(), _PLOT_FORMATS, "plot format")


def emit_table(table: pd.DataFrame, path: Path | None) -> None:
    """Print aligned columns, or write CSV to a file, or to standard output for "-"."""
    if path is None:
        with standard_output():
            print(inert(table.to_string(index=False, float_format="{:.6g}".format)))
    elif str(path) == "-":
        with standard_output():
            sys.stdout.write(inert(to_csv(table)) if sys.stdout.isatty() else to_csv(table))
    else:
        write_text(to_csv(table), path)
        note(f"Wrote {path}")


def emit_answers(
    heading: str, answers: pd.DataFrame, rows: pd.DataFrame | None, path: Path | None
) -> None:
    """With their keys as columns, and beside any new `rows`, which are their innermost index."""
    note(heading)
    # An infinite estimate has had its warning.
    text = answers.attrs.get("note") if "value" in answers.index.names else ""
    if text and not answers["estimate"].isin([0, float("inf")]).any():
        note(text)
    keys = list(range(answers.index.nlevels - (rows is not None)))
    table = answers.reset_index(keys).reset_index(drop=True)
    if rows is not None:
        copies = len(table) // max(len(rows), 1)
        table = beside(pd.concat([rows] * max(copies, 1), ignore_index=True), table)
    emit_table(table, path)


def emit_model(model: Any, path: Path | None) -> None:
    if path is not None:
        save(model, path)
        note(f"Wrote {path}")


def emit_page(html: str, path: Path) -> None:
    if str(path) == "-":
        with standard_output():
            sys.stdout.buffer.write(html.encode(errors="backslashreplace"))
        return
    write_text(html, path)
    note(f"Wrote {path}")


def emit_plot(path: Path, *painters: Callable[[Any], object]) -> None:
    """Save panels side by side, each drawn by a function of its axes. No display is needed."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.5 * len(painters), 4.5), layout="constrained")
    for paint, ax in zip(
        painters, figure.subplots(1, len(painters), squeeze=False)[0], strict=True
    ):
        paint(ax)
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=150)
    note(f"Wrote {path}")
