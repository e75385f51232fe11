"""Multivariate generalized Pareto models: measures, likelihoods and exact samples.

They describe the rows in which some column is above a high threshold, and suit columns that are
asymptotically dependent. On the unit Pareto scale, 1 / P(X > x), a row x with some value above u
has the density (Kiriliouk, Rootzén, Segers and Wadsworth 2019):

    f(x) = λ(x) / V(u, ..., u)

The exponent measure V is the rate at which some column is above its level, and the intensity λ is
its density. Low values are censored, by integrating λ over them.

- Model: `dependence.py` has the base class of the families in `logistic.py`, `husler_reiss.py` and
  `extremal_t.py`. The last two share `elliptical.py`.
- Infer: `exchangeable.py` and `general.py` maximise the likelihood of the rows in `exceedances.py`,
  in the coordinates of `parametrisations.py`. `fit.py` and `stability.py` do so for tables, and
  `kernel.py` for arrays.
- Ask: `result.py` and `model.py` give the probabilities of regions.

`structured/` fits models of many sites, whose matrix follows distance, a graph or a function.
"""
