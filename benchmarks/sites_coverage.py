"""How often `fit_sites`'s 95% intervals hold the true levels, at gauged and ungauged places.

A tenth of the rows are missing, and half of the sites have only the later half of the years. The
width is a gauged site's, over its true level.
"""

import warnings

import numpy as np
import pandas as pd

import jaxtremes as jx
from benchmarks import harness
from benchmarks.site_laws import DEPENDENCE, KINDS, region

_SIZES = {"12 sites": (12, 40), "60 sites": (60, 40)}
_UNGAUGED, _REGIONS, _PERIODS = 20, 100, [10, 100]


def main(run: harness.Run) -> None:
    quick = run.options.quick
    regions = 1 if quick else run.options.replicates or _REGIONS
    rows = [
        {"kind": kind, "dependence": dependence, "size": size}
        | trial(*_SIZES[size], kind, dependence, seed)
        for kind in KINDS[: 1 if quick else None]
        for dependence in DEPENDENCE[1 : 2 if quick else None]
        for size in list(_SIZES)[quick:]
        for seed in range(regions)
    ]
    table = pd.DataFrame(rows).groupby(["kind", "dependence", "size"], sort=False).mean()
    run.show(f"Percent, in {regions} regions each", 100 * table)


def trial(sites: int, years: int, kind: str, dependence: str, seed: int) -> dict[str, float]:
    truth = region(sites + _UNGAUGED, years, kind, dependence, seed)
    rng, long = np.random.default_rng([seed, 1]), truth.long[: sites * years]
    late = np.arange(len(long)) // years % 2 * (long["year"] < long["year"].median())
    long = long[(rng.uniform(size=len(long)) > 0.1) & (late == 0)]
    covariates = ["area"] * (kind == "flow")
    with warnings.catch_warnings(action="ignore"):
        fit = jx.fit_sites(long, "y", "site", ["lon", "lat"], covariates=covariates)
        levels = fit.return_level(_PERIODS, new=truth.places)
    found = {}
    for name, part in (("gauged", slice(sites)), ("ungauged", slice(sites, None))):
        for period in _PERIODS:
            _, lower, upper = levels.xs(period, level="period")[part].to_numpy().T
            wanted = truth.levels(period)[part]
            found[f"{name} {period}"] = np.mean((lower <= wanted) & (wanted <= upper))
    whole = levels.xs(_PERIODS[-1], level="period")[:sites]
    found["width 100"] = np.median((whole["upper"] - whole["lower"]) / truth.levels(100)[:sites])
    return found | {"regions with a discordant site": bool(fit.discordant)}
