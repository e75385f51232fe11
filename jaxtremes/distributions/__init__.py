"""Probability distributions as pure, broadcasting functions, on which every model is built.

`gpd`, `gev`, `ald` and `skewnorm` are public, with SciPy's names for their functions, and return
NaN for invalid parameters. `truncated` has the public functions for a normal or Student vector in a
box. The other modules serve the package's own models: `pearson3` and `lmoments` for flood
frequency, `point_mass` for years of zero, `exponential_scale` for the GPD's exponential scale, and
`stable` for logistic dependence. `support` keeps a loss for training finite outside the support.
"""
