"""L-moment fits beside our maximum likelihood fits, and the bootstrap of curves by duration."""

import numpy as np
from scipy import stats

import jaxtremes as jx
from benchmarks import harness
from benchmarks.design_laws import FLOOD, intensities


def main(run: harness.Run) -> None:
    quick, rng = run.options.quick, np.random.default_rng(0)
    count, size = (500, 32) if quick else (100_000, 1000)
    maxima = FLOOD.rvs((count, 60), random_state=rng)
    likelihood = run.measure(f"{count:,} GEV fits by likelihood", lambda: jx.fit_gev(maxima), 3)
    ours = run.measure(f"{count:,} by L-moments", lambda: jx.kernels.fit_lmoments(maxima), 3)
    harness.compare(ours, "our likelihood fits", likelihood.warm or likelihood.first)
    for job in (ours, likelihood):
        job.answered(job.result.params.shape)
    gap = abs(np.transpose(ours.result.lmoments) / stats.lmoment(maxima, axis=1).T - 1)
    harness.require(np.median(gap) < 1e-4, f"SciPy's L-moments differ by {np.median(gap):.1g}.")
    shapes = [np.nanmedian(job.result.params.shape) for job in (ours, likelihood)]
    harness.require(np.ptp(shapes) < 0.03, f"The median shapes are {np.round(shapes, 3)}.")

    table = intensities(72, rng)
    if run.options.data and (path := run.options.data / "classics/rain_durations.csv").exists():
        table = jx.read_table(path)
    else:
        print("Simulated intensities stand in for those of Montréal.")
    curves = run.measure(
        f"A fit of nine durations over 72 years, with a {size:,}-replicate interval",
        lambda: jx.fit_durations(table).return_level([10, 100], size=size),
    )
    curves.answered(curves.result["estimate"])
