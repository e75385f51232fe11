"""The result of a fitting function with `by`.

A method such as `return_level` is called on each station's own fit, and the results are stacked in
one table. A station where the call fails gets NaN, and a warning.
"""

import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from operator import methodcaller
from typing import Any

import numpy as np
import pandas as pd

from jaxtremes import checks
from jaxtremes.errors import InputError
from jaxtremes.numerics.pending import after
from jaxtremes.records.stations import each_station, report_outcomes, station_number
from jaxtremes.regression.summary import Summarised, Summary, paragraphs
from jaxtremes.univariate.tails.result import TailResult

# The name of a placeholder index level, for an answer that has no index of its own.
_NO_KEY = "no key"


@dataclass(frozen=True, eq=False, repr=False)
class StationFits(Summarised, Mapping[Any, Any]):
    """The result of a fitting function with `by`: a mapping from each fitted station to its result.

    Its answers have the station as their outer index level. A station without an answer has NaN.
    """

    # The names of all the stations, fitted or not.
    labels: pd.Index
    # For each label: its fit, or None if that failed, and the text of its error or warnings.
    fits: list[Any]
    notes: list[str]

    @property
    def stations(self) -> pd.DataFrame:
        """Each station's `status`, "ok" or "failed", and the `note` of its error or warnings."""
        status = ["failed" if fit is None else "ok" for fit in self.fits]
        return pd.DataFrame({"status": status, "note": self.notes}, self.labels)

    def apply(self, function: Callable[[Any], Any]) -> pd.DataFrame:
        """Call a function on each station's result, and stack the answers in one table.

        Args:
            function: It takes one station's result, and returns a frame, a series or a number.
        """
        positions = [position for position, fit in enumerate(self.fits) if fit is not None]
        outcomes = each_station(
            lambda fit: after(function(fit), _as_frame),
            [self.fits[position] for position in positions],
            # Stations with records of one length are taken together.
            size=lambda fit: getattr(fit, "nobs", 0),
        )
        report_outcomes(self.labels[positions], outcomes)
        answers = {
            position: outcome.value
            for position, outcome in zip(positions, outcomes, strict=True)
            if outcome.error is None
        }
        first_answer = next(iter(answers.values()))
        blank = pd.DataFrame(np.nan, first_answer.index, first_answer.columns)
        frames = [answers.get(position, blank) for position in range(len(self.fits))]
        stacked = pd.concat(frames, keys=self.labels, names=self.labels.names)
        # Keep each distinct note of the stations' answers once.
        notes = dict.fromkeys(filter(None, (each.attrs.get("note") for each in answers.values())))
        stacked.attrs = {"note": " ".join(notes)} if "note" in first_answer.attrs else {}
        return stacked.droplevel(-1) if first_answer.index.names == [_NO_KEY] else stacked

    def return_level(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """Each station's return levels.

        Args:
            *arguments: The positional arguments of one station's `return_level`.
            **options: Its keyword arguments.
        """
        # A `DurationsFit` is no `TailResult`, and its levels cannot be computed in batches.
        batched = all(isinstance(fit, TailResult | None) for fit in self.fits)
        if not batched:
            return self.apply(methodcaller("return_level", *arguments, **options))
        # A wrong argument should be refused in the terms of the public method. None stands in for
        # its `self`.
        inspect.signature(TailResult.return_level).bind(None, *arguments, **options)
        return self.apply(methodcaller("pending_levels", *arguments, **options))

    def return_period(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """The return periods of some values at each station.

        Args:
            *arguments: The positional arguments of one station's `return_period`.
            **options: Its keyword arguments.
        """
        return self.apply(methodcaller("return_period", *arguments, **options))

    def levels_by_sector(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """Each station's return levels by sector or by month.

        Args:
            *arguments: The positional arguments of one station's `levels_by_sector`.
            **options: Its keyword arguments.
        """
        return self.apply(methodcaller("levels_by_sector", *arguments, **options))

    def quantile(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """Each station's quantiles.

        Args:
            *arguments: The positional arguments of one station's `quantile`.
            **options: Its keyword arguments.
        """
        return self.apply(methodcaller("quantile", *arguments, **options))

    def expected_shortfall(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """Each station's mean value beyond a quantile.

        Args:
            *arguments: The positional arguments of one station's `expected_shortfall`.
            **options: Its keyword arguments.
        """
        return self.apply(methodcaller("expected_shortfall", *arguments, **options))

    def layer_loss(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """Each station's expected loss to an insurance layer.

        Args:
            *arguments: The positional arguments of one station's `layer_loss`.
            **options: Its keyword arguments.
        """
        return self.apply(methodcaller("layer_loss", *arguments, **options))

    def design_life_risk(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """Each station's probability of exceeding some values within a design life.

        Args:
            *arguments: The positional arguments of one station's `design_life_risk`.
            **options: Its keyword arguments.
        """
        return self.apply(methodcaller("design_life_risk", *arguments, **options))

    def design_life_level(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """Each station's level for a given risk of exceedance within a design life.

        Args:
            *arguments: The positional arguments of one station's `design_life_level`.
            **options: Its keyword arguments.
        """
        return self.apply(methodcaller("design_life_level", *arguments, **options))

    def attribute(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """The change in an event's probability and intensity between two climates, by station.

        Args:
            *arguments: The positional arguments of one station's `attribute`.
            **options: Its keyword arguments.
        """
        return self.apply(methodcaller("attribute", *arguments, **options))

    def influence(self, *arguments: Any, **options: Any) -> pd.Series:
        """Each row's pull on its own station's return level. A station without one has no rows.

        Args:
            *arguments: The positional arguments of one station's `influence`.
            **options: Its keyword arguments.
        """
        stacked = self.apply(lambda fit: fit.influence(*arguments, **options).to_frame())
        # `apply` fills in a failed station with another station's labels, which mean nothing here.
        return stacked["influence"].dropna()

    def goodness_of_fit(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """Each station's tests of fit.

        Args:
            *arguments: The positional arguments of one station's `goodness_of_fit`.
            **options: Its keyword arguments.
        """
        return self.apply(methodcaller("goodness_of_fit", *arguments, **options))

    def predict(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """Each station's fitted parameters.

        Args:
            *arguments: The positional arguments of one station's `predict`.
            **options: Its keyword arguments.
        """
        return self.apply(methodcaller("predict", *arguments, **options))

    def summary(self) -> Summary:
        """How many stations were fitted, and which failed or have warnings."""
        table = self.stations
        failed = table["status"] != "ok"
        kinds = {"Failed": failed, "With warnings": (table["note"] != "") & ~failed}
        lines = [
            f"{title}: {checks.listing(table.index[rows])}"
            for title, rows in kinds.items()
            if rows.any()
        ]
        heading = (
            f"Fits of {self._response} at {len(self):,} of {len(table):,} stations, each alone"
        )
        return paragraphs(heading, "\n".join(lines))

    def __repr__(self) -> str:
        return (
            f"StationFits(response={self._response!r}, by={self.labels.names}, {len(self):,} fits)"
        )

    def __getitem__(self, label: Any) -> Any:
        try:
            position = station_number(self.labels, label)
        except InputError as error:
            raise KeyError(str(error)) from None
        if self.fits[position] is None:
            raise KeyError(f"The station {label!r} has no fit. {self.notes[position]}")
        return self.fits[position]

    def __iter__(self) -> Iterator[Any]:
        return (label for label, fit in zip(self.labels, self.fits, strict=True) if fit is not None)

    def __len__(self) -> int:
        return sum(fit is not None for fit in self.fits)

    @property
    def _response(self) -> str:
        return next(fit.response for fit in self.fits if fit is not None)


def _as_frame(answer: Any) -> pd.DataFrame:
    """A station's answer as a frame. A series or a number becomes one row."""
    if isinstance(answer, pd.DataFrame):
        return answer
    if isinstance(answer, pd.Series):
        return answer.to_frame(0).T.rename_axis(_NO_KEY)
    return pd.DataFrame({"value": [answer]}).rename_axis(_NO_KEY)
