"""From a command's model options to a fitted tail."""

from typing import NamedTuple

import pandas as pd

from jaxtremes import checks
from jaxtremes.cli.output import note
from jaxtremes.errors import InputError
from jaxtremes.regression.default_formula import additive_formula
from jaxtremes.univariate.pot import PotFit, fit_pot
from jaxtremes.univariate.threshold import ThresholdFit, fit_threshold

_DEFAULT_QUANTILE = 0.95


class ModelOptions(NamedTuple):
    threshold: float | None
    quantile: float | None
    threshold_location: str | None
    threshold_scale: str | None
    scale: str | None
    shape: str | None

    @property
    def fits_threshold(self) -> bool:
        return self.threshold_location is not None or self.threshold_scale is not None

    @property
    def has_formula(self) -> bool:
        return self.fits_threshold or self.scale is not None or self.shape is not None

    def with_covariates(self, data: pd.DataFrame, covariates: list[str]) -> "ModelOptions":
        """Let the covariates enter the scale, and the threshold unless that is given."""
        formula, skipped = additive_formula(data, covariates)
        if skipped:
            note(f"Left out, as constant, empty or too many labels: {checks.listing(skipped)}")
        if formula == "1":
            return self
        note(f"No formula was given, so the model uses: {formula}")
        moving = formula if self.threshold is None else None
        return self._replace(threshold_location=moving, threshold_scale=moving, scale=formula)


def fit_model(data: pd.DataFrame, response: str, options: ModelOptions, summary: bool) -> PotFit:
    if options.threshold is not None and (options.quantile is not None or options.fits_threshold):
        raise InputError(
            "--threshold is a constant, so it excludes --quantile, --threshold-location and "
            "--threshold-scale."
        )
    quantile = _DEFAULT_QUANTILE if options.quantile is None else options.quantile
    threshold: float | ThresholdFit | None = options.threshold
    if options.fits_threshold:
        location, spread = options.threshold_location or "1", options.threshold_scale or "1"
        threshold = fit_threshold(data, response, quantile, location, spread)
        if summary:
            note(f"{threshold.summary()}\n")
    fit = fit_pot(
        data,
        response,
        threshold,
        options.scale or "1",
        options.shape or "1",
        quantile=quantile if threshold is None else None,
    )
    note(f"{fit.summary()}\n" if summary else fit.summary().splitlines()[0])
    return fit
