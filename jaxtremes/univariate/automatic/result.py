"""What `fit_tail` returns."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.covariates.imputation.imputer import Imputer
from jaxtremes.errors import InputError
from jaxtremes.records.record import Record
from jaxtremes.regression.summary import Summary, paragraphs
from jaxtremes.tables.door import as_table
from jaxtremes.tables.new_rows import conform
from jaxtremes.univariate.annual.result import AnnualTail
from jaxtremes.univariate.automatic.component import Component
from jaxtremes.univariate.automatic.description import (
    describe_rows,
    effect_table,
    shape_in_brief,
    threshold_table,
    wrapped,
)
from jaxtremes.univariate.automatic.levels import COMPLETIONS, population_levels, row_levels
from jaxtremes.univariate.automatic.residuals import residuals
from jaxtremes.univariate.return_levels.query import Query
from jaxtremes.univariate.return_levels.reach import highest_reached, warn_if_unreached
from jaxtremes.univariate.tails.quantiles import ROWS_AT_ONCE, Sampler
from jaxtremes.univariate.tails.result import PosteriorTail, TailModel


@dataclass(frozen=True, eq=False, repr=False)
class TailFit(PosteriorTail):
    """The result of `fit_tail`. Its estimates are posterior medians."""

    per_year: float | None
    dropped: int
    """The number of rows left out for a missing response."""
    _table: pd.DataFrame
    """The response, and then the covariates with their gaps."""
    _components: tuple[Component, ...]
    _imputer: Imputer | None
    """For new rows, which have no response."""
    _notes: tuple[str, ...]
    """The first is on dropped rows, and was a warning too."""
    _record: Record
    _events_found: str = ""
    _levels: "AnnualTail | TailFit | None" = None
    """What gives unconditional return levels, if the law of the rows does not."""
    _conditional_index: float = 1.0
    """The extremal index while the covariates stand still."""
    _weights: np.ndarray | None = None
    """Of the fitted rows, if they cover the seasons unevenly."""

    @property
    def response(self) -> str:
        """The column whose tail is modelled."""
        return self._table.columns[0]

    @property
    def covariates(self) -> tuple[str, ...]:
        """The columns that new rows need. They may have gaps."""
        return tuple(self._table.columns[1:])

    @property
    def nobs(self) -> int:
        """The number of rows fitted."""
        return len(self._table)

    @property
    def rate(self) -> float:
        """The largest exceedance probability whose level the model describes."""
        return min(component.rate for component in self._components)

    @property
    def extremal_index(self) -> float:
        """Events for each row above a high threshold; one if the rows are independent."""
        return self._record.extremal_index

    @property
    def effects(self) -> pd.DataFrame:
        """Each covariate's edf in the threshold and the scale, and its chance to move the shape."""
        return effect_table(self._components, self.covariates)

    @property
    def thresholds(self) -> pd.DataFrame:
        """Each threshold in the average: its quantile, its weight and the shape above it."""
        return threshold_table(self._components, self._record.sign)

    def residuals(self) -> pd.Series:
        """-log P(a larger excess) above the highest base threshold: exponential if all is right."""
        return residuals(self._components[-1], self.response)

    def summary(self) -> Summary:
        """What was chosen, and why."""
        heading = f"Automatic model of the {self.tail} tail of {self.response}: {self.nobs:,} rows"
        notes = wrapped(" ".join(filter(None, (self._record.note, *self._notes))))
        rows = describe_rows(self._components, self.effects, self.thresholds)
        events: list[str] = []
        if isinstance(self._levels, AnnualTail):
            events = self._levels._in_full()
        if self._events_found:
            events = [
                wrapped(f"Return levels count events. There are {self._events_found}"),
                *events,
            ]
            events.append(
                "Quantiles are those of one row, with intervals that allow for the events."
            )
        return paragraphs(heading, notes, *events, *rows, *map(wrapped, self._record.findings))

    def __repr__(self) -> str:
        return (
            f"TailFit(response={self.response!r}, nobs={self.nobs}, "
            f"covariates={list(self.covariates)}, {len(self.thresholds)} thresholds)"
        )

    def _outline(self) -> list[str]:
        """A line each for the record, the model and the other notes."""
        events = self._events_found or "The rows are taken as independent."
        return [
            f"{self.response}: {self.nobs:,} rows. {self._record.note}".strip(),
            f"{events} Model: {self._in_brief()}.",
            f"Covariates: {checks.listing(self.covariates)}." * bool(self.covariates),
            " ".join(filter(None, self._notes[1:])),
        ]

    def _in_brief(self) -> str:
        """The model behind the return levels."""
        if self._levels is not None:
            return self._levels._in_brief()
        shapes = np.concatenate([each.curves.shape[:, -1] for each in self._components])
        count = len(self.thresholds)
        tails = f"GPD tails above {count} thresholds" if count > 1 else "A GPD tail"
        return f"{tails}, with {shape_in_brief(shapes)}"

    def _level_model(self, new: Any, over: Any) -> TailModel:
        if self._levels is not None and (not self.covariates or (new is None and over is None)):
            return self._levels
        if new is None:
            return self
        return replace(self, _record=self._record._replace(extremal_index=self._conditional_index))

    @property
    def _stored(self) -> int:
        return sum(len(component.coef) for component in self._components)

    def _size(self, size: int | None, method: str) -> int:
        return self._stored if size is None and not self.covariates else super()._size(size, method)

    def _population(self, table: pd.DataFrame) -> pd.DataFrame:
        if len(table) == 0:
            raise InputError("`over` has no rows.")
        return table

    def _answer(
        self, new: Any, answer: Callable[[pd.DataFrame], np.ndarray], names: Any
    ) -> pd.DataFrame:
        table = conform(as_table(new, "new"), self._template, "the new rows")
        values = answer(table) if len(table) else np.empty((0, len(names)))
        return pd.DataFrame(np.broadcast_to(values, (len(table), len(names))), table.index, names)

    def _filled(self, table: pd.DataFrame) -> pd.DataFrame:
        if self._imputer is None or table.notna().all(axis=None):
            return table
        return conform(self._imputer.fill(table), self._template, "the new rows")

    def _sampler(self, log_tail: float, table: pd.DataFrame) -> Sampler:
        gaps = table.isna().any(axis=1).to_numpy()
        repeats = np.where(gaps, COMPLETIONS, 1)
        copies = (np.cumsum(repeats) - repeats)[:, None] + np.outer(gaps, np.arange(COMPLETIONS))
        filled = self._filled(table.iloc[np.repeat(np.arange(len(table)), repeats)])
        parts = [row_levels(each, log_tail, filled, copies) for each in self._components]
        return Sampler(None, lambda rows: np.hstack([part(rows) for part in parts]))

    def _intervals(
        self, query: Query, level: float, method: str, size: int, rng: np.random.Generator
    ) -> np.ndarray:
        self._require_posterior(method)
        query.refuse_threshold_options("`fit_tail` allows for all its uncertainty, so it")
        if query.conditional:
            return self._row_intervals(query.log_tails, query.table, level)
        draws = self._draws(query, method, size, rng)
        found = np.quantile(draws, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0)
        lowest = self._components[0]
        thresholds = lowest.typical(self._asked_of(lowest, query).table)[0]
        warn_if_unreached(thresholds, lowest.rate, found[0], query.log_tails)
        return np.moveaxis(found, 0, -1)

    def _draws(self, query: Query, method: str, size: int, rng: np.random.Generator) -> np.ndarray:
        self._require_posterior(method)
        query.refuse_threshold_options("`fit_tail` allows for all its uncertainty, so it")
        # Each stored draw is used once before any is used again.
        which = np.resize(rng.permutation(self._stored), size)
        if query.conditional:
            rows = len(query.table)
            parts = [slice(i, min(i + ROWS_AT_ONCE, rows)) for i in range(0, rows, ROWS_AT_ONCE)]
            samplers = [self._sampler(log_tail, query.table) for log_tail in query.log_tails]
            found = [np.vstack([s.sample(part)[:, which] for part in parts]) for s in samplers]
            return np.transpose(found, (2, 0, 1))
        levels, each = np.empty((size, len(query.log_tails), 1)), len(self._components[0].coef)
        shares = self._weights if query.fitted_rows and self._weights is not None else 1.0
        for number, component in enumerate(self._components):
            if (own := which // each == number).any():
                asked = self._asked_of(component, query)
                chosen = which[own] % each
                levels[own, :, 0] = population_levels(component, asked, chosen, rng, shares)
        return levels

    def _asked_of(self, component: Component, query: Query) -> Query:
        """Each component is averaged over its own imputation of the fitted rows."""
        table = component.table if query.fitted_rows else self._filled(query.table)
        return query._replace(table=table)

    def _highest_tail(self) -> float:
        if not self.covariates:
            return super()._highest_tail()
        highest = self._components[-1]
        reached = highest_reached(self._events(), highest.typical(highest.table)[0], highest.rate)
        return min(reached, super()._highest_tail())
