"""Hüsler–Reiss models of the Danube's floods: their χ error, beside graphicalExtremes.

The score is the root mean square difference between the fitted and the empirical χ of all pairs of
gauges, at the 0.9 quantile. The pairs are those that were fitted, and no choice uses this score.
"""

from typing import Any

import numpy as np
import pandas as pd

import jaxtremes as jx
from benchmarks import harness
from jaxtremes.multivariate.structure.variogram import empirical_chi

_QUANTILE = 0.9


def main(run: harness.Run) -> None:
    if run.options.data is None:
        print("The Danube has no simulated stand-in. Give --data.")
        return
    floods, river, places = (
        pd.read_csv(run.options.data / "danube" / f"{name}.csv")
        for name in ("events", "edges", "sites")
    )
    floods = floods.drop(columns="year")
    calls: dict[str, dict[str, Any]] = {"Sparse graph": {"graph": "sparse"}}
    if not run.options.quick:
        calls |= {
            "Sparse graph, exact likelihood": {"graph": "sparse", "censor": None},
            "Sparse graph, fitted above 0.95": {"graph": "sparse", "quantile": 0.95},
            "Learned tree": {"graph": "tree"},
            "The river": {"graph": river},
            "Brown–Resnick": {"coordinates": places, "anisotropy": True, "nugget": True},
        }
    defaults: dict[str, Any] = {"quantile": _QUANTILE}
    fits: dict[str, Any] = {
        name: jx.fit_mgp(floods, "husler_reiss", **defaults | options)
        for name, options in calls.items()
    }
    variogram = jx.extremal_variogram(floods, _QUANTILE)
    chis = {name: fit.pair_chi() for name, fit in fits.items()}
    chis["Empirical variogram"] = jx.HuslerReiss(variogram.to_numpy()).chi()
    observed = empirical_chi(floods.to_numpy(float), _QUANTILE)
    pairs = np.triu_indices(len(observed), k=1)
    errors = {name: (np.asarray(chi) - observed)[pairs] for name, chi in chis.items()}
    table = {
        "parameters": {name: len(fit.params) for name, fit in fits.items()},
        "chi error": {name: np.sqrt(np.mean(error**2)) for name, error in errors.items()},
    }
    run.show("The Danube", pd.DataFrame(table))
    if not run.options.quick:
        _compare_with_peer(run, floods, fits["Sparse graph"], variogram)


def _compare_with_peer(
    run: harness.Run, floods: pd.DataFrame, fit: Any, variogram: pd.DataFrame
) -> None:
    """The uncensored likelihood of the rows with a high maximum, and the empirical variogram."""
    pareto = 1 / (1 - floods.rank() / (len(floods) + 1))
    pareto = pareto[pareto.max(axis=1) > 1 / (1 - _QUANTILE)] * (1 - _QUANTILE)
    gamma = pd.DataFrame(np.asarray(fit.dependence.gamma))
    tables = {"pareto": pareto, "gamma": gamma, "variogram": variogram}
    peer = run.r("graphicalExtremes", "danube.R", tables)
    if peer is None:
        return
    ours = float(jx.kernels.mgp_loglik(fit.dependence, pareto.to_numpy(), 1.0))
    theirs = peer.iloc[0]
    # Both estimate V by quasi-Monte Carlo, and its error counts once for each row.
    harness.require(
        abs(ours - theirs["loglik"]) < 0.01 * len(pareto),
        f"Log likelihood of {len(pareto)} rows: {ours:.2f}, and theirs {theirs['loglik']:.2f}",
    )
    harness.require(
        theirs["variogram_gap"] < harness.loglik_tolerance(),
        f"The empirical variograms differ by at most {theirs['variogram_gap']:.2g}",
    )
