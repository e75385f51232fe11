"""The file format: a stable tag and declared fields for each class that a saved model can hold.

`graph.py` consults this on saving and on loading. What is saved is the data, the fitted
distribution and its uncertainty, and never the state of the fitting. A class may move, or rename an
attribute, if its entry here follows, so some tags and fields differ from the names in the code.
Changing a tag or a saved field needs a new version, a migration and a fixture.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from jaxtremes.covariates.circular import CircularClassifier
from jaxtremes.covariates.imputation.chain import METHODS, Chain
from jaxtremes.covariates.imputation.columns import Observed
from jaxtremes.covariates.imputation.imputer import Imputer
from jaxtremes.errors import InputError
from jaxtremes.io.saving import working_arrays
from jaxtremes.multivariate.asymmetric.result import AsymmetricLogistic
from jaxtremes.multivariate.automatic.average import BlockAverage, WeightedModel
from jaxtremes.multivariate.automatic.counted import Counted
from jaxtremes.multivariate.automatic.result import JointFit
from jaxtremes.multivariate.blocks.result import BlockProduct
from jaxtremes.multivariate.conditional.regressions import Setup
from jaxtremes.multivariate.conditional.result import ConditionalFit
from jaxtremes.multivariate.contour.polytope import Whitening
from jaxtremes.multivariate.contour.result import ContourFit, DirectionTail
from jaxtremes.multivariate.factor_copula.families import FAMILIES as COPULAS
from jaxtremes.multivariate.factor_copula.kernel import TauLaw
from jaxtremes.multivariate.factor_copula.result import FactorCopula
from jaxtremes.multivariate.geometric.gauges import GaugeSearch, named_gauge
from jaxtremes.multivariate.geometric.radial_threshold import RadialThreshold
from jaxtremes.multivariate.geometric.result import GeometricFit
from jaxtremes.multivariate.hidden_variation.result import HiddenVariationFit
from jaxtremes.multivariate.joint.covariate_index import CovariateIndex
from jaxtremes.multivariate.joint.permutations import Permutations
from jaxtremes.multivariate.joint.result import JointResult
from jaxtremes.multivariate.joint.sample import JointSample
from jaxtremes.multivariate.joint.timing import Timing
from jaxtremes.multivariate.margins.kernel import Matching, RankedLaw
from jaxtremes.multivariate.margins.known_laws import KNOWN_LAWS
from jaxtremes.multivariate.margins.result import Margins
from jaxtremes.multivariate.margins.standard import Standardiser
from jaxtremes.multivariate.margins.tabulated import TabulatedLaw
from jaxtremes.multivariate.margins.tails import GivenTail, MarginTail
from jaxtremes.multivariate.mgp.parametrisations import MATRIX_SEARCHES, SEARCHES
from jaxtremes.multivariate.mgp.result import MGPFit
from jaxtremes.multivariate.mgp.structured.estimation import Estimate, Likelihood
from jaxtremes.multivariate.mgp.structured.result import StructuredFit
from jaxtremes.multivariate.mgp.structured.structures import (
    FunctionModel,
    GraphModel,
    PowerVariogram,
)
from jaxtremes.multivariate.places import Places
from jaxtremes.multivariate.scale_mixture.result import ScaleMixture
from jaxtremes.multivariate.spatial.candidates import FittedProcess, ObservedStorms
from jaxtremes.multivariate.spatial.network import FittedGauges, Network
from jaxtremes.multivariate.spatial.result import SpatialFit, fit_at
from jaxtremes.multivariate.varying.result import VaryingFit, VaryingTail
from jaxtremes.numerics.optimum import Optimum
from jaxtremes.records.summary import RecordSummary
from jaxtremes.regression.coding import Coding
from jaxtremes.regression.design import Design
from jaxtremes.regression.expressions import Call, Column, Variable
from jaxtremes.regression.extra_information import (
    BetaPrior,
    Censored,
    ExtraInformation,
    NormalPrior,
    Observations,
    UserPrior,
)
from jaxtremes.regression.family import Family
from jaxtremes.regression.forests import Neighbours
from jaxtremes.regression.formula import Formula, MarginSpec, SmoothSpec
from jaxtremes.regression.radial import Radial
from jaxtremes.regression.registry import is_built_in, is_known, links_of, stored_family
from jaxtremes.regression.result import Posterior, RegressionFit
from jaxtremes.regression.splines import Spline
from jaxtremes.regression.terms import Coded, Interaction, Product, RandomEffect, Smooth
from jaxtremes.tables.columns import Sample
from jaxtremes.tables.withheld import Withheld
from jaxtremes.univariate.annual.influence import EventRows
from jaxtremes.univariate.annual.model import AnnualLaw
from jaxtremes.univariate.annual.ordinary import WeibullTail
from jaxtremes.univariate.annual.result import AnnualTail
from jaxtremes.univariate.automatic.component import Component
from jaxtremes.univariate.automatic.kernel import TailCurves
from jaxtremes.univariate.automatic.result import CovariateSummary, TailFit
from jaxtremes.univariate.automatic.warp import Warp
from jaxtremes.univariate.averaging.imputations import PooledImputations
from jaxtremes.univariate.averaging.result import ModelAverage
from jaxtremes.univariate.bayesian.result import BayesianPot
from jaxtremes.univariate.bulletin17c.covariance import Quadrature
from jaxtremes.univariate.bulletin17c.result import Bulletin17CFit
from jaxtremes.univariate.durations.result import DurationsFit, DurationTail
from jaxtremes.univariate.extremal_forest.kernel import ShapePenalty
from jaxtremes.univariate.extremal_forest.result import ExtremalForest, LocalFitter
from jaxtremes.univariate.lmoments.kernel import LMoments
from jaxtremes.univariate.lmoments.result import LMomentFit
from jaxtremes.univariate.maxima.result import MaximaFit
from jaxtremes.univariate.pot.process import ProcessFit
from jaxtremes.univariate.pot.rates import RateModelFit
from jaxtremes.univariate.pot.recording import Tally
from jaxtremes.univariate.pot.result import PotFit
from jaxtremes.univariate.samples.gev_fit import GEVParams
from jaxtremes.univariate.samples.gpd_fit import GPDParams
from jaxtremes.univariate.samples.kernel import SampleFit
from jaxtremes.univariate.sites.estimates import SitePeaks
from jaxtremes.univariate.sites.model import Scaling
from jaxtremes.univariate.sites.pooling import Pooling
from jaxtremes.univariate.sites.posteriors import PlacePosteriors
from jaxtremes.univariate.sites.result import SitesFit
from jaxtremes.univariate.sites.surfaces import Likeness, Surfaces
from jaxtremes.univariate.sites.tail import SiteTail
from jaxtremes.univariate.sites.trend import CommonTrend
from jaxtremes.univariate.stations.result import StationFits
from jaxtremes.univariate.tails.result import TailResult
from jaxtremes.univariate.thresholds.additive import ThresholdFit
from jaxtremes.univariate.thresholds.forest import ForestSettings, ForestThreshold
from jaxtremes.univariate.thresholds.linear import LinearThreshold
from jaxtremes.univariate.thresholds.result import Threshold, ThresholdColumn

# The results that `save` accepts and `load` may return.
MODELS = (
    TailResult,
    DurationsFit,
    SitesFit,
    StationFits,
    Threshold,
    RegressionFit,
    JointResult,
    ContourFit,
    Margins,
    SampleFit,
    Imputer,
    CircularClassifier,
)


class SavedClass(NamedTuple):
    """How one class is saved and built again."""

    kind: Any
    """The class."""
    declared: str
    """The saved fields, separated by spaces. "field=attribute" is one that the class calls by
    another name, and "*field" is one that holds rows of the data that were fitted."""
    made_of_rows: bool = False
    """Whether the object is of no use without the fitted rows, and so must be saved with them."""
    rebuild: Callable[..., Any] | None = None
    """A function to call in place of the class, to derive any of its arrays that are not saved."""
    strip: Callable[[Any], Any] | None = None
    """A function that gives a copy to save, without the parts of fields that `rebuild` derives."""

    @property
    def attributes(self) -> dict[str, str]:
        """The name of the class's attribute for each saved field."""
        # Without an equals sign, the one name is both the field's and the attribute's.
        pairs = (each.lstrip("*").split("=") for each in self.declared.split())
        return {names[0]: names[-1] for names in pairs}

    @property
    def rows(self) -> list[str]:
        """The saved fields that hold fitted rows, which `rows=False` leaves out."""
        return [each[1:].split("=")[0] for each in self.declared.split() if each[0] == "*"]

    def build(self, /, **fields: Any) -> Any:
        """Make an object from its saved fields, which must be exactly the declared ones."""
        attributes = self.attributes
        if fields.keys() != attributes.keys():
            raise ValueError(f"a part has the fields {list(fields)}, and not {list(attributes)}")
        arguments = {attributes[name]: value for name, value in fields.items()}
        constructor = self.rebuild or self.kind
        return constructor(**arguments)


_OF_PEAKS = "regression threshold=upper_threshold per_year *table *above record kept_draws tally"
# Every class that can be saved, under its tag in the file.
ENTRIES = {
    "sample": SavedClass(Sample, "*table dropped note"),
    "column": SavedClass(Column, "name"),
    "call": SavedClass(Call, "function arguments"),
    "variable": SavedClass(Variable, "expression label declared_factor"),
    "formula": SavedClass(Formula, "text products smooths"),
    "smooth margin": SavedClass(MarginSpec, "variable basis knots period"),
    "smooth spec": SavedClass(SmoothSpec, "label margins by"),
    "spline": SavedClass(Spline, "knots cyclic values penalty"),
    "radial basis": SavedClass(Radial, "origin unit knots order power weights penalty"),
    "coded variable": SavedClass(Coded, "variable levels shown"),
    "product term": SavedClass(Product, "parts"),
    "smooth term": SavedClass(Smooth, "label covariates splines by kept centre"),
    "random effect": SavedClass(RandomEffect, "label coded centre"),
    "interaction": SavedClass(Interaction, "margins kept centre"),
    "design": SavedClass(Design, "formula terms transform"),
    "gaussian posterior": SavedClass(Posterior, "mean cov influence ridge"),
    "regression": SavedClass(
        RegressionFit,
        "family response loglik designs posterior sample *observed constants knowledge",
    ),
    "knowledge": SavedClass(ExtraInformation, "shape prior *censored observations"),
    "observations": SavedClass(
        Observations, "floor *ceiling *truncated_below *truncated_above *weights *lesser"
    ),
    "censored rows": SavedClass(Censored, "table lower upper counts"),
    "beta prior": SavedClass(BetaPrior, "first second"),
    "normal prior": SavedClass(NormalPrior, "mean deviation"),
    "coding": SavedClass(Coding, "name levels period"),
    "forest": SavedClass(
        Neighbours, "distinct roots children feature cut sizes members rows", made_of_rows=True
    ),
    "additive threshold": SavedClass(ThresholdFit, "regression probability share_below *fitted"),
    "linear threshold": SavedClass(LinearThreshold, "regression probability share_below *fitted"),
    "forest settings": SavedClass(ForestSettings, "response codings trees leaf_size seed"),
    "forest threshold": SavedClass(
        ForestThreshold,
        "probability share_below settings=_settings sample forest=_forest "
        "asked=_adjusted_probability fitted",
        made_of_rows=True,
    ),
    "record": SavedClass(
        RecordSummary,
        "sign extremal_index declustered note doubt findings years rows_a_year resolution",
    ),
    "peaks over threshold": SavedClass(PotFit, _OF_PEAKS),
    "peaks with a rate model": SavedClass(RateModelFit, f"{_OF_PEAKS} rate_model"),
    "point process": SavedClass(ProcessFit, f"{_OF_PEAKS} *time_shares"),
    "threshold column": SavedClass(ThresholdColumn, "name sign"),
    "tally": SavedClass(Tally, "rate variance slopes unrecorded_share *frequencies"),
    "exact posterior": SavedClass(
        BayesianPot,
        "threshold=upper_threshold formulation exceedances per_year *table sample record *above",
    ),
    "maxima": SavedClass(MaximaFit, "regression per_year record exact_draws"),
    "l-moment fit": SavedClass(
        LMomentFit,
        "law dropped set_apart *table params=upper_params lmoments=upper_lmoments atom record",
    ),
    "l-moments": SavedClass(LMoments, "l1 l2 t3 t4"),
    "bulletin 17c fit": SavedClass(
        Bulletin17CFit,
        "params cov station_skew station_skew_mse regional_skew low_threshold low_count dropped "
        "*table *history floor quadrature record",
    ),
    "quadrature": SavedClass(Quadrature, "points weights"),
    "durations": SavedClass(
        DurationsFit, "response maxima hours loglik point record", made_of_rows=True
    ),
    "one duration": SavedClass(DurationTail, "curves duration hours"),
    "stations": SavedClass(StationFits, "labels fits notes"),
    "sites": SavedClass(
        SitesFit,
        "response places status counts notes peaks scaling surfaces pooling correlation *maxima "
        "record zeros trend=common_trend",
    ),
    "one site": SavedClass(SiteTail, "place *table law scaling definition record"),
    "site peaks": SavedClass(SitePeaks, "threshold rate dispersion"),
    "site scaling": SavedClass(Scaling, "logged sign origin unit family"),
    "site surfaces": SavedClass(Surfaces, "places dimensions space curves likeness"),
    "site likeness": SavedClass(Likeness, "descriptors deviations radial"),
    "site trend": SavedClass(CommonTrend, "slope error middle year"),
    "site pooling": SavedClass(Pooling, "mean cov coef coef_cov departure hyper p_values gains"),
    "site laws": SavedClass(PlacePosteriors, "mean cov freedom rate years"),
    "tail average": SavedClass(ModelAverage, "models per_year weights=shares basis=_basis *table"),
    "pooled imputations": SavedClass(
        PooledImputations, "models per_year weights=shares basis=_basis *table"
    ),
    "extremal forest": SavedClass(
        ExtremalForest,
        "threshold per_year exceedances leaf_size response sample locality record",
        made_of_rows=True,
    ),
    "locality": SavedClass(LocalFitter, "codings neighbours excess unit anchor rough"),
    "anchor": SavedClass(ShapePenalty, "shape influence penalty"),
    "automatic tail": SavedClass(
        TailFit,
        "per_year dropped *table components *imputer notes record events_found "
        "levels=events_model conditional_index *weights=row_weights learned",
    ),
    "component": SavedClass(
        Component, "*table rate designs coef curves counts inner effects warp sizes"
    ),
    "learned": SavedClass(CovariateSummary, "cycles ranges counts rate"),
    "warp": SavedClass(Warp, "power origin unit reach"),
    "curves": SavedClass(TailCurves, "log_rate log_scale shape"),
    "annual tail": SavedClass(
        AnnualTail, "per_year dropped *table law prior *counted notes record left_out *event_rows"
    ),
    "event rows": SavedClass(EventRows, "row_count years peaks weights is_severe ordinary"),
    "weibull tail": SavedClass(
        WeibullTail,
        "origin threshold values rows shares yearly_rate counted_rarity effective_count "
        "log_likelihood log_exponent information",
    ),
    "annual law": SavedClass(
        AnnualLaw, "member log_rate scale shape kinds thresholds sizes zero_share"
    ),
    "sample fit": SavedClass(SampleFit, "params cov loglik converged status"),
    "gev parameters": SavedClass(GEVParams, "loc scale shape"),
    "gpd parameters": SavedClass(GPDParams, "scale shape"),
    "imputer": SavedClass(
        Imputer,
        "method response data chain gaps=_gaps state models=_models seed=_seed",
        made_of_rows=True,
    ),
    "chain": SavedClass(Chain, "method columns"),
    "observed column": SavedClass(Observed, "coding entries values"),
    "circular classifier": SavedClass(
        CircularClassifier, "concentration dropped coding=_coding counts=_counts"
    ),
    "margins": SavedClass(Margins, "columns laws pooled"),
    "estimated margin": SavedClass(
        RankedLaw, "ordered quantile tail matching given", made_of_rows=True
    ),
    "tabulated margin": SavedClass(TabulatedLaw, "levels quantiles"),
    "given tail": SavedClass(GivenTail, "start_shift scale_factor shape_shift fixed_shape"),
    "margin matching": SavedClass(Matching, "levels own_levels"),
    "margin tail": SavedClass(MarginTail, "threshold start scale shape"),
    "joint sample": SavedClass(
        JointSample,
        "margins *values *exponential *covariates dropped note limiting timing=known_timing",
    ),
    "timing": SavedClass(Timing, "*places per_year doubt window run block cluster_size"),
    "permutations": SavedClass(Permutations, "limit seed"),
    "optimum": SavedClass(Optimum, "point loglik information converged held"),
    "hidden regular variation": SavedClass(
        HiddenVariationFit, "sample=data quantile anchor permutations", made_of_rows=True
    ),
    "conditional extremes": SavedClass(
        ConditionalFit,
        "sample=data setup optima ridges permutations fixed",
        made_of_rows=True,
        rebuild=working_arrays.conditional_fit,
    ),
    "conditional setup": SavedClass(
        Setup, "quantile exchangeable skewed constrained given designs"
    ),
    "geometric extremes": SavedClass(
        GeometricFit,
        "sample=data quantile search threshold optimum permutations",
        made_of_rows=True,
        rebuild=working_arrays.geometric_fit,
    ),
    "radial threshold": SavedClass(RadialThreshold, "order coef"),
    "generalized pareto": SavedClass(
        MGPFit,
        "sample=data quantile censor search exceedances optimum",
        rebuild=working_arrays.pareto_fit,
    ),
    "structured pareto": SavedClass(
        StructuredFit,
        "sample=data structure likelihood estimate places=geography log_rate log_threshold",
    ),
    "power variogram": SavedClass(
        PowerVariogram, "points unit is_student has_anisotropy has_nugget"
    ),
    "graph model": SavedClass(GraphModel, "edges scales size is_student"),
    "structured likelihood": SavedClass(Likelihood, "risk quantile censor seed"),
    "structured estimate": SavedClass(Estimate, "optimum *rows *influences cov flat"),
    "places": SavedClass(Places, "table centre"),
    "block product": SavedClass(BlockProduct, "sample=data blocks"),
    "automatic joint model": SavedClass(JointFit, "sample=data blocks", made_of_rows=True),
    "block average": SavedClass(
        BlockAverage, "sample=data exchangeable covariates table members reasons counts"
    ),
    "member": SavedClass(WeightedModel, "model weight"),
    "counted": SavedClass(Counted, "sample=data"),
    "factor copula": SavedClass(
        FactorCopula,
        "sample=data family law=taus alike edges offsets covariate_index levels shares fixed",
    ),
    "scale mixture": SavedClass(
        ScaleMixture,
        "sample=data shape structure kept strength slope covariate_index indices shares",
    ),
    "asymmetric logistic": SavedClass(
        AsymmetricLogistic, "sample=data alpha groups sizes covariate_index indices shares fixed"
    ),
    "varying joint model": SavedClass(
        VaryingFit, "sample=data blocks tails values rows shares standards", made_of_rows=True
    ),
    "spatial model": SavedClass(SpatialFit, "network", made_of_rows=True, rebuild=fit_at),
    "network": SavedClass(Network, "gauges table nearest is_gauged block_weights"),
    "fitted gauges": SavedClass(
        FittedGauges,
        "sample pooled places quantile processes storms scores",
        rebuild=working_arrays.fitted_gauges,
        strip=working_arrays.stripped_gauges,
    ),
    "spatial process": SavedClass(FittedProcess, "name point shifts"),
    "observed storms": SavedClass(ObservedStorms, "rows is_high blocks weights"),
    "contours": SavedClass(
        ContourFit, "columns bounds *table whitening directions tails predictive record"
    ),
    "whitening": SavedClass(Whitening, "mean root"),
    "direction tail": SavedClass(DirectionTail, "law largest events"),
    "standard": SavedClass(Standardiser, "threshold scale shape"),
    "varying tail": SavedClass(VaryingTail, "threshold excesses"),
    "tau law": SavedClass(TauLaw, "shape point loglik converged"),
    "covariate index": SavedClass(CovariateIndex, "design coef"),
    "withheld rows": SavedClass(Withheld, "count template"),
}
TAGS = {entry.kind: tag for tag, entry in ENTRIES.items()}

# These objects hold code, so a file has only their kind and their name.
_BUILT_IN: dict[str, dict[str, Any]] = {
    "margin": KNOWN_LAWS,
    "exchangeable model": SEARCHES,
    "general model": MATRIX_SEARCHES,
    "copula": {family.name: family for family in COPULAS},
    "imputation": METHODS,
}


def _built_in(kind: str, name: str) -> Any:
    """Look up one of the package's own families or models, by its kind and its name."""
    return stored_family(name) if kind == "family" else _BUILT_IN[kind][name]


# For each tag, the function that makes the object from its saved fields, given as keywords.
BUILDERS: dict[str, Callable[..., Any]] = {tag: entry.build for tag, entry in ENTRIES.items()} | {
    "built-in": _built_in,
    "registered family": stored_family,
    "gauge": lambda recipe: named_gauge(*recipe),
}


def take_apart_named(value: Any) -> tuple[str, dict[str, Any]] | None:
    """The tag and fields of an object that holds code, which is saved only by its name.

    Returns None for any other object. A user's own code that has no registered name is an
    `InputError`.
    """
    if isinstance(value, Family) and is_built_in(value):
        return "built-in", {"kind": "family", "name": value.name}
    if isinstance(value, Family) and is_known(value):
        return "registered family", {"name": value.name, "links": links_of(value)}
    for kind, named in _BUILT_IN.items():
        for name, known in named.items():
            if value is known:
                return "built-in", {"kind": kind, "name": name}
    if isinstance(value, GaugeSearch) and value.recipe:
        return "gauge", {"recipe": value.recipe}
    if isinstance(value, FunctionModel):
        raise InputError(
            "A fit whose `model` is your own function cannot be saved, because a saved model holds "
            "no code. Keep its `params`, and give them as `start` to fit it again."
        )
    if isinstance(value, Family | GaugeSearch | UserPrior):
        raise InputError(
            "A model with your own `Family`, `Gauge` or prior cannot be saved, because a saved "
            "model holds no code. Give a `Family` to `jx.register`, and it is saved by its name."
        )
    return None
