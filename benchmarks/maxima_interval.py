"""From 60 years of days to the 100-year level's 1,000-replicate interval, beside pyextremes."""

import importlib.util

import numpy as np
import pandas as pd

import jaxtremes as jx
from benchmarks import harness


def main() -> None:
    quick = harness.arguments(__doc__).quick
    size, days = 20 if quick else 1000, pd.date_range("1960-01-01", "2019-12-31")
    flow = pd.Series(np.random.default_rng(0).gamma(0.8, 9, len(days)), days, name="flow")
    ours = harness.measure(
        lambda: jx.fit_maxima(flow, "flow").return_level(100, 0.95, "bootstrap", size=size)
    )
    found = ours.result.to_numpy()[0]
    print(f"jaxtremes: {found.round(1)}; first call {ours.first:.2f} s, warm {ours.warm:.3f} s")
    if importlib.util.find_spec("pyextremes") is None:
        print("pyextremes is not installed, so it is not compared.")
    elif not quick:
        theirs, seconds = harness.seconds(lambda: _pyextremes(flow, size))
        harness.require(np.allclose(theirs, found, rtol=0.05), f"pyextremes: {theirs.round(1)}")
        harness.report_ratio("pyextremes", seconds, ours)


def _pyextremes(flow: pd.Series, size: int) -> np.ndarray:
    from pyextremes import EVA

    model = EVA(flow)
    model.get_extremes("BM", block_size="365.2425D")
    model.fit_model("MLE", "genextreme")
    return np.array(model.get_return_value(100, alpha=0.95, n_samples=size))


if __name__ == "__main__":
    main()
