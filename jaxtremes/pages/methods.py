"""The methods section of a report: each statistical method in a few sentences, with its sources.

A result names the methods that it used in its `description`. `jaxtremes.reporting` then writes them
out with `method_blocks`, and lists their references with `sources`.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from jaxtremes.pages.blocks import Block, Items, Paragraph

# Full references, under the words by which a method's text cites them.
_SOURCES = {
    "Belzile, Hazra and Yadav": "Belzile, L. R., Hazra, A. and Yadav, R. An utopic adventure in "
    "the modelling of conditional univariate and multivariate extremes. Their entry to the EVA "
    "2023 Data Challenge.",
    "Coles 2001": "Coles, S. (2001). An Introduction to Statistical Modeling of Extreme Values. "
    "Springer.",
    "Davison and Smith 1990": "Davison, A. C. and Smith, R. L. (1990). Models for exceedances over "
    "high thresholds. Journal of the Royal Statistical Society B 52, 393–442.",
    "England and others 2018": "England, J. F. and others (2018). Guidelines for Determining Flood "
    "Flow Frequency: Bulletin 17C. US Geological Survey Techniques and Methods 4-B5.",
    "Heffernan and Tawn 2004": "Heffernan, J. E. and Tawn, J. A. (2004). A conditional approach "
    "for multivariate extreme values. Journal of the Royal Statistical Society B 66, 497–546.",
    "Hirsch and Stedinger 1987": "Hirsch, R. M. and Stedinger, J. R. (1987). Plotting positions "
    "for historical floods and their precision. Water Resources Research 23.",
    "Hosking 1990": "Hosking, J. R. M. (1990). L-moments: analysis and estimation of distributions "
    "using linear combinations of order statistics. Journal of the Royal Statistical Society B 52, "
    "105–124.",
    "Hosking and Wallis 1997": "Hosking, J. R. M. and Wallis, J. R. (1997). Regional Frequency "
    "Analysis: An Approach Based on L-Moments. Cambridge University Press.",
    "Kiriliouk and others 2019": "Kiriliouk, A., Rootzén, H., Segers, J. and Wadsworth, J. L. "
    "(2019). Peaks over thresholds modeling with multivariate generalized Pareto distributions. "
    "Technometrics 61, 123–135.",
    "Koutsoyiannis and others 1998": "Koutsoyiannis, D., Kozonis, D. and Manetas, A. (1998). A "
    "mathematical framework for studying rainfall intensity-duration-frequency relationships. "
    "Journal of Hydrology 206, 118–135.",
    "Ledford and Tawn 1996": "Ledford, A. W. and Tawn, J. A. (1996). Statistics for near "
    "independence in multivariate extreme values. Biometrika 83, 169–187.",
    "Marra and others 2019": "Marra, F., Zoccatelli, D., Armon, M. and Morin, E. (2019). A "
    "simplified MEV formulation to model extremes emerging from multiple nonstationary underlying "
    "processes. Advances in Water Resources 127, 280–290.",
    "Wadsworth and Campbell 2024": "Wadsworth, J. L. and Campbell, R. (2024). Statistical "
    "inference for multivariate extremes via a geometric approach. Journal of the Royal "
    "Statistical Society B 86, 1243–1265.",
    "Wadsworth and Tawn 2013": "Wadsworth, J. L. and Tawn, J. A. (2013). A new representation for "
    "multivariate tail probabilities. Bernoulli 19, 2689–2714.",
}


class MethodText(NamedTuple):
    """A report's paragraph on one method, with an optional equation.

    A work in `_SOURCES` joins the report's references if the text cites it by its key.
    """

    text: str
    equation: str = ""
    source: str = ""
    """A further reference, in full."""


PEAKS = MethodText(
    "Excesses over a threshold u follow a generalized Pareto distribution (GPD) with scale σ and "
    "shape ξ (Davison and Smith 1990). A positive shape means a heavy tail.",
    "P(Y > y | Y > u) = {1 + ξ (y − u) / σ}^(−1/ξ)",
)
MAXIMA = MethodText(
    "Annual maxima follow a generalized extreme value distribution (GEV) with location μ, scale σ "
    "and shape ξ (Coles 2001). A positive shape means a heavy tail, and zero gives the Gumbel "
    "distribution.",
    "P(M ≤ z) = exp[−{1 + ξ (z − μ) / σ}^(−1/ξ)]",
)
LARGEST = MethodText(
    "The largest values of each year are fitted together (Coles 2001). The first follows the "
    "distribution of the annual maximum, and each later one follows it too, truncated at the value "
    "before."
)
PROPORTIONAL = MethodText(
    "The covariates x multiply the location and the scale alike, so their ratio stays constant.",
    "μ(x) = μ exp(x·β),   σ(x) = σ exp(x·β)",
)
CENSORING = MethodText(
    "A censored value is known only to lie beyond a bound. The likelihood has the probability of "
    "that, in place of a density."
)
HISTORY = MethodText(
    "The history adds years from outside the gauged record. Each counts by the bounds between "
    "which its most extreme value is known to lie. A year in which nothing was noted has one "
    "bound, the perception threshold. The plotting positions allow for those years (Hirsch and "
    "Stedinger 1987)."
)
TRUNCATION = MethodText(
    "A truncated value could be recorded only beyond a bound of its own, so its density is divided "
    "by the probability of that. The rate of events includes those that went unrecorded."
)
WEIGHTS = MethodText("Each row counts as many times as its weight says.")
RATE = MethodText(
    "The probability of exceeding the threshold follows a logistic regression on the covariates."
)
POINT_PROCESS = MethodText(
    "The exceedances of the threshold form a Poisson point process, whose location μ, scale σ and "
    "shape ξ are those of the annual maximum (Coles 2001).",
    "Yearly rate of values above z = {1 + ξ (z − μ) / σ}^(−1/ξ)",
)
LMOMENTS = MethodText(
    "A fit by L-moments picks the distribution whose mean, L-scale and L-skewness are those of the "
    "annual maxima (Hosking 1990). Its intervals come from a parametric bootstrap."
)
BULLETIN_17C = MethodText(
    "Following Bulletin 17C (England and others 2018), the base-10 logarithms of the annual peaks "
    "have a Pearson III distribution with mean μ, deviation σ and skew γ. These are fitted by the "
    "expected moments algorithm, in which low floods and historical years count by their bounds. "
    "Any regional skew is weighted with the station's by their mean squared errors. The intervals "
    "allow for the error in the skew, and for that in the standard error itself. K is the "
    "frequency factor for a return period of T years.",
    "log₁₀ Q = μ + σ K(γ, T)",
)
AUTOMATIC = MethodText(
    "The automatic model averages several fits of the tail, so that its intervals allow for the "
    "choice among them. Where exceedances come in clusters, each cluster counts once, at its peak. "
    "A weak prior stabilises the shape, and the estimates are posterior medians. This averaging is "
    "jaxtremes' own."
)
ORDINARY = MethodText(
    "The average includes a Weibull tail for the larger of the record's local maxima, since a test "
    "does not reject that tail. This is the simplified metastatistical method (Marra and others "
    "2019)."
)
COVARIATES = MethodText(
    "The parameters are additive functions of the covariates, fitted by penalised likelihood, as "
    "in the work of Belzile, Hazra and Yadav."
)
SPATIAL = MethodText(
    "Given a high value x at one place, the value at a distance h follows the spatial conditional "
    "process (Wadsworth and Tawn 2022) or a Brown–Resnick process, where Z is a random field. Both "
    "are fitted by a censored composite likelihood. The one that better forecasts the extent of "
    "held-out storms is averaged, at the gauges, with a conditional model whose residuals are "
    "observed storms (Heffernan and Tawn 2004). This averaging is jaxtremes' own.",
    "X(h) = a(h) x + {1 + (a(h) x)^β} Z(h)",
    source="Wadsworth, J. L. and Tawn, J. A. (2022). Higher-dimensional spatial extremes via "
    "single-site conditioning. Spatial Statistics 51, 100677.",
)
CONTOUR = MethodText(
    "The record is projected on many directions d. The peaks of each projection's storms are "
    "fitted with a weak prior on the shape, which gives the level c(d) that they pass once in T "
    "years. The contour bounds the states x that are below all these levels (Huseby, Vanem and "
    "Natvig 2013), and within any physical bounds. The band's edges take the ends of each level's "
    "posterior interval.",
    "{x : d·x ≤ c(d) for every direction d}",
    source="Huseby, A. B., Vanem, E. and Natvig, B. (2013). A new approach to environmental "
    "contours for ocean engineering applications based on direct Monte Carlo simulations. Ocean "
    "Engineering 60.",
)
PREDICTIVE_CONTOUR = MethodText(
    "The contour's levels are predictive: they allow for the uncertainty of the fit, so that they "
    "are passed at the stated rate on average (Coles 2001)."
)
FOREST = MethodText(
    "Each row has a GPD of its own, fitted to the exceedances that a random forest finds to have "
    "similar covariates (Gnecco, Terefe and Engelke 2024).",
    source="Gnecco, N., Terefe, E. M. and Engelke, S. (2024). Extremal random forests. Journal of "
    "the American Statistical Association 119.",
)
AVERAGE = MethodText(
    "Several models are averaged. An estimate is the weighted mean of the models' estimates. An "
    "interval comes from their pooled draws, so it allows for uncertainty about which model is "
    "right."
)
SITES = MethodText(
    "Each site keeps its own level. Its relative scale and its shape are shrunk towards those of "
    "the region, by as much as the data support, and the intervals allow for storms that sites "
    "share. The model is jaxtremes' own, and extends the index-flood method (Hosking and Wallis "
    "1997)."
)
DURATIONS = MethodText(
    "One GEV serves all durations d, with its location and scale multiplied by the factor below "
    "(Koutsoyiannis and others 1998). The intervals resample whole years.",
    "{(d + offset) / (1 + offset)}^(−exponent)",
)
MARGINS = MethodText(
    "Each column is first transformed to a common scale. χ is the chance that one column exceeds "
    "its quantile v, given that another does, and η is the rate at which joint exceedances thin "
    "out (Ledford and Tawn 1996). Intervals come from a bootstrap, which resamples blocks of "
    "consecutive rows if extremes cluster.",
    "P(both exceed their quantile v) = χ(v) (1 − v) ≈ c (1 − v)^(1/η)",
)
JOINT = MethodText(
    "The automatic joint model averages several dependence models, weighted by how well they "
    "predict held-out rows. In some of them the columns stay dependent however high the level, and "
    "in others they do not. This averaging is jaxtremes' own."
)
RAYS = MethodText(
    "Hidden regular variation extrapolates the frequency of joint exceedances along the ray "
    "through the event (Wadsworth and Tawn 2013)."
)
CONDITIONAL = MethodText(
    "The conditional extremes model describes every other column Y when a column X is high, on "
    "Laplace margins (Heffernan and Tawn 2004).",
    "Y = α X + X^β Z",
)
GEOMETRIC = MethodText(
    "In the geometric model, a row's sum given its direction has a truncated gamma distribution, "
    "on exponential margins (Wadsworth and Campbell 2024)."
)
PARETO = MethodText(
    "Rows with an extreme value follow a multivariate generalized Pareto distribution, fitted by "
    "censored likelihood (Kiriliouk and others 2019). The model assumes that the columns stay "
    "dependent however high the level."
)
STRUCTURED_PARETO = MethodText(
    "Extreme rows follow a Hüsler–Reiss or extremal t generalized Pareto distribution, whose "
    "dependence is a function of the sites' distances, of a graph (Engelke and Hitz 2020) or of "
    "the analyst's own parameters. It is fitted to whole rows with a high sum, or by a composite "
    "likelihood of pairs. The model assumes that the sites stay dependent however high the level."
)


def for_comparison(others: Sequence[MethodText], used: Sequence[MethodText]) -> list[MethodText]:
    """The methods among `others` that are not among the `used`, after a sentence to introduce them.

    `others` are the methods of the fits that a report shows for comparison, and `used` those of its
    main fit. The list is empty if there is nothing to add.
    """
    rest = [method for method in others if method not in used]
    if not rest:
        return []
    return [
        MethodText("The fits that are shown for comparison also use the following methods."),
        *rest,
    ]


def method_blocks(methods: Sequence[MethodText]) -> list[Block]:
    """The paragraph and the equation of each distinct method, in order."""
    blocks: list[Block] = []
    for method in dict.fromkeys(methods):
        blocks.append(Paragraph(method.text))
        if method.equation:
            blocks.append(Paragraph(method.equation, style="code"))
    return blocks


def sources(methods: Sequence[MethodText]) -> Items:
    """The references that the methods cite, in alphabetical order."""
    text = " ".join(method.text for method in methods)
    cited = {full for short, full in _SOURCES.items() if re.search(rf"\b{short}\b", text)}
    return Items(sorted(cited | {method.source for method in methods if method.source}))
