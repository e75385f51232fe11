"""A bootstrap replicate of the conditional model, margins refitted, beside texmex::bootmex."""

import numpy as np
from scipy import stats

import jaxtremes as jx
from benchmarks import harness, joint_data

_QUANTILE = 0.95


def main(run: harness.Run) -> None:
    options = run.options
    sites = joint_data.coputopia(options.data, options.quick)
    size, theirs = (8, 2) if options.quick else (64 if options.brief else 200, 3)
    fit = jx.fit_conditional(sites, _QUANTILE, given="Y1", constrained=True)
    ours = run.measure("One bootstrap replicate", lambda: fit.probability(6.0, size=size), 3, size)
    ours.answered(np.log(ours.result))
    peer = run.r("texmex", "conditional_bootstrap.R", {"data": sites}, _QUANTILE, theirs)
    if peer is None:
        return
    # On a constraint the peak is flat along α and β, so the fits are compared by their likelihood.
    laplace = fit.margins.transform(sites)
    high = laplace[laplace["Y1"] > -np.log(2 * (1 - _QUANTILE))]
    x, y = high[["Y1"]].to_numpy(), high[["Y2", "Y3"]].to_numpy()
    spreads = x ** peer["beta"].to_numpy()
    residuals = (y - peer["alpha"].to_numpy() * x) / spreads
    loglik = np.sum(stats.norm.logpdf(residuals, residuals.mean(0), residuals.std(0)))
    loglik -= np.log(spreads).sum()
    harness.require(
        abs(fit.loglik - loglik) < 3, f"Log likelihoods {fit.loglik:.2f} and {loglik:.2f}"
    )
    harness.compare(ours, "texmex", peer["seconds"][0] / theirs)
