"""Time and peak memory for a million exact generalized Pareto samples in 50 dimensions."""

import functools

import jax
import numpy as np

import jaxtremes as jx
from benchmarks import harness


def main() -> None:
    options = harness.arguments(__doc__)
    count, u = (1000, np.array([1.0, 2, 5])) if options.quick else (10**6, np.linspace(1, 12, 50))
    models = [jx.Logistic(0.6), jx.NegativeLogistic(0.8), jx.HuslerReiss(2), jx.ExtremalT(0.5, 3)]
    for model in models[:1] if options.quick else models:
        for risk in ("max",) if options.quick else ("max", "min", "sum"):
            draw = functools.partial(model.sample, jax.random.key(0), count, u, risk)
            first = harness.seconds(draw)[1]
            draws, warm = harness.seconds(draw)
            least = getattr(np, risk)(np.asarray(draws)[:10_000] / u, axis=1).min()
            del draws
            harness.require(
                least >= 1 - 1e-12,
                f"{model.name}, {risk}: first call {first:.1f} s, warm {warm:.1f} s, peak memory "
                f"so far {harness.peak_gigabytes():.2f} GB",
            )


if __name__ == "__main__":
    main()
