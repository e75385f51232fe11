"""Censored exchangeable fits of cluster C1, beside mev::clikmgp under optimize."""

import functools

import jaxtremes as jx
from benchmarks import harness, joint_data


def main() -> None:
    options = harness.arguments(__doc__)
    sites = joint_data.cluster(joint_data.utopula(options.data, options.quick), 1)
    pareto = jx.fit_margins(sites, "gumbel").transform(sites, "pareto")
    for model in ("logistic",) if options.quick else ("logistic", "husler_reiss"):
        ours = harness.measure(functools.partial(jx.fit_mgp, sites, model, 0.95, 0.5, "gumbel"), 21)
        estimate = ours.result.params.iloc[0]
        print(f"{model}: {estimate:.4f}; first call {ours.first:.2f} s, warm {ours.warm:.4f} s")
        peer = harness.run_r("mev", "mgp_fit.R", {"data": pareto}, model)
        if peer is not None:
            theirs = peer["estimate"][0]
            harness.require(abs(theirs / estimate - 1) < 0.02, f"mev's estimate: {theirs:.4f}")
            harness.report_ratio("mev", peer["seconds"][0], ours)


if __name__ == "__main__":
    main()
