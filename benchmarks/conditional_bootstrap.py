"""A bootstrap replicate of the conditional model, margins refitted, beside texmex::bootmex."""

import numpy as np

import jaxtremes as jx
from benchmarks import harness, joint_data

_QUANTILE = 0.95


def main() -> None:
    options = harness.arguments(__doc__)
    sites = joint_data.coputopia(options.data, options.quick)
    size, theirs = (8, 2) if options.quick else (200, 3)
    fit = jx.fit_conditional(sites, _QUANTILE, given="Y1", constrained=True)
    whole = harness.measure(lambda: fit.probability(6.0, size=size), 3)
    ours = harness.Timing(whole.result, whole.first / size, whole.warm / size)
    print(
        f"jaxtremes: {ours.first:.4f} s a replicate in the first call of {size}, warm "
        f"{ours.warm:.4f} s, each with its probability"
    )
    peer = harness.run_r("texmex", "conditional_bootstrap.R", {"data": sites}, _QUANTILE, theirs)
    if peer is None:
        return
    slopes = [each.loc["Y1", ["Y2", "Y3"]] for each in fit.params[:2]]
    gap = np.abs(np.transpose(slopes) - peer[["alpha", "beta"]].to_numpy()).max()
    harness.require(gap < (0.3 if options.quick else 0.05), f"α and β differ by up to {gap:.3f}.")
    harness.report_ratio("texmex", peer["seconds"][0] / theirs, ours)


if __name__ == "__main__":
    main()
