"""Divergences of NUTS in a hierarchical GEV of 30 basins' floods, plain and anchored.

The two models have the same priors and so the same posterior. Both have a non-centred shape, and
NumPyro's default settings. The plain one starts at a shape of zero, since at random values some
flood is nearly always outside the support. The anchored one starts where NumPyro chooses.
"""

import functools
from pathlib import Path
from typing import Any

import jax
import numpy as np
import numpyro
import pandas as pd
from numpyro.diagnostics import effective_sample_size
from numpyro.distributions import HalfNormal, LogNormal, Normal
from numpyro.infer import MCMC, NUTS, init_to_uniform, init_to_value

from benchmarks import harness
from benchmarks.basins import whole_maxima
from jaxtremes.numpyro import GEV, sample_location_and_scale

BASINS = 30
_CHAINS = 4
_DRAWS = 500


def main(run: harness.Run) -> None:
    options = run.options
    chains, draws = (1, 20) if options.quick else (options.replicates or _CHAINS, _DRAWS)
    if options.quick or options.data is None or not (options.data / "basins").is_dir():
        print("The basins are not used, so these floods are simulated.")
        groups = {"simulated": np.asarray(GEV(10, 4, 0.2).sample(jax.random.key(0), (50, BASINS)))}
    else:
        floods = annual_floods(options.data)
        # The files are in order of region, so each of these spans the country.
        groups = {f"group {k + 1}": floods[:, k::3][:, :BASINS] for k in range(3)}
        groups["group 1, 20 years"] = groups["group 1"][-20:]
    rows = [
        {"basins": name, "anchored": anchored, **scores(run_nuts(y, anchored, chains, draws))}
        for name, y in groups.items()
        for anchored in (False, True)
    ]
    run.show(f"{chains} chains of {draws} draws", pd.DataFrame(rows).round(3))


def annual_floods(data: Path, step: int = 1) -> np.ndarray:
    """The annual maxima of every `step`th basin that has 50: years by basins, with NaN for gaps."""
    files = sorted((data / "basins" / "daily").glob("*.csv.gz"))[::step]
    tables = (pd.read_csv(file, usecols=["date", "flow"], parse_dates=["date"]) for file in files)
    maxima = [whole_maxima(table, "flow") for table in tables]
    return pd.concat([each for each in maxima if len(each)], axis=1).sort_index().to_numpy()


def model(y: np.ndarray, anchored: bool) -> None:
    """Each basin's log location, log scale and shape are normal among the basins."""
    means = numpyro.sample("means", Normal(np.array([2, 1, 0]), np.array([2, 2, 0.3])).to_event(1))
    spreads = numpyro.sample("spreads", HalfNormal(np.array([2, 2, 0.3])).to_event(1))
    with numpyro.plate("basins", y.shape[1]):
        shape = means[2] + spreads[2] * numpyro.sample("standard_shape", Normal())
        priors = LogNormal(means[0], spreads[0]), LogNormal(means[1], spreads[1])
        location, scale = sample_location_and_scale(y if anchored else None, shape, *priors)
        with numpyro.plate("years", len(y)):
            numpyro.sample("y", GEV(location, scale, shape).mask(~np.isnan(y)), obs=y)


def run_nuts(y: np.ndarray, anchored: bool, chains: int, draws: int) -> MCMC:
    """Run chains from different seeds, each with as many steps of warm-up as it has draws."""
    start = {
        "means": np.array([2.0, 1.0, 0.0]),
        "standard_shape": np.zeros(y.shape[1]),
        "location": np.nanmedian(y, axis=0),
        "scale": np.nanstd(y, axis=0),
    }
    strategy = init_to_uniform if anchored else init_to_value(values=start)
    mcmc = MCMC(
        NUTS(functools.partial(model, y, anchored), init_strategy=strategy),
        num_warmup=draws,
        num_samples=draws,
        num_chains=chains,
        # This compiles once, where "sequential" would compile for every chain.
        chain_method=lambda chain: lambda starts: jax.lax.map(chain, starts),
        progress_bar=False,
    )
    mcmc.run(jax.random.key(0), extra_fields=("num_steps",))
    return mcmc


def scores(mcmc: MCMC) -> dict[str, Any]:
    """The divergences in percent, the cost and quality of the draws, and the shapes' posterior."""
    fields, draws = mcmc.get_extra_fields(True), mcmc.get_samples(True)
    diverging = 100 * np.mean(fields["diverging"], axis=1)
    names = ("means", "spreads", "standard_shape", "location", "scale")
    return {
        "divergent": float(diverging.mean()),
        "worst_chain": float(diverging.max()),
        "steps": float(fields["num_steps"].mean()),
        "least_ess": min(effective_sample_size(np.asarray(draws[name])).min() for name in names),
        "mean_shape": float(draws["means"][..., 2].mean()),
        "shape_spread": float(draws["spreads"][..., 2].mean()),
    }
