"""The clusters and regions that the items of Task 4 share."""

import pandas as pd
from scipy import stats

import jaxtremes as jx
from paper.inputs import Inputs

TARGETS = ["log p1", "log p2"]
# The generator's blocks are the paper's clusters, in its order.
LAWS = {f"C{number}": law for number, law in enumerate(jx.datasets.utopula().blocks, 1)}
ASYMPTOTICALLY_DEPENDENT = ["C1", "C4"]
TRUTH_NOTE = (
    "The truth is that of the generator, in which each row draws its cluster's parameter at random."
)


def clusters(inputs: Inputs) -> dict[str, pd.DataFrame]:
    width = inputs.sizes.cluster_width
    return {
        name: inputs.fifty_sites[list(LAWS[name].columns[:width])] for name in inputs.sizes.clusters
    }


def all_sites(inputs: Inputs) -> pd.DataFrame:
    """In their original order, which does not give the clusters away."""
    chosen = {site for table in clusters(inputs).values() for site in table}
    return inputs.fifty_sites[[site for site in inputs.fifty_sites if site in chosen]]


def regions(sites: pd.DataFrame) -> list[dict[str, float]]:
    """All sites must pass a yearly level, but for p1 the second island's need only a monthly."""
    yearly, monthly = stats.gumbel_r.isf([1 / 300, 12 / 300])
    return [
        {site: yearly if int(site[1:]) <= 25 else monthly for site in sites},
        dict.fromkeys(sites, yearly),
    ]


def true_logs(inputs: Inputs) -> pd.DataFrame:
    logs = {
        name: [LAWS[name].log_probability(above) for above in regions(sites)]
        for name, sites in clusters(inputs).items()
    }
    return pd.DataFrame(logs, TARGETS)
