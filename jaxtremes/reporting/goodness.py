"""A report's table of the tests of fit: those of Anderson and Darling, and Cramér and von Mises.

A fit that can be made again to samples of its own is tested by `goodness_of_fit`. For any other,
such as an average of models, the same statistics are compared with those of uniform samples. That
does not allow for the estimation, so it rejects too seldom, and the table says so.
"""

from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import attempt
from jaxtremes.pages.blocks import Block, Paragraph, table_of
from jaxtremes.reporting.numbers import significant
from jaxtremes.reporting.request import ReportRequest
from jaxtremes.univariate.tails.goodness import SimulatedTest, fit_statistics

# With this many samples, a p-value near 0.05 has a standard error of 0.01.
_SAMPLES = 499
# Refitting a regression on more values than this so many times would take minutes.
_MOST_REFITTED = 2000
# The usual level of significance.
_REJECTED_BELOW = 0.05


def goodness_blocks(fit: Any, residuals: np.ndarray, request: ReportRequest) -> list[Block]:
    """Tabulate the tests, and say what they find. `residuals` should be unit exponential."""
    tests = None
    if len(residuals) <= _MOST_REFITTED:
        tests = attempt(fit.goodness_of_fit, _SAMPLES, request.seed)
    basis = f"The p-values are from {_SAMPLES} samples of the model, each fitted again."
    if tests is None:
        tests = attempt(_without_refits, residuals, request.seed)
        basis = (
            "The p-values take the model as known, without fitting it again, so they are too "
            "large: only a rejection tells much."
        )
    if tests is None:
        return [Paragraph("The tests of fit could not be made.")]
    table = pd.DataFrame(
        {
            "Statistic": tests["statistic"].map(significant).to_numpy(),
            "p-value": tests["p_value"].map("{:.3f}".format).to_numpy(),
        },
        pd.Index(["Anderson–Darling", "Cramér–von Mises"], name="Test"),
    )
    rejecting = table.index[tests["p_value"].to_numpy() < _REJECTED_BELOW]
    verdict = "Neither test rejects"
    if len(rejecting):
        verdict = "Both tests reject" if len(rejecting) > 1 else f"The {rejecting[0]} test rejects"
    text = f"{verdict} the fit at the {_REJECTED_BELOW:.0%} level. {basis} {tests.attrs['note']}"
    style = "warning" if len(rejecting) else "note"
    return [table_of(table, "Tests of fit."), Paragraph(text.strip(), style)]


def _without_refits(residuals: np.ndarray, seed: int) -> pd.DataFrame:
    """Test residuals against samples of their own law, as `goodness_of_fit` tabulates it."""
    tails, rng = np.exp(-residuals[~np.isnan(residuals)]), checks.rng(seed)
    # The statistics' law hardly changes with the size of a large sample.
    samples = rng.uniform(size=(_SAMPLES, min(len(tails), _MOST_REFITTED)))
    return SimulatedTest(fit_statistics(tails), fit_statistics(samples)).table()
