"""The bias of structured generalized Pareto fits, and the coverage of their 95% intervals.

Each case has 15 sites and exact draws, with known margins. In the last, every storm lasts for three
rows, so an interval that took the rows as independent would be too short by a factor of √3.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jaxtremes as jx
from benchmarks import harness, pareto_fields
from jaxtremes.errors import attempt, quietly

_SITES, _ROWS = 15, 500
_REPLICATES = 300
# The draws' sums are all high, so the exact likelihood may use most of them. The pairwise one needs
# a threshold that no value reaches without such a sum: 20 times the number of sites.
_EXACT = {"quantile": 0.5, "censor": None}
_PAIRWISE = {"quantile": 1 - 1 / 300, "censor": 0.97}


class Case(NamedTuple):
    matrix: np.ndarray
    truth: Any
    options: dict[str, Any]
    df: float | None = None
    rows: int = _ROWS
    storm_length: int = 1


def cases() -> dict[str, Case]:
    rng = np.random.default_rng(0)
    places = pareto_fields.scattered_places(_SITES, rng)
    gamma = (pareto_fields.distances(places) / 30) ** 1.2
    stretched = (pareto_fields.distances(places, ratio=2, degrees=30) / 30) ** 1.2
    stretched += 0.3 * (1 - np.eye(_SITES))
    # A ring with three chords.
    ring = [(site, site + 1) for site in range(_SITES - 1)]
    edges = np.array(sorted([*ring, (0, _SITES - 1), (0, 7), (3, 11), (5, 13)]))
    on_graph = pareto_fields.resistances(edges, rng.uniform(0.5, 2, len(edges)))
    graph = {"model": "husler_reiss", "graph": places.index.to_numpy()[edges]}
    spatial = {"model": "brown_resnick", "coordinates": places}
    richer = spatial | {"anisotropy": True, "nugget": True}
    student = spatial | {"model": "extremal_t"}
    correlation = np.exp(-((pareto_fields.distances(places) / 100) ** 1.2))
    many = 4 * _ROWS
    return {
        "Brown–Resnick, exact": Case(gamma, [30, 1.2], spatial | _EXACT),
        "Brown–Resnick, pairwise": Case(gamma, [30, 1.2], spatial | _PAIRWISE, rows=many),
        "Anisotropy and nugget, exact": Case(stretched, [30, 1.2, 2, 30, 0.3], richer | _EXACT),
        "Extremal t, pairwise": Case(correlation, [100, 1.2, 3], student | _PAIRWISE, 3, many),
        "Graph, exact": Case(on_graph, on_graph[*edges.T], graph | _EXACT),
        "Graph, pairwise": Case(on_graph, on_graph[*edges.T], graph | _PAIRWISE, rows=many),
        "Storms of three rows, exact": Case(gamma, [30, 1.2], spatial | _EXACT, storm_length=3),
    }


def main(run: harness.Run) -> None:
    quick = run.options.quick
    replicates = run.options.replicates or (3 if quick else _REPLICATES)
    chosen = list(cases().items())[: 1 if quick else None]
    rows = {name: _study(case, replicates) for name, case in chosen}
    run.show(f"{replicates} records each", pd.DataFrame(rows).T)


def _study(case: Case, replicates: int) -> dict[str, float]:
    """The worst bias, in percent, and the least and greatest coverage among the parameters."""
    rng, tables = np.random.default_rng(1), []
    for _ in range(replicates):
        data = pareto_fields.draw_fields(case.matrix, case.rows, rng, case.df)
        data = data.loc[data.index.repeat(case.storm_length)].reset_index(drop=True)
        with quietly():
            fit = attempt(lambda data: jx.fit_mgp(data, margins="pareto", **case.options), data)
        if fit is not None:
            tables.append(fit.intervals().to_numpy())
    estimate, lower, upper = np.moveaxis(np.array(tables), -1, 0)
    # A failed fit, or an interval that is NaN, counts as a miss.
    coverage = 100 * ((lower <= case.truth) & (case.truth <= upper)).sum(axis=0) / replicates
    return {
        "failed": replicates - len(tables),
        "worst bias": 100 * np.abs(estimate.mean(axis=0) / case.truth - 1).max(),
        "least coverage": coverage.min(),
        "mean coverage": coverage.mean(),
        "greatest coverage": coverage.max(),
    }
