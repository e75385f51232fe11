"""Extreme value laws as NumPyro distributions, and priors that NUTS can explore.

This is the public `jaxtremes.numpyro`, which needs the `numpyro` extra. Each registered family is a
distribution with its support declared. `sample_location_and_scale` and `sample_scale` keep every
observation inside that support, and `sample_predictor` makes a formula's smooth terms a prior.
"""

# ruff: noqa: E402
from jaxtremes.errors import import_optional

# This comes first, so that the error for a missing NumPyro names the extra.
import_optional("numpyro", "numpyro")

from jaxtremes.numpyro.anchored import sample_location_and_scale, sample_scale
from jaxtremes.numpyro.base import FamilyDistribution
from jaxtremes.numpyro.laws import (
    GEV,
    GLO,
    GPD,
    ExtendedGPD,
    Gumbel,
    LogNormal,
    LogPearson3,
    Normal,
    Pearson3,
    SkewNormal,
    distribution,
)
from jaxtremes.numpyro.smooths import sample_predictor

__all__ = [
    "GEV",
    "GLO",
    "GPD",
    "ExtendedGPD",
    "FamilyDistribution",
    "Gumbel",
    "LogNormal",
    "LogPearson3",
    "Normal",
    "Pearson3",
    "SkewNormal",
    "distribution",
    "sample_location_and_scale",
    "sample_predictor",
    "sample_scale",
]
