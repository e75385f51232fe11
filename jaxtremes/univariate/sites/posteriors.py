"""The posterior distribution of the parameters at some places, and the intervals that follow.

`SitesFit` gets the `PlacePosteriors` from `places.py`. `intervals_at` then computes a return level,
or a return period, at the same quasi-random points of each place's posterior. So the intervals need
no seed.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxtremes.numerics.batching import in_batches
from jaxtremes.numerics.linalg import cholesky_factors
from jaxtremes.numerics.programs.program import Program
from jaxtremes.numerics.pytrees import item
from jaxtremes.numerics.resampling import estimate_and_interval, sobol_normals
from jaxtremes.regression.registry import LMOMENT_LAWS
from jaxtremes.univariate.return_levels.periods import Periods
from jaxtremes.univariate.sites.model import Scaling, SitesModel
from jaxtremes.univariate.tails.predictive import solve_predictive

# The points of each posterior. More would give more exact intervals, and take longer.
_POINTS = 1024
_PLACES_AT_ONCE = 64


class PlacePosteriors(NamedTuple):
    """The posterior of the level, log scale and shape (see `Scaling`) at each of some places.

    It is normal at a gauged site, and Student's t at an ungauged place. A place without an answer
    has NaN.
    """

    mean: Float[np.ndarray, "n 3"]
    cov: Float[np.ndarray, "n 3 3"]
    freedom: Float[np.ndarray, " n"]
    """The degrees of freedom of Student's t: infinite at a gauged site, and finite at an ungauged
    place, whose variance may have been estimated from few sites."""
    rate: Float[np.ndarray, " n"]
    """The probability of passing the threshold in a year. It is one for a model of maxima."""
    years: Float[np.ndarray, "n 2"] | None = None
    """The numbers of years of zero and of other years, if any site has zeros. An ungauged place has
    pseudo-counts."""

    @property
    def zero_share(self) -> Float[np.ndarray, " n"] | None:
        """The probability of a year of zero, if any site has such years."""
        return None if self.years is None else self.years[:, 0] / self.years.sum(axis=1)

    def zero_share_draws(self, uniforms: Float[np.ndarray, " size"]) -> Float[np.ndarray, "n size"]:
        """Draws of each place's probability of a year of zero, from its posterior.

        They are the quantiles at `uniforms` of the beta posterior under Jeffreys' prior. A place
        without years of zero gets zeros.
        """
        from scipy.special import betaincinv

        if self.years is None:
            return np.zeros((len(self.mean), len(uniforms)))
        # Many sites have the same counts, and the inverse is slow.
        counts, count_of_place = np.unique(self.years, axis=0, return_inverse=True)
        zeros, others = counts.T[..., None]
        shares = np.where(zeros > 0, betaincinv(zeros + 0.5, others + 0.5, uniforms), 0)
        return shares[count_of_place.ravel()]

    def draws(self, normals: Float[np.ndarray, "*n size 4"]) -> Float[np.ndarray, "n size 3"]:
        """Draws from each place's posterior, made from rows of standard normal values.

        Three columns give a normal draw, and the fourth the chi-squared factor of Student's t. The
        places may have rows of their own, but they share the fourth column.
        """
        from scipy.special import chdtri, ndtr

        # A million degrees of freedom stand for the normal distribution.
        freedoms, freedom_of_place = np.unique(np.minimum(self.freedom, 1e6), return_inverse=True)
        shared = normals[(0,) * (normals.ndim - 2)][:, 3]
        widths = np.sqrt(freedoms[:, None] / chdtri(freedoms[:, None], ndtr(shared)))
        steps = normals[..., :3] @ cholesky_factors(self.cov).swapaxes(1, 2)
        return self.mean[:, None] + widths[freedom_of_place, :, None] * steps


def intervals_at(
    posteriors: PlacePosteriors,
    scaling: Scaling,
    periods: Periods,
    answer: Callable[..., jax.Array],
    arguments: Float[np.ndarray, "n arguments"],
    coverage: float,
    *,
    predictive: bool = False,
) -> Float[np.ndarray, "n arguments 3"]:
    """The estimate, lower end and upper end of `answer`, for each place and each argument.

    Args:
        posteriors: The places' posteriors.
        scaling: The map from the pooled parameters to the parameters of a distribution.
        periods: The sign of the tail, and the definition of a return period.
        answer: `SitesModel.return_level` or `SitesModel.return_period`.
        arguments: For each place, the return periods or the values that `answer` is given.
        coverage: The confidence level of the intervals.
        predictive: Whether the estimate of a return level is the level whose posterior mean
            probability of being exceeded is the stated one. Otherwise an estimate is the answer at
            the posterior mean.
    """

    def yearly_probabilities(return_periods: np.ndarray) -> np.ndarray:
        """The probability of at least one exceedance in a year, for these return periods."""
        return (
            1 / return_periods
            if periods.default == "annual_maximum"
            else -np.expm1(-1 / return_periods)
        )

    def intervals(batch: tuple[PlacePosteriors, np.ndarray]) -> np.ndarray:
        """The intervals of one batch of places, given their posteriors and their arguments."""
        batch_posteriors, batch_arguments = batch
        # The first point is the posterior mean, which gives the estimate.
        draws = batch_posteriors.draws(sobol_normals(4, _POINTS))
        points = np.insert(draws, 0, batch_posteriors.mean, axis=1)
        with np.errstate(over="ignore", invalid="ignore"):
            params = jax.device_put(scaling.params(points))
        shares = batch_posteriors.zero_share
        if shares is not None:
            # Evenly spaced, and shuffled so that they are independent of the other parameters.
            uniforms = (np.random.default_rng(0).permutation(_POINTS) + 0.5) / _POINTS
            shares = np.column_stack([shares, batch_posteriors.zero_share_draws(uniforms)])

        def at_points(method: Callable[..., jax.Array], argument: np.ndarray) -> np.ndarray:
            """Return the `method`'s answers, by place and point. The first is the estimate."""
            return np.asarray(_by_place(method, scaling.family, params, shares, periods, argument))

        def mean_probabilities(upper_levels: np.ndarray) -> np.ndarray:
            """The mean over the draws of each place's yearly probability of exceeding its level."""
            return_periods = at_points(SitesModel.return_period, scaling.sign * upper_levels)
            return yearly_probabilities(return_periods[:, 1:]).mean(axis=1)

        by_argument = []
        for argument in batch_arguments.T:
            interval = estimate_and_interval(at_points(answer, argument), coverage)
            if predictive:
                # The search works on the upper tail, and negating an interval swaps its ends.
                order = [0, 1, 2] if scaling.sign > 0 else [0, 2, 1]
                upper = scaling.sign * interval[:, order]
                solved = solve_predictive(upper, mean_probabilities, yearly_probabilities(argument))
                interval[:, 0] = scaling.sign * solved[:, 0]
            by_argument.append(interval)
        return np.stack(by_argument, axis=1)

    return in_batches(
        intervals, lambda part: item((posteriors, arguments), part), len(arguments), _PLACES_AT_ONCE
    )


@functools.partial(Program, static_argnums=(0, 1))
def _by_place(
    answer: Callable[..., Any],
    family: str,
    params: Any,
    zero_shares: Any,
    periods: Periods,
    arguments: Any,
) -> jax.Array:
    """The `answer` at each place's points, for that place's one entry in `arguments`."""

    def at_place(place_params: Any, zero_share: Any, argument: Any) -> jax.Array:
        return answer(SitesModel(place_params, periods, zero_share, LMOMENT_LAWS[family]), argument)

    return jax.vmap(at_place)(params, zero_shares, arguments)
