"""Rebuilding the joint models whose working arrays, such as their exceedances, are not saved.

A file has the rows of data and the fitted parameters. On loading, `schema.py` calls these functions
to derive the rest again, so that a method can change how it works without a new file format. Each
takes the saved fields, and passes the `others` on to the class unchanged.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxtremes.multivariate.conditional.regressions import FittedPair, Setup, build_regressions
from jaxtremes.multivariate.conditional.result import ConditionalFit
from jaxtremes.multivariate.geometric.radial_threshold import RadialThreshold
from jaxtremes.multivariate.geometric.result import GeometricFit, radii_above
from jaxtremes.multivariate.joint.sample import JointSample
from jaxtremes.multivariate.mgp.exceedances import Exceedances
from jaxtremes.multivariate.mgp.result import MGPFit, exceedances_in
from jaxtremes.multivariate.spatial.network import FittedGauges
from jaxtremes.numerics.optimum import Optimum
from jaxtremes.tables.withheld import Withheld


def conditional_fit(
    data: JointSample, setup: Setup, optima: list[Optimum], ridges: list[np.ndarray], **others: Any
) -> ConditionalFit:
    """Rebuild a `ConditionalFit`, pairing each saved optimum with its regression's rows."""
    parts = zip(build_regressions(data, setup), optima, ridges, strict=True)
    return ConditionalFit(data, setup, [FittedPair(*each) for each in parts], **others)


def geometric_fit(data: JointSample, threshold: RadialThreshold, **others: Any) -> GeometricFit:
    """Rebuild a `GeometricFit`, finding again the radii above its threshold."""
    return GeometricFit(data, threshold=threshold, rows=radii_above(data, threshold), **others)


def pareto_fit(
    data: JointSample, quantile: float, censor: float | None, exceedances: int, **others: Any
) -> MGPFit:
    """Rebuild an `MGPFit`, finding again the rows above its threshold.

    If the model was saved without its rows, it gets only `exceedances`, which is their number.
    """
    if isinstance(data.exponential, Withheld):
        # Both the values and the mask of those that are not censored are withheld.
        rows = Exceedances(Withheld(exceedances), Withheld(exceedances))
    else:
        rows = exceedances_in(data, quantile, censor)
    return MGPFit(data, quantile, censor, rows=rows, known_scores=None, **others)


def stripped_gauges(gauges: FittedGauges) -> FittedGauges:
    """A copy to save, whose table on the exponential scale is cut down to its entries at gaps.

    The other entries follow from the values and the margins, and would be most of the file.
    """
    sample = gauges.sample
    at_gaps = sample.exponential[np.isnan(sample.values)]
    return replace(gauges, sample=sample._replace(exponential=at_gaps))


def fitted_gauges(sample: JointSample, **others: Any) -> FittedGauges:
    """Rebuild the `FittedGauges` that `stripped_gauges` was given."""
    exponential = sample.margins.to_exponential(sample.values)
    exponential[np.isnan(sample.values)] = sample.exponential
    return FittedGauges(sample._replace(exponential=exponential), **others)
