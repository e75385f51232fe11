"""The 84 Hüsler–Reiss refits of the l2 metric for cluster C1, beside one mev fit of it."""

import jaxtremes as jx
from benchmarks import harness, joint_data


def main(run: harness.Run) -> None:
    options = run.options
    sites = joint_data.cluster(joint_data.utopula(options.data, options.quick), 1)
    fit = jx.fit_mgp(sites, "logistic" if options.quick else "husler_reiss", 0.95, 0.5, "gumbel")
    sizes = (2,) if options.quick else (2, 3)
    ours = run.measure(
        "The l2 metric's refits, with scoring",
        lambda: [jx.cross_validate_columns(fit, 0.99, k) for k in sizes],
        3,
    )
    print(f"{sum(len(scores.forecasts) for scores in ours.result)} refits")
    ours.answered([scores.table["l2"].iloc[0] for scores in ours.result])
    if options.quick:
        return
    pareto = jx.fit_margins(sites, "gumbel").transform(sites, "pareto")
    if (peer := run.r("mev", "mgp_fit.R", {"data": pareto}, "husler_reiss")) is not None:
        estimate, theirs = fit.params.iloc[0], peer["estimate"][0]
        harness.require(abs(theirs / estimate - 1) < 0.02, f"{estimate:.4f}; mev {theirs:.4f}")
        harness.compare(ours, "One mev fit", peer["seconds"][0])
