"""A component's exceedances on the unit exponential scale."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxtremes.numerics.batching import bucket, pad_to
from jaxtremes.numerics.programs.program import Program
from jaxtremes.tables.columns import as_numbers
from jaxtremes.univariate.automatic.component import Component
from jaxtremes.univariate.automatic.kernel import Curves, row_tails
from jaxtremes.univariate.return_levels.equation import row_survival
from jaxtremes.univariate.tails.rarity import rarity_of

_DRAWS = 128
# Checks look at this many rows, so that records of all sizes share one program.
_LARGEST = 64


def residuals(component: Component, response: str) -> pd.Series:
    """From the posterior predictive probability of a larger excess, at each row's typical fit."""
    rows = _rows(component, response)
    above = rows[0] > rows[1]
    found = _rarities_at(component, rows[:, above])
    return pd.Series(found, component.table.index[above], name="residual")


def expected_counts(component: Component, response: str) -> np.ndarray:
    """For each of the largest standardised excesses, how many should be as large."""
    rows = _rows(component, response)
    above = rows[:, rows[0] > rows[1]]
    rough = rarity_of((above[0] - above[1]) / np.exp(above[2]), above[3])
    return above.shape[1] * np.exp(
        -_rarities_at(component, above[:, np.argsort(-rough)[:_LARGEST]])
    )


def chances_above(component: Component, chosen: np.ndarray, level: float) -> np.ndarray:
    """Of the chosen fitted rows. One whose threshold is above the level counts as certain."""
    typical = component.typical(component.table[chosen])
    rows = np.vstack([np.full(typical.shape[1], level), typical])
    return np.where(level < typical[0], 1, component.rate * np.exp(-_rarities_at(component, rows)))


def _rows(component: Component, response: str) -> np.ndarray:
    observed = as_numbers(component.table[response])
    return np.vstack([observed, component.typical(component.table)])


def _rarities_at(component: Component, rows: np.ndarray) -> np.ndarray:
    padded = pad_to(rows, bucket(rows.shape[1]), axis=1)
    found = _rarities(component.draws(slice(_DRAWS))[1], *padded[..., None])
    return np.asarray(found)[: rows.shape[1]]


@Program
def _rarities(curves: Curves, observed: Array, *rows: Array) -> Array:
    survival = row_survival(observed, *row_tails(curves, *rows))
    return -jnp.log(jnp.mean(survival / jnp.exp(curves.log_rate[:, 0]), axis=1))
