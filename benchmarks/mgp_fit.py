"""Censored exchangeable fits of cluster C1, beside mev::clikmgp under optimize."""

import functools

import jaxtremes as jx
from benchmarks import harness, joint_data


def main(run: harness.Run) -> None:
    options = run.options
    sites = joint_data.cluster(joint_data.utopula(options.data, options.quick), 1)
    pareto = jx.fit_margins(sites, "gumbel").transform(sites, "pareto")
    for model in ("logistic",) if options.quick else ("logistic", "husler_reiss"):
        fit = functools.partial(jx.fit_mgp, sites, model, 0.95, 0.5, "gumbel")
        ours = run.measure(f"Censored {model} fit of C1", fit, 21)
        estimate = ours.result.params.iloc[0]
        ours.answered(estimate)
        print(f"{model}: {estimate:.4f}")
        peer = run.r("mev", "mgp_fit.R", {"data": pareto}, model)
        if peer is not None:
            theirs = peer["estimate"][0]
            harness.require(abs(theirs / estimate - 1) < 0.02, f"mev's estimate: {theirs:.4f}")
            harness.compare(ours, "mev", peer["seconds"][0])
