"""The Infer step: an estimate, and how uncertain it is, for any question that is asked of a tail.

A `Query` says what is asked, and an `Uncertainty` answers it. Each kind of inference is a subclass
that supplies what it has: draws from a posterior or a bootstrap, standard errors, or a profile
likelihood. The intervals are made from those here, once for all fits and all questions.

Everything is of the upper tail, so a lower tail arrives negated. An *answer* is the quantity that
the query asks for, such as a return level. Answers have an axis of periods, or of whatever else the
question is given. The next axis is of *targets*: the rows of a conditional query, or else a single
entry for the average over its rows. A `log_tail` is a log exceedance probability.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.errors import FitError, FitWarning, InputError, warn
from jaxtremes.numerics.pending import Pending
from jaxtremes.numerics.profile import path_ends, signed_roots_to
from jaxtremes.numerics.resampling import median_and_interval
from jaxtremes.univariate.return_levels.query import Query
from jaxtremes.univariate.tails.influence import Pulls
from jaxtremes.univariate.tails.quantiles import POSTERIOR_DRAWS, Sampler, sample_intervals

METHODS = ("posterior", "delta", "profile", "bootstrap")
EXACT_DRAWS = 100_000
"""The usual number of posterior draws where each answer has a closed form."""
# The usual number where each draw needs a refit, or a root search over rows.
_COSTLY_DRAWS = 1000

Answers = Float[np.ndarray, "periods targets"]
Draws = Float[np.ndarray, "size periods targets"]
Intervals = Float[np.ndarray, "periods targets 3"]
"""Each estimate, and the lower and the upper end of its interval."""


class IntervalOptions(NamedTuple):
    """How intervals are to be made. The `seed` gives every query the same `size` draws."""

    level: float
    """The confidence level of the intervals."""
    method: str
    size: int
    seed: int
    evenly_spread: bool = False
    """Whether evenly spread points may stand in for draws, as they may unless a size was given."""


class Uncertainty(ABC):
    """A fit's estimate and its uncertainty, for any query.

    A subclass must supply `posterior`. By default the estimate is the median of those draws, and
    the other methods are refused.
    """

    methods: ClassVar[tuple[str, ...]] = ("posterior",)
    """The methods for intervals that this kind of inference has."""
    refusal = "A posterior has only posterior intervals. For others, ask a result of `fit_pot`."
    """The error message for a method that it lacks."""
    usual_method = "posterior"
    """What the default `method="posterior"` really does. Without a likelihood, it is a
    bootstrap."""
    estimator: Literal["point", "median", "mean"] = "median"
    """Whether an estimate is of one point of parameters, a median of draws, or a mean of models."""

    @property
    def usual_size(self) -> int:
        """The number of draws by the usual method, where there are no covariates."""
        return EXACT_DRAWS

    @property
    def has_covariates(self) -> bool:
        """Whether the model has covariates, which make each draw of a level costly."""
        return False

    @abstractmethod
    def posterior(self, query: Query, size: int, rng: np.random.Generator) -> Draws:
        """The answers at `size` draws from the posterior."""

    def bootstrap(self, query: Query, size: int, rng: np.random.Generator) -> Draws:
        """The answers of `size` refits to resampled data. One that fails has NaN."""
        raise InputError(self.refusal)

    def standard_errors(self, query: Query) -> Answers:
        """The standard errors of the estimates, by the delta method."""
        raise InputError(self.refusal)

    def profile(self, query: Query, aims: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Follow the profile likelihood on either side of each estimate.

        Each step tries to reach one of the `aims`, which are square roots of the deviance. Returns
        the answers at the steps and their signed roots, each of shape (2, periods, targets, steps),
        with the downward side first.
        """
        raise InputError(self.refusal)

    def influence(self, query: Query) -> Pulls:
        """Each row's pull on the estimate of the query's one level; see `influence.py`."""
        raise InputError(
            "This fit has no `influence`: its estimate is no smooth function of one record's "
            "weights, since it rests on random trees or on other sites. Use `fit_tail`, `fit_pot` "
            "or `fit_maxima` on that record, or refit without the rows in doubt."
        )

    def estimate(self, query: Query) -> Answers:
        """The estimate of each answer, which by default is the median of the usual draws."""
        return np.median(self.posterior(query, self.draw_count(size=None), checks.rng(0)), axis=0)

    def posterior_mean(
        self, query: Query, function: Callable[[np.ndarray], np.ndarray], options: IntervalOptions
    ) -> Answers:
        """The mean of an elementwise function of the answers, over the draws that give them."""
        draws = function(self.posterior(query, options.size, checks.rng(options.seed)))
        return np.nansum(draws, axis=0) / np.sum(~np.isnan(draws), axis=0)

    def row_sampler(self, log_tail: float, table: pd.DataFrame) -> Sampler:
        """Each row's level at one tail probability, and a sample from its posterior.

        A subclass may know a quicker way, since one row depends on few parameters.
        """
        query = Query(np.array([log_tail]), table, conditional=True)

        def sample(rows: slice) -> np.ndarray:
            """Return the levels of a range of rows, with the shape (rows, draws)."""
            part = query._replace(table=table.iloc[rows])
            draws = self.posterior(part, min(self.usual_size, POSTERIOR_DRAWS), checks.rng(0))
            return draws[:, 0].T

        return Sampler(self.estimate(query)[0], sample)

    def options(self, level: Any, method: Any, size: Any, seed: Any) -> IntervalOptions:
        """Check a user's arguments for intervals, and fill in the number of draws."""
        level = checks.probability(level, "level")
        if checks.choice(method, METHODS, "method") not in self.methods:
            raise InputError(self.refusal)
        checks.rng(seed)  # Only to refuse a bad seed now.
        count = self.draw_count(size, method)
        return IntervalOptions(level, method, count, seed, evenly_spread=size is None)

    def by_posterior(self, options: IntervalOptions) -> IntervalOptions:
        """Switch the options to the posterior, for an answer that their own method cannot give."""
        return options._replace(
            method="posterior", size=self.draw_count(size=None), evenly_spread=True
        )

    def draw_count(self, size: int | None, method: str = "posterior") -> int:
        """The number of draws that was asked for, or else the usual one for the method."""
        if size is not None:
            return checks.draw_count(size)
        costly = self.has_covariates or method not in ("posterior", self.usual_method)
        return _COSTLY_DRAWS if costly else self.usual_size

    def intervals(self, query: Query, options: IntervalOptions) -> Intervals:
        """Return each answer's estimate, lower and upper, by the method in `options`."""
        estimate = self.estimate(query)
        z_score = checks.z_score(options.level)
        if options.method in ("posterior", "bootstrap"):
            return np.stack([estimate, *self.percentiles(query, options)], axis=-1)
        if options.method == "delta":
            ends = estimate + np.multiply.outer([-z_score, z_score], self.standard_errors(query))
        else:
            values, roots = self.profile(query, signed_roots_to(z_score))
            ends = path_ends(values, roots, z_score)
        # If some years' value is exactly zero, a level may sit at that point mass, where it has no
        # slope for either method to follow. A loss of zero is left to `losses.py`.
        at_atom = estimate == 0
        if query.question.lower_bound != "zero" and at_atom.any():
            ends = np.where(at_atom, self.percentiles(query, self.by_posterior(options)), ends)
        missing_count = int(np.isnan(ends).sum())
        if options.method == "profile" and missing_count:
            warn(
                f"{missing_count} end(s) of the profile intervals are NaN: the likelihood did "
                "not fall far enough. The data barely bound these levels; try another `method`.",
                FitWarning,
            )
        return np.stack([estimate, *ends], axis=-1)

    def pending_intervals(
        self, query: Query, options: IntervalOptions
    ) -> Intervals | Pending[Intervals]:
        """The `intervals`, which a subclass may leave to be worked out with other stations'."""
        return self.intervals(query, options)

    def row_intervals(self, log_tails: np.ndarray, table: pd.DataFrame, level: float) -> Intervals:
        """Posterior intervals for each row's level at each tail probability."""
        samplers = (self.row_sampler(log_tail, table) for log_tail in log_tails)
        return np.array([sample_intervals(sampler, len(table), level) for sampler in samplers])

    def percentiles(self, query: Query, options: IntervalOptions) -> np.ndarray:
        """The lower ends and the upper ends, from the draws of a posterior or a bootstrap."""
        draw = self.posterior if options.method == "posterior" else self.bootstrap
        draws = usable_draws(draw(query, options.size, checks.rng(options.seed)), options.method)
        medians_and_ends = np.moveaxis(median_and_interval(draws, options.level), -1, 0)
        return medians_and_ends[1:]


def usable_draws(draws: np.ndarray, method: str) -> np.ndarray:
    """Return the draws that gave every answer. Warn of the others, or raise if none is left."""
    # A row whose posterior draws are all NaN has been reported already, and keeps its NaN.
    blank = np.isnan(draws).all(axis=(0, 1)) & (method == "posterior")
    failed = np.isnan(draws[..., ~blank]).any(axis=(1, 2))
    if failed.any():
        cause = "the refit failed, or " if method == "bootstrap" else ""
        message = (
            f"{failed.sum():,} of {len(draws):,} {method} draws gave no return level ({cause}the "
            "level fell below the threshold)"
        )
        if failed.all():
            raise FitError(f"{message}. Use a simpler model or a longer period.")
        warn(f"{message} and were left out.", FitWarning)
    return draws[~failed]
