"""`jaxtremes joint`."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import jaxtremes
from jaxtremes.cli import groups, options
from jaxtremes.errors import InputError

_VERBS = {
    "auto": "fit_joint",
    "hrv": "fit_hidden_regular_variation",
    "conditional": "fit_conditional",
    "geometric": "fit_geometric",
    "mgp": "fit_mgp",
}
_LEVELS, _PERIODS = "COLUMN=LEVEL", "COLUMN=YEARS"
_CONDITION = "A condition for the probability; may be repeated."
_Given = Annotated[list[str] | None, Option(metavar=_LEVELS, help=_CONDITION)]
_SIDES = ("--above", "--below", "--period", "--given-above", "--given-below", "--given-period")


def joint(
    file: options.File,
    above: Annotated[
        list[str] | None,
        Option(metavar=_LEVELS, help="May be repeated. A bare level is for every --column."),
    ] = None,
    below: Annotated[list[str] | None, Option(metavar=_LEVELS, help="May be repeated.")] = None,
    period: Annotated[
        list[str] | None,
        Option(metavar=_PERIODS, help="Like --above, with the column's own return period."),
    ] = None,
    at_least: Annotated[
        int | None, Option(help="Only so many columns need be above; 1 is any.  [default: all]")
    ] = None,
    given_above: _Given = None,
    given_below: _Given = None,
    given_period: Annotated[list[str] | None, Option(metavar=_PERIODS, help=_CONDITION)] = None,
    given_at_least: Annotated[int | None, Option(help="As --at-least, for the condition.")] = None,
    return_period: Annotated[
        bool, Option("--return-period", help="Give the mean years between such events.")
    ] = False,
    sample: Annotated[
        int | None, Option(metavar="N", help="Give N synthetic rows from the region.")
    ] = None,
    window: Annotated[
        str, Option(help="Peaks within so many rows, or a time such as 3D, count as together.")
    ] = "1",
    time: Annotated[str | None, Option(help="The column of dates, if there are several.")] = None,
    per_year: Annotated[
        float | None, Option(help="Rows in a year.  [default: by the dates]")
    ] = None,
    column: Annotated[
        list[str] | None,
        Option("--column", "-c", help="A column to model.  [default: those with a level]"),
    ] = None,
    method: Annotated[str, Option(help=f"One of {', '.join(_VERBS)}.")] = "auto",
    covariate: Annotated[
        list[str] | None, Option(help="A column that dependence may vary with, for auto.")
    ] = None,
    quantile: options.Quantile = None,
    margins: Annotated[
        str, Option(help="semiparametric, empirical, varying, or a standard law such as gumbel.")
    ] = "semiparametric",
    exchangeable: Annotated[
        bool, Option("--exchangeable", help="Treat the columns as alike.")
    ] = False,
    level: options.Level = 0.95,
    size: Annotated[int, Option(help="The number of bootstrap samples.")] = 200,
    block: Annotated[
        int | None, Option(help="Resample runs of this many rows.  [default: by the clusters]")
    ] = None,
    seed: Annotated[int, Option(help="For the bootstrap and sampled permutations.")] = 0,
    output: options.Output = None,
    plot: options.Plot = None,
    summary: options.ShowSummary = False,
    *,
    reading: groups.Reading,
) -> None:
    """Estimate how often columns are above some levels, and below others, at once."""
    import pandas as pd

    from jaxtremes import checks
    from jaxtremes.cli.inputs import read_inputs
    from jaxtremes.cli.notes import note
    from jaxtremes.cli.output import check_destinations, emit_table
    from jaxtremes.multivariate.joint.door import without_row_numbers
    from jaxtremes.multivariate.joint.event import Event
    from jaxtremes.records.dating import date_columns, find_dating
    from jaxtremes.tables.names import known_column

    fitter = getattr(jaxtremes, _VERBS[checks.choice(method, _VERBS, "method")])
    if method == "auto" and (exchangeable or quantile is not None):
        raise InputError("auto chooses --quantile and --exchangeable itself. Name a --method.")
    if method != "auto" and covariate:
        raise InputError("--covariate is for --method auto.")
    checks.probability(level, "level")
    check_destinations(output, plot, [file])
    texts = above, below, period, given_above, given_below, given_period
    bounds = [_read_levels(each or [], name) for each, name in zip(texts, _SIDES, strict=True)]
    conditional = any(bounds[3:]) or given_at_least is not None
    if not any(bounds[:3]) and sample is None:
        raise InputError("Give a level, such as --above Y1=7 --above Y2=7.")
    if conditional + return_period + (sample is not None) > 1:
        raise InputError("Choose one of --return-period, --sample and the --given options.")
    (data,) = read_inputs(file, [], reading)
    known = functools.partial(known_column, columns=data.columns, where=str(file))
    column, covariate = (list(map(known, each or [])) for each in (column, covariate))
    bounds = [{name and known(name): value for name, value in side.items()} for side in bounds]
    named = list(dict.fromkeys(name for side in bounds for name in side if name is not None))
    if not column and (not named or any(None in side for side in bounds)):
        numeric = (name for name, values in data.items() if values.dtype.kind in "iuf")
        dates = date_columns(data, find_dating(data, time))
        column = [name for name in numeric if name not in [*covariate, *dates]]
        column = list(without_row_numbers(data[column]).columns)
    columns = list(dict.fromkeys([*column, *named]))
    event, given = (
        _event(bounds[:3], columns, at_least),
        _event(bounds[3:], columns, given_at_least),
    )

    settings: dict[str, Any] = {"margins": margins, "columns": columns, "seed": seed}
    settings |= {"time": time, "per_year": per_year, "window": window}
    settings |= {"exchangeable": True} if exchangeable else {}
    settings |= {} if quantile is None else {"quantile": quantile}
    settings |= {"covariates": covariate} if covariate else {}
    fit = fitter(data, **settings)
    note(fit.summary() if summary else repr(fit))
    if event["periods"]:
        levels = fit.marginal_levels(event["periods"]).items()
        note(f"The periods stand for {', '.join(f'{name} = {x:.4g}' for name, x in levels)}")
    event |= {"given": Event(**given)} if conditional else {}
    interval: dict[str, Any] = {"level": level, "size": size, "block": block, "seed": seed}
    if sample is not None:
        table = fit.sample(sample, **event, seed=seed)
        note(f"Synthetic rows, from a region of probability {table.attrs['probability']:.4g}")
    elif return_period:
        table = pd.DataFrame([fit.return_period(**event, **interval)])
        note(f"The mean years between events, with a {100 * level:g}% interval")
    else:
        table = pd.DataFrame([fit.probability(**event, **interval)])
        table["log_estimate"] = fit.log_probability(**event)
        note(f"The probability for one row, with a {100 * level:g}% interval")
    emit_table(table, output)
    if plot is not None:
        _plot(plot, fit, event, None if sample is None else table, level, seed)


def _event(
    sides: list[dict[Any, float]], columns: list[str], at_least: int | None
) -> dict[str, Any]:
    """A bare level is for the columns that the event gives no other."""
    free = [name for name in columns if not any(name in side for side in sides)]
    above, below, periods = (
        ((dict.fromkeys(free, side.pop(None)) if None in side else {}) | side) or None
        for side in list(map(dict, sides))
    )
    return {"above": above, "below": below, "periods": periods, "at_least": at_least}


def _plot(path: Path, fit: Any, event: dict[str, Any], rows: Any, level: float, seed: int) -> None:
    """The first two columns with their curves, and how often so many columns are high."""
    from jaxtremes.cli.output import emit_plot
    from jaxtremes.plot.joint_events import at_least as plot_at_least
    from jaxtremes.plot.joint_events import joint_return_periods

    painters: list[Callable[[Any], object]] = []
    asked = {key: value for key, value in event.items() if key != "at_least"}
    counts = bool(event["above"] or event["periods"])
    if fit.data.timing.per_year is not None or not counts:
        either = event["at_least"] == 1
        painters.append(lambda ax: joint_return_periods(fit, either=either, events=rows, ax=ax))
    if counts:
        painters.append(lambda ax: plot_at_least(fit, **asked, level=level, seed=seed, ax=ax))
    emit_plot(path, *painters)


def _read_levels(texts: list[str], option: str) -> dict[Any, float]:
    """By column; a bare level is under None. A column's name may itself hold an equals sign."""
    from jaxtremes import checks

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
                f"{option} takes COLUMN=NUMBER with a decimal point, such as Y1=7.5, not {text!r}."
            ) from None
    return levels
