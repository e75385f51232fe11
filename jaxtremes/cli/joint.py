"""`jaxtremes joint`."""

import functools
from collections.abc import Callable
from typing import Annotated, Any

import pandas as pd
from typer import Option

from jaxtremes import checks
from jaxtremes.cli import options
from jaxtremes.cli.inputs import read_inputs
from jaxtremes.cli.output import check_destinations, emit_table, note
from jaxtremes.errors import InputError
from jaxtremes.multivariate.automatic.fit import fit_joint
from jaxtremes.multivariate.conditional.fit import fit_conditional
from jaxtremes.multivariate.geometric.fit import fit_geometric
from jaxtremes.multivariate.hidden_variation.fit import fit_hidden_regular_variation
from jaxtremes.multivariate.mgp.fit import fit_mgp
from jaxtremes.tables.names import known_column

_METHODS: dict[str, Callable[..., Any]] = {
    "auto": fit_joint,
    "hrv": fit_hidden_regular_variation,
    "conditional": fit_conditional,
    "geometric": fit_geometric,
    "mgp": fit_mgp,
}
_LEVELS = "COLUMN=LEVEL"


def joint(
    file: options.File,
    above: Annotated[
        list[str] | None,
        Option(metavar=_LEVELS, help="May be repeated. A bare level is for every --column."),
    ] = None,
    below: Annotated[list[str] | None, Option(metavar=_LEVELS, help="May be repeated.")] = None,
    column: Annotated[
        list[str] | None,
        Option("--column", "-c", help="A column to model.  [default: those with a level]"),
    ] = None,
    method: Annotated[str, Option(help=f"One of {', '.join(_METHODS)}.")] = "auto",
    covariate: Annotated[
        list[str] | None, Option(help="A column that dependence may vary with, for auto.")
    ] = None,
    quantile: options.Quantile = None,
    margins: Annotated[
        str, Option(help="semiparametric, empirical, or a standard law such as gumbel.")
    ] = "semiparametric",
    exchangeable: Annotated[
        bool, Option("--exchangeable", help="Treat the columns as alike.")
    ] = False,
    level: options.Level = 0.95,
    size: Annotated[int, Option(help="The number of bootstrap samples.")] = 200,
    block: Annotated[int, Option(help="Resample runs of this many rows, for a time series.")] = 1,
    seed: Annotated[int, Option(help="For the bootstrap and sampled permutations.")] = 0,
    output: options.Output = None,
    summary: options.ShowSummary = False,
    delimiter: options.Delimiter = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    dayfirst: options.Dayfirst = None,
    missing: options.Missing = None,
    sheet: options.Sheet = None,
) -> None:
    """Estimate the probability that a row is above some levels, and below others, at once."""
    fitter = _METHODS[checks.choice(method, _METHODS, "method")]
    if method == "auto" and (exchangeable or quantile is not None):
        raise InputError("auto chooses --quantile and --exchangeable itself. Name a --method.")
    if method != "auto" and covariate:
        raise InputError("--covariate is for --method auto.")
    checks.probability(level, "level")
    check_destinations(output, None, [file])
    bounds = [_read_levels(above or [], "--above"), _read_levels(below or [], "--below")]
    if not any(bounds):
        raise InputError("Give a level, such as --above Y1=7 --above Y2=7.")
    data, _ = read_inputs(file, None, delimiter, decimal, encoding, dayfirst, missing, sheet)
    known = functools.partial(known_column, columns=data.columns, where=str(file))
    column, covariate = (list(map(known, each or [])) for each in (column, covariate))
    bounds = [{name and known(name): value for name, value in side.items()} for side in bounds]
    named = list(dict.fromkeys(name for side in bounds for name in side if name is not None))
    if not column and any(None in side for side in bounds):
        numeric = (name for name, values in data.items() if values.dtype.kind in "iuf")
        column = [name for name in numeric if name not in covariate]
    columns = list(dict.fromkeys([*column, *named]))
    free = [name for name in columns if name not in named]
    levels = [
        (dict.fromkeys(free, side.pop(None)) if None in side else {}) | side for side in bounds
    ]

    settings: dict[str, Any] = {"margins": margins, "columns": columns, "seed": seed}
    settings |= {"exchangeable": True} if exchangeable else {}
    settings |= {} if quantile is None else {"quantile": quantile}
    settings |= {"covariates": covariate} if covariate else {}
    fit = fitter(data, **settings)
    note(fit.summary() if summary else repr(fit))
    found = fit.probability(*levels, level, size=size, block=block, seed=seed)
    note(f"The probability for one row, with a {100 * level:g}% interval")
    emit_table(pd.DataFrame([found]).assign(log_estimate=fit.log_probability(*levels)), output)


def _read_levels(texts: list[str], option: str) -> dict[Any, float]:
    """By column; a bare level is under None. A column's name may itself hold an equals sign."""
    levels: dict[str | None, float] = {}
    for text in texts:
        name, sign, number = text.rpartition("=")
        key = name.strip() if sign else None
        if key in levels:
            raise InputError(f"{option} has two levels for {repr(key) if key else 'all columns'}.")
        try:
            levels[key] = checks.number(float(number), option)
        except ValueError:
            raise InputError(
                f"{option} takes {_LEVELS} with a decimal point, such as Y1=7.5, not {text!r}."
            ) from None
    return levels
