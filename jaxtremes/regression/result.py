"""`RegressionFit`, a fitted additive regression, with its predictions and Gaussian posterior.

`fit_regression` returns it to the user, and the results of `fit_threshold`, `fit_pot` and
`fit_maxima` each hold one as their `regression`. The posterior is kept for the standardised
coefficients, and converted to the covariates' units for the user.

Members that only the package uses have comments, since the manual lists all that have docstrings.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.numerics.arrays import block_diagonal, spans
from jaxtremes.numerics.batching import bucket, pad_to
from jaxtremes.numerics.runtime import untraced
from jaxtremes.regression.bases import Basis, bases_of
from jaxtremes.regression.design import Design
from jaxtremes.regression.extra_information import ExtraInformation
from jaxtremes.regression.family import GEV_FAMILIES, Family
from jaxtremes.regression.influence import quantile_gradient, row_pulls
from jaxtremes.regression.likelihood import Problem
from jaxtremes.regression.model import RegressionModel, linear_terms, predictor_moments
from jaxtremes.regression.summary import Summarised, Summary, paragraphs
from jaxtremes.regression.survival import FamilyEquation, landmarks_of
from jaxtremes.regression.terms import Product, Term
from jaxtremes.tables.columns import ONE_ROW, Sample
from jaxtremes.tables.new_rows import answer_rows, complete_new_rows
from jaxtremes.tables.withheld import Withheld, template_of

# How far from one a user's density may integrate. This allows for the error of the quadrature, and
# still catches most missing constants.
_MISSING_MASS = 0.02


@dataclass(frozen=True, eq=False)
class Posterior:
    """The Gaussian posterior of the standardised coefficients of all the designs in turn."""

    mean: Float[np.ndarray, " p"]
    cov: Float[np.ndarray, "p p"]
    influence: Float[np.ndarray, "p p"]
    """(H + S)⁻¹ H, for the Hessian H of minus the log likelihood and the penalty S. Its diagonal
    holds each coefficient's effective degrees of freedom."""
    ridge: Float[np.ndarray, " p"]
    """The diagonal of the chosen penalty S, on the scale of the mean log likelihood."""

    def draws(self, size: int, generator: np.random.Generator) -> Float[np.ndarray, "size p"]:
        """Return `size` random draws of the coefficients, one to a row."""
        # The symmetric root of the correlation matrix does not depend on units. Unlike a Cholesky
        # factor, it exists for a singular matrix too, as when the shape is fixed.
        deviations = np.sqrt(np.diag(self.cov))
        units = np.where(deviations > 0, deviations, 1)
        values, vectors = np.linalg.eigh(self.cov / np.outer(units, units))
        root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        return self.mean + generator.standard_normal((size, len(deviations))) @ root * deviations


@dataclass(frozen=True, eq=False, repr=False)
class RegressionFit(Summarised):
    """The result of `fit_regression`. A fit that does not converge raises instead."""

    family: Family
    """The distribution that was fitted."""
    response: str
    """The name of the response."""
    loglik: float
    """The log likelihood at the estimates."""
    # The design of each parameter, in the family's order.
    designs: dict[str, Design]
    posterior: Posterior
    sample: Sample
    # The value that was fitted in each row of the sample. For a GPD it is the excess.
    observed: Float[np.ndarray, " n"]
    # Further arguments of the family's log density.
    constants: tuple[float, ...]
    # Any fixed shape, prior, censoring or further rows.
    knowledge: ExtraInformation | None = None

    # `knowledge`, but never None: without any, this is an `ExtraInformation` whose fields are None.
    @property
    def known(self) -> ExtraInformation:
        return self.knowledge or ExtraInformation()

    @property
    def nobs(self) -> int:
        """The number of rows fitted."""
        return len(self.observed)

    @property
    def dropped(self) -> int:
        """The number of rows left out for missing values."""
        return self.sample.dropped

    @property
    def covariates(self) -> tuple[str, ...]:
        """The columns that new rows need."""
        formulas = [design.formula for design in self.designs.values()]
        return tuple(dict.fromkeys(name for formula in formulas for name in formula.columns))

    @property
    def coef(self) -> pd.Series:
        """Coefficients on the link scale, in the covariates' units, by parameter and name."""
        return pd.Series(self.to_units @ self.posterior.mean, self._names, name="estimate")

    @property
    def cov(self) -> pd.DataFrame:
        """The posterior covariance of `coef`, with smoothing uncertainty."""
        cov = self.to_units @ self.posterior.cov @ self.to_units.T
        return pd.DataFrame(cov, self._names, self._names)

    @property
    def edf(self) -> float:
        """Effective degrees of freedom: the number of coefficients, if there are no smooths."""
        return float(np.trace(self.posterior.influence))

    @property
    def aic(self) -> float:
        """Akaike's information criterion, 2 `edf` - 2 `loglik`. Lower is better."""
        return 2 * self.edf - 2 * self.loglik

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, log(`nobs`) `edf` - 2 `loglik`. Lower is better."""
        weights = self.known.as_observed.weights
        # A weighted row counts as the observations that it stands for.
        count = weights.sum() if isinstance(weights, np.ndarray) else self.nobs
        return math.log(count) * self.edf - 2 * self.loglik

    @functools.cached_property
    def model(self) -> RegressionModel:
        """The fit at its own rows, as a pytree for `jit`, `vmap` and `grad`."""
        return self.model_at(self.sample.table if self.covariates else ONE_ROW)

    def model_at(self, new: Any) -> RegressionModel:
        """Return the fit at new rows, as a pytree for `jit`, `vmap` and `grad`.

        Args:
            new: A table of the covariates, with no missing values.
        """
        untraced(require_density, self)
        model = self.model_of(complete_new_rows(new, self.template))
        return model.with_bases(bases_of(self.basis_parts(), self.template))

    def predict(self, new: Any = None) -> pd.DataFrame:
        """Return the family's parameters, with a column for each and a row for each new row.

        Args:
            new: A table of the covariates; by default the fitted rows. A row with a missing value
                gets NaN.
        """
        new = self.sample.table if new is None else new
        return answer_rows(new, self.template, self.parameters, list(self.designs))

    def draws(self, size: int = 1000, seed: int = 0) -> pd.DataFrame:
        """Return draws of `coef` from its Gaussian posterior, one to a row.

        Args:
            size: The number of draws.
            seed: It fixes the random draws.
        """
        size = checks.draw_count(size, each=len(self.posterior.mean))
        standardised = self.posterior.draws(size, checks.rng(seed))
        return pd.DataFrame(standardised @ self.to_units.T, columns=self._names)

    def influence(self, probability: float, new: Any = None) -> pd.Series:
        """Each row's pull on a quantile: about the quantile with the row, less that without it.

        The pull is the derivative as the row's weight is scaled. A regression has no years, so this
        takes a probability where a fitted tail takes a period.

        Args:
            probability: The probability of a value at or below the quantile.
            new: One row of the covariates. A model without any needs none.

        Returns:
            A series in the response's units, with the labels of the fitted rows.
        """
        probability = checks.probability(probability, "probability")
        if isinstance(self.observed, Withheld) or self.knowledge is not None:
            raise InputError(
                "A regression's `influence` needs its fitted rows, and nothing besides. For a part "
                "of a fitted tail, ask that tail; after `rows=False`, fit the model again."
            )
        model = self.model if new is None else self.model_at(new)
        if len(model.matrices[0]) != 1:
            raise InputError("Give one row of covariates in `new`, at which the quantile is taken.")
        gradient = np.asarray(quantile_gradient(model, np.float64(probability))) @ self.to_units
        pulls = row_pulls(self.family, self._at_estimate(), self.posterior.ridge, gradient)
        return pd.Series(pulls[: self.nobs], self.sample.table.index, name="influence")

    # The likelihood of plain rows, padded to a standard size, and started at the estimate.
    def _at_estimate(self) -> Problem:
        size, width = bucket(self.nobs), len(self.posterior.mean)
        arrays: dict[str, Any] = {
            "response": pad_to(self.observed, size),
            "weights": pad_to(np.ones(self.nobs), size, fill=0),
            "matrices": tuple(pad_to(each, size) for each in self.matrices(self.sample.table)),
            "penalties": block_diagonal([design.penalties for design in self.designs.values()]),
            "padding": np.zeros(width, bool),
            "start": self.posterior.mean,
            "constants": tuple(map(np.float64, self.constants)),
        }
        return Problem(**arrays)

    def summary(self) -> Summary:
        """The formulas, the coefficients with standard errors, and each smooth's flexibility."""
        heading = f"Additive {self.family.name} regression of {self.response}, {self.nobs:,} rows"
        return paragraphs(heading, self.sample.note, self.details())

    def __repr__(self) -> str:
        formulas = ", ".join(f"{name}={d.formula.text!r}" for name, d in self.designs.items())
        return (
            f"RegressionFit({self.family.name}, response={self.response!r}, {formulas}, "
            f"nobs={self.nobs}, edf={self.edf:.1f}, loglik={self.loglik:.2f})"
        )

    # As `model_at`, for rows that have already been checked.
    def model_of(self, table: pd.DataFrame) -> RegressionModel:
        return RegressionModel(self.to_units @ self.posterior.mean, self._raw(table), self.equation)

    # The `Basis` of each of the model's matrices.
    def basis_parts(self) -> tuple[Basis, ...]:
        return tuple(Basis(design.terms) for design in self.designs.values())

    # The family, with what is needed to solve for its quantiles.
    @property
    def equation(self) -> FamilyEquation:
        has_closed_form = self.family.sf is not None and self.family.isf is not None
        return FamilyEquation(self.family, None if has_closed_form else landmarks_of(self.observed))

    # The summary without its heading, which the results that hold a regression also print.
    def details(self) -> Summary:
        formulas = [
            f"{self.family.predictor_name(name)} ~ {design.formula.text}"
            for name, design in self.designs.items()
        ]
        if self.known.shape is not None:
            # The shape is the last parameter.
            formulas[-1] = f"shape fixed at {self.known.shape:g}"
        if self.known.prior is not None:
            formulas.append(f"Prior: {self.known.prior}. The estimates are the posterior mode.")
        table = pd.DataFrame({"estimate": self.coef, "std. error": np.sqrt(np.diag(self.cov))})
        # The coefficients are those of the linear predictors, such as the logarithm of the scale.
        table = table.rename(index=self.family.predictor_name, level=0)
        parametric: list[int] = []
        coefficient_edf = np.diag(self.posterior.influence)
        smooths = {}
        for parameter, term, span in self.terms():
            if isinstance(term, Product):
                parametric += range(span.start, span.stop)
            else:
                edf = coefficient_edf[span].sum().round(2)
                smooths[self.family.predictor_name(parameter), term.label] = edf, len(term.names)
        flexibility = pd.DataFrame(smooths, index=["edf", "coefficients"]).T
        return paragraphs(
            "\n".join(formulas),
            table.iloc[parametric].rename_axis([None, None]),
            flexibility,
            f"log likelihood {self.loglik:.2f}, edf {self.edf:.2f}, "
            f"AIC {self.aic:.2f}, BIC {self.bic:.2f}",
        )

    # The covariates as they were fitted, whose types new rows are converted to.
    @property
    def template(self) -> pd.DataFrame:
        return template_of(self.sample.table, self.covariates)

    # The matrix that takes standardised coefficients to those in the covariates' units.
    @functools.cached_property
    def to_units(self) -> np.ndarray:
        return block_diagonal([design.transform for design in self.designs.values()])

    # The (parameter, coefficient) label of each coefficient.
    @property
    def _names(self) -> pd.MultiIndex:
        pairs = [(key, name) for key, design in self.designs.items() for name in design.names]
        # Levels in order of appearance keep the index sorted, so that it can be sliced.
        factorised = [pd.factorize(np.array(labels)) for labels in zip(*pairs, strict=True)]
        codes, levels = zip(*factorised, strict=True)
        return pd.MultiIndex(levels, codes, names=["parameter", "coefficient"])

    # The slice of the coefficients that belongs to each parameter.
    @property
    def spans(self) -> list[slice]:
        return spans([len(design.transform) for design in self.designs.values()])

    # The fit cut down to its first parameter, so that new rows need only that one's covariates.
    def first_parameter(self) -> "RegressionFit":
        name, link = next(iter(self.family.links.items()))
        span, posterior = self.spans[0], self.posterior
        return replace(
            self,
            family=replace(self.family, links={name: link}),
            designs={name: self.designs[name]},
            posterior=Posterior(
                posterior.mean[span],
                posterior.cov[span, span],
                posterior.influence[span, span],
                posterior.ridge[span],
            ),
        )

    # Each term, with the name of its parameter and its slice of all the coefficients.
    def terms(self) -> list[tuple[str, Term, slice]]:
        pairs = [(name, term) for name, design in self.designs.items() for term in design.terms]
        slices = spans([len(term.names) for _, term in pairs])
        return [(name, term, span) for (name, term), span in zip(pairs, slices, strict=True)]

    # Each parameter's design matrix at the table's rows, in the covariates' units.
    def _raw(self, table: pd.DataFrame) -> tuple[np.ndarray, ...]:
        # Parameters with one formula share a design.
        built = {design: design.raw(table) for design in set(self.designs.values())}
        return tuple(built[design] for design in self.designs.values())

    # Each parameter's standardised design matrix, which goes with `posterior`.
    def matrices(self, table: pd.DataFrame) -> list[np.ndarray]:
        pairs = zip(self._raw(table), self.designs.values(), strict=True)
        return [raw @ design.transform for raw, design in pairs]

    # Each parameter's estimated linear predictor at the table's rows.
    def predictors(self, table: pd.DataFrame) -> list[np.ndarray]:
        coef = self.to_units @ self.posterior.mean
        return [term.values for term in linear_terms(self._raw(table), coef)]

    # The estimated parameters at the table's rows, with the links undone.
    def parameters(self, table: pd.DataFrame) -> Float[np.ndarray, "n parameters"]:
        return np.column_stack(self.family.parameters(self.predictors(table)))

    # The posterior mean (n, k) and covariance (n, k, k) of the k linear predictors at n rows.
    def moments(self, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        return predictor_moments(self.matrices(table), self.posterior.mean, self.posterior.cov)


def regression_of(fit: Any) -> RegressionFit:
    """Return `fit` if it is a regression, or the regression behind a threshold or tail model."""
    regression = getattr(fit, "regression", fit)
    if not isinstance(regression, RegressionFit):
        raise InputError(f"Expected a fitted regression model, not {type(fit).__name__}.")
    return regression


def require_density(fit: RegressionFit) -> None:
    """Refuse a family whose density must be integrated, but does not integrate to one.

    A fit is unharmed if the log density leaves out a constant, but probabilities and quantiles are
    not. Only the first fitted row is checked, and a family with its own `sf` is not checked at all.
    """
    if fit.family.sf is None:
        row = fit.predictors(fit.sample.table[:1])
        mass = float(fit.equation.total_mass(row)[0])
        # Written with `not`, so that a NaN is refused too.
        if not abs(mass - 1) < _MISSING_MASS:
            raise InputError(
                f"The {fit.family.name} density integrates to {mass:.3g}, and not to one. Give its "
                "`logpdf` every constant and -inf outside its support, or give the family an `sf`."
            )


def is_gev(fit: RegressionFit) -> bool:
    """Whether the family is the GEV, or its variant with years of zero."""
    return fit.family in GEV_FAMILIES
