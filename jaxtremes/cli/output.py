"""Writing a subcommand's tables, plots, pages and saved models: the command's Show step.

Results go to standard output or to files, and notes about them to standard error.
"""

import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from jaxtremes import checks
from jaxtremes.cli.notes import escape_controls, note, standard_output
from jaxtremes.errors import InputError, import_optional
from jaxtremes.io.saving.archive import save
from jaxtremes.io.tables import to_csv
from jaxtremes.io.writing import replacing, same_file, write_text
from jaxtremes.tables.columns import join_results

_PLOT_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")


def check_destinations(
    output: Path | None, plot: Path | None, inputs: list[Path | None], *others: Path | None
) -> None:
    """Check the files to be written before the fit starts, so that a mistake costs no time.

    `output`, `plot` and the `others` must be in existing folders, and differ from each other and
    from the `inputs`. `plot` must also have the suffix of a known format. Any of them may be None.
    """
    paths_in_use = [checks.path(path) for path in inputs if path is not None and str(path) != "-"]
    for path in (output, plot, *others):
        if path is None:
            continue
        path = checks.path(path)
        if any(same_file(path, other) for other in paths_in_use):
            raise InputError(
                f"Writing {path} would overwrite another of this command's files. Choose another "
                "name."
            )
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"Cannot write {path}: it must be a file in an existing folder.")
        paths_in_use.append(path)
    if plot is not None:
        checks.choice(plot.suffix.lower(), _PLOT_FORMATS, "plot format")


def emit_table(table: pd.DataFrame, path: Path | None) -> None:
    """Print aligned columns if `path` is None. Otherwise write CSV, to standard output for "-"."""
    if path is None:
        with standard_output():
            print(escape_controls(table.to_string(index=False, float_format=checks.number_text)))
    elif str(path) == "-":
        with standard_output():
            sys.stdout.write(
                escape_controls(to_csv(table)) if sys.stdout.isatty() else to_csv(table)
            )
    else:
        write_text(to_csv(table), path)
        note(f"Wrote {path}")


def emit_chunks(chunks: Iterable[pd.DataFrame], path: Path | None) -> None:
    """Write the parts of one table as they come, so that only one is ever in memory.

    The table is Parquet if `path` ends in .parquet, and otherwise CSV. With None or "-" it goes to
    standard output.
    """
    if path is None or str(path) == "-":
        with standard_output():
            for number, chunk in enumerate(chunks):
                text = to_csv(chunk, header=number == 0)
                sys.stdout.write(escape_controls(text) if sys.stdout.isatty() else text)
        return
    with replacing(path) as file:
        if is_parquet_name(path):
            _write_parquet(chunks, file)
        else:
            for number, chunk in enumerate(chunks):
                file.write(to_csv(chunk, header=number == 0).encode(errors="backslashreplace"))
    note(f"Wrote {path}")


def is_parquet_name(path: Path | None) -> bool:
    """Whether `emit_chunks` would write Parquet to this path."""
    return path is not None and path.suffix.lower() == ".parquet"


def _write_parquet(chunks: Iterable[pd.DataFrame], file: Any) -> None:
    """Write one or more tables with the same columns to an open file, a row group each."""
    arrow = import_optional("pyarrow", "arrow")
    parquet = import_optional("pyarrow.parquet", "arrow")
    tables = (arrow.Table.from_pandas(chunk, preserve_index=False) for chunk in chunks)
    first = next(tables)
    with parquet.ParquetWriter(file, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def emit_answers(
    heading: str, answers: pd.DataFrame, rows: pd.DataFrame | None, path: Path | None
) -> None:
    """Print the `heading` as a note, and write a table of estimates with its index as columns.

    `answers` is what a result's method, such as `return_level`, returned. If it is for new `rows`
    of covariates, those are the last level of its index, and their own columns are written in place
    of that level. `path` is as for `emit_table`.
    """
    note(heading)
    # A table that is indexed by values may have a note that the tail could end short of one.
    text = answers.attrs.get("note") if "value" in answers.index.names else ""
    # An estimate of zero or infinity has had a warning already.
    if text and not answers["estimate"].isin([0, float("inf")]).any():
        note(text)
    key_levels = answers.index.nlevels if rows is None else answers.index.nlevels - 1
    table = answers.reset_index(list(range(key_levels))).reset_index(drop=True)
    if rows is not None:
        # The rows recur for each period or value. The `max` calls allow for an empty table.
        copies = len(table) // max(len(rows), 1)
        table = join_results(pd.concat([rows] * max(copies, 1), ignore_index=True), table)
    emit_table(table, path)


def emit_model(model: object, path: Path | None) -> None:
    """Save the model, if a path was given."""
    if path is not None:
        save(model, path)
        note(f"Wrote {path}")


def emit_page(html: str, path: Path) -> None:
    """Write an HTML page to a file, or to standard output for "-"."""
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
    axes = figure.subplots(nrows=1, ncols=len(painters), squeeze=False).ravel()
    for paint, ax in zip(painters, axes, strict=True):
        paint(ax)
    emit_figure(figure, path)


def emit_figure(figure: Any, path: Path) -> None:
    """Save a Matplotlib figure, in the format that the path's suffix names."""
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=150)
    note(f"Wrote {path}")
