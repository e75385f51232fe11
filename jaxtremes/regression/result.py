"""A fitted additive regression: predictions, posterior and information criteria."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.numerics.arrays import block_diagonal, spans
from jaxtremes.regression.design import Design
from jaxtremes.regression.family import LINKS, Family
from jaxtremes.regression.summary import Summary, paragraphs
from jaxtremes.regression.terms import Product, Term
from jaxtremes.tables.columns import Sample
from jaxtremes.tables.new_rows import answer_rows


@dataclass(frozen=True, eq=False)
class Posterior:
    """The Gaussian posterior of the standardised coefficients of all the designs in turn."""

    mean: Float[np.ndarray, " p"]
    cov: Float[np.ndarray, "p p"]
    influence: Float[np.ndarray, "p p"]
    ridge: Float[np.ndarray, " p"]
    """The diagonal of the chosen penalty, on the mean log likelihood."""

    def draws(self, size: int, generator: np.random.Generator) -> Float[np.ndarray, "size p"]:
        # The correlation's symmetric root is free of units, and exists if it is singular too.
        spread = np.sqrt(np.diag(self.cov))
        values, vectors = np.linalg.eigh(self.cov / np.outer(spread, spread))
        root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        return self.mean + generator.standard_normal((size, len(spread))) @ root * spread


@dataclass(frozen=True, eq=False, repr=False)
class RegressionFit:
    """The result of `fit_regression`. A fit that does not converge raises instead."""

    family: Family
    response: str
    loglik: float
    _designs: dict[str, Design]
    _posterior: Posterior
    _sample: Sample
    _observed: Float[np.ndarray, " n"]
    _constants: tuple[float, ...]

    @property
    def nobs(self) -> int:
        """The number of rows fitted."""
        return len(self._observed)

    @property
    def dropped(self) -> int:
        """The number of rows left out for missing values."""
        return self._sample.dropped

    @property
    def covariates(self) -> tuple[str, ...]:
        """The columns that new rows need."""
        return tuple(dict.fromkeys(c for d in self._designs.values() for c in d.formula.columns))

    @property
    def coef(self) -> pd.Series:
        """Coefficients on the link scale, in the covariates' units, by parameter and name."""
        return pd.Series(self._to_units @ self._posterior.mean, self._names, name="estimate")

    @property
    def cov(self) -> pd.DataFrame:
        """The posterior covariance of `coef`, with smoothing uncertainty."""
        cov = self._to_units @ self._posterior.cov @ self._to_units.T
        return pd.DataFrame(cov, self._names, self._names)

    @property
    def edf(self) -> float:
        """Effective degrees of freedom: the number of coefficients, if there are no smooths."""
        return float(np.trace(self._posterior.influence))

    @property
    def aic(self) -> float:
        """Twice `edf`, less twice `loglik`."""
        return 2 * self.edf - 2 * self.loglik

    @property
    def bic(self) -> float:
        """As `aic`, with the log of `nobs` in place of two."""
        return math.log(self.nobs) * self.edf - 2 * self.loglik

    def predict(self, new: Any = None) -> pd.DataFrame:
        """The family's parameters at each new row, or at the fitted rows."""
        new = self._sample.table if new is None else new
        return answer_rows(new, self._template, self._parameters, list(self._designs))

    def draws(self, size: int = 1000, seed: int = 0) -> pd.DataFrame:
        """Posterior draws of `coef`, one to a row."""
        size = checks.draw_count(size, each=len(self._posterior.mean))
        standardised = self._posterior.draws(size, checks.rng(seed))
        return pd.DataFrame(standardised @ self._to_units.T, columns=self._names)

    def summary(self) -> Summary:
        """The formulas, the coefficients with standard errors, and each smooth's flexibility."""
        heading = f"Additive {self.family.name} regression of {self.response}, {self.nobs:,} rows"
        return paragraphs(heading, self._sample.note, self._details())

    def __repr__(self) -> str:
        formulas = ", ".join(f"{name}={d.formula.text!r}" for name, d in self._designs.items())
        return (
            f"RegressionFit({self.family.name}, response={self.response!r}, {formulas}, "
            f"nobs={self.nobs}, edf={self.edf:.1f}, loglik={self.loglik:.2f})"
        )

    def _details(self) -> Summary:
        formulas = [
            f"{self.family._predictor_name(name)} ~ {design.formula.text}"
            for name, design in self._designs.items()
        ]
        table = pd.DataFrame({"estimate": self.coef, "std. error": np.sqrt(np.diag(self.cov))})
        parametric: list[int] = []
        freedom, smooths = np.diag(self._posterior.influence), {}
        for parameter, term, span in self._terms():
            if not isinstance(term, Product):
                smooths[parameter, term.label] = freedom[span].sum().round(2), len(term.names)
            else:
                parametric += range(span.start, span.stop)
        flexibility = pd.DataFrame(smooths, index=["edf", "coefficients"]).T
        return paragraphs(
            "\n".join(formulas),
            table.iloc[parametric].rename_axis([None, None]),
            flexibility,
            f"log likelihood {self.loglik:.2f}, edf {self.edf:.2f}, "
            f"AIC {self.aic:.2f}, BIC {self.bic:.2f}",
        )

    @property
    def _template(self) -> pd.DataFrame:
        """The covariates as they were fitted."""
        return self._sample.table[list(self.covariates)]

    @property
    def _to_units(self) -> np.ndarray:
        return block_diagonal([design.transform for design in self._designs.values()])

    @property
    def _names(self) -> pd.MultiIndex:
        pairs = [(key, name) for key, design in self._designs.items() for name in design.names]
        # Levels in order of appearance keep the index sorted, so that it can be sliced.
        codes, levels = zip(
            *(pd.factorize(np.array(v)) for v in zip(*pairs, strict=True)), strict=True
        )
        return pd.MultiIndex(levels, codes, names=["parameter", "coefficient"])

    @property
    def _spans(self) -> list[slice]:
        return spans([len(design.transform) for design in self._designs.values()])

    def _first_parameter(self) -> "RegressionFit":
        """The fit cut down to its first parameter, which needs only that one's covariates."""
        name, link = next(iter(self.family.links.items()))
        own, posterior = self._spans[0], self._posterior
        return replace(
            self,
            family=replace(self.family, links={name: link}),
            _designs={name: self._designs[name]},
            _posterior=Posterior(
                posterior.mean[own],
                posterior.cov[own, own],
                posterior.influence[own, own],
                posterior.ridge[own],
            ),
        )

    def _terms(self) -> list[tuple[str, Term, slice]]:
        """Each term with its parameter and its place among all the coefficients."""
        owned = [(key, term) for key, design in self._designs.items() for term in design.terms]
        places = spans([len(term.names) for _, term in owned])
        return [(key, term, place) for (key, term), place in zip(owned, places, strict=True)]

    def _matrices(self, table: pd.DataFrame) -> list[np.ndarray]:
        return [design.matrix(table) for design in self._designs.values()]

    def _predictors(self, table: pd.DataFrame, coef: np.ndarray) -> list[np.ndarray]:
        """Each linear predictor, with rows last, for coefficients or a stack of them."""
        pairs = zip(self._matrices(table), self._spans, strict=True)
        return [coef[..., span] @ matrix.T for matrix, span in pairs]

    def _parameters(self, table: pd.DataFrame) -> Float[np.ndarray, "n parameters"]:
        predictors = self._predictors(table, self._posterior.mean)
        pairs = zip(self.family.links.values(), predictors, strict=True)
        return np.column_stack([LINKS[link].to_parameter(np, values) for link, values in pairs])

    def _moments(
        self, table: pd.DataFrame
    ) -> tuple[Float[np.ndarray, "n k"], Float[np.ndarray, "n k k"]]:
        """The posterior mean and covariance of each row's linear predictors."""
        pairs = list(zip(self._matrices(table), self._spans, strict=True))
        mean, cov = self._posterior.mean, self._posterior.cov
        covariances = [
            [np.einsum("ij,ij->i", left @ cov[rows, columns], right) for right, columns in pairs]
            for left, rows in pairs
        ]
        means = np.column_stack([matrix @ mean[span] for matrix, span in pairs])
        return means, np.moveaxis(np.array(covariances), -1, 0)


def regression_of(fit: Any) -> RegressionFit:
    """A regression itself, or the one behind a threshold or tail model."""
    regression = getattr(fit, "regression", fit)
    if not isinstance(regression, RegressionFit):
        raise InputError(f"Expected a fitted regression model, not {type(fit).__name__}.")
    return regression
