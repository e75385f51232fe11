"""The public names of the library, gathered from the modules that define them.

`jaxtremes/__init__.py` imports this module when one of the names is first used, and copies them, so
that users write `jx.fit_tail`.
"""

import jaxtremes.datasets as datasets
import jaxtremes.grid as grid
import jaxtremes.kernels as kernels
import jaxtremes.plot as plot
from jaxtremes.cache import use_cache
from jaxtremes.covariates.changepoint import Changepoint, find_changepoint
from jaxtremes.covariates.circular import CircularClassifier, fit_circular_classifier
from jaxtremes.covariates.energy import EnergyTest, equal_distribution_test, independence_test
from jaxtremes.covariates.imputation.comparison import compare_imputers
from jaxtremes.covariates.imputation.imputer import Imputer, fit_imputer, impute
from jaxtremes.distributions import ald, gev, gpd, skewnorm
from jaxtremes.distributions.truncated import log_orthant_probability, sample_truncated
from jaxtremes.errors import CheckWarning, DataWarning, FitError, FitWarning, InputError
from jaxtremes.io.peaks import read_peaks
from jaxtremes.io.saving.archive import load, save
from jaxtremes.io.tables import read_table
from jaxtremes.multivariate.automatic.fit import fit_joint
from jaxtremes.multivariate.automatic.result import JointFit
from jaxtremes.multivariate.blocks.fit import combine_blocks
from jaxtremes.multivariate.blocks.result import BlockProduct
from jaxtremes.multivariate.conditional.fit import fit_conditional
from jaxtremes.multivariate.conditional.result import ConditionalFit
from jaxtremes.multivariate.contour.fit import fit_contour
from jaxtremes.multivariate.contour.result import ContourFit
from jaxtremes.multivariate.geometric.fit import fit_geometric
from jaxtremes.multivariate.geometric.gauges import Gauge
from jaxtremes.multivariate.geometric.result import GeometricFit
from jaxtremes.multivariate.hidden_variation.fit import fit_hidden_regular_variation
from jaxtremes.multivariate.hidden_variation.result import HiddenVariationFit
from jaxtremes.multivariate.joint.event import Event
from jaxtremes.multivariate.joint.result import JointResult
from jaxtremes.multivariate.margins.fit import fit_margins
from jaxtremes.multivariate.margins.result import Margins
from jaxtremes.multivariate.mgp.extremal_t import ExtremalT
from jaxtremes.multivariate.mgp.fit import fit_mgp
from jaxtremes.multivariate.mgp.husler_reiss import HuslerReiss
from jaxtremes.multivariate.mgp.logistic import Logistic, NegativeLogistic
from jaxtremes.multivariate.mgp.result import MGPFit
from jaxtremes.multivariate.mgp.stability import ThresholdStability, mgp_stability
from jaxtremes.multivariate.mgp.structured.result import StructuredFit
from jaxtremes.multivariate.spatial.fit import fit_spatial
from jaxtremes.multivariate.spatial.result import SpatialFit
from jaxtremes.multivariate.structure.clusters import Clusters, cluster_columns
from jaxtremes.multivariate.structure.exchangeability import (
    ExchangeabilityTest,
    exchangeability_test,
)
from jaxtremes.multivariate.structure.kendall import kendall_tau
from jaxtremes.multivariate.structure.tail_dependence import TailDependence, tail_dependence
from jaxtremes.multivariate.structure.variogram import extremal_variogram
from jaxtremes.multivariate.validation.left_out_columns import ColumnScores, cross_validate_columns
from jaxtremes.multivariate.validation.log_score import JointScores, cross_validate_joint
from jaxtremes.records.blocks import block_maxima
from jaxtremes.records.clusters import decluster, extremal_index
from jaxtremes.records.inspection import check_record
from jaxtremes.regression.comparison import LikelihoodRatioTest, likelihood_ratio_test
from jaxtremes.regression.family import Family
from jaxtremes.regression.fit import fit_regression
from jaxtremes.regression.formula_arrays import DesignMatrices, design
from jaxtremes.regression.registry import register
from jaxtremes.regression.result import RegressionFit
from jaxtremes.reporting.document import report
from jaxtremes.status import Status
from jaxtremes.univariate.annual.result import AnnualTail
from jaxtremes.univariate.automatic.fit import fit_tail
from jaxtremes.univariate.automatic.result import TailFit
from jaxtremes.univariate.averaging.fit import average_models
from jaxtremes.univariate.averaging.imputations import PooledImputations, pool_imputations
from jaxtremes.univariate.averaging.result import ModelAverage
from jaxtremes.univariate.bayesian.result import BayesianPot
from jaxtremes.univariate.bulletin17c.fit import fit_bulletin17c
from jaxtremes.univariate.bulletin17c.result import Bulletin17CFit
from jaxtremes.univariate.comparison import compare_fits
from jaxtremes.univariate.durations.fit import fit_durations
from jaxtremes.univariate.durations.result import DurationsFit, DurationTail
from jaxtremes.univariate.extremal_forest.fit import fit_extremal_forest
from jaxtremes.univariate.extremal_forest.result import ExtremalForest
from jaxtremes.univariate.lmoments.fit import fit_lmoments
from jaxtremes.univariate.lmoments.result import LMomentFit
from jaxtremes.univariate.maxima.fit import fit_maxima
from jaxtremes.univariate.maxima.result import MaximaFit
from jaxtremes.univariate.pareto_tail.fit import tail_index
from jaxtremes.univariate.pareto_tail.result import TailIndex
from jaxtremes.univariate.pot.fit import fit_pot
from jaxtremes.univariate.pot.result import PotFit
from jaxtremes.univariate.return_levels.decisions import Decision, minimise_loss
from jaxtremes.univariate.return_levels.equation import return_level
from jaxtremes.univariate.samples.gev_fit import fit_gev
from jaxtremes.univariate.samples.gpd_fit import fit_gpd
from jaxtremes.univariate.samples.kernel import SampleFit
from jaxtremes.univariate.sites.fit import fit_sites
from jaxtremes.univariate.sites.result import SitesFit
from jaxtremes.univariate.sites.tail import SiteTail
from jaxtremes.univariate.stations.result import StationFits
from jaxtremes.univariate.tails.result import TailResult
from jaxtremes.univariate.tails.synthesis import synthesise
from jaxtremes.univariate.thresholds.additive import ThresholdFit
from jaxtremes.univariate.thresholds.choice import ThresholdChoice, choose_threshold
from jaxtremes.univariate.thresholds.fit import fit_threshold
from jaxtremes.univariate.thresholds.forest import ForestThreshold, fit_forest_threshold
from jaxtremes.univariate.thresholds.linear import LinearThreshold, fit_linear_threshold
from jaxtremes.univariate.validation.calibration import Calibration, validate_threshold
from jaxtremes.univariate.validation.cross_validation import CrossValidation, cross_validate

__all__ = [
    "AnnualTail",
    "BayesianPot",
    "BlockProduct",
    "Bulletin17CFit",
    "Calibration",
    "Changepoint",
    "CheckWarning",
    "CircularClassifier",
    "Clusters",
    "ColumnScores",
    "ConditionalFit",
    "ContourFit",
    "CrossValidation",
    "DataWarning",
    "Decision",
    "DesignMatrices",
    "DurationTail",
    "DurationsFit",
    "EnergyTest",
    "Event",
    "ExchangeabilityTest",
    "ExtremalForest",
    "ExtremalT",
    "Family",
    "FitError",
    "FitWarning",
    "ForestThreshold",
    "Gauge",
    "GeometricFit",
    "HiddenVariationFit",
    "HuslerReiss",
    "Imputer",
    "InputError",
    "JointFit",
    "JointResult",
    "JointScores",
    "LMomentFit",
    "LikelihoodRatioTest",
    "LinearThreshold",
    "Logistic",
    "MGPFit",
    "Margins",
    "MaximaFit",
    "ModelAverage",
    "NegativeLogistic",
    "PooledImputations",
    "PotFit",
    "RegressionFit",
    "SampleFit",
    "SiteTail",
    "SitesFit",
    "SpatialFit",
    "StationFits",
    "Status",
    "StructuredFit",
    "TailDependence",
    "TailFit",
    "TailIndex",
    "TailResult",
    "ThresholdChoice",
    "ThresholdFit",
    "ThresholdStability",
    "ald",
    "average_models",
    "block_maxima",
    "check_record",
    "choose_threshold",
    "cluster_columns",
    "combine_blocks",
    "compare_fits",
    "compare_imputers",
    "cross_validate",
    "cross_validate_columns",
    "cross_validate_joint",
    "datasets",
    "decluster",
    "design",
    "equal_distribution_test",
    "exchangeability_test",
    "extremal_index",
    "extremal_variogram",
    "find_changepoint",
    "fit_bulletin17c",
    "fit_circular_classifier",
    "fit_conditional",
    "fit_contour",
    "fit_durations",
    "fit_extremal_forest",
    "fit_forest_threshold",
    "fit_geometric",
    "fit_gev",
    "fit_gpd",
    "fit_hidden_regular_variation",
    "fit_imputer",
    "fit_joint",
    "fit_linear_threshold",
    "fit_lmoments",
    "fit_margins",
    "fit_maxima",
    "fit_mgp",
    "fit_pot",
    "fit_regression",
    "fit_sites",
    "fit_spatial",
    "fit_tail",
    "fit_threshold",
    "gev",
    "gpd",
    "grid",
    "impute",
    "independence_test",
    "kendall_tau",
    "kernels",
    "likelihood_ratio_test",
    "load",
    "log_orthant_probability",
    "mgp_stability",
    "minimise_loss",
    "plot",
    "pool_imputations",
    "read_peaks",
    "read_table",
    "register",
    "report",
    "return_level",
    "sample_truncated",
    "save",
    "skewnorm",
    "synthesise",
    "tail_dependence",
    "tail_index",
    "use_cache",
    "validate_threshold",
]
