"""The result of `average_models`, with its model and its uncertainty (Model, Infer and Show).

The fitted tails that are averaged are its members. An estimate is the weighted mean of their
estimates. Its uncertainty is the mixture of the members' own: their draws are pooled in proportion
to the weights, and the delta method adds the variance between the models to the mean variance
within them.
"""

import functools
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jaxtyping import Float

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.numerics.arrays import spans
from jaxtremes.numerics.pytrees import pytree
from jaxtremes.pages import methods
from jaxtremes.records.summary import RecordSummary
from jaxtremes.regression.summary import Summary, paragraphs
from jaxtremes.univariate.return_levels.periods import Periods
from jaxtremes.univariate.return_levels.query import Query
from jaxtremes.univariate.tails.fitted import Description, FittedEvents
from jaxtremes.univariate.tails.influence import Pulls
from jaxtremes.univariate.tails.model import TailModel
from jaxtremes.univariate.tails.quantiles import POSTERIOR_DRAWS, Sampler
from jaxtremes.univariate.tails.result import TailResult
from jaxtremes.univariate.tails.uncertainty import Answers, Draws, Uncertainty


@pytree
class AverageModel(TailModel):
    """The `.model` of an average. Its levels are the weighted means of its members' levels."""

    members: tuple[TailModel, ...]
    weights: Float[Any, " members"]
    periods: Periods
    bases: Any = None

    # There are matrices for each member, or None for one that has no covariates.
    def with_matrices(self, matrices: Any) -> Self:
        members = tuple(
            member if own is None else member.with_matrices(own)
            for member, own in zip(self.members, matrices, strict=True)
        )
        return replace(self, members=members)

    def level(self, log_tail: Array) -> Array:
        """The mean of the members' levels over all rows, for this log exceedance probability."""
        return self.weights @ jnp.array([each.level(log_tail) for each in self.members])

    def row_levels(self, log_tail: Array) -> Array:
        """The mean of the members' levels at each row, for this log exceedance probability."""
        levels = jnp.broadcast_arrays(*(each.row_levels(log_tail) for each in self.members))
        return self.weights @ jnp.array(levels)


@dataclass(frozen=True, eq=False, repr=False)
class ModelAverage(TailResult):
    """The result of `average_models`. Estimates are weighted means, and draws are pooled."""

    models: Mapping[Hashable, Any]
    """The fitted tails that are averaged, by name."""
    per_year: float | None
    """The number of rows in a year, if that is known."""
    # The weights, in the order of `models`, and the summary's words for where they came from.
    shares: tuple[float, ...]
    _basis: str
    table: pd.DataFrame

    @property
    def weights(self) -> pd.Series:
        """The weight of each model, by name. The weights sum to one."""
        return pd.Series(self.shares, list(self.models), name="weight")

    @property
    def response(self) -> str:
        """The column whose tail is modelled."""
        return next(iter(self.models.values())).response

    @property
    def covariates(self) -> tuple[str, ...]:
        """The columns that new rows need."""
        return tuple(dict.fromkeys(c for model in self.models.values() for c in model.covariates))

    @property
    def rate(self) -> float:
        """The probability of exceeding the highest of the models' thresholds."""
        return min(model.rate for model in self.models.values())

    def residuals(self) -> pd.Series:
        """A residual for each value that every model describes: unit exponential if all are right.

        Each model gives the probability of a more extreme value, given that the highest threshold
        is exceeded. The residual is minus the log of the weighted mean of those probabilities.
        """
        # Labels may repeat, so the members' residuals are matched by their places in the table.
        probabilities = np.full((len(self.models), len(self.table)), np.nan)
        for model_probabilities, model in zip(probabilities, self.models.values(), strict=True):
            events = model.fitted_events()
            # A model of maxima has a residual for every row, though it may mark only some.
            rows = slice(None) if events is None or model.periods.kind == "blocks" else events.rows
            model_probabilities[rows] = (
                np.exp(-model.residuals().to_numpy()) * model.rate / self.rate
            )
        mean = np.array(self.shares) @ probabilities
        # A mean above one marks a value below the highest threshold. A row that some member does
        # not describe has a mean of NaN, and is dropped too.
        is_described = mean <= 1
        return pd.Series(
            -np.log(mean[is_described]), self.table.index[is_described], name="residual"
        )

    def summary(self) -> Summary:
        """A table of the models' weights, with the measures of size and fit that they all have."""
        fields = ("exceedances", "edf", "loglik", "bic")
        models = self.models.values()
        common_fields = [name for name in fields if all(hasattr(each, name) for each in models)]
        columns = {name: [getattr(each, name) for each in models] for name in common_fields}
        heading = f"Average of {len(self.models)} models of {self.response}, with {self._basis}"
        table = self.weights.to_frame().assign(**columns).round(3)
        return paragraphs(heading, Summary(table.to_string(), table))

    def __repr__(self) -> str:
        return (
            f"ModelAverage(response={self.response!r}, weights={self.weights.round(3).to_dict()})"
        )

    @property
    def record(self) -> RecordSummary:
        return next(iter(self.models.values())).record

    @functools.cached_property
    def periods(self) -> Periods:
        return replace(next(iter(self.models.values())).periods, rate=self.rate)

    def model_of(self, table: pd.DataFrame | None) -> AverageModel:
        members = tuple(each.model_of(table) for each in self.models.values())
        return AverageModel(members, np.array(self.shares), self.periods)

    def basis_parts(self) -> Any:
        return tuple(fit.basis_parts() if fit.covariates else None for fit in self.models.values())

    @property
    def uncertainty(self) -> "Mixture":
        return Mixture(tuple(self.models.values()), np.array(self.shares))

    @property
    def description(self) -> Description:
        members = [each.description for each in self.models.values()]
        history = next((each.history for each in members if each.history is not None), None)
        used = dict.fromkeys(method for each in members for method in each.methods)
        return Description(
            type(self).__name__, (*used, methods.AVERAGE), floor=members[0].floor, history=history
        )

    def cycles(self) -> dict[str, float]:
        return dict(pair for each in self.models.values() for pair in each.cycles().items())

    # The rows that a plot marks as events: the exceedances of the member with the highest
    # threshold.
    def fitted_events(self) -> FittedEvents | None:
        return min(self.models.values(), key=lambda each: each.rate).fitted_events()

    # The largest exceedance probability whose level every member describes well.
    def largest_reliable_tail(self) -> float:
        return min(each.largest_reliable_tail() for each in self.models.values())


@dataclass(frozen=True)
class Mixture(Uncertainty):
    """The uncertainty of an average: each member is right with the probability in `shares`."""

    members: tuple[TailResult, ...]
    shares: np.ndarray

    estimator = "mean"

    @property
    def methods(self) -> tuple[str, ...]:  # type: ignore[override]
        """The methods for intervals that every member has, other than the profile likelihood."""
        common_methods = set.intersection(*(set(each.uncertainty.methods) for each in self.members))
        return tuple(common_methods - {"profile"})

    @property
    def refusal(self) -> str:  # type: ignore[override]
        """The error message for a `method` that the average lacks."""
        return (
            "An average has no single likelihood to profile, and offers only the methods that all "
            f"its models share. Use another `method`: {checks.listing(sorted(self.methods))}."
        )

    @property
    def usual_method(self) -> str:  # type: ignore[override]
        """What `method="posterior"` really does in the members, in words."""
        return " or ".join(dict.fromkeys(each.uncertainty.usual_method for each in self.members))

    @property
    def usual_size(self) -> int:
        """The default number of draws, which is the smallest of the members' defaults."""
        return min(each.uncertainty.usual_size for each in self.members)

    @property
    def has_covariates(self) -> bool:
        return any(each.covariates for each in self.members)

    def estimate(self, query: Query) -> Answers:
        """The weighted mean of the members' estimates of what the query asks for."""
        shares, estimates = self._estimates(query)
        return np.tensordot(shares, estimates, axes=1)

    def influence(self, query: Query) -> Pulls:
        """The weighted mean of the members' pulls."""
        labels = self.members[0].row_labels()
        rows, held = np.zeros(len(labels)), ["the weights of the models"]
        history: dict[str, float] = {}
        for model, share in zip(self.members, self.shares, strict=True):
            if not model.row_labels().equals(labels):
                raise InputError(
                    "The models were fitted to different rows. Ask each of the `models` for its "
                    "own `influence`."
                )
            if share > 0:
                pulls = model.uncertainty.influence(_query_for(model, query))
                rows += share * pulls.rows
                held += pulls.held
                for label, pull in pulls.history.items():
                    history[label] = history.get(label, 0.0) + share * pull
        return Pulls(rows, tuple(held), history)

    def standard_errors(self, query: Query) -> Answers:
        """The root of the mixture's variance: that within the models, plus that between them."""
        shares, estimates = self._estimates(query)
        mean = np.tensordot(shares, estimates, axes=1)
        between = np.tensordot(shares, (estimates - mean) ** 2, axes=1)
        # A member is skipped if its share of the usual number of posterior draws rounds to none.
        within = [
            share * model.uncertainty.standard_errors(_query_for(model, query)) ** 2
            for model, share in zip(self.members, self.shares, strict=True)
            if share > 0.5 / POSTERIOR_DRAWS
        ]
        return np.sqrt(between + np.sum(within, axis=0))

    def posterior(self, query: Query, size: int, rng: np.random.Generator) -> Draws:
        return self._pooled(lambda each: each.posterior, query, size, rng)

    def bootstrap(self, query: Query, size: int, rng: np.random.Generator) -> Draws:
        return self._pooled(lambda each: each.bootstrap, query, size, rng)

    def row_sampler(self, log_tail: float, table: pd.DataFrame) -> Sampler:
        """Each row's mean quantile, and a function that pools the members' samples of it by weight.

        `log_tail` is the log of the quantile's exceedance probability.
        """
        allotted = self._allot(min(POSTERIOR_DRAWS, self.usual_size))
        samplers = [model.uncertainty.row_sampler(log_tail, table) for model, _ in allotted]
        point_slices = spans([count for _, count in allotted])

        def sample(rows: slice) -> np.ndarray:
            """Return these rows' levels, with each model's share of the draws side by side."""
            n_rows = rows.stop - rows.start
            parts = []
            for sampler, points in zip(samplers, point_slices, strict=True):
                part = sampler.sample(rows)[:, points]
                # A member without covariates may have one row for all.
                parts.append(np.broadcast_to(part, (n_rows, part.shape[1])))
            return np.hstack(parts)

        query = Query(np.array([log_tail]), table, conditional=True)
        # The query has one probability, so there is one row of estimates.
        return Sampler(self.estimate(query)[0], sample)

    def _estimates(self, query: Query) -> tuple[np.ndarray, np.ndarray]:
        """The shares and the estimates of the members that have any weight.

        The others are left out, because an infinite estimate times zero would be NaN.
        """
        estimates = [each.uncertainty.estimate(_query_for(each, query)) for each in self.members]
        has_weight = self.shares > 0
        return self.shares[has_weight], np.array(np.broadcast_arrays(*estimates))[has_weight]

    def _allot(self, size: int) -> list[tuple[TailResult, int]]:
        """Divide `size` draws by the weights. Returns each member that gets any, with its count."""
        counts = np.diff(np.round(size * np.cumsum(self.shares)), prepend=0).astype(int)
        return [(each, int(n)) for each, n in zip(self.members, counts, strict=True) if n]

    def _pooled(
        self,
        method: Callable[[Uncertainty], Callable[..., Draws]],
        query: Query,
        size: int,
        rng: np.random.Generator,
    ) -> Draws:
        """Each member's share of the draws, together and in random order.

        `method` takes a member's `Uncertainty`, and returns its `posterior` or its `bootstrap`.
        """
        parts = [
            method(each.uncertainty)(_query_for(each, query), count, rng)
            for each, count in self._allot(size)
        ]
        # The last axis is of the rows asked about. A member without covariates may have just one.
        n_rows = max(part.shape[-1] for part in parts)
        broadcast_parts = [np.broadcast_to(part, (*part.shape[:2], n_rows)) for part in parts]
        return rng.permutation(np.concatenate(broadcast_parts))


def _query_for(model: TailResult, query: Query) -> Query:
    """The query as it should be put to one member.

    An average over the fitted rows is taken over the member's own table, since the tables of
    different imputations differ.
    """
    if query.fitted_rows and set(query.table.columns) == set(model.covariates):
        return query._replace(table=model.table[list(model.covariates)])
    return query
