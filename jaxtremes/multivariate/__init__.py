"""Models of several variables that are extreme together, such as the flows of neighbouring rivers.

Every model first takes each column to a common scale (`margins/`), and then describes the
dependence on that scale. `joint/` holds what all the models share: the reading of a table, the
bootstrap, and the methods for probabilities and return periods.

- `automatic/` is `fit_joint`. It averages the candidate models in `asymmetric/`, `factor_copula/`
  and `scale_mixture/`; `varying/` lets its margins depend on covariates.
- `conditional/`, `geometric/`, `hidden_variation/` and `mgp/` are models that a user picks by name.
- `blocks/` multiplies the models of independent groups of columns.
- `contour/` is `fit_contour`, which needs no common scale: it fits the tail in every direction.
- `structure/` summarises dependence without a model, and `validation/` compares fitted models.

Several of the methods follow Belzile, Hazra and Yadav (2023), "An utopic adventure in the modelling
of conditional univariate and multivariate extremes".
"""
