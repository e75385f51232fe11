"""Matplotlib figures of results. Each function returns its figure, to show or save."""

from jaxtremes.plot.choices import cross_validation, expected_loss
from jaxtremes.plot.diagnostics import qq
from jaxtremes.plot.predictions import intervals
from jaxtremes.plot.return_periods import profile, return_levels
from jaxtremes.plot.terms import smooths
from jaxtremes.plot.thresholds import stability

__all__ = [
    "cross_validation",
    "expected_loss",
    "intervals",
    "profile",
    "qq",
    "return_levels",
    "smooths",
    "stability",
]
