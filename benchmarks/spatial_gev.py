"""A GEV whose location and scale are thin plate splines in space, beside evgam.

The second model has a random effect for each site as well.
"""

import functools
import warnings

import numpy as np
import pandas as pd

import jaxtremes as jx
from benchmarks import harness
from benchmarks.site_laws import region

_SURFACE = "s(lon, lat)"


def main(run: harness.Run) -> None:
    models = {12: "s(lon, lat, k=6)"} if run.options.quick else {500: _SURFACE}
    if not (run.options.quick or run.options.brief):
        models[200] = f'{_SURFACE} + s(site, bs="re")'
    for sites, location in models.items():
        long = region(sites, 60, "temperature", "independent").long
        formulas = location, location.split(" + ")[0]
        ours = run.measure(f"{location}, {sites} sites", functools.partial(fit, long, *formulas))
        ours.answered(ours.result.predict()["location"][::60])
        if (peer := run.r("evgam", "spatial_gev.R", {"data": long}, *formulas)) is None:
            continue
        gaps = abs(ours.result.predict() - peer[["location", "scale", "shape"]]).max()
        agree = np.all(gaps < [0.1 * peer["scale"].mean(), 0.03 * peer["scale"].mean(), 0.01])
        harness.require(agree, f"The largest differences from evgam: {gaps.round(4).to_dict()}")
        harness.compare(ours, "evgam", peer["seconds"][0])


def fit(long: pd.DataFrame, location: str, scale: str) -> jx.MaximaFit:
    with warnings.catch_warnings(action="ignore"):
        return jx.fit_maxima(long, "y", location, scale)
