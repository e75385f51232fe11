"""`fit_joint` on five sites by 20 years of days, and on one block of fifty sites."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import jaxtremes as jx
from benchmarks import harness
from benchmarks.joint_basins import neighbourhoods
from benchmarks.law_builders import chain, elliptical

_DAYS = 7305


def main(run: harness.Run) -> None:
    quick, data = run.options.quick, run.options.data
    warnings.simplefilter("ignore", jx.FitWarning)
    if quick or data is None or not (data / "basins").is_dir():
        print("The basins are not used, so the five sites are simulated.")
        days = elliptical(chain(0.7, 5), 5.0).sample(500 if quick else _DAYS, 0)
        days.index = pd.date_range("1980", periods=len(days))
    else:
        days = -np.log1p(-next(neighbourhoods(data / "basins", 1, True))[1][-_DAYS:])
    fitting = run.measure("fit_joint of five sites", partial(jx.fit_joint, days), 3)
    fit = fitting.result
    job = run.measure("A joint probability", partial(fit.log_probability, periods=10), 3)
    for each in (fitting, job):
        each.answered(job.result)
    if quick or run.options.brief:
        return
    run.measure("Its return period, with an interval", partial(fit.return_period, periods=10), 1)
    run.measure("The same for three or more", partial(fit.return_period, periods=10, at_least=3), 1)
    run.measure("100,000 synthetic days", partial(fit.sample, 100_000), 1)
    sites = elliptical(chain(0.9, 50), 5.0).sample(10_000, 0)
    fit = run.measure("Fifty sites in one block", partial(jx.fit_joint, sites, "gumbel"), 1).result
    job = run.measure("A probability of all fifty", partial(fit.log_probability, 5.0), 1)
    job.answered(job.result)
