"""Task 4 before any joint model: clusters, exchangeability and tail dependence."""

import pandas as pd

import jaxtremes as jx
from paper import utopula
from paper.inputs import Inputs
from paper.items import Content, Item, Table, values


def correlations(inputs: Inputs) -> Content:
    sites, clusters = utopula.all_sites(inputs), utopula.clusters(inputs)
    found = jx.cluster_columns(sites)
    recovered = {frozenset(table) for table in clusters.values()} & set(
        map(frozenset, found.groups)
    )
    test = jx.exchangeability_test(sites, found)

    counts = ["Clusters", "Of those, the generator's own", "Pairs of sites"]
    p_values = ["p-value of E", "p-value of M"]
    pairs = sites.shape[1] * (sites.shape[1] - 1) // 2
    ours = [len(found.groups), len(recovered), pairs, test.p_e, test.p_m]
    table = Table(
        "From the text: the clusters, and the test of exchangeability within them.",
        pd.DataFrame({"": ours}, counts + p_values),
        pd.DataFrame({"": [5, 5, 1250, 0.74, 0.64]}, counts + p_values),
        values({"Clusters": len(clusters)}),
        digits=dict.fromkeys(counts, 0),
        wrong=[("Pairs of sites", "")],
    )
    return Content(
        [jx.plot.clusters(found, quantile=0.975), table],
        ["The clusters here are in the order found. Later items number them as the paper does."],
        [
            "Fifty sites have 1,225 pairs, not 1,250. The paper scales M by the inverse "
            "covariance; both statistics need its inverse square root."
        ],
    )


def pooled_dependence(inputs: Inputs) -> Content:
    subsets = {name: list(sites) for name, sites in utopula.clusters(inputs).items()}
    found = jx.tail_dependence(
        utopula.all_sites(inputs), margins="gumbel", subsets=subsets, pooled=True
    )
    note = "In the generator, C1 and C4 are asymptotically dependent, and the others are not."
    return Content([jx.plot.tail_dependence(found)], [note])


ITEMS = [
    Item("Figure 7", "fig-C4corrplots", "Kendall's τ and χ of all pairs", correlations),
    Item("Figure 8", "fig-taildep", "Tail dependence by cluster", pooled_dependence),
]
