"""Task 4 by `fit_joint`, from the files to both probabilities, with its time by stage."""

import warnings
from functools import partial

import numpy as np
from scipy import stats

import jaxtremes as jx
from benchmarks import harness, joint_data


def main(run: harness.Run) -> None:
    options = run.options
    warnings.simplefilter("ignore", jx.FitWarning)
    law, sites = jx.datasets.utopula(), joint_data.utopula(options.data, options.quick)
    blocks = law.blocks[: 1 if options.quick else None]
    sites = sites[[name for name in sites if any(name in block.columns for block in blocks)]]
    yearly, monthly = stats.gumbel_r.isf([1 / 300, 12 / 300])
    regions = {
        "p1": {name: yearly if int(name[1:]) <= 25 else monthly for name in sites},
        "p2": dict.fromkeys(sites, yearly),
    }
    fitting = partial(jx.fit_joint, sites, "gumbel")
    fit = run.measure(f"fit_joint of {sites.shape[1]} sites", fitting, not options.quick).result
    both = run.measure(
        "Both probabilities", lambda: [fit.log_probability(above) for above in regions.values()], 1
    )
    both.answered(logs := both.result)
    for name, above in () if options.quick else regions.items():
        found = run.measure(f"The interval of {name}", partial(fit.probability, above), 0).result
        print(f"log {name}: {np.log(found).round(2).to_dict()}")

    errors = np.zeros((len(blocks), 2))
    for row, block in zip(errors, blocks, strict=True):
        for k, above in enumerate(regions.values()):
            own = {name: above[name] for name in block.columns}
            row[k] = fit.log_probability(own) - block.log_probability(own)
    print(f"Blocks of {[len(group) for group in fit.groups]}; log p1 and p2 {np.round(logs, 2)}")
    print(f"Errors {errors.sum(axis=0).round(2)}; mean by block {np.abs(errors).mean():.2f}")
