"""`fit_spatial`: from the records of many gauges to a model of extremes anywhere among them.

It reads the table, fits each candidate model, and scores them on held-out folds. `__init__.py`
lists the module for each step.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from jaxtremes import checks
from jaxtremes.errors import FitError, FitWarning, warn
from jaxtremes.multivariate.joint.inputs import TimeOptions, read_sites
from jaxtremes.multivariate.joint.sample import JointSample
from jaxtremes.multivariate.margins.known_laws import LAPLACE, KnownLaw
from jaxtremes.multivariate.places import Places, read_places
from jaxtremes.multivariate.spatial.candidates import (
    FEWEST_AT_A_SITE,
    FittedProcess,
    ObservedStorms,
    fit_processes,
    observed_storms,
)
from jaxtremes.multivariate.spatial.cautions import warn_if_few_storms, warn_if_storms_travel
from jaxtremes.multivariate.spatial.inputs import network_sample, read_quantile
from jaxtremes.multivariate.spatial.network import FittedGauges
from jaxtremes.multivariate.spatial.processes import PROCESSES
from jaxtremes.multivariate.spatial.result import SpatialFit, fit_at
from jaxtremes.multivariate.spatial.rows import NetworkRows
from jaxtremes.multivariate.spatial.settings import SPATIAL_SETTINGS
from jaxtremes.multivariate.spatial.weights import held_out_scores
from jaxtremes.origin import records_origin
from jaxtremes.progress import elapsed_timer


@records_origin
def fit_spatial(
    data: Any,
    coordinates: Any,
    *,
    margins: Any = "pooled",
    model: str | None = None,
    quantile: float | None = None,
    columns: Sequence[str] | None = None,
    time: Hashable | Sequence[Hashable] | None = None,
    per_year: float | None = None,
    window: int | str = 1,
    seed: int = 0,
) -> SpatialFit:
    """Model the extremes of many sites together, at the gauges and at any place among them.

    Three models forecast the extent of held-out storms: the spatial conditional process, in which
    rarer extremes are more local; the Brown-Resnick process, in which they are not; and the
    conditional model with observed storms as its residuals. The better process is averaged with
    the third. Sites may have gaps, and records that span different years.

    Args:
        data: A table with a column for each site, and a row for each time.
        coordinates: A table of places, indexed by the sites' names. Columns named as a longitude
            and a latitude are degrees; any others, such as x and y, must share a unit of length.
        margins: "pooled" gives the sites' annual maxima to `fit_sites`, so that every place has
            a distribution. It needs dates or `per_year`, and is otherwise "semiparametric". Your
            own result of `fit_sites` may be given, or anything that `fit_margins` takes.
        model: "conditional" or "brown_resnick", to use that process alone.
        quantile: The probability of each site's threshold. By default it leaves a typical site
            300 values above it for each row of the `window`, and is from 0.7 to 0.985. A question
            needs some level above it.
            Lower it if storms last for many rows.
        columns: The sites to use; by default all.
        time: The column of dates, or a list of the columns that make them up, such as a year, a
            month and a day. By default they are detected.
        per_year: How many rows make a year, which return periods need. By default the dates say.
        window: Peaks within this many rows, or within a time such as "3D", count as simultaneous.
        seed: It fixes the terms of the composite likelihood, and the scored forecasts.

    Returns:
        A `SpatialFit`, with joint probabilities, event sets and the return levels of totals.

    Examples:
        >>> import jaxtremes as jx
        >>> rain, places = jx.datasets.simulate_storms(sites=12, years=12)
        >>> storms = jx.fit_spatial(rain, places)
        >>> storms.return_period(periods=5, at_least=6)["estimate"] > 5
        np.True_
    """
    names = list(PROCESSES) if model is None else [checks.choice(model, PROCESSES, "model")]
    rng = checks.rng(seed)
    sites = read_sites(data, columns, [], TimeOptions(time, per_year, window), keep_gaps=True)
    places = read_places(coordinates, list(sites.values.columns))
    sample, pooled = network_sample(sites, places, margins)
    quantile = read_quantile(quantile, sample.values, sites.window)
    rows = _network_rows(sample, places, quantile)
    warn_if_few_storms(rows, sample.timing.cluster_size)
    if sites.window == 1:
        warn_if_storms_travel(rows)

    with elapsed_timer("Spatial models"):
        processes = _converged_processes(rows, names, sample.timing.cluster_size, rng)
        storms, reason = _observed_storms(rows, processes[0], rng) if model is None else (None, "")
        scores = held_out_scores(rows, processes, storms, rng)
    sample = sample._replace(note=f"{sample.note} {reason}".strip())
    gauges = FittedGauges(sample, pooled, places, quantile, tuple(processes), storms, scores)
    return fit_at(gauges.network())


def _network_rows(sample: JointSample, places: Places, quantile: float) -> NetworkRows:
    laplace = LAPLACE.values(sample.exponential)
    laplace[np.isnan(sample.values)] = np.nan
    is_ranked = np.array([not isinstance(law, KnownLaw) for law in sample.margins.laws])
    return NetworkRows(laplace, places.points / places.typical_distance, 1 - quantile, is_ranked)


def _converged_processes(
    rows: NetworkRows, names: list[str], cluster_size: float, rng: np.random.Generator
) -> list[FittedProcess]:
    """Fit the named processes. One that fails is left out with a warning; if all do, it raises."""
    storm_count = np.any(rows.laplace > rows.level(), axis=1).sum() / cluster_size
    processes = fit_processes(rows, names, storm_count, rng)
    if not processes:
        raise FitError(
            "No spatial process converged. Check that `coordinates` belong to these sites, and "
            "that no site is a copy of another; or use `fit_joint`, which needs no coordinates."
        )
    for name in set(names) - {each.name for each in processes}:
        warn(f"The {name} process did not converge, and is left out.", FitWarning)
    return processes


def _observed_storms(
    rows: NetworkRows, filler: FittedProcess, rng: np.random.Generator
) -> tuple[ObservedStorms | None, str]:
    """The model of observed storms, or None and a sentence on why there is none."""
    most = SPATIAL_SETTINGS.most_observed_sites
    if len(rows.points) > most:
        return None, f"With over {most} sites, the model of observed storms is not tried."
    if np.sum(rows.laplace > rows.level(), axis=0).min() < FEWEST_AT_A_SITE:
        return None, (
            f"A site has under {FEWEST_AT_A_SITE} high values, so the model of observed storms is "
            "not tried."
        )
    return observed_storms(rows, filler, rng), ""
