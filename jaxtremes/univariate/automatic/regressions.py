"""`fit_tail`'s regressions, with every covariate that can be fitted."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtremes.covariates.imputation.imputer import fit_imputer
from jaxtremes.errors import FitError, FitWarning, warn
from jaxtremes.progress import progress
from jaxtremes.records.chronology import Chronology
from jaxtremes.univariate.automatic.component import Base, Component, fit_component
from jaxtremes.univariate.automatic.terms import formulas
from jaxtremes.univariate.tails.quantiles import POINTS

# The fewer its excesses, the more a threshold's scale leans on the spread of all the rows.
BASES = (Base(0.45, 0.6), Base(0.3, 0.75), Base(0.15, 1.0))
FEWEST_EXCEEDANCES = 20
_TRIAL_DRAWS = 64


class Regressions(NamedTuple):
    components: list[Component]
    """Empty if no covariate could be fitted."""
    notes: list[str]
    unfitted: list[str]


def regress(
    table: pd.DataFrame, room: float, chronology: Chronology | None, rng: np.random.Generator
) -> Regressions:
    """Of the table's first column on the others. A `chronology` allows for dependent rows."""
    response, names = table.columns[0], list(table.columns[1:])
    bases = [base._replace(rate=room * base.rate) for base in BASES]
    bases = [base for base in bases if base.rate * len(table) >= FEWEST_EXCEEDANCES]

    def with_only(kept: list[str]) -> Regressions:
        if not kept:
            return Regressions([], [], names)
        components, failures = _at_bases(table[[response, *kept]], bases, chronology, rng)
        for failure in failures if components else ():
            warn(failure, FitWarning)
        return Regressions(components, failures, [name for name in names if name not in kept])

    if (found := with_only(names)).components:
        return found
    kept: list[str] = []
    for name in progress(names if len(names) > 1 else [], "Covariates"):
        if _at_bases(table[[response, *kept, name]], bases[:1], None, rng, trial=True)[0]:
            kept.append(name)
    return found if (found := with_only(kept)).components else with_only([])


def _at_bases(
    table: pd.DataFrame,
    bases: list[Base],
    chronology: Chronology | None,
    rng: np.random.Generator,
    trial: bool = False,
) -> tuple[list[Component], list[str]]:
    """A component for each base threshold that can be fitted, and a note for each other."""
    response, names = table.columns[0], list(table.columns[1:])
    least_rows = int(1.05 * bases[0].rate * len(table))
    size = _TRIAL_DRAWS if trial else POINTS // len(bases)
    components, failures = [], []
    for base in progress(bases, "Thresholds"):
        filled = _imputed(table, rng)
        terms = formulas(filled, names)
        try:
            component, threshold = fit_component(
                filled, response, terms, base, least_rows, size, rng, chronology
            )
        except FitError as error:
            failures.append(f"The threshold for {base.rate:.0%} of rows is left out. {error}")
            continue
        components.append(component)
        if not trial:
            threshold.warn_of_doubt()
    return components, failures


def _imputed(table: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """The response helps through its normal score, and its square, which sees the spread."""
    from scipy.special import ndtri

    if table.notna().all(axis=None):
        return table
    score = ndtri(table.iloc[:, 0].rank().to_numpy() / (len(table) + 1))
    # Places stand in for the names, which could clash with those of the two scores.
    numbered = table.set_axis(range(table.shape[1]), axis=1).assign(score=score, square=score**2)
    filled = fit_imputer(numbered.iloc[:, 1:], "mice", seed=int(rng.integers(2**31))).filled
    return pd.concat([table.iloc[:, :1], filled.iloc[:, :-2]], axis=1).set_axis(
        table.columns, axis=1
    )
