"""Hüsler–Reiss and extremal t models whose matrix is a function of parameters, for many sites.

A general matrix has a parameter for each pair of sites, and its likelihood needs integrals over all
of them. Here a *structure* ties the pairs together, by distance, by a graph or by any JAX function,
and the likelihoods have no such integral.

- Read: `inputs.py` checks the arguments of `fit_mgp` that describe a structure.
- Model: `structures.py` maps parameters to a matrix, and `graphs.py` learns a graph.
- Infer: `kernel.py` maximises one of the `likelihoods.py`, and `estimation.py` adds the sandwich.
  `fit.py` takes a table through these steps.
- Ask: `result.py` and `model.py` give the probabilities of regions, and draws.
"""
