"""The part of `fit_mgp` that fits a model in distance, on a graph or from a user's function.

It checks that the arguments go together, builds the structure with a start from the empirical
extremal variogram, and reports a fit that failed or ended on a bound.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxtremes import checks
from jaxtremes.errors import FitError, FitWarning, InputError, warn
from jaxtremes.multivariate.joint.sample import JointSample
from jaxtremes.multivariate.mgp.exceedances import ROUNDING, log_level, read_censor
from jaxtremes.multivariate.mgp.parametrisations import FIRST_DF
from jaxtremes.multivariate.mgp.result import exceedances_in
from jaxtremes.multivariate.mgp.structured import graphs
from jaxtremes.multivariate.mgp.structured.estimation import Likelihood, estimate, rows_above_sum
from jaxtremes.multivariate.mgp.structured.inputs import check_function, read_edges, read_function
from jaxtremes.multivariate.mgp.structured.result import StructuredFit
from jaxtremes.multivariate.mgp.structured.structures import (
    FunctionModel,
    GraphModel,
    PowerVariogram,
    Structure,
)
from jaxtremes.multivariate.places import Places, read_places
from jaxtremes.multivariate.structure.variogram import empirical_variogram

_MODELS = ("brown_resnick", "husler_reiss", "extremal_t")
# These bound time and memory. A fit holds about twenty matrices of sites by sites, and its standard
# errors take a pass over the data for each parameter.
_MOST_SITES = 4000
_MOST_GRAPH_SITES = 500
_MOST_PARAMETERS = 2000
# The starting variogram in distance is fitted to each site's pairs with this many of its nearest.
_START_NEIGHBOURS = 10
# The starting smoothness is kept well inside its bounds.
_START_SMOOTHNESS = (0.2, 1.8)
# For the empirical variogram, lower log values are raised to this far below the threshold, as some
# may be -inf.
_LOG_FLOOR_DEPTH = 30.0
# A pair whose empirical variogram is below this differs only by rounding.
_COPY_VARIOGRAM = 1e-10


class StructureOptions(NamedTuple):
    """The arguments of `fit_mgp` that describe a structure, as the user gave them."""

    model: Any
    coordinates: Any
    graph: Any
    start: Any
    anisotropy: Any
    nugget: Any

    @property
    def is_structured(self) -> bool:
        has_sites = self.coordinates is not None or self.graph is not None
        is_spatial = isinstance(self.model, str) and self.model == "brown_resnick"
        return has_sites or is_spatial or callable(self.model)

    def check(self) -> None:
        """Refuse arguments that do not go together."""
        is_function = callable(self.model)
        if self.start is not None and not is_function:
            raise InputError("`start` is only for a `model` that is a function.")
        if is_function and self.graph is not None:
            raise InputError("A function gives the whole matrix, so it takes no `graph`.")
        is_in_distance = self.is_structured and not is_function and self.graph is None
        for name in ("anisotropy", "nugget"):
            if checks.flag(getattr(self, name), name) and not is_in_distance:
                raise InputError(
                    f'`{name}` is only for "brown_resnick" or "extremal_t" with `coordinates`, '
                    "and no `graph`."
                )
        if is_function or not self.is_structured:
            return
        checks.choice(self.model, _MODELS, "model")
        if self.model == "brown_resnick" and self.graph is not None:
            raise InputError('The Brown–Resnick model takes no `graph`. Use "husler_reiss".')
        if is_in_distance and self.coordinates is None:
            raise InputError(
                "The Brown–Resnick model needs `coordinates`: a table with a row for each site, "
                "and columns such as lon and lat."
            )


def read_likelihood(risk: Any, quantile: float, censor: Any, seed: int) -> Likelihood:
    """Check `risk` and `censor`. Without censoring, the default is the exact likelihood."""
    if risk is not None and checks.choice(risk, ("max", "sum"), "risk") == "sum" and censor:
        raise InputError(
            'The likelihood of `risk="sum"` uses every value of a row. Give `censor=None` with '
            'it, or use `risk="max"` to censor low values.'
        )
    censor = read_censor(censor, quantile)
    return Likelihood(risk or ("sum" if censor is None else "max"), quantile, censor, seed)


def fit_structured(
    sample: JointSample, options: StructureOptions, likelihood: Likelihood
) -> StructuredFit:
    """Fit the structure that the checked `options` describe.

    The dependence is fitted to the rows' own ranks. Matched margins serve only the questions.
    """
    sites, ranked = sample.margins.columns, sample.unmatched()
    _check_limit(len(sites), _MOST_SITES, "sites", "Fit smaller groups of `columns`.")
    places = None if options.coordinates is None else read_places(options.coordinates, sites)
    log_rate, log_threshold = _rate_and_threshold(ranked, likelihood)
    structure: Structure
    if callable(options.model):
        structure, start = read_function(options.model, options.start, len(sites))
    elif options.graph is not None:
        structure, start = _on_graph(ranked, options, likelihood)
    else:
        assert places is not None
        structure, start = _in_distance(ranked, options, likelihood, places)
    _check_limit(len(start), _MOST_PARAMETERS, "parameters", "Use a simpler model.")
    found = estimate(ranked, structure, start, likelihood)
    fit = StructuredFit(sample, structure, likelihood, found, places, log_rate, log_threshold)
    _check_optimum(fit)
    return fit


def _check_limit(count: int, limit: int, what: str, remedy: str) -> None:
    if count > limit:
        raise InputError(f"The limit for this model is {limit:,} {what}, not {count:,}. {remedy}")


def _rate_and_threshold(sample: JointSample, likelihood: Likelihood) -> tuple[float, float]:
    """The `log_rate` and `log_threshold` of the fit's law. Too few extreme rows are refused."""
    log_threshold = log_level(likelihood.quantile)
    if likelihood.risk == "max":
        exceedances_in(sample, likelihood.quantile, likelihood.censor)
        share = np.mean(sample.exponential > log_threshold + ROUNDING)
        return (math.log(share) + log_threshold if sample.limiting else 0.0), log_threshold
    rows, log_sum = rows_above_sum(sample, likelihood.quantile)
    if not sample.limiting:
        return 0.0, log_threshold
    # The set of these rows has the measure D / s, for D sites and the threshold s of their sum.
    return math.log(len(rows) / sample.exponential.size) + log_sum, log_sum


def _extreme_rows(sample: JointSample, likelihood: Likelihood) -> tuple[np.ndarray, float]:
    """The rows and the level for the empirical variogram, on the exponential scale."""
    level = log_level(likelihood.quantile)
    if likelihood.risk == "sum" and sample.limiting:
        # Draws with a high sum may have any scale, so each site's largest values are taken.
        share = min(1 - likelihood.quantile, 0.1)
        level = float(np.quantile(sample.exponential, 1 - share))
    return np.maximum(sample.exponential, level - _LOG_FLOOR_DEPTH), level


def _checked_variogram(sample: JointSample, likelihood: Likelihood) -> np.ndarray:
    """The empirical variogram. Sites that are copies of each other are refused."""
    variogram = empirical_variogram(*_extreme_rows(sample, likelihood))
    if np.isnan(variogram).any():
        raise InputError("No site has two values above the threshold. Use a lower `quantile`.")
    copies = np.argwhere(np.triu(variogram < _COPY_VARIOGRAM, k=1))
    if len(copies):
        names = checks.listing(sample.margins.columns[k] for k in copies[0])
        raise InputError(
            f"Columns {names} are copies of each other once they are on a common scale. Leave one "
            "out."
        )
    return variogram


def _on_graph(
    sample: JointSample, options: StructureOptions, likelihood: Likelihood
) -> tuple[GraphModel, np.ndarray]:
    """The model on a given or learned graph, and a start that matches the empirical variogram."""
    sites = sample.margins.columns
    _check_limit(len(sites), _MOST_GRAPH_SITES, "sites", "Use `coordinates` without a `graph`.")
    variogram = _checked_variogram(sample, likelihood)
    if not isinstance(options.graph, str):
        edges = read_edges(options.graph, sites)
    elif checks.choice(options.graph, ("tree", "sparse"), "graph") == "tree":
        edges = graphs.spanning_tree(variogram)
    else:
        edges = graphs.sparse_graph(*_extreme_rows(sample, likelihood))
    _check_limit(len(edges), _MOST_PARAMETERS, "edges", "Use a sparser `graph`.")
    matched = graphs.match_variogram(edges, variogram)
    if matched is None:
        raise InputError(
            f"The extreme rows cannot determine the {len(edges):,} edges of this `graph`. Use a "
            "lower `quantile`, or fewer edges."
        )
    is_student = options.model == "extremal_t"
    scales = 1 / variogram[*edges.T]
    start = matched.weights / scales
    if is_student:
        start = np.append(start, math.log(FIRST_DF))
    return GraphModel(edges, scales, len(sites), is_student), start


def _in_distance(
    sample: JointSample, options: StructureOptions, likelihood: Likelihood, places: Places
) -> tuple[PowerVariogram, np.ndarray]:
    """The model in distance, and a start from a line through log variogram and log distance."""
    from scipy.spatial import KDTree

    points = places.points / places.typical_distance
    size = len(points)
    if options.anisotropy and np.linalg.matrix_rank(points[:, :2] - points[0, :2]) < 2:
        raise InputError("`anisotropy` needs two coordinates, and sites that are not on a line.")
    needed = 2 + 2 * bool(options.anisotropy) + bool(options.nugget)
    if size * (size - 1) // 2 < needed:
        raise InputError(
            f"{size} sites have too few pairs to determine a variogram of {needed} parameters. Use "
            '"husler_reiss" without `coordinates`.'
        )
    # A site's nearest point is itself.
    ranks = range(2, min(_START_NEIGHBOURS + 1, size) + 1)
    distances, neighbours = KDTree(points).query(points, list(ranks))
    variogram = np.take_along_axis(_checked_variogram(sample, likelihood), neighbours, axis=1)
    log_h, log_gamma = np.log(distances).ravel(), np.log(variogram).ravel()
    (slope, _), *_ = np.linalg.lstsq(np.vander(log_h, 2), log_gamma)
    smoothness = np.clip(slope, *_START_SMOOTHNESS)
    start = [np.mean(log_gamma - smoothness * log_h), smoothness]
    # The search begins with circular storms, and with no nugget.
    start += [0.0] * (needed - len(start))
    is_student = options.model == "extremal_t"
    if is_student:
        start.append(math.log(FIRST_DF))
    structure = PowerVariogram(
        points, places.typical_distance, is_student, bool(options.anisotropy), bool(options.nugget)
    )
    return structure, np.array(start)


def _check_optimum(fit: StructuredFit) -> None:
    """Raise an error if the fit did not converge, and warn if it lacks standard errors."""
    best, structure = fit.optimum, fit.structure
    if not best.converged:
        remedy = "Use a lower `quantile`, or a simpler model."
        if isinstance(structure, FunctionModel):
            remedy = (
                "Try another `start`, and write the function so that any parameters give a valid "
                "variogram with finite derivatives, as `jnp.exp` does for a range."
            )
        raise FitError(f"The fit did not converge on {fit.exceedances:,} exceedances. {remedy}")
    if isinstance(structure, FunctionModel):
        check_function(structure.function, best.point, structure.size, "at the estimate")
    if best.held.any():
        on_bound = ", ".join(f"{key} = {value:.4g}" for key, value in fit.params[best.held].items())
        warn(
            f"The fit is on a bound ({on_bound}), which has no standard error. A nugget of zero "
            "can be left out, and a large df is the Hüsler–Reiss model.",
            FitWarning,
        )
    if fit.estimate.flat.size:
        warn(
            "The likelihood is flat in some direction: the data do not determine every "
            "parameter, so some have no standard error.",
            FitWarning,
        )
