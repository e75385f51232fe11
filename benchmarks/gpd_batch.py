"""10,000 GPD fits of 500 values, with covariances, beside evd::fpot and SciPy."""

import numpy as np
import pandas as pd
from scipy import stats

import jaxtremes as jx
from benchmarks import harness

_VALUES = 500


def simulate(count: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    shapes, scales = rng.uniform(-0.3, 0.5, (count, 1)), rng.uniform(0.5, 5, (count, 1))
    return stats.genpareto.rvs(shapes, scale=scales, size=(count, _VALUES), random_state=rng)


def main(run: harness.Run) -> None:
    options = run.options
    count, for_r, for_scipy = (200, 20, 5) if options.quick else (10_000, 10_000, 500)
    samples = simulate(count)

    ours = run.measure(f"{count:,} GPD fits of {_VALUES} values", lambda: jx.fit_gpd(samples), 9)
    failed = int((~ours.result.converged).sum())
    ours.answered(ours.result.params.shape)
    harness.require(failed == 0, f"{failed} fits failed")
    evd = run.r("evd", "gpd_batch.R", {"samples": pd.DataFrame(samples[:for_r])})
    if evd is not None:
        _compare("evd::fpot", evd, ours)
    if run.has_peer("scipy", harness.python_version):
        _compare("SciPy", _scipy(samples[:for_scipy]), ours)


def _scipy(samples: np.ndarray) -> pd.DataFrame:
    fits, seconds = harness.seconds(lambda: [stats.genpareto.fit(row, floc=0) for row in samples])
    logliks = [stats.genpareto.logpdf(x, *fit).sum() for x, fit in zip(samples, fits, strict=True)]
    return pd.DataFrame({"shape": [fit[0] for fit in fits], "loglik": logliks, "seconds": seconds})


def _compare(name: str, peer: pd.DataFrame, ours: harness.Job) -> None:
    shapes, logliks = np.asarray(ours.result.params.shape), np.asarray(ours.result.loglik)
    gap = (peer["shape"] - shapes[: len(peer)]).abs().median()
    lead = logliks[: len(peer)] - peer["loglik"]
    harness.require(
        gap < 1e-3 and lead.min() > -harness.loglik_tolerance(),
        f"{name}: shapes differ by {gap:.1e} (median); its log likelihood is never above ours by "
        f"more than {max(0, -lead.min()):.0e}, and it fails or ends 0.01 lower on "
        f"{(~(lead < 0.01)).sum()} of {len(peer):,} samples",
    )
    scaled = "" if len(peer) == len(shapes) else f" (scaled from {len(peer):,} fits)"
    harness.compare(ours, name + scaled, peer["seconds"][0] * len(shapes) / len(peer))
