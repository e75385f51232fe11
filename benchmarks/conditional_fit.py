"""The exchangeable skew-normal fit of cluster C3, beside the same likelihood under L-BFGS-B."""

import numpy as np
from scipy import optimize, stats

import jaxtremes as jx
from benchmarks import harness, joint_data

_QUANTILE = 0.98


def with_scipy(laplace: np.ndarray) -> optimize.OptimizeResult:
    """One start, numerical gradients, and data already on Laplace margins."""
    rows, given = np.nonzero(laplace > stats.laplace.ppf(_QUANTILE))
    x = laplace[rows, given][:, None]
    y = laplace[rows][np.arange(laplace.shape[1]) != given[:, None]].reshape(len(rows), -1)

    def loss(point: np.ndarray) -> float:
        alpha, beta, mu, sigma, slant = point
        power = x**beta
        return -stats.skewnorm.logpdf(y, slant, alpha * x + mu * power, sigma * power).sum()

    bounds = [(-1, 1), (None, 1), (None, None), (1e-3, None), (None, None)]
    return optimize.minimize(loss, [0.2, 0.1, 0, 1, 1], method="L-BFGS-B", bounds=bounds)


def main(run: harness.Run) -> None:
    options = run.options
    sites = joint_data.cluster(joint_data.utopula(options.data, options.quick), 3)
    ours = run.measure(
        "Exchangeable skew-normal fit of C3",
        lambda: jx.fit_conditional(sites, _QUANTILE, "gumbel", True, "skewnorm"),
        21,
    )
    ours.answered(ours.result.params)
    if not run.has_peer("scipy", harness.python_version):
        return
    laplace = jx.fit_margins(sites, "gumbel").transform(sites).to_numpy()
    peer = with_scipy(laplace)
    gap = np.abs(peer.x - ours.result.params)[:2].max()
    harness.require(
        gap < 0.005 and ours.result.loglik > -peer.fun - 0.01,
        f"Log likelihoods {ours.result.loglik:.3f} and {-peer.fun:.3f}",
    )
    seconds = harness.median_seconds(lambda: with_scipy(laplace), 1 if options.quick else 5)
    harness.compare(ours, "SciPy's L-BFGS-B", seconds)
