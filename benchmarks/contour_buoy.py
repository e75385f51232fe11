"""The 20-year contour at buoy A of Haselsteiner and others (2021), scored on the withheld years.

In each of 24 directions, the contour's furthest point is scored by pinball loss against the maxima
of the withheld years that are 70% complete. The unit is a standard deviation of the given years.
"""

import numpy as np
import pandas as pd

import jaxtremes as jx
from benchmarks import harness
from benchmarks.contour_coverage import COLUMNS, PERIOD, furthest, normals

_FEWEST_HOURS = 0.7 * 8766


def main(run: harness.Run) -> None:
    if run.options.data is None or not (run.options.data / "waves").is_dir():
        print("This benchmark needs --data, with a folder waves/.")
        return
    given, withheld = (
        pd.read_csv(run.options.data / "waves" / f"{name}.csv.gz", index_col=0, parse_dates=True)
        for name in ("given", "withheld")
    )
    weights = normals(given)
    by_year = (withheld[COLUMNS].dropna() @ weights).groupby(lambda time: time.year)
    maxima = by_year.max()[by_year.size() >= _FEWEST_HOURS].to_numpy()

    rows = {}
    for name, predictive in {"predictive": True, "posterior median": False}.items():
        contour = jx.fit_contour(given, COLUMNS, predictive=predictive).contour(PERIOD)
        excess = maxima - furthest(contour, weights)
        loss = np.maximum((1 - 1 / PERIOD) * excess, -excess / PERIOD)
        rows[name] = {"score": loss.mean(), "share of years beyond": (excess > 0).mean()}
    run.show(f"On {len(maxima)} withheld years", pd.DataFrame(rows).T)
