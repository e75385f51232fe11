"""Options that belong together, which a subcommand takes as one argument.

A group is a named tuple whose fields are options, and each field's help says what it means.
`with_groups` spreads them out for Typer. Nothing here may import JAX, since the help is printed
without it.
"""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Option

from jaxtremes.cli import options


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a subcommand for Typer, replacing each group in its signature by its options."""
    signature = inspect.signature(command)
    groups = {
        name: parameter.annotation
        for name, parameter in signature.parameters.items()
        if isinstance(parameter.annotation, type) and issubclass(parameter.annotation, tuple)
    }

    @functools.wraps(command)
    def regrouped(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(*(values.pop(field) for field in group._fields))  # type: ignore[attr-defined]
        command(**values)

    parameters = []
    for name, parameter in signature.parameters.items():
        replacements = [parameter]
        if name in groups:
            replacements = list(inspect.signature(groups[name]).parameters.values())
        # Keyword-only parameters may come in any order, with or without defaults.
        parameters += [
            option.replace(kind=inspect.Parameter.KEYWORD_ONLY) for option in replacements
        ]
    regrouped.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    regrouped.__annotations__ = {each.name: each.annotation for each in parameters}
    return regrouped


class SigningOptions(NamedTuple):
    """What a report needs to be signed, and the design life that its chances are for."""

    life: Annotated[
        float | None,
        Option(help="The report's design life in years, for its chances.  [default: 50]"),
    ] = None
    project: Annotated[str | None, Option(help="The project's name, to head the report.")] = None
    author: Annotated[
        str | None, Option(help="Who prepared the report, which then gets lines to sign.")
    ] = None
    notes: Annotated[str | None, Option(help="Your own remarks, to head the report.")] = None


class ReadingOptions(NamedTuple):
    """How the files are read."""

    delimiter: options.Delimiter = None
    decimal: options.Decimal = None
    encoding: options.Encoding = None
    dayfirst: options.Dayfirst = None
    missing: options.Missing = None
    sheet: options.Sheet = None
    skip: Annotated[int, Option(help="Ignore this many lines at the top of FILE.")] = 0
    header: Annotated[
        str | None,
        Option(
            metavar="LINE",
            help="The number of the line that names FILE's columns; or none, which numbers them "
            "from 1.  [default: found]",
        ),
    ] = None
    names: Annotated[
        str | None, Option(metavar="A,B,...", help="A name for each of FILE's columns.")
    ] = None
    member: Annotated[str | None, Option(help="The file to read, if FILE is a zip archive.")] = None
    layout: Annotated[
        str | None,
        Option(
            help="How FILE lays out a calendar, as its rows by its columns: month_by_day, "
            "day_by_month, year_by_month or year_by_day. The values are then the column 'value'."
        ),
    ] = None


class RecordOptions(NamedTuple):
    """How the record's rows are dated and split into stations, and which tail is fitted."""

    per_year: options.PerYear = None
    time: options.Time = None
    tail: options.Tail = "upper"
    by: options.By = None


class AutomaticOptions(NamedTuple):
    """The options of the automatic model."""

    covariate: options.Covariate = None
    no_covariates: options.NoCovariates = False
    independent: options.Independent = False
    cyclic: options.Cyclic = None


class ModelOptions(NamedTuple):
    """A threshold, formulas and a distribution, any of which replaces the automatic model."""

    threshold: options.Threshold = None
    quantile: options.Quantile = None
    threshold_location: options.ThresholdLocation = None
    threshold_scale: options.ThresholdScale = None
    scale: options.Scale = None
    shape: options.Shape = None
    family: options.Family = None

    @property
    def fits_threshold(self) -> bool:
        """Whether the threshold is fitted by regression, and is not a plain value or quantile."""
        return self.threshold_location is not None or self.threshold_scale is not None

    @property
    def is_automatic(self) -> bool:
        """Whether none of these options was given."""
        return all(option is None for option in self)


class ClusterOptions(NamedTuple):
    """How a threshold model allows for clusters."""

    decluster: options.Decluster = None
    extremal_index: Annotated[
        str | None,
        Option(
            help="Allow for clusters by this extremal index, or give 'intervals' to estimate it."
        ),
    ] = None


class PeakOptions(NamedTuple):
    """How a threshold model's rows were recorded, and how their threshold or its rate varies."""

    censored: Annotated[
        str | None,
        Option(metavar="COLUMN", help="Flags that are true where a value is only its limit."),
    ] = None
    truncated: Annotated[
        str | None,
        Option(metavar="COLUMN", help="What each value had to pass to be recorded: a deductible."),
    ] = None
    weights: Annotated[
        str | None, Option(metavar="COLUMN", help="How many observations each row stands for.")
    ] = None
    threshold_column: Annotated[
        str | None, Option(metavar="COLUMN", help="A threshold for each row.")
    ] = None
    rate: Annotated[
        str | None,
        Option(metavar="FORMULA", help="A model of the probability of exceeding the threshold."),
    ] = None


class MaximaOptions(NamedTuple):
    """Which models of annual maxima are fitted, and how the years are formed."""

    maxima: Annotated[
        bool,
        Option(
            "--maxima",
            help="Fit a GEV to annual maxima, which are the rows or are found from their dates.",
        ),
    ] = False
    law: Annotated[
        list[str] | None,
        Option(
            help="Fit annual maxima by L-moments: gev, gumbel, glo, pearson3, log_pearson3. "
            "Repeat it to compare."
        ),
    ] = None
    location: options.Location = None
    shape_prior: Annotated[
        str | None,
        Option(help="A prior on the shape, for --maxima: martins_stedinger, or a normal MEAN,SD."),
    ] = None
    history: options.History = None
    zeros: Annotated[
        bool | None,
        Option(
            help=(
                "Model the years of zero separately, and fit the other annual maxima.  [default: "
                "if no value is negative]"
            )
        ),
    ] = None
    censor_below: Annotated[
        float | None, Option(help="For --maxima, count lower values only as lying below this one.")
    ] = None
    largest: Annotated[
        int | None, Option(help="For --maxima, fit this many of each year's largest values.")
    ] = None
    proportional: Annotated[
        bool | None,
        Option(
            "--proportional",
            help="For --maxima, let --location multiply the location and the scale alike.",
        ),
    ] = None
    start_month: options.StartMonth = None
    min_coverage: options.MinCoverage = None
    timezone: options.Timezone = None

    @property
    def laws(self) -> list[str]:
        """The distinct distributions to fit by L-moments."""
        return list(dict.fromkeys(self.law or []))

    @property
    def fit_count(self) -> int:
        """The number of fits to annual maxima: one for each --law, and one for --maxima."""
        return len(self.laws) + int(self.maxima)


class BulletinOptions(NamedTuple):
    """Whether annual peaks are fitted by Bulletin 17C, and how."""

    bulletin17c: Annotated[
        bool,
        Option(
            "--bulletin17c",
            help="Fit log-Pearson III to annual peaks by Bulletin 17C. FILE may be a USGS peak "
            "file, whose codes then give the history.",
        ),
    ] = False
    regional_skew: Annotated[
        str | None,
        Option(
            metavar="SKEW,MSE",
            help="The regional skew and its mean squared error, for --bulletin17c.",
        ),
    ] = None
    low_outliers: Annotated[
        str | None,
        Option(
            help="The low floods, for --bulletin17c: mgbt to test for them, a flow that they lie "
            "below, or none.  [default: mgbt]"
        ),
    ] = None


class QuestionOptions(NamedTuple):
    """What is asked of the fit. `period`, `value`, `risk` and `layer` exclude one another."""

    period: options.Periods = None
    value: options.Values = None
    risk: Annotated[
        list[float] | None,
        Option(help="Give the level that is exceeded in the design life with this probability."),
    ] = None
    layer: options.Layers = None
    life: Annotated[
        float | None,
        Option(help="The design life in years, for --risk or for the risk of passing a --value."),
    ] = None
    limit: options.Limit = None
    loss: Annotated[
        str | None,
        Option(
            help="Add the design value of least expected loss: challenge or mode. The first is the "
            "loss of the EVA 2023 Data Challenge, and the second gives the likeliest value."
        ),
    ] = None
    definition: options.Definition = None
    average: Annotated[
        str, Option(help="How to average over covariates: rows, bootstrap, bayesian_bootstrap.")
    ] = "rows"
    predictive: options.Predictive = None
    within: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN=VALUES",
            help="Count only the events of a sector or a season, as in direction=337.5:22.5, "
            "month=DJF or kind=a,b; may be repeated.",
        ),
    ] = None
    sectors: Annotated[
        str | None,
        Option(
            metavar="COLUMN[=SECTORS]",
            help="Give the levels of each sector and overall, as in direction=8, month or "
            "direction=0,90,200.",
        ),
    ] = None


class AttributionOptions(NamedTuple):
    """An event, and the two climates in which it is compared."""

    event: Annotated[
        float | None,
        Option(help="Attribute this value: compare it between --factual and --counterfactual."),
    ] = None
    factual: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=VALUE", help="The climate as it is; repeat it for each covariate."),
    ] = None
    counterfactual: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=VALUE", help="What differs in the other climate; may be repeated."),
    ] = None
    relative: Annotated[
        bool | None, Option("--relative", help="Add the event's change as a percentage.")
    ] = None


class TargetOptions(NamedTuple):
    """The covariate rows at which the result is wanted, or over which it is averaged."""

    new: Annotated[
        Path | None, Option(help="Covariate rows that each get levels of their own.")
    ] = None
    over: Annotated[
        Path | None, Option(help="Covariate rows to average over, as the years of a design life.")
    ] = None


class UncertaintyOptions(NamedTuple):
    """How the intervals are made."""

    level: options.Level = 0.95
    method: Annotated[
        str, Option(help="How the intervals are made: posterior, delta, profile, bootstrap.")
    ] = "posterior"
    draws: options.Draws = None
    seed: options.Seed = 0


class OutputOptions(NamedTuple):
    """What is written, and where."""

    output: options.Output = None
    plot: options.Plot = None
    plot_data: Annotated[
        Path | None, Option(help="Write the numbers behind the return level plot here, as CSV.")
    ] = None
    save: options.Save = None
    summary: options.ShowSummary = False
