"""Task 3: two joint tail probabilities of three sites."""

import itertools
import math
from typing import Any

import pandas as pd

import jaxtremes as jx
from paper import published
from paper.inputs import SITES, Inputs
from paper.items import NOT_IN_PAPER, Content, Item, Table, blank
from paper.notices import attempted, shared

_MEDIAN = -math.log(math.log(2))
_REGIONS: dict[str, dict[str, dict[str, float]]] = {
    "p1": {"above": dict.fromkeys(SITES, 6)},
    "p2": {"above": {"Y1": 7, "Y2": 7}, "below": {"Y3": _MEDIAN}},
}
# The marginal quantiles that the paper's table extrapolates from, whatever the threshold.
_ANCHORS = {"p1": 0.96, "p2": 0.97}


def dependence(inputs: Inputs) -> Content:
    sites = inputs.three_sites[SITES]
    curves = jx.plot.tail_dependence(jx.tail_dependence(sites, margins="gumbel"))
    angles = jx.plot.angles(sites, quantile=0.95, margins="gumbel")
    note = "χ falling to zero, η below one and angles in the corners mean asymptotic independence."
    return Content([curves, angles], [note])


@shared
def _fit(inputs: Inputs, method: str, quantile: float, anchor: float | None) -> Any:
    sites = inputs.three_sites[SITES]
    if method == "Conditional":
        return jx.fit_conditional(sites, quantile, "gumbel")
    if method == "Geometric":
        return jx.fit_geometric(sites, quantile, "gumbel", gauge="gaussian")
    return jx.fit_hidden_regular_variation(sites, quantile, "gumbel", anchor=anchor)


def _per_million(law: Any, target: str) -> float:
    return 1e6 * math.exp(law.log_probability(**_REGIONS[target]))


def probabilities(inputs: Inputs) -> Content:
    law, thresholds, tables = inputs.three_sites_law, inputs.sizes.joint_thresholds, []
    truth = {} if law is None else {target: _per_million(law, target) for target in _REGIONS}
    for target, paper in published.TABLE_6.items():
        ours = blank(paper.index, thresholds)
        for method, quantile in itertools.product(paper.index, thresholds):
            anchor = _ANCHORS[target] if method == "Hidden regular variation" else None
            with attempted(f"{method} at {quantile}"):
                fit = _fit(inputs, method, quantile, anchor)
                ours.at[method, quantile] = _per_million(fit, target)
        known = f" The truth is {truth[target]:.2f}." if truth else ""
        tables.append(Table(f"{target} per million, by threshold.{known}", ours, paper))

    row = f"fit_joint {NOT_IN_PAPER}"
    automatic = blank([row], list(_REGIONS))
    with attempted("fit_joint"):
        covariates = [name for name in inputs.three_sites if name not in SITES]
        fit = jx.fit_joint(inputs.three_sites, "gumbel", covariates)
        automatic.loc[row] = [_per_million(fit, target) for target in _REGIONS]
    tables.append(
        Table("The automatic model, per million.", automatic, truth=pd.DataFrame(truth, [row]))
    )
    source = (
        "The challenge's generator for this task is not among our simulators, so no truth is "
        "given. fit_joint may use Season and Atmosphere, which the paper's methods ignore."
        if law is None
        else "These data are from an inverted logistic copula whose α is uniform on (0.5, 1), not "
        "from the challenge's generator. That family is among fit_joint's candidates."
    )
    return Content(
        tables,
        [
            "p1 is for all three sites above 6; p2 for Y1 and Y2 above 7, and Y3 below its median. "
            "The authors submitted 15.6 and 6.8 per million.",
            "Our conditional and geometric probabilities are exact given the fit, where the "
            "paper's are simulated. Its geometric ones also hang on a sliding-window threshold, "
            "where ours is a quantile regression, so they cannot be matched exactly.",
            "Our conditional probabilities are means over the conditioning sites. At the higher "
            "thresholds α and β are poorly determined, and p2 varies widely with them.",
            source,
        ],
        ["The paper gives the Gumbel median as −log{−log 2}. It is −log(log 2) = 0.3665."],
    )


ITEMS = [
    Item("Figure 6", "fig:chiplots-C3", "Tail dependence of pairs, and angles", dependence),
    Item("Table 6", "tab:comp-C3", "Joint probabilities by three methods", probabilities),
]
