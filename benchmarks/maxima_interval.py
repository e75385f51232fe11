"""From 60 years of days to the 100-year level's 1,000-replicate interval, beside pyextremes."""

import numpy as np
import pandas as pd

import jaxtremes as jx
from benchmarks import harness


def main(run: harness.Run) -> None:
    quick = run.options.quick
    size, days = 20 if quick else 1000, pd.date_range("1960-01-01", "2019-12-31")
    flow = pd.Series(np.random.default_rng(0).gamma(0.8, 9, len(days)), days, name="flow")
    ours = run.measure(
        f"A {size:,}-replicate interval from 60 years of days",
        lambda: jx.fit_maxima(flow, "flow").return_level(100, 0.95, "bootstrap", size=size),
    )
    found = ours.result.to_numpy()[0]
    ours.answered(found)
    print(f"jaxtremes: {found.round(1)}")
    if run.has_peer("pyextremes", harness.python_version) and not quick:
        theirs, seconds = harness.seconds(lambda: _pyextremes(flow, size))
        harness.require(np.allclose(theirs, found, rtol=0.05), f"pyextremes: {theirs.round(1)}")
        harness.compare(ours, "pyextremes", seconds)


def _pyextremes(flow: pd.Series, size: int) -> np.ndarray:
    from pyextremes import EVA

    model = EVA(flow)
    model.get_extremes("BM", block_size="365.2425D")
    model.fit_model("MLE", "genextreme")
    return np.array(model.get_return_value(100, alpha=0.95, n_samples=size))
