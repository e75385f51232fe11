"""The filled table and the fits that Tasks 1 and 2 share."""

from typing import Any

import pandas as pd

import jaxtremes as jx
from paper.inputs import Inputs
from paper.notices import about, shared

PER_YEAR = 300
ANGLE = "WindDirection"
CONTINUOUS = ["V1", "V2", "V3", "V4", ANGLE, "WindSpeed", "Atmosphere"]
COVARIATES = [*CONTINUOUS, "Season", "CP"]
GPD_MODELS = {
    1: ([], []),
    2: (["Season"], ["Season"]),
    3: (["Season", "CP"], ["Season", "CP"]),
    4: (COVARIATES, []),
    5: (COVARIATES, ["Season"]),
    6: (COVARIATES, ["CP"]),
    7: (COVARIATES, ["Season", "CP"]),
}
"""The covariates of the log scale and of the shape. CP is the wind regime."""


def model_names(inputs: Inputs) -> dict[int, str]:
    return {number: f"Model {number}" for number in inputs.sizes.models}


def formulas(number: int) -> list[str]:
    return [" + ".join(covariates) or "1" for covariates in GPD_MODELS[number]]


def nearest_threshold(inputs: Inputs, quantile: float) -> float:
    return min(inputs.sizes.thresholds, key=lambda each: abs(each - quantile))


def imputation_note(inputs: Inputs) -> str:
    if inputs.authors_imputation is not None:
        return "Gaps and wind regimes are as in the authors' imputation."
    return (
        f'Gaps are filled by our "{inputs.sizes.imputers[0]}" imputer, and wind regimes are from '
        "our changepoint. The paper found that another imputation can move far-tail results a lot."
    )


@shared
def changepoint(inputs: Inputs) -> Any:
    with about("The changepoint"):
        return jx.find_changepoint(inputs.days, ANGLE, angles=ANGLE)


@shared
def filled_days(inputs: Inputs) -> pd.DataFrame:
    if inputs.authors_imputation is not None:
        return inputs.authors_imputation
    with about("The imputation"):
        filled = jx.impute(inputs.days, inputs.sizes.imputers[0], response="Y", angles=ANGLE)
    # The regimes are numbered as in the authors' files.
    return filled.assign(CP=changepoint(inputs).regimes.map({"before": 2, "after": 1}).astype(int))


@shared
def regime_classifier(inputs: Inputs) -> Any:
    return jx.fit_circular_classifier(filled_days(inputs), ANGLE, "CP")


def with_regime(inputs: Inputs, rows: pd.DataFrame) -> pd.DataFrame:
    """New rows have no place in the record, so their regime is told from the wind's direction."""
    return rows.assign(CP=regime_classifier(inputs).predict(rows).astype(int))


@shared
def threshold(inputs: Inputs, quantile: float) -> Any:
    smooths = [f's({name}, bs="cs")' for name in CONTINUOUS]
    terms = smooths if inputs.sizes.smooth_threshold else ["V2", "V3", "WindSpeed"]
    formula, days = " + ".join(["Season", "CP", *terms]), filled_days(inputs)
    with about(f"The threshold at {quantile}"):
        return jx.fit_threshold(days, "Y", quantile, location=formula, scale=formula)


@shared
def tail(inputs: Inputs, number: int, quantile: float) -> Any:
    (scale, shape), days, above = formulas(number), filled_days(inputs), threshold(inputs, quantile)
    with about(f"Model {number} at {quantile}"):
        return jx.fit_pot(days, "Y", above, scale=scale, shape=shape, per_year=PER_YEAR)


@shared
def automatic_tail(inputs: Inputs) -> Any:
    """From the table as it comes, with its gaps and without the wind regime."""
    with about("fit_tail"):
        return jx.fit_tail(inputs.days, "Y", per_year=PER_YEAR)
