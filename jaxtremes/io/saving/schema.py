"""The types that a saved model is made of, under the names that files know them by.

Their fields are part of the format. Changing one needs a new version, a migration and a fixture.
"""

from collections.abc import Callable
from typing import Any

from jaxtremes.covariates.circular import CircularClassifier
from jaxtremes.covariates.imputation.chain import METHODS, Chain
from jaxtremes.covariates.imputation.columns import Observed
from jaxtremes.covariates.imputation.imputer import Imputer
from jaxtremes.errors import InputError
from jaxtremes.multivariate.automatic.average import BlockAverage, Member
from jaxtremes.multivariate.automatic.counted import Counted
from jaxtremes.multivariate.automatic.fit import JointFit
from jaxtremes.multivariate.blocks.result import BlockProduct
from jaxtremes.multivariate.conditional.regressions import Fitted, Regression, Setup
from jaxtremes.multivariate.conditional.result import ConditionalFit
from jaxtremes.multivariate.factor_copula.covariate_index import CovariateIndex
from jaxtremes.multivariate.factor_copula.families import FAMILIES as COPULAS
from jaxtremes.multivariate.factor_copula.kernel import Law
from jaxtremes.multivariate.factor_copula.result import Evidence, MixedCopula
from jaxtremes.multivariate.factor_copula.rows import Binned
from jaxtremes.multivariate.geometric.gauges import GaugeSearch, named_gauge
from jaxtremes.multivariate.geometric.kernel import Radii
from jaxtremes.multivariate.geometric.radial_threshold import RadialThreshold
from jaxtremes.multivariate.geometric.result import GeometricFit
from jaxtremes.multivariate.hidden_variation.result import HiddenVariationFit
from jaxtremes.multivariate.joint.permutations import Permutations
from jaxtremes.multivariate.joint.result import JointModel
from jaxtremes.multivariate.joint.sample import JointSample
from jaxtremes.multivariate.margins.known_laws import KNOWN_LAWS
from jaxtremes.multivariate.margins.ranked_law import RankedLaw, Tail
from jaxtremes.multivariate.margins.result import Margins
from jaxtremes.multivariate.mgp.exceedances import Exceedances
from jaxtremes.multivariate.mgp.parametrisations import MATRIX_SEARCHES, SEARCHES
from jaxtremes.multivariate.mgp.result import MGPFit
from jaxtremes.numerics.optimum import Optimum
from jaxtremes.records.record import Record
from jaxtremes.regression.coding import Coding
from jaxtremes.regression.design import Design
from jaxtremes.regression.expressions import Call, Column, Variable
from jaxtremes.regression.family import CENSORED_GEV, FAMILIES, Family
from jaxtremes.regression.forests import Neighbours
from jaxtremes.regression.formula import Formula, MarginSpec, SmoothSpec
from jaxtremes.regression.result import Posterior, RegressionFit
from jaxtremes.regression.splines import Spline
from jaxtremes.regression.terms import Coded, Product, RandomEffect, Smooth
from jaxtremes.tables.columns import Sample
from jaxtremes.univariate.annual.kernel import AnnualLaw
from jaxtremes.univariate.annual.result import AnnualTail
from jaxtremes.univariate.automatic.component import Component
from jaxtremes.univariate.automatic.curves import Curves
from jaxtremes.univariate.automatic.result import TailFit
from jaxtremes.univariate.averaging.imputations import PooledImputations
from jaxtremes.univariate.averaging.result import ModelAverage
from jaxtremes.univariate.bayesian.result import BayesianPot
from jaxtremes.univariate.extremal_forest.kernel import Anchor
from jaxtremes.univariate.extremal_forest.result import ExtremalForest, Locality
from jaxtremes.univariate.maxima.result import MaximaFit
from jaxtremes.univariate.pot.result import PotFit
from jaxtremes.univariate.samples.gev_fit import GEVParams
from jaxtremes.univariate.samples.gpd_fit import GPDParams
from jaxtremes.univariate.samples.kernel import SampleFit
from jaxtremes.univariate.tails.result import TailModel
from jaxtremes.univariate.thresholds.additive import SMOOTH_ALD, ThresholdFit
from jaxtremes.univariate.thresholds.forest import ForestThreshold, Settings
from jaxtremes.univariate.thresholds.linear import CHECK_LOSS, LinearThreshold
from jaxtremes.univariate.thresholds.result import Threshold

MODELS = (
    TailModel,
    Threshold,
    RegressionFit,
    JointModel,
    Margins,
    SampleFit,
    Imputer,
    CircularClassifier,
)

# A class that is renamed must keep its old name here.
RECORDS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        *(Sample, Column, Call, Variable, Formula, MarginSpec, SmoothSpec, Spline, Coded),
        *(Product, Smooth, Design, Posterior, RegressionFit, Coding, Neighbours),
        *(ThresholdFit, LinearThreshold, ForestThreshold, Settings, Record, PotFit, BayesianPot),
        *(MaximaFit, ModelAverage, PooledImputations, ExtremalForest, Locality, Anchor),
        *(SampleFit, GEVParams, GPDParams, Imputer, Chain, Observed, CircularClassifier),
        *(Margins, RankedLaw, Tail, JointSample, Permutations, Optimum, HiddenVariationFit),
        *(ConditionalFit, Setup, Fitted, Regression, GeometricFit, RadialThreshold, Radii),
        *(MGPFit, Exceedances, BlockProduct, JointFit, BlockAverage, Member, Counted),
        *(RandomEffect, TailFit, Component, Curves, AnnualTail, AnnualLaw),
        *(MixedCopula, Evidence, Binned, Law, CovariateIndex),
    )
}
NAMES = {kind: name for name, kind in RECORDS.items()}

# These hold code, so a file only names them.
_BUILT_IN: dict[str, dict[str, Any]] = {
    "family": FAMILIES | {family.name: family for family in (CENSORED_GEV, SMOOTH_ALD, CHECK_LOSS)},
    "margin": KNOWN_LAWS,
    "exchangeable model": SEARCHES,
    "general model": MATRIX_SEARCHES,
    "copula": {family.name: family for family in COPULAS},
    "imputation": METHODS,
}

BUILDERS: dict[str, Callable[..., Any]] = RECORDS | {
    "built-in": lambda kind, name: _BUILT_IN[kind][name],
    "gauge": lambda recipe: named_gauge(*recipe),
}


def recipe(value: Any) -> tuple[str, dict[str, Any]] | None:
    for kind, named in _BUILT_IN.items():
        for name, known in named.items():
            if value is known:
                return "built-in", {"kind": kind, "name": name}
    if isinstance(value, GaugeSearch) and value.recipe:
        return "gauge", {"recipe": value.recipe}
    if isinstance(value, Family | GaugeSearch):
        raise InputError(
            "A model with your own `Family` or `Gauge` cannot be saved, because a saved model "
            "holds no code. Keep its coefficients, or fit it again."
        )
    return None
