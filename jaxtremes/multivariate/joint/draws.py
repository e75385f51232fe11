"""Rows drawn from a joint model, in which some column is above its level.

A column is chosen by the probability of its exceedance, and a row is drawn given that. Its weight
is one over the number of columns that could have been chosen (Owen, Maximov and Chertkov 2019).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxtremes.errors import InputError
from jaxtremes.multivariate.joint.model import capped
from jaxtremes.multivariate.joint.outcomes import Outcome, Scaled
from jaxtremes.multivariate.joint.regions import Region
from jaxtremes.numerics.special import log_sum

_VALUES_AT_ONCE, _MOST_VALUES = 2 * 10**6, 10**8


class Anchors(NamedTuple):
    """Columns of which one must be above its level, with the log probability of each."""

    places: Int[np.ndarray, " k"]
    levels: Float[np.ndarray, " k"]
    logs: Float[np.ndarray, " k"]

    @property
    def total(self) -> float:
        return float(log_sum(self.logs))


def log_anchors(fit: Any, outcome: Scaled, checked: bool) -> Anchors:
    if not fit.can_draw:
        raise InputError(
            "Hidden regular variation has no law of whole rows to draw from. Use `fit_joint`, "
            "`fit_conditional`, `fit_geometric` or `fit_mgp`."
        )
    places = outcome.anchors if outcome.counted.any() else np.zeros(1, int)
    levels, size, logs = outcome.region.lower[places], len(fit.columns), []
    for place, level in zip(places, levels, strict=True):
        alone = Region(np.where(np.arange(size) == place, level, -np.inf), np.full(size, np.inf))
        if checked and level < np.inf:
            fit.check_reach(alone)
        logs.append(capped(fit.law, alone, fit.data.limiting).value)
    return Anchors(places, np.maximum(levels, 0), np.array(logs))


def weighted_rows(
    fit: Any, anchors: Anchors, outcomes: Sequence[Scaled], n: int, rng: np.random.Generator
) -> tuple[Float[np.ndarray, "n D"], Float[np.ndarray, " n"]]:
    """On the exponential scale. The mean weight, times the anchors' total, is the probability."""
    counts = rng.multinomial(n, np.exp(anchors.logs - anchors.total) * (1 - 1e-12))
    rows = np.concatenate(
        [
            fit.draw_above(int(place), float(level), int(count), rng)
            for place, level, count in zip(*anchors[:2], counts, strict=True)
            if count
        ]
    )
    inside = np.all([each.holds(rows) for each in outcomes], axis=0)
    return rows, inside / np.maximum(np.sum(rows[:, anchors.places] > anchors.levels, axis=1), 1)


def sample_rows(
    fit: Any, outcome: Outcome, n: int, rng: np.random.Generator, checked: bool
) -> pd.DataFrame:
    """Independent rows in the data's units. Each is kept with the probability of its weight."""
    scenarios, size = fit.scenarios, len(fit.columns)
    scaled = [each.scaled(outcome) for each in scenarios]
    anchors = [log_anchors(each.fit, x, checked) for each, x in zip(scenarios, scaled, strict=True)]
    logs = np.log([each.share for each in scenarios]) + [each.total for each in anchors]
    found: list[np.ndarray] = []
    tried = 0
    while (kept := sum(map(len, found))) < n:
        wanted = int(1.2 * (n - kept) * (tried + 1) / (kept + 1)) + 100
        if tried * size >= _VALUES_AT_ONCE and wanted * size > max(_MOST_VALUES, 2 * n * size**2):
            raise InputError(
                f"Only {kept:,} of {tried:,} extreme rows fell in the region, too few to draw "
                f"{n:,}. Ask for fewer, or lower `at_least` or the levels."
            )
        tried += (batch := min(wanted, _VALUES_AT_ONCE // size))
        for k, count in enumerate(
            rng.multinomial(batch, np.exp(logs - log_sum(logs)) * (1 - 1e-12))
        ):
            if count:
                _, own, standard = scenarios[k]
                rows, weights = weighted_rows(own, anchors[k], scaled[k : k + 1], count, rng)
                values = own.margins.from_exponential(rows[rng.random(count) < weights])
                values = values if standard is None else standard.values(values)
                found.append(np.column_stack([values, np.full(len(values), k)]))
    chosen = rng.permutation(np.concatenate(found))[:n]
    table = pd.DataFrame(chosen[:, :-1], columns=list(fit.columns))
    if not fit.margins_vary:
        return table
    return table.join(fit.rows.iloc[chosen[:, -1].astype(int)].reset_index(drop=True))
