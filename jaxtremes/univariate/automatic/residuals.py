"""A component's exceedances on the unit exponential scale."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxtremes import checks
from jaxtremes.numerics.batching import bucket, pad_to
from jaxtremes.univariate.automatic.component import Component
from jaxtremes.univariate.automatic.curves import Curves, row_tails
from jaxtremes.univariate.return_levels.equation import row_survival

_DRAWS = 128


def residuals(component: Component, response: str) -> pd.Series:
    """From the posterior predictive probability of a larger excess, at each row's typical fit."""
    observed = checks.as_numbers(component.table[response])
    rows = np.vstack([observed, component.typical(component.table)])
    above = rows[0] > rows[1]
    padded = pad_to(rows[:, above], bucket(int(above.sum())), axis=1)
    found = np.asarray(_rarities(component.draws(slice(_DRAWS))[1], *padded[..., None]))
    return pd.Series(found[: above.sum()], component.table.index[above], name="residual")


@jax.jit
def _rarities(curves: Curves, observed: Array, *rows: Array) -> Array:
    survival = row_survival(observed, *row_tails(curves, *rows))
    return -jnp.log(jnp.mean(survival / jnp.exp(curves.log_rate[:, 0]), axis=1))
