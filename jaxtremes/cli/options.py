"""The arguments and options that subcommands share, each declared once with its help.

A subcommand, or a group in `groups.py`, uses one as the annotation of a parameter. Typer takes the
option's name from that parameter unless a name is given here.
"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

# The data
File = Annotated[
    Path,
    Argument(metavar="FILE", help="Delimited text, xlsx, Parquet or NetCDF; - is standard input."),
]
Response = Annotated[str, Option("--response", "-r", help="The column whose tail is modelled.")]

Tail = Annotated[str, Option(help="Which tail to fit: upper or lower.")]

# The automatic model
Covariate = Annotated[
    list[str] | None,
    Option(
        "--covariate",
        "-c",
        help="A covariate for the automatic model; may be repeated.  [default: all]",
    ),
]
NoCovariates = Annotated[
    bool, Option("--no-covariates", help="Fit the automatic model without covariates.")
]
Cyclic = Annotated[
    list[str] | None,
    Option(
        metavar="NAME[=PERIOD]",
        help="A cyclic covariate, such as a direction; may be repeated. The word none says that "
        "no covariate is cyclic.  [default: detected]",
    ),
]
Independent = Annotated[
    bool,
    Option(
        "--independent",
        help="Treat the rows as independent in the automatic model: no clusters or seasons.",
    ),
]

# A model that the user specifies
Threshold = Annotated[float | None, Option(help="A constant threshold, in the response's units.")]
Quantile = Annotated[float | None, Option(help="Set the threshold at this quantile, such as 0.95.")]
ThresholdLocation = Annotated[
    str | None,
    Option(metavar="FORMULA", help="The formula of a threshold that varies with covariates."),
]
ThresholdScale = Annotated[
    str | None,
    Option(metavar="FORMULA", help="The formula of the log spread around a fitted threshold."),
]
Location = Annotated[
    str | None,
    Option(
        metavar="FORMULA",
        help="The formula of the location: for --maxima, or with a threshold for a point process.",
    ),
]
Scale = Annotated[
    str | None,
    Option(
        metavar="FORMULA",
        help="The formula of the log scale of the GPD, or with --maxima of the GEV.",
    ),
]
Shape = Annotated[
    str | None,
    Option(
        metavar="FORMULA",
        help="The formula of the shape; or a number that fixes it, such as 0 or 0.1.",
    ),
]
Family = Annotated[
    str | None,
    Option(help="The distribution of the excesses, or of --maxima.  [default: gpd, or gev]"),
]
History = Annotated[
    Path | None,
    Option(help="A file of historical floods, with columns lower, upper and years."),
]

# Questions and their intervals
Periods = Annotated[
    list[float] | None,
    Option(
        "--period",
        "-t",
        help="A return period in years; may be repeated.  [default: 10, 50, 100, 200]",
    ),
]
Values = Annotated[
    list[float] | None,
    Option("--value", help="Give the return period of this value instead; may be repeated."),
]
Layers = Annotated[
    list[float] | None,
    Option(
        "--layer",
        help="Give the expected loss to an insurance layer that pays beyond this value; may be "
        "repeated.",
    ),
]
Limit = Annotated[float | None, Option(help="The most that a --layer pays.  [default: no limit]")]
Level = Annotated[float, Option(help="The confidence level of the intervals.")]
Seed = Annotated[int, Option(help="The seed of the random draws.")]
Definition = Annotated[
    str | None,
    Option(
        help="What a return period means: recurrence or annual_maximum.  [default: by the model]"
    ),
]
Predictive = Annotated[
    bool | None, Option("--predictive", help="Allow for the fit's uncertainty in each estimate.")
]
Size = Annotated[int, Option(help="The number of bootstrap samples.")]
Draws = Annotated[int | None, Option(help="The number of posterior or bootstrap draws.")]

# Time, stations and clusters
StartMonth = Annotated[
    str | None,
    Option(
        metavar="MONTH",
        parser=lambda text: int(text) if str(text).isdecimal() else text,
        help="The first month of the water year, for annual maxima: 1 to 12, or auto.",
    ),
]
MinCoverage = Annotated[
    float | None, Option(help="The share of a year that must be observed.  [default: 0.8]")
]
Timezone = Annotated[str | None, Option(help="The time zone in which the years begin and end.")]
Time = Annotated[
    list[str] | None,
    Option(
        metavar="COLUMN",
        help="The column of dates; or several that make them up, as year,month,day. May be "
        "repeated.  [default: detected]",
    ),
]
PerYear = Annotated[
    float | None, Option(help="How many rows make a year, such as 365.25.  [default: by the dates]")
]
Window = Annotated[
    str, Option(help="Peaks within this many rows, or a time such as 3D, count as simultaneous.")
]

By = Annotated[
    list[str] | None,
    Option(metavar="COLUMN", help="Fit each station of this column alone; may be repeated."),
]
Decluster = Annotated[
    str | None,
    Option(
        help="Fit only the peaks of clusters. Give the gap that ends a cluster, in rows or as a "
        "time such as 3D; or auto."
    ),
]

# What is written
Output = Annotated[
    Path | None, Option("--output", "-o", help="Write CSV to this file; - is standard output.")
]
Plot = Annotated[Path | None, Option(help="Save a figure here (.png, .pdf or .svg).")]
Save = Annotated[Path | None, Option(help="Save the model here, for `jaxtremes.load`.")]
Units = Annotated[str, Option(help="The units of the data, for the labels.")]
ShowSummary = Annotated[bool, Option("--summary", help="Also show the fitted terms.")]

# How the files are read
Sheet = Annotated[str | None, Option(help="The sheet to read, if FILE is a workbook with several.")]
Delimiter = Annotated[str | None, Option(help="The files' cell separator, if not detected.")]
Decimal = Annotated[str | None, Option(help="The files' decimal mark, if ambiguous.")]
Encoding = Annotated[str | None, Option(help="The files' encoding, if not detected.")]
Dayfirst = Annotated[
    bool | None, Option("--dayfirst/--monthfirst", help="How to read dates such as 01/02/2024.")
]
Missing = Annotated[
    list[str] | None, Option(help="A word or code that marks a missing value; may be repeated.")
]
