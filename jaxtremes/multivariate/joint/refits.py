"""Refits of a joint result to other rows or columns. A family may register a quicker way."""

import functools
import math
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxtremes.errors import InputError, attempt, where_given
from jaxtremes.multivariate.joint.model import capped
from jaxtremes.multivariate.joint.outcomes import Outcome
from jaxtremes.multivariate.joint.regions import Region, leading_above
from jaxtremes.multivariate.joint.sample import JointSample
from jaxtremes.multivariate.margins.result import Margins


def scaled_for(fit: Any, region: Region | Outcome, margins: Margins | None = None) -> Region:
    return region.scaled((margins or fit.margins).model, fit.data.limiting)


def unchecked(fit: Any, region: Region | Outcome) -> float:
    """A refit's log probability, for a region in the data's units that the first fit took."""
    if fit is None:
        return math.nan
    return float(capped(fit.law, scaled_for(fit, region), fit.data.limiting).value)


def refit_margins(fit: Any, rows: np.ndarray) -> Margins | None:
    if not fit.margins.estimated:
        return fit.margins
    return attempt(fit.margins.refit, fit.data.values[rows])


@functools.singledispatch
def refit_rows(fit: Any, subsets: list[np.ndarray], rng: np.random.Generator) -> list[Any]:
    """None marks a failure."""
    samples = [attempt(fit.data.resample, rows) for rows in subsets]
    return where_given(lambda given: fit.refit(given, rng), samples)


@functools.singledispatch
def refit_columns(fit: Any, samples: list[JointSample], rng: np.random.Generator) -> list[Any]:
    """Of an exchangeable model, to fewer columns."""
    return fit.refit(samples, rng)


@functools.singledispatch
def transfer(
    fit: Any, samples: list[JointSample], questions: list[np.ndarray], rng: np.random.Generator
) -> Float[np.ndarray, "samples questions"]:
    """From each such refit, the log probability that columns are above exponential levels."""
    width = len(samples[0].margins.columns)
    if (size := len(questions[0])) > width:
        raise InputError(f"A fit to {width} columns says nothing of {size}. Lower `size`.")
    for levels in questions:
        fit.check_reach(leading_above(levels, len(fit.columns)))
    regions = [leading_above(levels, width) for levels in questions]
    return np.array(
        [
            [math.nan if each is None else capped(each.law, region).value for region in regions]
            for each in refit_columns(fit, samples, rng)
        ]
    )
