"""Task 4's joint models, cluster by cluster."""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import jaxtremes as jx
from paper import published, utopula
from paper.inputs import Inputs
from paper.items import NOT_IN_PAPER, Content, Item, Table, blank, panels
from paper.notices import attempted
from paper.utopula import ASYMPTOTICALLY_DEPENDENT, TARGETS, TRUTH_NOTE

_FAMILIES = {"Hüsler–Reiss": "husler_reiss", "Logistic": "logistic"}
_SCORES: dict[str, dict[str, Any]] = {
    "pairs": {"quantile": 0.99, "size": 2},
    "triples": {"quantile": 0.99, "size": 3},
    "unequal": {"quantile": (0.96, 0.99), "given": 0.97},
}


def _logs(model: Any, sites: pd.DataFrame) -> list[float]:
    return [model.log_probability(above) for above in utopula.regions(sites)]


def _fit_conditional(sites: pd.DataFrame, quantile: float) -> Any:
    return jx.fit_conditional(sites, quantile, "gumbel", exchangeable=True, residuals="skewnorm")


def _with_total(logs: pd.DataFrame) -> pd.DataFrame:
    return logs.assign(All=logs.loc[TARGETS].sum(axis=1, skipna=False))


def hidden_variation(inputs: Inputs) -> Content:
    ours = blank(TARGETS, inputs.sizes.clusters)
    for name, sites in utopula.clusters(inputs).items():
        with attempted(name):
            fit = jx.fit_hidden_regular_variation(sites, 0.985, "gumbel", exchangeable=True)
            ours[name] = _logs(fit, sites)
    logs = map(_with_total, (ours, published.TABLE_7, utopula.true_logs(inputs)))
    caption = "Above the 0.985 quantile. All is the sum, as if the clusters were independent."
    return Content([Table(caption, *logs)], [TRUTH_NOTE])


def conditional(inputs: Inputs) -> Content:
    paper = published.TABLE_8
    ours = blank(paper.index, inputs.sizes.clusters)
    for name, sites in utopula.clusters(inputs).items():
        with attempted(name):
            fit = _fit_conditional(sites, 0.98)
            ours[name] = [sites.shape[1], *_logs(fit, sites), fit.params.alpha, fit.params.beta]
    table = Table(
        "Exchangeable, with skew-normal residuals, above the 0.98 quantile.",
        ours,
        paper,
        utopula.true_logs(inputs),
        digits=dict.fromkeys(paper.index, 3) | {"Sites": 0},
        wrong=[*itertools.product(TARGETS, paper.columns), ("β", "C4")],
    )
    corrections = [
        "The paper drops the ½ in the Laplace tail ½exp(−v), so its log probabilities are too "
        "high by log 2 = 0.693.",
        "For log p1, the authors' script also averages log probabilities over the permutations "
        "of the sites. We average the probabilities.",
        "The paper's β for C4 is not at the best optimum of the pseudo likelihood.",
    ]
    return Content([table], [TRUTH_NOTE], corrections)


def generalized_pareto(inputs: Inputs) -> Content:
    paper, clusters, logs = published.TABLE_9, utopula.clusters(inputs), utopula.true_logs(inputs)
    ours, truth = blank(paper.index, []), blank(paper.index, [])
    labels = [label for label in _FAMILIES if label in inputs.sizes.cluster_models]
    for label, name in itertools.product(labels, ASYMPTOTICALLY_DEPENDENT):
        column, family, sites = f"{label}, {name}", _FAMILIES[label], clusters[name]
        ours[column] = math.nan
        truth[column] = [math.nan, *logs[name], _true_chi(name)]
        with attempted(column):
            fit = jx.fit_mgp(sites, family, quantile=0.95, censor=0.5, margins="gumbel")
            coefficient = fit.params.item() / (4 if family == "husler_reiss" else 1)
            ours[column] = [coefficient, *_logs(fit, sites), float(fit.dependence.chi())]
    wrong = [("log p1", f"Logistic, {name}") for name in ASYMPTOTICALLY_DEPENDENT]
    caption = "Above the 0.95 quantile, and censored at the median."
    return Content(
        [Table(caption, ours, paper, truth, digits=3, wrong=wrong)],
        [
            "The coefficients are on the scales of the paper's table, which are not those of its "
            "formulas: the logistic α = 1/β, and a quarter of our Hüsler–Reiss γ.",
            TRUTH_NOTE,
        ],
        [
            "The paper's logistic log p1 are impossible: they are above log(1/300) = −5.70, the "
            "log probability for a single site."
        ],
    )


def _true_chi(name: str) -> float:
    """At a level so high that χ is at its limit."""
    law, level = utopula.LAWS[name], 20
    both = law.log_probability(dict.fromkeys(law.columns[:2], level))
    return math.exp(both - stats.gumbel_r.logsf(level))


def left_out_sites(inputs: Inputs) -> Content:
    paper, scores, clusters = published.TABLE_10, inputs.sizes.left_out, utopula.clusters(inputs)
    columns = [f"{name}, {score}" for name in ASYMPTOTICALLY_DEPENDENT for score in scores]
    ours = blank(inputs.sizes.cluster_models, columns)
    for name, label in itertools.product(ASYMPTOTICALLY_DEPENDENT, ours.index):
        with attempted(f"{label}, {name}"):
            if label in _FAMILIES:
                fit = jx.fit_mgp(clusters[name], _FAMILIES[label], 0.97, 0.5, "gumbel")
            else:
                fit = _fit_conditional(clusters[name], 0.97)
            for score in scores:
                found = jx.cross_validate_columns({label: fit}, **_SCORES[score])
                ours.at[label, f"{name}, {score}"] = 1000 * found.table.at[label, "l2"]
    wrong = [(label, column) for label in paper.index for column in paper if "unequal" in column]
    caption = "1000 × l2, for χ(0.99) of pairs and triples and for ω2(0.96, 0.99, 0.97)."
    return Content(
        [Table(caption, ours, paper, digits=1, wrong=wrong)],
        ["Fitted above the 0.97 quantile to the sites that are not left out. Lower is better."],
        [
            'The paper\'s "unequal" columns are no reference. Its logistic entry repeats "pairs", '
            "and the authors' script passes probabilities where V and Ξ take unit Pareto levels."
        ],
    )


def stability(inputs: Inputs) -> Content:
    sites = utopula.clusters(inputs)["C4"]
    path = jx.plot.stability(jx.mgp_stability(sites, "logistic", margins="gumbel"))
    figure, (ax,) = panels(1, size=(5.2, 4.2))
    alphas, unit = np.linspace(0.4, 0.9, 100), np.ones(len(utopula.LAWS["C4"].columns))
    measures = np.array([jx.Logistic(alpha).exponent_measure(unit) for alpha in alphas])
    for quantile in (0.8, 0.9, 0.95):
        exceeding = 1 - quantile**measures
        ax.plot(alphas, 100 * exceeding / exceeding.sum(), label=f"Above the {quantile} quantile")
    ax.set(xlabel="α of the component", ylabel="Share of the exceedances (%)")
    ax.legend(frameon=False)
    note = (
        "First, the logistic α of C4 by threshold. Then the share of exceedances that comes from "
        "each of 100 equal components of the generator: exact here, and simulated in the paper. "
        "Weakly dependent rows exceed more often, so the fitted α drifts up."
    )
    return Content([path, figure], [note])


def automatic(inputs: Inputs) -> Content:
    sizes = replace(inputs.sizes, cluster_width=inputs.sizes.automatic_width)
    inputs = replace(inputs, sizes=sizes)
    fit = jx.fit_joint(utopula.all_sites(inputs), "gumbel")
    logs = {name: _logs(fit, sites) for name, sites in utopula.clusters(inputs).items()}
    ours = pd.DataFrame(logs | {"All": _logs(fit, utopula.all_sites(inputs))}, TARGETS)
    caption = f"fit_joint {NOT_IN_PAPER}, beside the paper's submission, which is its Table 8."
    paper, truth = _with_total(published.TABLE_8), _with_total(utopula.true_logs(inputs))
    return Content(
        [Table(caption, ours, paper, truth, wrong=list(itertools.product(TARGETS, paper.columns)))],
        [
            f"It is given only the margins, and finds {len(fit.groups)} clusters. The generator's "
            "families are among its candidates, so expect larger errors on other data.",
            f"{TRUTH_NOTE} It takes the clusters as independent; in the challenge's files they "
            "are not quite, so there the truth for All is only approximate.",
        ],
        ["See those under Table 8."],
    )


ITEMS = [
    Item("Table 7", "tbl:probsemipar", "Hidden regular variation", hidden_variation),
    Item("Table 8", "table:htestim", "Conditional extremes", conditional),
    Item("Table 9", "", "Multivariate generalized Pareto models", generalized_pareto),
    Item("Table 10", "tab:tbl:gofasymptdep", "Cross-validation over sites", left_out_sites),
    Item("Figure 9", "fig:threshstab", "Threshold stability of the logistic model", stability),
    Item("Extra table", "", f"The automatic model {NOT_IN_PAPER}", automatic),
]
