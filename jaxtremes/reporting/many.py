"""The contents of reports on several tails at once, for `document.py` to lay out.

They cover the pooled sites of `fit_sites`, the separate stations of a fit with `by`, and the
durations of `fit_durations`. Each begins with a table of return levels, with a column for each
period. `request.level` is not a return level, but the confidence level of the intervals.
"""

import functools
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import plot
from jaxtremes.distributions import gev
from jaxtremes.errors import attempt, quietly
from jaxtremes.pages.blocks import Block, Gallery, Items, Paragraph, Section, Table, table_of
from jaxtremes.pages.wording import of_column
from jaxtremes.plot.canvas import GUIDE, LINE, escape_math
from jaxtremes.reporting.appendix import annual_appendix, stations_appendix
from jaxtremes.reporting.chances import ANNUAL_CHANCE, caution, chance_columns, chances_table
from jaxtremes.reporting.figures import WIDE, drawn
from jaxtremes.reporting.numbers import significant, with_intervals, years
from jaxtremes.reporting.request import Contents, ReportRequest, period_to_plot
from jaxtremes.tables.withheld import Withheld
from jaxtremes.univariate.durations.result import DurationsFit
from jaxtremes.univariate.lmoments.kernel import fit_lmoments
from jaxtremes.univariate.sites.result import SitesFit
from jaxtremes.univariate.stations.result import StationFits

# With more sites or durations than this, their names would crowd the axis of the record's plot.
_MOST_NAMED = 30
# The most stations that get a plot of their own, which limits the page's length.
_MOST_PLOTTED = 12


def sites_contents(fit: SitesFit, request: ReportRequest) -> Contents:
    """Make the contents for pooled sites: their levels, records, parameters and notes."""
    periods = request.periods_or()
    definition = fit.periods.default
    levels = fit.return_level(periods, request.level)
    design_values: list[Block] = [_levels_table(levels, fit.response, definition, request)]
    if request.new is not None:
        new_levels = fit.return_level(periods, request.level, new=request.new)
        design_values.append(
            _levels_table(new_levels, fit.response, definition, request, where=" at the new places")
        )
    design_values += [
        chances_table(periods, definition, request),
        *caution(periods, _median_years(fit.maxima), "Before pooling, the median site"),
    ]
    period = period_to_plot(periods)
    table = fit.sites.drop(columns="note").rename_axis(fit.places.index.name)
    table["discordant"] = table["discordant"].replace("", "no")
    # A shape or a p-value near zero needs no more decimals than any other.
    for name in table.columns.intersection(["shape", "p_value"]):
        table[name] = table[name].map("{:z.3f}".format).str.replace("-", "−").replace("nan", "–")
    with quietly():
        # `drawn` passes the axes as the next argument, so the quantity cannot be a keyword.
        paint = functools.partial(plot.sites, fit, period, "return_level")
        pictures = [drawn(paint, f"The {period:g}-year level at each site.")]
        sections, appendix = [], []
        if not isinstance(fit.maxima, Withheld):
            appendix = annual_appendix(fit.maxima.set_axis(fit.places.index), "site")
            sections.append(_years_section(fit.maxima.set_axis(fit.places.index), "site"))
            caption = (
                "Each site's pooled level, against that of a GEV fitted to its own annual values "
                "by L-moments. Pooling moves the sites with the most unusual records towards the "
                "others."
            )
            pictures.append(drawn(functools.partial(_draw_pooling, fit, period), caption))
    sites_by_note = fit.sites.query("note != ''").groupby("note", sort=False).groups
    notes = [f"{', '.join(map(str, sites))}: {note}" for note, sites in sites_by_note.items()]
    caption = (
        "Each site's record and its pooled parameters. The p-value tests whether its own scale and "
        "shape fit those of the others, and a discordant site does not."
    )
    blocks: list[Block] = [Gallery(pictures), table_of(table, caption, significant)]
    if notes:
        blocks += [Paragraph("Notes on single sites.", "caption"), Items(notes)]
    sections.append(Section("sites", "The sites", blocks))
    methods_used = [*fit.description.methods]
    title = f"{of_column('Return levels', fit.response)} at {len(fit.places):,} sites"
    return Contents(title, design_values, sections, methods_used, fit.record.findings, appendix)


def stations_contents(fits: StationFits, request: ReportRequest) -> Contents:
    """Make the contents for stations that were fitted one by one: their levels and warnings."""
    first_fit = next(iter(fits.values()))
    periods = request.periods_or()
    options: dict[str, Any] = {"seed": request.seed}
    if request.new is not None:
        options["new"] = request.new
    levels = fits.return_level(periods, request.level, **options)
    definition = "annual_maximum"
    if not isinstance(first_fit, DurationsFit):
        definition = first_fit.level_source(request.new).periods.default
    lengths = [fit.record.years for fit in fits.values() if fit.record.years]
    design_values = [
        _levels_table(levels, first_fit.response, definition, request),
        chances_table(periods, definition, request),
        *caution(periods, min(lengths, default=None), "The shortest"),
    ]
    plot_curves: Any = plot.durations if isinstance(first_fit, DurationsFit) else plot.return_levels

    def paint(fit: Any, label: Any, ax: Any) -> None:
        plot_curves(fit, level=request.level, ax=ax, seed=request.seed)
        ax.set_title(escape_math(str(label)))

    with quietly():
        pictures = [
            attempt(drawn, functools.partial(paint, fit, label), f"Return levels at {label}.")
            for label, fit in list(fits.items())[:_MOST_PLOTTED]
        ]
    blocks: list[Block] = [Gallery([each for each in pictures if each is not None])]
    if any(each is None for each in pictures):
        blocks.append(Paragraph("Stations whose fits have not kept their records are not drawn."))
    elif len(fits) > _MOST_PLOTTED:
        blocks.append(Paragraph(f"Only the first {_MOST_PLOTTED} stations are drawn."))
    blocks.append(table_of(fits.stations, "Each station's error or warnings."))
    methods_used = [*first_fit.description.methods]
    title = f"{of_column('Return levels', first_fit.response)} at {len(fits.labels):,} stations"
    sections = [Section("sites", "The stations", blocks)]
    return Contents(title, design_values, sections, methods_used, appendix=stations_appendix(fits))


def durations_contents(fit: DurationsFit, request: ReportRequest) -> Contents:
    """Make the contents for several durations: their levels, records and curves."""
    periods = request.periods_or((2, 10, 100))
    levels = fit.return_level(periods, request.level, seed=request.seed)
    with quietly():
        paint = functools.partial(plot.durations, fit, periods, request.level, seed=request.seed)
        pictures = [drawn(paint, "The fitted curves, drawn over each year's values.")]
        # Only the first and the last duration get a quantile plot.
        for duration in dict.fromkeys(fit.maxima.columns[[0, -1]]):
            paint = functools.partial(plot.qq, fit.at(duration), request.level)
            pictures.append(drawn(paint, f"Quantile plot for {duration}."))
    sections = [
        _years_section(fit.maxima.T, "duration"),
        Section("checks", "Curves and diagnostics", [Gallery(pictures)]),
    ]
    title = f"{of_column('Return levels', fit.response)} by duration"
    methods_used = [*fit.description.methods]
    design_values = [
        _levels_table(levels, fit.response, "annual_maximum", request),
        chances_table(periods, "annual_maximum", request),
        *caution(periods, _median_years(fit.maxima.T)),
    ]
    appendix = annual_appendix(fit.maxima.T, "duration")
    return Contents(title, design_values, sections, methods_used, fit.record.findings, appendix)


def _median_years(maxima: pd.DataFrame | Withheld) -> float | None:
    """The median number of years in the rows of `maxima`, if those were kept."""
    return None if isinstance(maxima, Withheld) else float(maxima.count(axis=1).median())


def _levels_table(
    levels: pd.DataFrame, response: str, definition: str, request: ReportRequest, where: str = ""
) -> Table:
    """Tabulate return levels with a column for each period, and a row for each site or duration.

    `levels` has a "period" level in its index. Rows may differ greatly in size, so each has its own
    number of digits. `where` follows the variable's name in the caption.
    """
    # The positions in the index of the labels besides the period, such as the site.
    others = [k for k, name in enumerate(levels.index.names) if name != "period"]
    groups = levels.groupby(level=others if len(others) > 1 else others[0], sort=False)
    rows = {key: with_intervals(group).tolist() for key, group in groups}
    periods = levels.index.get_level_values("period").unique()
    chances = chance_columns(periods, definition, request)[ANNUAL_CHANCE]
    headings = [
        f"{years(period)} (AEP\xa0{chance})"
        for period, chance in zip(periods, chances, strict=True)
    ]
    table = pd.DataFrame(rows, headings).T
    table.index.names = [levels.index.names[k] for k in others]
    subject = request.with_units(of_column("Return levels", response))
    return table_of(table, f"{subject}{where}, with {request.interval}s.")


def _years_section(maxima: pd.DataFrame, kind: str) -> Section:
    """Make the section on the record: a heat map of the ranks of each row's annual values.

    `maxima` has a column for each year, and a row for each "site" or "duration", as `kind` says.
    """

    def paint(ax: Any) -> None:
        ranks = maxima.rank(axis=1, pct=True)
        has_year_numbers = maxima.columns.dtype.kind in "iuf"
        if has_year_numbers:
            # Years that no row has are drawn as gaps too.
            ranks = ranks.reindex(columns=np.arange(ranks.columns.min(), ranks.columns.max() + 1))
        x = ranks.columns if has_year_numbers else np.arange(ranks.shape[1])
        mesh = ax.pcolormesh(x, np.arange(len(ranks)), ranks.to_numpy(float), cmap="Blues", vmin=0)
        ax.figure.colorbar(mesh, ax=ax, label=f"Rank among the {kind}'s years")
        ax.set(facecolor="#8c8c8c", xlabel="Year", ylabel=kind.capitalize())
        ax.invert_yaxis()
        if len(ranks) <= _MOST_NAMED:
            ax.set_yticks(range(len(ranks)), [escape_math(str(name)) for name in ranks.index])

    # In inches: the page's width, and a height that grows with the rows up to a limit.
    size = WIDE[0], min(2 + 0.15 * len(maxima), 6)
    caption = (
        f"Each {kind}'s annual values. Grey marks a gap. A dark column is a year whose events were "
        f"large at every {kind}."
    )
    return Section("record", "The record", [drawn(paint, caption, size)])


def _draw_pooling(fit: SitesFit, period: float, ax: Any) -> None:
    """Plot each site's pooled return level against that of a GEV fitted to the site alone."""
    sign = fit.record.sign
    pooled = fit.return_level(period, definition="annual_maximum")["estimate"]
    # Minima are held negated, so the sign turns their levels back.
    site_params = fit_lmoments(fit.comparable_maxima().to_numpy(float)).params
    alone = sign * gev.isf(1 / period, *site_params)
    ax.plot(alone, pooled, "o", color=LINE, markersize=4)
    diagonal = [pooled.min(), pooled.max()]
    ax.plot(diagonal, diagonal, color=GUIDE, linewidth=0.8)
    # Where levels differ over twentyfold, linear axes would crowd the small sites into a corner.
    if pooled.min() > 0 and pooled.max() > 20 * pooled.min():
        ax.set(xscale="log", yscale="log")
    ax.set(
        xlabel=f"{period:g}-year level, each site alone", ylabel=f"{period:g}-year level, pooled"
    )
