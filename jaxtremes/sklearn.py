"""`fit_tail` as a scikit-learn regressor of an extreme quantile, for pipelines and searches.

This is the public `jaxtremes.sklearn`, which needs the `sklearn` extra. The score of a prediction q
of the quantile τ is minus the mean pinball loss, (y - q) (τ - 1{y < q}), whose expectation the true
quantile minimises (Koenker 2005).
"""

# ruff: noqa: E402
import numbers
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import DataWarning, InputError, import_optional, warn
from jaxtremes.tables.inputs import as_frame
from jaxtremes.univariate.automatic.fit import fit_tail
from jaxtremes.univariate.automatic.sample_size import FEWEST_ROWS
from jaxtremes.univariate.tails.inputs import log_tail_of_quantile

# This comes first, so that the error for a missing scikit-learn names the extra.
import_optional("sklearn", "sklearn")

from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import mean_pinball_loss
from sklearn.utils import Tags, check_array, check_consistent_length, check_random_state
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

__all__ = ["TailRegressor"]


class TailRegressor(RegressorMixin, BaseEstimator):
    """Predict an extreme conditional quantile with `fit_tail`.

    `X` is an array of numbers, or a frame, whose columns may also hold labels. Every column is a
    covariate, and its gaps are imputed. The columns of an array are called "x0", "x1" and so on.

    Args:
        quantile: The probability of a smaller value. One below a half is of the lower tail.
        cyclic: The cyclic covariates, as for `fit_tail`. Name them after a step that rescales them.
        decluster: False takes the rows as independent. By default, if their order shows that the
            extremes cluster, the fit allows for it.
        random_state: The seed of the random draws, a `RandomState`, or None for NumPy's global one.

    Attributes:
        fit_: The result of `fit_tail`, with its `summary()`, `effects` and other answers.
        n_features_in_: The number of columns of `X`.
        feature_names_in_: Their names, if `X` was a frame whose names are all text.

    Examples:
        >>> import numpy as np
        >>> from jaxtremes.sklearn import TailRegressor
        >>> rng = np.random.default_rng(0)
        >>> X = rng.uniform(size=(4000, 1))
        >>> y = 10 * X[:, 0] + rng.exponential(size=4000)
        >>> TailRegressor(quantile=0.99).fit(X, y).predict([[0.24], [0.74]]).round()
        array([ 7., 12.])
    """

    def __init__(
        self,
        quantile: float = 0.999,
        *,
        cyclic: Sequence[Hashable] | Mapping[Hashable, float] | bool | None = None,
        decluster: bool = True,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.quantile = quantile
        self.cyclic = cyclic
        self.decluster = decluster
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the tail of `y` given `X`. A constant column is left out, with a warning.

        Args:
            X: The covariates, with a row for each value of `y`.
            y: The response, without gaps.

        Returns:
            This estimator.
        """
        quantile = checks.probability(self.quantile, "quantile")
        if y is None:
            raise InputError("TailRegressor requires y to be passed, but the target y is None.")
        # A fit that fails must not leave an earlier one behind, to answer for the new columns.
        if hasattr(self, "fit_"):
            delattr(self, "fit_")
        covariates = self._read(X, reset=True)
        values = check_array(
            column_or_1d(y, warn=True), ensure_2d=False, dtype=float, input_name="y"
        )
        check_consistent_length(covariates, values)
        fit = self._fit_table(covariates, values, "upper" if quantile >= 0.5 else "lower")
        # A quantile short of the threshold is refused now, and not at the first prediction.
        log_tail_of_quantile(fit, quantile)
        self.fit_ = fit
        return self

    def predict(self, X: Any) -> np.ndarray:
        """The posterior median of the quantile at each row.

        Args:
            X: Rows of covariates, with the columns that were fitted.

        Returns:
            An array with a value for each row.
        """
        return self._quantiles(X)["estimate"].to_numpy(copy=True)

    def predict_interval(self, X: Any, level: float = 0.95) -> np.ndarray:
        """The posterior interval of the quantile at each row. It is not one for a new `y`.

        Args:
            X: Rows of covariates, with the columns that were fitted.
            level: The probability of the interval.

        Returns:
            An array of shape (rows, 2), of the lower and upper ends.
        """
        return self._quantiles(X, level=level)[["lower", "upper"]].to_numpy(copy=True)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Minus the mean pinball loss of the predictions, so that higher is better.

        Args:
            X: Rows of covariates, with the columns that were fitted.
            y: The response at those rows.
            sample_weight: The weight of each row in the mean.

        Returns:
            A number no larger than zero, in the units of `y`.
        """
        predicted = self.predict(X)
        loss = mean_pinball_loss(y, predicted, sample_weight=sample_weight, alpha=self.quantile)
        return -float(loss)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "fit_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        # Without this tag, scikit-learn takes the score for an R², and expects it to exceed a half.
        tags.regressor_tags.poor_score = True
        return tags

    def _read(self, X: Any, *, reset: bool) -> pd.DataFrame:
        """Check `X` by scikit-learn's rules, and return it as a frame with the fitted names."""
        if hasattr(X, "columns"):
            # A frame keeps its types, so that labels stay factors.
            validate_data(self, X, reset=reset, skip_check_array=True)
            table = as_frame(X)
        else:
            table = pd.DataFrame(
                validate_data(self, X, reset=reset, dtype=float, ensure_all_finite="allow-nan")
            )
        by_position = [f"x{position}" for position in range(self.n_features_in_)]
        names = list(getattr(self, "feature_names_in_", by_position))
        # scikit-learn pairs rows by position, so an index must not align them, or date them.
        return table.set_axis(names, axis=1).reset_index(drop=True)

    def _fit_table(self, covariates: pd.DataFrame, values: np.ndarray, tail: str) -> Any:
        """Return the result of `fit_tail` for checked covariates and values of the response."""
        if len(values) < FEWEST_ROWS:
            raise InputError(
                f"n_samples={len(values)} is too few to show a tail: TailRegressor needs "
                f"{FEWEST_ROWS} rows. For a short record of maxima, use `fit_maxima`."
            )
        # `fit_tail` refuses these, but a fold can make them through no fault of the user.
        constant = [name for name, column in covariates.items() if column.nunique() < 2]
        if constant:
            warn(
                f"Left out of the covariates, as constant: {checks.listing(constant)}.", DataWarning
            )
        names = [name for name in covariates if name not in constant]
        response = "y"
        while response in covariates:
            response += "_"
        seed = self.random_state
        if not isinstance(seed, numbers.Integral):
            seed = check_random_state(seed).randint(np.iinfo(np.int32).max)
        return fit_tail(
            covariates[names].assign(**{response: values}),
            response,
            names,
            tail=tail,
            seed=int(seed),
            decluster=self.decluster,
            cyclic=self.cyclic,
        )

    def _quantiles(self, X: Any, **options: float) -> pd.DataFrame:
        """Return the estimate and the interval's ends at each row of `X`."""
        check_is_fitted(self)
        return self.fit_.quantile(self.quantile, new=self._read(X, reset=False), **options)
