"""The kernels: likelihoods and fits as pure functions of arrays, for `jit`, `vmap` and `grad`.

They are what the fitting functions compute with once a table has been read (the Model and Infer
steps). They take arrays and return pytrees. A fit that fails says so in its result, since compiled
code cannot raise an error.
"""

from jaxtremes.multivariate.conditional.kernel import (
    ConditionalParams,
    conditional_loglik,
    fit_conditional,
)
from jaxtremes.multivariate.geometric.kernel import fit_geometric, geometric_loglik
from jaxtremes.multivariate.hidden_variation.kernel import fit_hidden_regular_variation, ray_loglik
from jaxtremes.multivariate.joint.model import JointModel
from jaxtremes.multivariate.mgp.kernel import fit_mgp, mgp_loglik
from jaxtremes.numerics.devices import map_chunks
from jaxtremes.numerics.resampling import bootstrap_weights, fold_weights
from jaxtremes.regression.arrays import fit_penalised, regression_loglik
from jaxtremes.regression.functions import FunctionFit, fit_function
from jaxtremes.regression.kernel import PenalisedFit
from jaxtremes.univariate.bulletin17c.kernel import fit_bulletin17c
from jaxtremes.univariate.lmoments.kernel import fit_lmoments
from jaxtremes.univariate.maxima.kernel import gev_loglik
from jaxtremes.univariate.pot.kernel import gpd_loglik
from jaxtremes.univariate.samples.gev_fit import fit_gev
from jaxtremes.univariate.samples.gpd_fit import fit_gpd
from jaxtremes.univariate.tails.model import TailModel
from jaxtremes.univariate.thresholds.kernel import ald_loglik, smooth_ald
from jaxtremes.univariate.validation.kernel import interval_score

__all__ = [
    "ConditionalParams",
    "FunctionFit",
    "JointModel",
    "PenalisedFit",
    "TailModel",
    "ald_loglik",
    "bootstrap_weights",
    "conditional_loglik",
    "fit_bulletin17c",
    "fit_conditional",
    "fit_function",
    "fit_geometric",
    "fit_gev",
    "fit_gpd",
    "fit_hidden_regular_variation",
    "fit_lmoments",
    "fit_mgp",
    "fit_penalised",
    "fold_weights",
    "geometric_loglik",
    "gev_loglik",
    "gpd_loglik",
    "interval_score",
    "map_chunks",
    "mgp_loglik",
    "ray_loglik",
    "regression_loglik",
    "smooth_ald",
]
