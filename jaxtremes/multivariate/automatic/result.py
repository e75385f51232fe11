"""What `fit_joint` returns."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from jaxtremes import checks
from jaxtremes.errors import FitWarning, warn
from jaxtremes.multivariate.automatic.average import BlockAverage
from jaxtremes.multivariate.blocks.result import BlockProduct
from jaxtremes.multivariate.joint import covariate_index
from jaxtremes.multivariate.joint.door import covariate_row
from jaxtremes.multivariate.joint.sample import JointSample

_MARGINS_VARY = 0.001


@dataclass(frozen=True, eq=False, repr=False)
class JointFit(BlockProduct):
    """The result of `fit_joint`."""

    @property
    def groups(self) -> list[list[str]]:
        """The columns of each block."""
        return [list(block.columns) for block in self.blocks]

    def at(self, covariates: Any) -> Self:
        """The model at one row of covariates. Otherwise it averages over the observed ones."""
        row = covariate_row(self.data, covariates)
        p = covariate_index.effect_p_values(self.data, covariate_index.upper_scores(self.data))
        if (p < _MARGINS_VARY).any():
            warn(
                f"The margins vary with {checks.listing(p.index[p < _MARGINS_VARY])}, but `at` "
                'changes only the dependence. Fit with `margins="varying"`.',
                FitWarning,
            )
        blocks = (b.at_row(row) if isinstance(b, BlockAverage) else b for b in self.blocks)
        return replace(self, blocks=tuple(blocks))

    def refit(self, samples: list[JointSample], rng: np.random.Generator) -> list[Self | None]:
        if len(self.blocks) > 1:
            return super().refit(samples, rng)
        refits = self.blocks[0].refit(samples, rng)
        return [
            None if fit is None else replace(self, data=fit.data, blocks=(fit,)) for fit in refits
        ]

    @property
    def is_exchangeable(self) -> bool:
        return len(self.blocks) == 1 and self.blocks[0].is_exchangeable
