"""`TailFit`, the result of `fit_tail` for any record but a table of annual maxima.

It holds the posterior draws of one row's tail, in a *component* for each of the few *base
thresholds* above which the covariates' effects were learned. It serves the Ask and Show steps as a
`TailResult`. Quantiles always come from those draws. Unconditional return levels may come from a
second model that the fit holds, of the record's events or of the response alone; `level_source`
chooses.
"""

import functools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.covariates.imputation.imputer import Imputer
from jaxtremes.errors import InputError
from jaxtremes.pages import methods
from jaxtremes.records.summary import RecordSummary
from jaxtremes.regression.bases import Basis
from jaxtremes.regression.summary import Summary, paragraphs, wrapped
from jaxtremes.tables.new_rows import conform
from jaxtremes.tables.withheld import template_of, withhold
from jaxtremes.univariate.annual.result import AnnualTail
from jaxtremes.univariate.automatic.calibration import COLUMNS
from jaxtremes.univariate.automatic.component import Component
from jaxtremes.univariate.automatic.description import (
    describe_calibration,
    describe_form,
    describe_rows,
    effect_table,
    interaction_table,
    name_pairs,
    shape_in_brief,
    threshold_table,
)
from jaxtremes.univariate.automatic.model import CurveModel
from jaxtremes.univariate.automatic.posterior import ComponentPosterior
from jaxtremes.univariate.automatic.residuals import residuals
from jaxtremes.univariate.automatic.warp import power_of
from jaxtremes.univariate.return_levels.low_levels import largest_reliable_probability
from jaxtremes.univariate.tails.fitted import (
    RELIABLE_RATE_SHARE,
    Description,
    FittedEvents,
    RowAnswer,
)
from jaxtremes.univariate.tails.ranges import Ranges, warn_if_outside
from jaxtremes.univariate.tails.result import TableTail


class CovariateSummary(NamedTuple):
    """What the regressions found about the covariates, apart from their effects."""

    cycles: dict[str, float]
    """The period of each cyclic covariate."""
    ranges: Ranges
    """The fitted range of each numeric covariate that is not cyclic."""
    counts: pd.DataFrame
    """The held-out counts of exceedances, from `calibrate`."""
    rate: float
    """The exceedance rate of the base threshold that was fitted first. Levels are given down to
    that threshold, and the tail of a higher one is continued down that far."""


@dataclass(frozen=True, eq=False, repr=False)
class TailFit(TableTail):
    """The result of `fit_tail`. Its estimates are posterior medians."""

    per_year: float | None
    """How many rows make a year, if that is known."""
    dropped: int
    """The number of rows left out for a missing response."""
    # The response, and then the covariates with their gaps.
    table: pd.DataFrame
    # The posterior draws from each base threshold, from the lowest up.
    components: tuple[Component, ...]
    # The model that fills the gaps of new rows. Those have no response, so it does not use one.
    imputer: Imputer | None
    # Sentences for the summary. The first is on dropped rows, and was a warning too.
    notes: tuple[str, ...]
    record: RecordSummary
    # The record's events in words, or nothing if its rows are taken as independent.
    events_found: str = ""
    # The model that gives unconditional return levels, if the law of the rows does not.
    events_model: "AnnualTail | TailFit | None" = None
    # The extremal index given the covariates, for return levels at `new` rows.
    conditional_index: float = 1.0
    # The weights of the fitted rows, if they cover the seasons unevenly.
    row_weights: np.ndarray | None = None
    # What the regressions found about the covariates. None if there are no covariates.
    learned: CovariateSummary | None = None

    @property
    def rate(self) -> float:
        """The largest exceedance probability whose level the model describes."""
        least = min(component.rate for component in self.components)
        return least if self.learned is None else max(least, self.learned.rate)

    @property
    def extremal_index(self) -> float:
        """The number of events for each row above a high threshold; one if rows are independent."""
        return self.record.extremal_index

    @property
    def effects(self) -> pd.DataFrame:
        """How much each covariate matters, as a frame.

        `threshold_edf` and `scale_edf` are its effective degrees of freedom in the threshold and in
        the scale. `shape_probability` is the posterior probability that it moves the shape.
        """
        return effect_table(self.components, self.covariates)

    @property
    def interactions(self) -> pd.DataFrame:
        """The columns of `effects`, for each pair of covariates that was found to interact."""
        return interaction_table(self.components)

    @property
    def power(self) -> float:
        """The power of the response on which effects add up: 1, 0.5, or 0 for its logarithm."""
        return power_of(self.components[0].warp)

    @property
    def calibration(self) -> pd.DataFrame:
        """Held-out exceedances beside those expected: overall, by quantile and by covariate."""
        return pd.DataFrame(columns=COLUMNS) if self.learned is None else self.learned.counts.copy()

    @property
    def cyclic(self) -> dict[str, float]:
        """The period of each covariate that was taken as cyclic."""
        return {} if self.learned is None else dict(self.learned.cycles)

    @property
    def thresholds(self) -> pd.DataFrame:
        """Each threshold in the average: its quantile, its weight and the shape above it."""
        return threshold_table(self.components, self.record.sign)

    def residuals(self) -> pd.Series:
        """The values above the highest base threshold, on the unit exponential scale.

        Each is -log P(a larger excess), so they are unit exponential if the model is right.
        """
        return residuals(self.components[-1], self.response)

    def summary(self) -> Summary:
        """A description of the thresholds, covariates and events that were chosen, and why."""
        heading = f"Automatic model of the {self.tail} tail of {self.response}: {self.nobs:,} rows"
        notes = wrapped(" ".join(filter(None, (self.record.note, *self.notes))))
        row_model = describe_rows(self.components, self.effects, self.thresholds)
        if self.learned is not None:
            # These go between the covariates' table and the paragraph on the thresholds.
            row_model[2:2] = describe_form(
                self.response, self.power, self.cyclic, self.interactions
            )
            row_model.append(describe_calibration(self.learned.counts))
        events: list[str] = []
        if isinstance(self.events_model, AnnualTail):
            events = self.events_model.in_full()
        if self.events_found:
            events = [
                wrapped(f"Return levels count events. There are {self.events_found}"),
                *events,
            ]
            events.append(
                "Quantiles are those of one row, with intervals that allow for the events."
            )
        return paragraphs(heading, notes, *events, *row_model, *map(wrapped, self.record.findings))

    def __repr__(self) -> str:
        return (
            f"TailFit(response={self.response!r}, nobs={self.nobs}, "
            f"covariates={list(self.covariates)}, {len(self.thresholds)} thresholds)"
        )

    # The command's short description: a line each for the record, the model, the covariates, the
    # interactions and the notes after the first. A line with nothing to say is empty.
    def outline(self) -> list[str]:
        events = self.events_found or "The rows are taken as independent."
        covariates = interactions = ""
        if self.covariates:
            covariates = f"Covariates: {checks.listing(self.covariates)}."
        if len(self.interactions):
            interactions = f"Interactions: {name_pairs(self.interactions)}."
        return [
            f"{self.response}: {self.nobs:,} rows. {self.record.note}".strip(),
            f"{events} Model: {self.in_brief()}.",
            covariates,
            interactions,
            " ".join(filter(None, self.notes[1:])),
        ]

    # A phrase that names the model behind the return levels.
    def in_brief(self) -> str:
        if self.events_model is not None:
            return self.events_model.in_brief()
        shapes = np.concatenate([each.curves.far_shape for each in self.components])
        count = len(self.thresholds)
        tails = f"GPD tails above {count} thresholds" if count > 1 else "A GPD tail"
        return f"{tails}, with {shape_in_brief(shapes)}"

    # The fit as a pytree, at the rows of `table`, or for None at the fitted ones.
    def model_of(self, table: pd.DataFrame | None) -> CurveModel:
        posterior, source = self.uncertainty, self.level_source(over=table)
        rows = posterior.row_parts(table)
        # With covariates the population's draws are always needed, for the model's `at`.
        population = posterior.population_parts(table) if source is self or self.covariates else ()
        return CurveModel(rows, population, self.periods, None if source is self else source.model)

    def basis_parts(self) -> Any:
        return tuple(
            tuple(Basis(design.terms, design.transform) for design in component.designs)
            for component in self.components
        )

    @functools.cached_property
    def uncertainty(self) -> ComponentPosterior:
        template = template_of(self.table, self.covariates)
        return ComponentPosterior(
            self.components,
            template,
            self.imputer,
            self.row_weights,
            is_serial=bool(self.events_found),
        )

    @property
    def description(self) -> Description:
        used = [methods.AUTOMATIC, methods.PEAKS]
        if self.events_model is not None:
            of_events = self.events_model.description.methods
            used += [each for each in (methods.ORDINARY, methods.MAXIMA) if each in of_events]
        if self.covariates:
            used.append(methods.COVARIATES)
        return Description(type(self).__name__, tuple(used), events=self.events_found)

    # The result that gives return levels: any `events_model` for unconditional ones, and else this
    # fit. For `new` rows it has the extremal index given the covariates.
    def level_source(self, new: Any = None, over: Any = None) -> "TailFit | AnnualTail":
        unconditional = not self.covariates or (new is None and over is None)
        if self.events_model is not None and unconditional:
            return self.events_model
        if new is None:
            return self
        return replace(self, record=self.record._replace(extremal_index=self.conditional_index))

    # The fit without its rows, for saving. One with covariates keeps them, to average over.
    def without_record(self) -> Self:
        if self.covariates:
            return self
        table = withhold(self.table)
        components = tuple(each._replace(table=table) for each in self.components)
        return replace(self, table=table, components=components)

    # Warn of rows whose covariates lie beyond those that were fitted.
    def check_range(self, rows: pd.DataFrame) -> None:
        if self.learned is not None:
            consequence = (
                "There the effects level off, and the intervals are wider. To carry a trend on, "
                "give `fit_pot` a formula."
            )
            warn_if_outside(self.learned.ranges, rows, consequence)

    # The rows of `over` that a level is averaged over. Those with gaps stay, as they are imputed.
    def population(self, rows: pd.DataFrame) -> pd.DataFrame:
        if len(rows) == 0:
            raise InputError("`over` has no rows.")
        self.check_range(rows)
        return rows

    # A row with a gap takes its sector from the first of its imputations.
    def fitted_population(self) -> tuple[pd.DataFrame, np.ndarray | None]:
        rows = self.components[0].table[list(self.covariates)]
        return rows.set_axis(self.table.index), self.row_weights

    def cycles(self) -> dict[str, float]:
        return self.cyclic

    # A frame of `answer` at each row of `new`, with the columns `names`. Rows with gaps stay too.
    def answer_at(self, new: Any, answer: RowAnswer, names: Any) -> pd.DataFrame:
        template = template_of(self.table, self.covariates)
        table = conform(self.asked_rows(new), template, "the new rows")
        self.check_range(table)
        values = answer(table) if len(table) else np.empty((0, len(names)))
        return pd.DataFrame(np.broadcast_to(values, (len(table), len(names))), table.index, names)

    # The rows that a plot of the record marks, and their threshold. None if the return levels come
    # from a model with covariates.
    def fitted_events(self) -> FittedEvents | None:
        source, sign = self.level_source(), self.record.sign
        values = pd.Series(self.event_values(), self.table.index)
        if isinstance(source, AnnualTail):
            peaks = source.table[self.response]
            rows = values.index.isin(peaks.index) & values.isin(peaks)
            return FittedEvents(rows.to_numpy(), sign * float(source.law.thresholds[0]))
        if source.covariates:
            return None
        most_extreme = source.thresholds.index[-1]
        threshold = float((sign * values).quantile(most_extreme))
        caption = "values beyond the most extreme of the fit's thresholds"
        return FittedEvents(values.to_numpy() > sign * threshold, threshold, caption)

    # The largest exceedance probability whose level is well above most rows' thresholds.
    def largest_reliable_tail(self) -> float:
        if not self.covariates:
            return RELIABLE_RATE_SHARE * self.rate
        highest = self.components[-1]
        thresholds, _, _ = highest.typical(highest.table)
        probability = largest_reliable_probability(self.event_values(), thresholds, highest.rate)
        return min(probability, RELIABLE_RATE_SHARE * highest.rate)
