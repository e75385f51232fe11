"""10,000 GPD fits of 500 values, with covariances, beside evd::fpot and SciPy."""

import numpy as np
import pandas as pd
from scipy import stats

import jaxtremes as jx
from benchmarks import harness

_VALUES = 500


def main() -> None:
    options = harness.arguments(__doc__)
    count, for_r, for_scipy = (200, 20, 5) if options.quick else (10_000, 10_000, 500)
    rng = np.random.default_rng(0)
    shapes, scales = rng.uniform(-0.3, 0.5, (count, 1)), rng.uniform(0.5, 5, (count, 1))
    samples = stats.genpareto.rvs(shapes, scale=scales, size=(count, _VALUES), random_state=rng)

    ours = harness.measure(lambda: jx.fit_gpd(samples), repeats=9)
    harness.require(
        bool(ours.result.converged.all()),
        f"jaxtremes: {count:,} fits; first call {ours.first:.2f} s, warm {ours.warm:.3f} s "
        f"({1e3 * ours.warm / count:.3f} ms a fit)",
    )
    evd = harness.run_r("evd", "gpd_batch.R", {"samples": pd.DataFrame(samples[:for_r])})
    for name, peer in (("evd::fpot", evd), ("SciPy", _scipy(samples[:for_scipy]))):
        if peer is not None:
            _compare(name, peer, ours)


def _scipy(samples: np.ndarray) -> pd.DataFrame:
    fits, seconds = harness.seconds(lambda: [stats.genpareto.fit(row, floc=0) for row in samples])
    logliks = [stats.genpareto.logpdf(x, *fit).sum() for x, fit in zip(samples, fits, strict=True)]
    return pd.DataFrame({"shape": [fit[0] for fit in fits], "loglik": logliks, "seconds": seconds})


def _compare(name: str, peer: pd.DataFrame, ours: harness.Timing) -> None:
    shapes, logliks = np.asarray(ours.result.params.shape), np.asarray(ours.result.loglik)
    gap = (peer["shape"] - shapes[: len(peer)]).abs().median()
    lead = logliks[: len(peer)] - peer["loglik"]
    harness.require(
        gap < 1e-3 and lead.min() > -1e-6,
        f"{name}: shapes differ by {gap:.1e} (median); its log likelihood is never above ours by "
        f"more than {max(0, -lead.min()):.0e}, and it fails or ends 0.01 lower on "
        f"{(~(lead < 0.01)).sum()} of {len(peer):,} samples",
    )
    scaled = "" if len(peer) == len(shapes) else f" (scaled from {len(peer):,} fits)"
    harness.report_ratio(name + scaled, peer["seconds"][0] * len(shapes) / len(peer), ours)


if __name__ == "__main__":
    main()
