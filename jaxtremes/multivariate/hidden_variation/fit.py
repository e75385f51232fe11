"""Fitting hidden regular variation to a table."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

from jaxtremes import checks
from jaxtremes.multivariate.hidden_variation.result import HiddenVariationFit
from jaxtremes.multivariate.joint.door import Clock, joint_sample
from jaxtremes.multivariate.joint.permutations import read_permutations
from jaxtremes.multivariate.joint.sample import require_exceedances


def fit_hidden_regular_variation(
    data: Any,
    quantile: float = 0.95,
    margins: Any = "semiparametric",
    exchangeable: bool = False,
    *,
    anchor: float | None = None,
    columns: Sequence[str] | None = None,
    permutations: int = 2000,
    seed: int = 0,
    time: Hashable | None = None,
    per_year: float | None = None,
    window: int | str = 1,
) -> HiddenVariationFit:
    """Extrapolate joint exceedances along each region's own ray, from its `quantile`.

    Columns in `below` select rows. With an `anchor`, extrapolation starts from that marginal
    quantile instead. If `exchangeable`, probabilities are averaged over the ways to give the levels
    to the columns: all of them, or as many as `permutations`, drawn with `seed`.
    `time`, `per_year` and `window` are as for `fit_joint`.
    """
    quantile = checks.probability(quantile, "quantile")
    anchor = None if anchor is None else checks.probability(anchor, "anchor")
    ways = read_permutations(exchangeable, permutations, seed)
    sample = joint_sample(data, margins, columns, clock=Clock(time, per_year, window))
    count = math.ceil((1 - quantile) * (len(sample.values) - 1))
    require_exceedances(count, f"are above a ray's {quantile:g} quantile")
    return HiddenVariationFit(sample, quantile, anchor, ways)
