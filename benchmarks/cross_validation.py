"""Algorithm 1: 100 repetitions for the seven models at 0.95, beside evgam's fits alone."""

import warnings

import numpy as np
import pandas as pd

import jaxtremes as jx
from benchmarks import harness
from benchmarks.paper_models import GPD_MODELS, fit_models, task_one


def main(run: harness.Run) -> None:
    options = run.options
    data, _ = task_one(options.data, options.quick)
    repetitions, for_r = (2, 1) if options.quick else (100, 5)
    models = fit_models(data, 0.7 if options.quick else 0.95, options.quick)
    # The table below counts what the warning would.
    warnings.simplefilter("ignore", jx.FitWarning)

    ours = run.measure("Fold fits, with scoring", lambda: jx.cross_validate(models, repetitions), 3)
    print(ours.result.summary())
    ours.answered(ours.result.table["score"].sort_index())
    fits = ours.result.fits * len(models)
    print(f"{fits:,} fits")

    excess = data["Y"] - models[1].predict(data)["threshold"]
    above, rng = data.assign(excess=excess)[excess > 0], np.random.default_rng(0)
    folds = pd.DataFrame({f"split{i}": rng.permutation(len(above)) % 3 for i in range(for_r)})
    formulas = pd.DataFrame(GPD_MODELS.values(), columns=["scale", "shape"])
    tables = {"data": above, "folds": folds, "formulas": formulas}
    peer = run.r("evgam", "fold_fits.R", tables)
    if peer is None:
        return
    leads = []
    for fit in peer.itertuples():
        rows = above[(folds[fit.split] == fit.fold).to_numpy()]
        leads.append(jx.fit_pot(rows, "excess", 0, *GPD_MODELS[fit.model]).loglik - fit.loglik)
    harness.require(
        min(leads) > -max(1e-3, harness.loglik_tolerance()) and np.median(leads) < 1e-2,
        f"On evgam's {len(peer)} folds, our log likelihood is higher by {min(leads):.1e} to "
        f"{max(leads):.1e}.",
    )
    name = f"evgam's fits alone (scaled from {for_r} repetitions to {repetitions})"
    harness.compare(ours, name, peer["seconds"].sum() * fits / len(peer))
