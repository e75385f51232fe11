"""Choosing and fitting the tail that the options describe, for `return-level` and `report`.

The two subcommands take the same options of the fit. `fitting.py` makes the automatic and the
threshold models, and `yearly.py` those of annual maxima.
"""

from typing import Any, NamedTuple

import pandas as pd

from jaxtremes.cli import groups
from jaxtremes.cli.fitting import (
    fit_automatic,
    fit_model,
    given,
    read_automatic,
    read_number,
    refuse_together,
    refuse_without,
    require_dates,
)
from jaxtremes.cli.yearly import fit_yearly, year_rules


class FitOptions(NamedTuple):
    """Every group of options that bears on the fit of one variable."""

    record: groups.RecordOptions
    automatic: groups.AutomaticOptions
    model: groups.ModelOptions
    clusters: groups.ClusterOptions
    peaks: groups.PeakOptions
    annual: groups.MaximaOptions
    bulletin: groups.BulletinOptions

    def given(self) -> dict[str, Any]:
        """The options that do not have their default values, by their parameters' names."""
        return {
            name: value
            for group in self
            for name, value in group._asdict().items()
            if value != getattr(type(group)(), name) and value != []
        }


def fit_tails(
    data: pd.DataFrame,
    response: str,
    options: FitOptions,
    *,
    history: pd.DataFrame | None,
    covariate_rows: pd.DataFrame | None,
    seed: int,
    method: str = "posterior",
    summary: bool = False,
    levels_only: bool = False,
) -> list[Any]:
    """Fit the models that the `options` ask for, print what was fitted, and return the fits.

    There are several only for annual maxima. `covariate_rows` are those at which the fit will be
    evaluated, and `method` is that of the intervals. With `levels_only`, the automatic model skips
    the covariates that its unconditional return levels would not use.
    """
    record, automatic, model, clusters, peaks, annual, bulletin = options
    yearly_fit_count = annual.fit_count + int(bulletin.bulletin17c)
    clustering = given(**{name: read_number(text) for name, text in clusters._asdict().items()})
    pot_options = clustering | given(**peaks._asdict())
    needs_other_model = yearly_fit_count > 0 or bool(pot_options) or method != "posterior"
    is_automatic = model.is_automatic and not needs_other_model
    automatic_options = read_automatic(automatic, data, is_automatic=is_automatic)
    if yearly_fit_count:
        # --scale, --shape and --family apply to maxima too, but the threshold's options do not.
        peak_options = model._replace(scale=None, shape=None, family=None)._asdict()
        option = "--maxima" if annual.maxima else "--law" if annual.laws else "--bulletin17c"
        refuse_together(option, pot_options | given(**peak_options))
        fits = fit_yearly(
            data,
            response,
            record,
            annual,
            bulletin,
            model,
            history=history,
            summary=summary,
        )
    else:
        refuse_without("--law or --maxima", given(zeros=annual.zeros))
        maxima_options = given(
            shape_prior=annual.shape_prior,
            history=history,
            censor_below=annual.censor_below,
            largest=annual.largest,
            proportional=annual.proportional,
        )
        # With a threshold, a location makes the peaks a point process.
        if model.threshold is None and model.quantile is None and not peaks.threshold_column:
            maxima_options = given(location=annual.location) | maxima_options
        else:
            pot_options |= given(location=annual.location)
        refuse_without("--maxima", maxima_options | year_rules(annual))
        if record.per_year is None and not record.by:
            require_dates(data, record.time, response)
        record_options = {"summary": summary, **record._asdict()}
        if is_automatic:
            automatic_options |= {"seed": seed, "levels_only": levels_only}
            fits = [
                fit_automatic(data, covariate_rows, response, **automatic_options, **record_options)
            ]
        else:
            fits = [
                fit_model(data, covariate_rows, response, model, **pot_options, **record_options)
            ]
    return fits
