"""Matplotlib figures of the package's results.

Users call these as `jx.plot.return_levels(fit)` and so on, and the reports and the command line
draw with them too. Each function returns its figure, to show or save, except `return_level_data`,
which returns the numbers behind a plot.
"""

from jaxtremes.plot.choices import cross_validation, expected_loss
from jaxtremes.plot.climates import attribution, synthesis
from jaxtremes.plot.dependence import angles, tail_dependence
from jaxtremes.plot.design_values import design_life, expected_shortfall, layer_loss
from jaxtremes.plot.environmental_contours import contours
from jaxtremes.plot.event_maps import events
from jaxtremes.plot.heat_maps import clusters
from jaxtremes.plot.hill import tail_index
from jaxtremes.plot.joint_events import at_least, joint_return_periods
from jaxtremes.plot.joint_fits import limit_set, residuals
from jaxtremes.plot.maps import sites
from jaxtremes.plot.networks import chi_distance, graph
from jaxtremes.plot.predictions import intervals
from jaxtremes.plot.residual_checks import diagnostics, qq
from jaxtremes.plot.return_periods import (
    compare_fits,
    profile,
    return_level_data,
    return_levels,
    return_period,
)
from jaxtremes.plot.row_influence import influence
from jaxtremes.plot.sector_levels import sectors
from jaxtremes.plot.tail_effects import effects
from jaxtremes.plot.terms import smooths
from jaxtremes.plot.thresholds import stability, threshold_choice
from jaxtremes.plot.yearly_laws import durations, lmoment_ratios, shape_posterior

__all__ = [
    "angles",
    "at_least",
    "attribution",
    "chi_distance",
    "clusters",
    "compare_fits",
    "contours",
    "cross_validation",
    "design_life",
    "diagnostics",
    "durations",
    "effects",
    "events",
    "expected_loss",
    "expected_shortfall",
    "graph",
    "influence",
    "intervals",
    "joint_return_periods",
    "layer_loss",
    "limit_set",
    "lmoment_ratios",
    "profile",
    "qq",
    "residuals",
    "return_level_data",
    "return_levels",
    "return_period",
    "sectors",
    "shape_posterior",
    "sites",
    "smooths",
    "stability",
    "synthesis",
    "tail_dependence",
    "tail_index",
    "threshold_choice",
]
