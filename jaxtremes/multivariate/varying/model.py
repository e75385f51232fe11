"""A joint model whose margins vary, as a pytree."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Float

from jaxtremes.multivariate.joint.model import JointModel, read_sides
from jaxtremes.multivariate.joint.regions import LogProbability, log_mixture
from jaxtremes.numerics.arrays import as_floats, is_traced
from jaxtremes.numerics.pytrees import item, pytree, stacked
from jaxtremes.numerics.tracing import is_tracing


@pytree
class VaryingModel(JointModel):
    """A mean over scenarios. `margins` are of the standardised values, and `law` is a stack."""

    shares: Float[Any, " scenarios"] = None
    standards: Any = None
    """A `Standard` of each scenario and column."""

    def log_probability(
        self,
        above: Float[ArrayLike, " D"] = -np.inf,
        below: Float[ArrayLike, " D"] = np.inf,
        *,
        with_error: bool = False,
    ) -> Any:
        """As for any joint model."""
        sides = read_sides(above, below, len(self.margins.laws))
        traced = is_traced((self, sides)) or is_tracing()
        xp, scenarios = jnp if traced else np, (self.law, self.standards)

        def within(scenario: tuple) -> LogProbability:
            law, standard = scenario
            levels = (standard.of(xp.asarray(side, float)) for side in sides)
            return JointModel(self.margins, law).log_probability(*levels, with_error=True)

        if traced:
            logs = jax.lax.map(within, jax.tree.map(jnp.asarray, scenarios))
        else:
            logs = stacked([within(item(scenarios, k)) for k in range(len(self.shares))])
        found = LogProbability(*as_floats(*log_mixture(xp.asarray(self.shares), *logs)))
        return found if with_error else found.value
