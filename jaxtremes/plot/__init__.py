"""Matplotlib figures of results. Each function returns its figure, to show or save."""

from jaxtremes.plot.choices import cross_validation, expected_loss
from jaxtremes.plot.dependence import angles, tail_dependence
from jaxtremes.plot.heat_maps import clusters
from jaxtremes.plot.joint_events import at_least, joint_return_periods
from jaxtremes.plot.joint_fits import limit_set, residuals
from jaxtremes.plot.predictions import intervals
from jaxtremes.plot.residual_checks import diagnostics, qq
from jaxtremes.plot.return_periods import profile, return_levels
from jaxtremes.plot.tail_effects import effects
from jaxtremes.plot.terms import smooths
from jaxtremes.plot.thresholds import stability, threshold_choice

__all__ = [
    "angles",
    "at_least",
    "clusters",
    "cross_validation",
    "diagnostics",
    "effects",
    "expected_loss",
    "intervals",
    "joint_return_periods",
    "limit_set",
    "profile",
    "qq",
    "residuals",
    "return_levels",
    "smooths",
    "stability",
    "tail_dependence",
    "threshold_choice",
]
